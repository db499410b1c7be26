//! What the function cache depends on, and what it does not. The imitated tool has no cache of its own,
//! so every miss shows as a run.

use serde_json::json;

use super::{Built, Repository};
use crate::Caching;

const RUN: &str = "run = FUNCTION script, files IN \
    bridge(\"tool\")$Run{ command = (\"sh\", \"-c\", script), tools = NIL, files = files, check = FALSE }";

impl Repository {
    /// Builds `body`, in which `run(script, files)` runs a tool.
    fn build_body(&self, header: &str, body: &str, target: Option<&str>) -> Built {
        self.write(
            "build.ves",
            format!("{header} IN LET {{ {RUN} }} IN {body}"),
        );
        self.build(Caching::All, target)
    }
}

#[test]
fn a_call_depends_on_just_what_it_read() {
    let model = "LET {
      // a comment
      other = FUNCTION IN 1,
      f = FUNCTION config, flag ... IN run(\"cat a; cat absent\", {
        a = IF flag THEN concat(config$used, join(names(listed), \"\")) ELSE untaken,
        caller-scope() })$stdout,
      unrelated = 1, untaken = \"u\", listed = { x = 1 }
    } IN f({ used = \"U\", unused = 1 }, TRUE)";
    let repository = Repository::new();
    assert_eq!(
        repository.build_body("", model, None).result,
        Ok(json!("Ux"))
    );
    let harmless = [
        ("a comment", "another\n// comment"),
        ("FUNCTION IN 1", "FUNCTION IN 2"),
        ("unused = 1", "unused = 2, new = 3"),
        ("unrelated = 1", "stranger = 2"),
        ("untaken = \"u\"", "untaken = error(\"x\")"),
        ("x = 1", "x = 2"),
        (
            "f({ used = \"U\", unused = 1 }, TRUE)",
            "f{ flag = TRUE, config = { used = \"U\" } }",
        ),
    ];
    for (old, new) in harmless {
        let built = repository.build_body("", &model.replace(old, new), None);
        assert_eq!(
            (
                built.result,
                built.counts.calls_evaluated,
                built.counts.calls_cached
            ),
            (Ok(json!("Ux")), 0, 1),
            "{new}"
        );
    }
    let harmful = [
        ("\"U\"", "\"V\"", "Vx"),
        ("x = 1", "y = 1", "Uy"),
        ("unrelated = 1", "absent = \"!\"", "Ux!"),
        ("TRUE)", "FALSE)", "u"),
    ];
    for (old, new, expected) in harmful {
        assert_eq!(
            repository
                .build_body("", &model.replace(old, new), None)
                .result,
            Ok(json!(expected))
        );
    }
}

#[test]
fn a_hit_on_an_unchanged_model_does_not_parse_it() {
    let repository = Repository::new();
    let library = format!(
        "DIRECTORY a IN LET {{ {RUN} }} IN {{ build = FUNCTION ... IN run(\"cat a; cat b\", {{ a = a, b = b }})$stdout }}"
    );
    repository.write("lib/a", "A");
    repository.write("lib/build.ves", &library);
    let build =
        |umbrella| repository.build_body("DIRECTORY lib = \"lib/build.ves\"", umbrella, None);
    assert_eq!(
        build("LET { b = \"B\" } IN lib$build()")
            .counts
            .models_parsed,
        2
    );

    let other = build("LET { b = concat(\"\", \"B\"), c = 1 } IN { x = lib$build() }");
    assert_eq!(other.result, Ok(json!({"x": "AB"})));
    assert_eq!(
        (
            other.counts.models_parsed,
            other.counts.calls_cached,
            other.counts.tools_run
        ),
        (1, 1, 0)
    );

    repository.write("lib/build.ves", format!("// A comment.\n{library}"));
    assert_eq!(
        build("LET { b = \"B\" } IN lib$build()")
            .counts
            .calls_evaluated,
        0
    );
}

#[test]
fn a_lookup_runs_no_tool_that_the_result_does_not_need() {
    let repository = Repository::new();
    let model = |source| {
        format!(
            "LET {{ f = FUNCTION made IN {{ big = run(\"cat m\", {{ m = made }})$stdout, small = 1 }} }} \
             IN f(run(\"cat s\", {{ s = \"{source}\" }})$stdout)"
        )
    };
    assert_eq!(
        repository
            .build_body("", &model("one"), None)
            .counts
            .tools_run,
        2
    );
    let small = repository.build_body("", &model("two"), Some("small"));
    assert_eq!((small.result, small.counts.tools_run), (Ok(json!(1)), 0));
    assert_eq!(
        repository.build_body("", &model("two"), Some("big")).result,
        Ok(json!("two"))
    );
    assert_eq!(
        repository
            .build_body("", &model("two"), None)
            .counts
            .calls_evaluated,
        0
    );
}

#[test]
fn nothing_that_saw_a_failure_or_a_nonzero_status_is_cached() {
    let repository = Repository::new();
    let library = format!(
        "LET {{ {RUN}; probe = run(\"exit 1\", NIL)$status }} IN {{ status = FUNCTION IN probe }}"
    );
    repository.write("lib.ves", library);
    let body = "{ a = lib$status(), b = {FUNCTION IN run(\"ls; exit 1\", NIL)$status}(), c = {FUNCTION IN run(\"ls\", NIL)$status}() }";
    for expected_runs in [3, 2, 2] {
        let built = repository.build_body("DIRECTORY lib = \"lib.ves\"", body, None);
        assert_eq!(
            (built.result, built.counts.tools_run),
            (Ok(json!({"a": 1, "b": 1, "c": 0})), expected_runs)
        );
    }
    for _ in 0..2 {
        let built = repository.build_body(
            "",
            "{FUNCTION IN { good = 1, bad = error(\"broken\") }}()",
            None,
        );
        assert!(built.result.unwrap_err().contains("error: broken"));
    }
}

#[test]
fn a_warning_is_shown_again_on_a_hit() {
    let repository = Repository::new();
    let call = "{FUNCTION IN bridge(\"tool\")$Run{ command = (\"sh\", \"-c\", \"warn\"), tools = NIL, files = NIL }$status}()";
    for (body, runs) in [
        (call.to_owned(), 1),
        (call.to_owned(), 0),
        (format!("({call}, 1)"), 0),
    ] {
        let built = repository.build_body("", &body, None);
        assert_eq!((built.counts.tools_run, built.warnings), (runs, 1));
    }
}

#[test]
fn a_library_that_is_reached_by_many_paths_is_not_evaluated_for_each() {
    let repository = Repository::new();
    repository.write("m0.ves", "{ count = FUNCTION ... IN 1 }");
    for level in 1..=40 {
        let model = format!(
            "DIRECTORY m = \"m{}.ves\" IN {{ count = FUNCTION ... IN plus(m$count(), m$count()) }}",
            level - 1
        );
        repository.write(format!("m{level}.ves"), model);
    }
    let built = repository.build_body("DIRECTORY m = \"m40.ves\"", "m$count()", None);
    assert_eq!(built.result, Ok(json!(1_u64 << 40)));
    assert!(built.counts.calls_evaluated < 1000, "{:?}", built.counts);
}
