//! Tests that a large model, whose entries are remembered one by one, sees every edit.

use serde_json::json;

use super::repository::TestRepository;
use crate::{Caching, MAIN_MODEL};

/// Each model that the main one names, with the path that it writes, and the file that this means.
const MODELS: [(&str, &str, &str); 5] = [
    ("own/build.ves", "x.txt", "own/x.txt"),
    ("beside.ves", "beside.txt", "beside.txt"),
    ("up/build.ves", "../up.txt", "up.txt"),
    ("deep/in/build.ves", "../x.txt", "deep/x.txt"),
    ("deep/out/build.ves", "../../far/x.txt", "far/x.txt"),
];

/// Enough further entries for the main model to count as large.
const PLAIN_FILES: usize = 40;

#[test]
fn an_entry_of_a_large_model_is_resolved_again_when_what_it_reaches_changes() {
    let repository = TestRepository::new();
    let mut entries = Vec::new();
    let mut files = Vec::new();
    let mut items = Vec::new();
    for (number, (model, written, file)) in MODELS.into_iter().enumerate() {
        repository.write(model, format!("DIRECTORY x = \"{written}\" IN x"));
        entries.push(format!("m{number} = \"{model}\""));
        items.push(format!("concat(m{number})"));
        files.push(file.to_string());
    }
    for number in 0..PLAIN_FILES {
        entries.push(format!("f{number} = \"plain/{number}.txt\""));
        items.push(format!("concat(f{number})"));
        files.push(format!("plain/{number}.txt"));
    }
    let model = format!("DIRECTORY {} IN ({})", entries.join(", "), items.join(", "));
    repository.write(MAIN_MODEL, model);
    let mut contents = vec!["old"; files.len()];
    for file in &files {
        repository.write(file, "old");
    }

    let value = || repository.build(Caching::All, None).result;
    assert_eq!(value(), Ok(json!(contents)));
    for (position, file) in files.iter().enumerate().take(MODELS.len() + 1) {
        repository.write(file, "new");
        contents[position] = "new";
        assert_eq!(value(), Ok(json!(contents)), "after an edit to {file}");
    }

    std::fs::remove_file(repository.working_directory().join("up.txt")).unwrap();
    let report = value().unwrap_err();
    assert!(report.contains("there is no up.txt"), "{report}");
}
