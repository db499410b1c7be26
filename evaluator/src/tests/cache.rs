//! Tests of what the function cache depends on, and what it does not. The imitated tool has no
//! cache of its own, so every miss shows as a run.

use serde_json::json;

use super::repository::{TestBuild, TestRepository};
use crate::Caching;

/// Defines `run(script, files)`, which runs the imitated shell and tolerates a non-zero status.
const RUN: &str = "run = FUNCTION script, files IN bridge(\"tool\")$Run{ \
    command = (\"sh\", \"-c\", script), tools = NIL, files = files, check = FALSE }";

/// A call of `f` that reads some of its actuals and of its caller's scope, and not the rest.
const SELECTIVE_CALL: &str = r#"LET {
      // a comment
      other = FUNCTION IN 1,
      f = FUNCTION config, flag ... IN run("cat a; cat absent", {
        a = IF flag THEN concat(config$used, join(names(listed), "")) ELSE untaken,
        caller-scope() })$stdout,
      unrelated = 1, untaken = "u", listed = { x = 1 }
    } IN f({ used = "U", unused = 1 }, TRUE)"#;

impl TestRepository {
    /// Builds a model with the sections in `header` and this `body`, which may call `run`.
    fn build_body(&self, header: &str, body: &str, target: Option<&str>) -> TestBuild {
        self.write(
            "build.ves",
            format!("{header} IN LET {{ {RUN} }} IN {body}"),
        );
        self.build(Caching::All, target)
    }
}

#[test]
fn a_call_depends_on_just_what_it_read() {
    let repository = TestRepository::new();
    let build = |body: &str| repository.build_body("", body, None);
    assert_eq!(build(SELECTIVE_CALL).result, Ok(json!("Ux")));

    let harmless_edits = [
        ("a comment", "another\n// comment"),
        ("FUNCTION IN 1", "FUNCTION IN 2"),
        ("unused = 1", "unused = 2, new = 3"),
        ("unrelated = 1", "stranger = 2"),
        (r#"untaken = "u""#, r#"untaken = error("x")"#),
        ("x = 1", "x = 2"),
        (
            r#"f({ used = "U", unused = 1 }, TRUE)"#,
            r#"f{ flag = TRUE, config = { used = "U" } }"#,
        ),
    ];
    for (old, new) in harmless_edits {
        assert!(SELECTIVE_CALL.contains(old), "{old}");
        let built = build(&SELECTIVE_CALL.replace(old, new));
        assert_eq!(built.result, Ok(json!("Ux")), "{new}");
        assert_eq!(built.counts.calls_evaluated, 0, "{new}");
        assert_eq!(built.counts.calls_cached, 1, "{new}");
    }

    let result_after = |old, new| build(&SELECTIVE_CALL.replace(old, new)).result;
    assert_eq!(result_after(r#""U""#, r#""V""#), Ok(json!("Vx")));
    assert_eq!(result_after("x = 1", "y = 1"), Ok(json!("Uy")));
    assert_eq!(
        result_after("unrelated = 1", r#"absent = "!""#),
        Ok(json!("Ux!"))
    );
    assert_eq!(result_after("TRUE)", "FALSE)"), Ok(json!("u")));
}

#[test]
fn a_hit_on_an_unchanged_model_does_not_parse_it() {
    let repository = TestRepository::new();
    let library = format!(
        "DIRECTORY a IN LET {{ {RUN} }} IN \
         {{ build = FUNCTION ... IN run(\"cat a; cat b\", {{ a = a, b = b }})$stdout }}"
    );
    repository.write("lib/a", "A");
    repository.write("lib/build.ves", &library);
    let build = |body| repository.build_body(r#"DIRECTORY lib = "lib/build.ves""#, body, None);
    let first_root = r#"LET { b = "B" } IN lib$build()"#;
    assert_eq!(build(first_root).counts.models_parsed, 2);

    let other = build(r#"LET { b = concat("", "B"), c = 1 } IN { x = lib$build() }"#);
    assert_eq!(other.result, Ok(json!({"x": "AB"})));
    assert_eq!(other.counts.models_parsed, 1);
    assert_eq!(other.counts.calls_cached, 1);
    assert_eq!(other.counts.tools_run, 0);

    // The library gets a new UID, but its function is found by the hash of its syntax.
    repository.write("lib/build.ves", format!("// A comment.\n{library}"));
    let commented = build(first_root);
    assert_eq!(commented.result, Ok(json!("AB")));
    assert_eq!(commented.counts.calls_evaluated, 0);
}

#[test]
fn a_lookup_runs_no_tool_that_the_result_does_not_need() {
    let repository = TestRepository::new();
    // The actual of `f` comes from a tool. Only the result's `big` needs it.
    let build = |source: &str, target| {
        let body = format!(
            "LET {{ f = FUNCTION made IN \
             {{ big = run(\"cat m\", {{ m = made }})$stdout, small = 1 }} }} \
             IN f(run(\"cat s\", {{ s = \"{source}\" }})$stdout)"
        );
        repository.build_body("", &body, target)
    };
    assert_eq!(build("one", None).counts.tools_run, 2);

    let small = build("two", Some("small"));
    assert_eq!(small.result, Ok(json!(1)));
    assert_eq!(small.counts.tools_run, 0);
    assert_eq!(build("two", Some("big")).result, Ok(json!("two")));

    let whole = build("two", None);
    assert_eq!(whole.result, Ok(json!({"big": "two", "small": 1})));
    assert_eq!(whole.counts.calls_evaluated, 0);
}

#[test]
fn nothing_that_saw_a_failure_or_a_nonzero_status_is_cached() {
    let repository = TestRepository::new();
    let library = format!(
        "LET {{ {RUN}; probe = run(\"exit 1\", NIL)$status }} IN {{ status = FUNCTION IN probe }}"
    );
    repository.write("lib.ves", library);
    let body = r#"{
        a = lib$status(),
        b = {FUNCTION IN run("ls; exit 1", NIL)$status}(),
        c = {FUNCTION IN run("ls", NIL)$status}()
    }"#;
    // After the first build, only `c` is a hit.
    for expected_runs in [3, 2, 2] {
        let built = repository.build_body(r#"DIRECTORY lib = "lib.ves""#, body, None);
        assert_eq!(built.result, Ok(json!({"a": 1, "b": 1, "c": 0})));
        assert_eq!(built.counts.tools_run, expected_runs);
    }

    let half_broken = r#"{FUNCTION IN { good = 1, bad = error("broken") }}()"#;
    for _ in 0..2 {
        let built = repository.build_body("", half_broken, None);
        assert!(built.result.unwrap_err().contains("error: broken"));
    }
}

#[test]
fn a_warning_is_shown_again_on_a_hit() {
    let repository = TestRepository::new();
    let call = "{FUNCTION IN bridge(\"tool\")$Run{ \
        command = (\"sh\", \"-c\", \"warn\"), tools = NIL, files = NIL }$status}()";
    // The second build is a hit for the whole model, and the third for just the call.
    let in_other_model = format!("({call}, 1)");
    for (body, runs) in [(call, 1), (call, 0), (&in_other_model, 0)] {
        let built = repository.build_body("", body, None);
        assert_eq!(built.counts.tools_run, runs);
        assert_eq!(built.warnings, 1);
    }
}

#[test]
fn a_library_that_is_reached_by_many_paths_is_not_evaluated_for_each() {
    let repository = TestRepository::new();
    repository.write("m0.ves", "{ count = FUNCTION ... IN 1 }");
    // Each level calls the one below it twice, so there are 2^40 paths to the bottom.
    for level in 1..=40 {
        let below = level - 1;
        let model = format!(
            "DIRECTORY m = \"m{below}.ves\" IN \
             {{ count = FUNCTION ... IN plus(m$count(), m$count()) }}"
        );
        repository.write(format!("m{level}.ves"), model);
    }
    let built = repository.build_body(r#"DIRECTORY m = "m40.ves""#, "m$count()", None);
    assert_eq!(built.result, Ok(json!(1_u64 << 40)));
    assert!(built.counts.calls_evaluated < 1000, "{:?}", built.counts);
}
