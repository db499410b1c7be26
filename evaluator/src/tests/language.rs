//! Tests of the values that models have, and of the reports for models that fail.

use serde_json::json;

use super::repository::TestRepository;
use crate::Caching;

/// The value of `model` in a new repository, or the report of its failure.
fn evaluate(model: impl AsRef<[u8]>) -> Result<serde_json::Value, String> {
    let repository = TestRepository::new();
    repository.write("build.ves", model);
    repository.build(Caching::All, None).result
}

#[test]
fn every_case_holds_with_the_cache_off_cold_warm_and_reopened() {
    let repository = TestRepository::new();
    let check_all = |repository: &TestRepository, caching| {
        for case in vesta_tests::cases::all() {
            repository.write("build.ves", case.expression);
            case.check(repository.build(caching, None).result);
        }
    };
    check_all(&repository, Caching::None);
    // The first pass with the cache fills it, and the second finds it warm.
    check_all(&repository, Caching::All);
    check_all(&repository, Caching::All);
    check_all(&repository.reopened(), Caching::All);
}

#[test]
fn a_failure_shows_its_line_its_calls_and_a_hint() {
    let repository = TestRepository::new();
    repository.write(
        "lib/build.ves",
        "{\n  area = FUNCTION width ... IN times(width, hieght)\n}",
    );
    repository.write(
        "build.ves",
        "DIRECTORY lib = \"lib/build.ves\"\n\
         IN LET { height = 2; f = FUNCTION ... IN lib$area(3) } IN f()",
    );
    let expected = "\
error: `hieght` is not bound
 --> lib/build.ves:2:45
  |
2 |   area = FUNCTION width ... IN times(width, hieght)
  |                                             ^^^^^^
  |
  = note: in `lib$area`, called at build.ves:2:42
  = note: in `f`, called at build.ves:2:59
  = hint: did you mean `height`?
";
    let report = repository.build(Caching::All, None).result.unwrap_err();
    assert_eq!(report, expected);
}

#[test]
fn a_model_means_the_same_however_it_is_saved() {
    let model = "// café\n{ é = \"\"\"a\nb\"\"\" }\n";
    let windows = format!("\u{feff}{}", model.replace('\n', "\r\n"));
    let latin1_comment = [b"// caf\xe9", &model.as_bytes()["// café".len()..]].concat();
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for saved in [
        model.as_bytes(),
        windows.as_bytes(),
        &latin1_comment,
        &utf16,
    ] {
        assert_eq!(evaluate(saved), Ok(json!({"é": "a\nb"})));
    }
    // Bytes that are not UTF-8 are tolerated in a comment, but not in a text.
    let report = evaluate(b"\"caf\xe9\"").unwrap_err();
    assert!(report.contains("save the model with the UTF-8 encoding"));
}

#[test]
fn models_past_the_limits_are_refused() {
    let within_limit = format!("{}1{}", "{".repeat(900), "}".repeat(900));
    assert_eq!(evaluate(within_limit), Ok(json!(1)));
    for nested in [
        "(".repeat(1_000_000),
        "LET ".repeat(1_000_000),
        format!("a{}", "$b".repeat(1_000_000)),
    ] {
        let report = evaluate(nested).unwrap_err();
        assert!(report.contains("nest more than 1000 deep"));
    }
    let report = evaluate(" ".repeat(17 << 20)).unwrap_err();
    assert!(report.contains("larger than 16 MiB"));
}

#[test]
fn entries_name_files_directories_and_models() {
    let repository = TestRepository::new();
    repository.write("src/a.c", "A");
    repository.write(
        "src/inner.ves",
        "DIRECTORY up = \"../src/a.c\" IN { path = path-of(up), sees = names(SOURCES) }",
    );
    let model = "DIRECTORY src, m = \"src/inner.ves\" \
        IN (path-of(src$a.c), type-of(src$inner.ves), m, names(SOURCES))";
    repository.write("build.ves", model);
    let expected = json!(["src/a.c", "text", {"path": "up", "sees": ["up"]}, ["m", "src"]]);
    assert_eq!(repository.build(Caching::All, None).result, Ok(expected));
}

#[test]
fn a_wrong_entry_is_explained() {
    let repository = TestRepository::new();
    repository.write("src/a.c", "A");
    for (model, words) in [
        ("DIRECTORY a = \"../a\" IN a", "leaves the version"),
        ("DIRECTORY a = \"/etc/passwd\" IN a", "leaves the version"),
        ("DIRECTORY a = \"src/a.cc\" IN a", "did you mean `a.c`?"),
        (
            "DIRECTORY me = \"build.ves\" IN me",
            "cycle: build.ves -> build.ves",
        ),
        ("DIRECTORY src, src IN src", "twice"),
        (
            "DIRECTORY src build.ves IN src",
            "is a comma missing before `build.ves`?",
        ),
        ("IMPORT z = \"zlib\" IN z", "a package and a number"),
        (
            "src",
            "src lies beside build.ves but is not in its DIRECTORY",
        ),
    ] {
        repository.write("build.ves", model);
        let report = repository.build(Caching::All, None).result.unwrap_err();
        assert!(report.contains(words), "{report}");
    }
}

#[test]
fn a_model_that_reaches_outside_its_directory_sees_changes_there() {
    let repository = TestRepository::new();
    repository.write("build.ves", "DIRECTORY m = \"a/m.ves\" IN m");
    repository.write("a/m.ves", "DIRECTORY n = \"b/n.ves\" IN n");
    repository.write("a/b/n.ves", "DIRECTORY top = \"../../top\" IN top");
    for text in ["one", "two"] {
        repository.write("top", text);
        assert_eq!(repository.build(Caching::All, None).result, Ok(json!(text)));
    }
}
