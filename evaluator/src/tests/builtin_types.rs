//! Gives every built-in actuals of every sort, in a call and as a value, and compares the checker's
//! verdict with what evaluation makes of it.

use std::collections::BTreeSet;

use super::repository::TestRepository;
use crate::builtins::arity;
use crate::diagnostics::failure::Failure;

/// Declared types, each with a value. The values suit every built-in that takes the type.
const SORTS: [(&str, &str); 9] = [
    ("INT", "1"),
    ("TEXT", "\"1\""),
    ("BOOL", "TRUE"),
    ("LIST(INT)", "(1, 2)"),
    ("LIST(TEXT)", "(\"1\", \"2\")"),
    ("LIST(LIST(TEXT))", "((\"1\"), (\"2\"))"),
    ("TUPLE(INT, TEXT)", "(1, \"1\")"),
    ("INTERFACE { `1`: INT }", "{ `1` = 1 }"),
    ("PROC(x: INT) -> BOOL", "FUNCTION x: INT -> BOOL IN TRUE"),
];
/// A built-in with three actuals gets only these of the sorts.
const SORTS_FOR_THREE: [usize; 5] = [0, 1, 2, 3, 8];

/// No type says what these give, so any declared result is left to evaluation.
const UNTYPED_RESULTS: [&str; 6] = ["from-json", "error", "bridge", "curry", "by-type", "get"];
/// Failures that depend on a value, and that no type rules out.
const OF_VALUES: [&str; 3] = ["bridge", "by-type", "gives ERR"];
/// With computed names, these give a binding of which no more is known, or its values. That may be
/// empty, and so fit any list. So only the first three sorts are sure to be refused as its type.
const OF_COMPUTED_NAMES: [&str; 6] = ["caller-scope", "bind", "glob", "only", "without", "values"];

/// A function that uses `builtin`, and a call of it.
#[derive(Clone)]
struct Use {
    builtin: String,
    actuals: Vec<usize>,
    result: &'static str,
    is_passed: bool,
}

impl Use {
    fn text(&self) -> String {
        let list = |item: &dyn Fn(usize, (&str, &str)) -> String| {
            let items = self.actuals.iter().enumerate();
            let items: Vec<_> = items.map(|(at, sort)| item(at, SORTS[*sort])).collect();
            items.join(", ")
        };
        let formals = list(&|at, (ty, _)| format!("a{at}: {ty}"));
        let values = list(&|_, (_, value)| format!("{{{value}}}"));
        let (builtin, result) = (&self.builtin, self.result);
        if self.is_passed {
            format!("{{FUNCTION g: PROC({formals}) -> {result} IN g({values})}}({builtin})")
        } else {
            let names = list(&|at, _| format!("a{at}"));
            format!("{{FUNCTION {formals} -> {result} IN {builtin}({names})}}({values})")
        }
    }
}

/// Makes a model of `uses`, each on the line that has its index.
fn model(uses: &[Use]) -> String {
    let lines: Vec<_> = uses.iter().map(Use::text).collect();
    format!("({})", lines.join(",\n"))
}

fn line_of(failure: &Failure) -> usize {
    let site = failure.0.site.as_ref().expect("it has a site");
    site.source.text[..site.span.range().start]
        .matches('\n')
        .count()
}

/// Those of `uses` that the checker accepts.
fn accepted(repository: &TestRepository, uses: &[Use]) -> Vec<Use> {
    let errors = repository.check(&model(uses)).contradictions;
    let refused: BTreeSet<_> = errors.iter().map(line_of).collect();
    let kept = (0..uses.len()).filter(|index| !refused.contains(index));
    kept.map(|index| uses[index].clone()).collect()
}

fn all_actuals(count: usize) -> Vec<Vec<usize>> {
    let sorts: Vec<_> = match count {
        0..3 => (0..SORTS.len()).collect(),
        _ => SORTS_FOR_THREE.into(),
    };
    (0..count).fold(vec![Vec::new()], |starts, _| {
        let longer = |start: &Vec<usize>| {
            sorts
                .iter()
                .map(|sort| [&start[..], &[*sort]].concat())
                .collect::<Vec<_>>()
        };
        starts.iter().flat_map(longer).collect()
    })
}

#[test]
fn no_use_of_a_builtin_that_checks_fails_with_a_type_error() {
    let repository = TestRepository::new();
    let mut wrong = Vec::new();
    let mut sound = 0;
    for builtin in crate::builtin_names() {
        if builtin.starts_with(char::is_uppercase) {
            continue;
        }
        let mut uses = Vec::new();
        for actuals in all_actuals(arity(&builtin.as_str().into()).unwrap_or(2)) {
            uses.extend([false, true].map(|is_passed| Use {
                builtin: builtin.clone(),
                actuals: actuals.clone(),
                result: "ANY",
                is_passed,
            }));
        }
        let mut uses = accepted(&repository, &uses);
        let results = match &*builtin {
            name if UNTYPED_RESULTS.contains(&name) => &SORTS[..0],
            name if OF_COMPUTED_NAMES.contains(&name) => &SORTS[..3],
            _ => &SORTS[..],
        };
        let mut with_results = Vec::new();
        for (result, _) in results {
            with_results.extend(uses.iter().map(|one| Use {
                result,
                ..one.clone()
            }));
        }
        uses.extend(accepted(&repository, &with_results));
        sound += uses.len();
        for failure in repository.failures(&model(&uses)) {
            let is_of_value = |words: &&str| failure.message().contains(words);
            if failure.0.raised.is_none() && !OF_VALUES.iter().any(is_of_value) {
                wrong.push(format!(
                    "{}\n  {}",
                    uses[line_of(&failure)].text(),
                    failure.message()
                ));
            }
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
    assert!(sound > 1000, "only {sound} uses check");
}
