//! Tests that the formatter changes only white space, and that a second run changes nothing.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::TestCaseResult;

use super::seeded_runner;
use super::typed_models::typed_model;
use crate::syntax::{Place, code_of, lay_out};

/// How many random models are laid out. It is a round figure that keeps the test short.
const MODELS: u32 = 100;
/// How many gaps are drawn for a random model. If it has more spaces than that, they repeat.
const GAPS_PER_MODEL: usize = 300;

/// What a space may be replaced with, the simplest first. Half of the spaces stay as they are.
const GAPS: &[&str] = &[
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

fn laid_out(text: &str) -> Option<String> {
    lay_out(Place::of_expression(), text.as_bytes()).ok()
}

fn without_white_space(text: &str) -> String {
    text.split_whitespace().collect()
}

/// Checks the layout of `text`, both as it is and with `gaps` in place of its spaces.
fn check_layouts(text: &str, gaps: &[&str]) -> TestCaseResult {
    let Some(once) = laid_out(text) else {
        return Err(TestCaseError::fail(format!("cannot lay out {text}")));
    };
    check_layout(text, &once)?;

    let mut scattered = String::new();
    for (word, gap) in text.split(' ').zip(gaps.iter().cycle()) {
        scattered += word;
        scattered += gap;
    }
    // A gap may have landed inside a text or a comment, so that the model no longer parses.
    match laid_out(&scattered) {
        Some(once) => check_layout(&scattered, &once),
        None => Ok(()),
    }
}

/// Checks `once`, which is what the formatter made of `text`.
fn check_layout(text: &str, once: &str) -> TestCaseResult {
    prop_assert_eq!(without_white_space(once), without_white_space(text));
    prop_assert_eq!(code_of(once), code_of(text), "{}", once);
    let twice = laid_out(once);
    prop_assert_eq!(twice.as_deref(), Some(once), "from {}", text);
    Ok(())
}

#[test]
fn laying_out_the_cases_and_standard_models_keeps_every_word_and_settles_at_once() {
    let mut texts = Vec::new();
    for case in vesta_tests::cases::all() {
        if case.expected.is_ok() {
            texts.push(case.expression.to_owned());
        }
    }
    for name in ["c", "make"] {
        let path = vesta_tests::workspace().join(format!("bridges/std/{name}.ves"));
        texts.push(std::fs::read_to_string(path).unwrap());
    }
    let mut runner = seeded_runner(1);
    for text in &texts {
        let words = text.split(' ').count();
        let gaps = vec(select(GAPS), words).new_tree(&mut runner).unwrap();
        if let Err(error) = runner.run_one(gaps, |gaps| check_layouts(text, &gaps)) {
            panic!("{error}");
        }
    }
}

#[test]
fn laying_out_random_models_keeps_every_word_and_settles_at_once() {
    let cases = (typed_model(), vec(select(GAPS), GAPS_PER_MODEL));
    let outcome = seeded_runner(MODELS).run(&cases, |(model, gaps)| {
        check_layouts(&model.fully_annotated(), &gaps)
    });
    if let Err(error) = outcome {
        panic!("{error}");
    }
}

#[test]
fn a_model_that_a_new_layout_could_turn_into_utf16_is_refused() {
    let refusal = lay_out(Place::of_expression(), b"\n`\0\0\0m\0\0\0\0 `L").err();
    assert!(refusal.unwrap().message().contains("zero byte"));
}
