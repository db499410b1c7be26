//! Random annotated models, some of them wrong: what checks cannot go wrong, and annotations are optional.

use fastrand::Rng;

use super::Repository;
use crate::Caching;
use crate::syntax::{Place, lay_out};

/// Annotations stand between these, so that they can be taken out.
const MARKS: [char; 2] = ['⟦', '⟧'];
const PRELUDE: &str =
    "Box = INTERFACE { T: TYPE; wrap: PROC(n: INT) -> T, open: PROC(x: T) -> INT };
    box = FUNCTION step⟦: INT⟧⟦ -> Box⟧ IN
      { T = INT, wrap = FUNCTION n⟦: INT⟧ IN plus(n, step), open = FUNCTION x⟦: INT⟧ IN x };
    one = box(1), two = box(2), same = FUNCTION T⟦: TYPE⟧, x⟦: T⟧⟦ -> T⟧ IN x, level = 1;
    deep = FUNCTION ...⟦ INTERFACE { level: INT }⟧⟦ -> INT⟧ IN level";

#[derive(Clone, PartialEq)]
enum Type {
    Int,
    Text,
    Bool,
    Opaque(&'static str),
    Either,
    List(Box<Type>),
    Pair(Box<Type>, Box<Type>),
    Record(Box<Type>),
    Function(Box<Type>, Box<Type>),
}
use Type::*;

impl Type {
    fn random(rng: &mut Rng, depth: u32) -> Type {
        let kind = rng.u8(..if depth == 0 { 6 } else { 10 });
        let mut part = || Box::new(Type::random(rng, depth - 1));
        match kind {
            0..6 => [Int, Text, Bool, Opaque("one"), Opaque("two"), Either][kind as usize].clone(),
            6 => List(part()),
            7 => Pair(part(), part()),
            8 => Record(part()),
            _ => Function(part(), part()),
        }
    }

    fn text(&self) -> String {
        match self {
            Int => "INT".into(),
            Text => "TEXT".into(),
            Bool => "BOOL".into(),
            Opaque(module) => format!("{module}$T"),
            Either => "UNION(INT, TEXT)".into(),
            List(element) => format!("LIST({})", element.text()),
            Pair(a, b) => format!("TUPLE({}, {})", a.text(), b.text()),
            Record(member) => format!("INTERFACE {{ m: {} }}", member.text()),
            Function(from, to) => format!("PROC(p: {}) -> {}", from.text(), to.text()),
        }
    }
}

/// An expression that is mostly of the type `wanted`.
fn expression(rng: &mut Rng, wanted: &Type, scope: &[Type], depth: u32) -> String {
    let wanted = &if rng.u8(..25) == 0 {
        Type::random(rng, 1)
    } else {
        wanted.clone()
    };
    let (other, form, name) = (
        Type::random(rng, 1),
        if depth == 0 { 9 } else { rng.u8(..16) },
        format!("v{}", scope.len()),
    );
    let variable = scope
        .iter()
        .rposition(|ty| ty == wanted)
        .filter(|_| rng.bool());
    let mut of = |ty: &Type, bound: Option<&Type>| {
        expression(
            rng,
            ty,
            &[scope, bound.cloned().as_slice()].concat(),
            depth.saturating_sub(1),
        )
    };
    let boxed = |ty: &Type| Box::new(ty.clone());
    match (form, wanted) {
        (0, _) => format!(
            "{{IF {} THEN {} ELSE {} END}}",
            of(&Bool, None),
            of(wanted, None),
            of(wanted, None)
        ),
        (1, _) => format!(
            "{{LET {{ {name} = {} }} IN {}}}",
            of(&other, None),
            of(wanted, Some(&other))
        ),
        (2, _) => format!(
            "{}({})",
            of(&Function(boxed(&other), boxed(wanted)), None),
            of(&other, None)
        ),
        (3, _) => format!("{}$m", of(&Record(boxed(wanted)), None)),
        (4, _) => format!("nth({}, 1)", of(&Pair(boxed(&other), boxed(wanted)), None)),
        (5, _) => format!("same({}, {})", wanted.text(), of(wanted, None)),
        (6, _) => {
            let arms = [Int, Text]
                .map(|arm| format!("{name}: {} THEN {}", arm.text(), of(wanted, Some(&arm))));
            format!("{{CASE {} OF {} END}}", of(&Either, None), arms.join(", "))
        }
        (7, _) => format!("{{{} AS {}}}", of(wanted, None), wanted.text()),
        _ if let Some(index) = variable => format!("v{index}"),
        (9, Int | Either) => "1".into(),
        (9, Text) => "\"t\"".into(),
        (9, Bool) => "TRUE".into(),
        (10, Int) => format!("one$open({})", of(&Opaque("one"), None)),
        (11, Int) => format!("{{LET {{ level = {} }} IN deep()}}", of(&Int, None)),
        (12, Int) => format!("fold(plus, 0, {})", of(&List(boxed(&Int)), None)),
        (_, Int) => format!("plus({}, length({}))", of(&Int, None), of(&Text, None)),
        (_, Text) => format!(
            "concat({}, to-text({}))",
            of(&Text, None),
            of(&Either, None)
        ),
        (_, Bool) => format!("lt({}, {})", of(&Int, None), of(&Int, None)),
        (_, Either) => of(if form % 2 == 0 { &Int } else { &Text }, None),
        (_, Opaque(module)) => format!("{module}$wrap({})", of(&Int, None)),
        (10..=12, List(element)) => {
            format!(
                "map({}, {})",
                of(&Function(boxed(&other), element.clone()), None),
                of(&List(boxed(&other)), None)
            )
        }
        (_, List(element)) => format!("cons({}, ())", of(element, None)),
        (_, Pair(a, b)) => format!("({}, {})", of(a, None), of(b, None)),
        (_, Record(member)) => format!("{{ m = {}, spare = 1 }}", of(member, None)),
        (_, Function(from, to)) => {
            format!(
                "{{FUNCTION {name}⟦: {}⟧⟦ -> {}⟧ IN {}}}",
                from.text(),
                to.text(),
                of(to, Some(from))
            )
        }
    }
}

fn model(seed: u64) -> String {
    let mut rng = Rng::with_seed(seed);
    let wanted = Type::random(&mut rng, 1);
    format!(
        "LET {{ {PRELUDE} }} IN {{FUNCTION⟦ -> {}⟧ IN {}}}()",
        wanted.text(),
        expression(&mut rng, &wanted, &[], 3)
    )
}

fn annotated(model: &str, mut keeps: impl FnMut() -> bool) -> String {
    model
        .split(MARKS)
        .enumerate()
        .filter(|(index, _)| index % 2 == 0 || keeps())
        .map(|(_, piece)| piece)
        .collect()
}

#[test]
fn what_checks_never_fails_and_still_checks_with_fewer_annotations() {
    let (repository, mut sound) = (Repository::new(), 0);
    const MODELS: u64 = 600;
    for seed in 0..MODELS {
        let (marked, mut rng) = (model(seed), Rng::with_seed(seed));
        let whole = annotated(&marked, || true);
        if !repository.check(&whole).contradictions.is_empty() {
            continue;
        }
        sound += 1;
        let value = repository.build(Caching::All, None).result;
        assert!(
            value.is_ok(),
            "seed {seed}: {whole}\n{}",
            value.unwrap_err()
        );
        for odds in [1, 2, 4] {
            let fewer = annotated(&marked, || rng.u8(..odds) > 0);
            let refusals = repository.check(&fewer).contradictions;
            assert!(
                refusals.is_empty(),
                "seed {seed}: {fewer}\n{}",
                refusals[0].message()
            );
        }
    }
    assert!(
        (MODELS / 2..MODELS * 9 / 10).contains(&sound),
        "{sound} are sound"
    );
}

#[test]
fn checking_is_linear_and_a_change_costs_what_depends_on_it() {
    let library = |number: usize| {
        let import = if number.is_multiple_of(10) {
            "base".into()
        } else {
            format!("m{}", number - 1)
        };
        format!(
            "DIRECTORY m = \"{import}.ves\" IN {{ Api = m$Api; make = FUNCTION n: INT -> Api IN {{ size = plus(n, m$make(n)$size) }} }} // {number}"
        )
    };
    let steps = [100, 1000].map(|count| {
        let repository = Repository::new();
        repository.write(
            "base.ves",
            "{ Api = INTERFACE { size: INT }; make = FUNCTION n: INT -> Api IN { size = n } }",
        );
        (0..count).for_each(|number| repository.write(format!("m{number}.ves"), library(number)));
        let entries: Vec<_> = (9..count)
            .step_by(10)
            .map(|number| format!("m{number}.ves"))
            .collect();
        let umbrella = format!(
            "DIRECTORY {} IN ({}$make(1)$size)",
            entries.join(", "),
            entries.join("$make(1)$size, ")
        );
        let first = repository.check(&umbrella);
        assert_eq!(
            (first.models_checked, first.contradictions.len()),
            (count as u64 + 2, 0)
        );
        assert_eq!(repository.check(&umbrella).models_checked, 0);
        repository.write("m57.ves", library(57) + " // edited");
        assert_eq!(repository.check(&umbrella).models_checked, 4);
        first.steps
    });
    assert!(steps[1] <= steps[0] * 10, "{steps:?}");
}

#[test]
fn laying_out_keeps_every_word_and_comment_and_settles_at_once() {
    let cases = vesta_tests::cases::all()
        .into_iter()
        .filter(|case| case.expected.is_ok())
        .map(|case| case.expression.to_owned());
    let standard = ["c", "make"].map(|name| {
        std::fs::read_to_string(vesta_tests::workspace().join(format!("bridges/std/{name}.ves")))
            .unwrap()
    });
    let essence = |text: &str| text.split_whitespace().collect::<String>();
    let mut rng = Rng::with_seed(1);
    for text in cases
        .chain(standard)
        .chain((0..100).map(|seed| annotated(&model(seed), || true)))
    {
        let gaps = [
            " ",
            " ",
            " ",
            " ",
            " ",
            " ",
            "\n",
            "\n\n",
            " /* c */ ",
            " // c\n",
            "\n// c\n\n",
            "\n/* c\n*/ ",
        ];
        let scattered = text
            .split(' ')
            .flat_map(|word| [word, rng.choice(gaps).unwrap()])
            .collect::<String>();
        for text in [text, scattered] {
            // A comment may have landed in a text.
            let Ok(once) = lay_out(Place::of_expression(), text.as_bytes()) else {
                continue;
            };
            assert_eq!(essence(&once), essence(&text));
            assert_eq!(
                crate::syntax::code_of(&once),
                crate::syntax::code_of(&text),
                "{once}"
            );
            assert_eq!(
                lay_out(Place::of_expression(), once.as_bytes()).ok(),
                Some(once),
                "from {text}"
            );
        }
    }
}
