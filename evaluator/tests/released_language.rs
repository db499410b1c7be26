//! That the language has exactly the built-ins and keywords that it was released with.
//!
//! Neither set may shrink, and neither may grow. Models are stored for ever and cannot be edited.
//! One that takes the name `trim` from its caller's scope would get a new built-in `trim` instead,
//! and one that binds the name `MATCH` would no longer parse if that became a keyword.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use vesta_evaluator::{Place, builtin_names, lay_out};

const BUILTINS: &str = "
    ERR FALSE NIL TRUE and append assert bind bridge by-type caller-scope concat cons curry defined
    div ends-with eq error executable file filter find fingerprint flatten fold from-json ge get
    glob gt head join le length lt map map-binding merge minus mod names ne not nth only or override
    path-of plus range replace reverse sort split starts-with sub symlink tail times to-int to-json
    to-text type-of union values without
";

const KEYWORDS: &str = "
    ANY AS BOOL BUT CASE DIRECTORY ELSE END FUNCTION IF IMPORT IN INT INTERFACE LET LIST OF PROC REC
    TEXT THEN TUPLE TYPE UNION USING WHERE
";

fn set_of(words: &str) -> BTreeSet<String> {
    words.split_whitespace().map(String::from).collect()
}

/// Adds every word in the files under `path` that could be a name in a model.
fn add_words(path: &Path, words: &mut BTreeSet<String>) {
    if path.is_dir() {
        for entry in fs::read_dir(path).unwrap() {
            add_words(&entry.unwrap().path(), words);
        }
        return;
    }
    let bytes = fs::read(path).unwrap();
    let is_separator = |c: char| !c.is_ascii_alphanumeric() && c != '_' && c != '-';
    for word in String::from_utf8_lossy(&bytes).split(is_separator) {
        if word.starts_with(|c: char| c.is_ascii_alphabetic()) {
            words.insert(word.to_owned());
        }
    }
}

/// Whether a model can bind `word` and use it as a variable, without backquotes.
fn is_ordinary_name(word: &str) -> bool {
    let model = format!("{{ {word} = {word} }}");
    lay_out(Place::of_expression(), model.as_bytes()).is_ok()
}

#[test]
fn the_builtins_are_the_released_ones() {
    assert_eq!(BTreeSet::from_iter(builtin_names()), set_of(BUILTINS));
}

/// The crate exports no list of its keywords. But a keyword has to be spelt out somewhere in the
/// crate's source, so this tries every word there on the parser.
#[test]
fn the_keywords_are_the_released_ones() {
    let mut words = BTreeSet::new();
    add_words(
        &Path::new(env!("CARGO_MANIFEST_DIR")).join("src"),
        &mut words,
    );
    words.retain(|word| !is_ordinary_name(word));
    assert_eq!(words, set_of(KEYWORDS));
}
