//! Tests of the checker's general properties. Its single rules have cases in `tests/cases/`.

use std::cell::{Cell, RefCell};
use std::collections::HashSet;

use proptest::collection::vec;
use proptest::prop_assert;

use super::repository::TestRepository;
use super::seeded_runner;
use super::typed_models::typed_model;
use crate::Caching;

/// How many random models are checked. It is a round figure that keeps the test to some seconds.
const MODELS: u32 = 600;
/// Each annotation gets a random rank below this. Those under some rank are then taken out.
const RANKS: u8 = 4;
/// How many ranks are drawn. Few models have more annotations, and for those the ranks repeat.
const RANKED_ANNOTATIONS: usize = 32;

/// The keywords of all forms of expression and of type.
const FORMS: &str = "LET WHERE IF FUNCTION REC CASE BUT AS ANY BOOL INT TEXT TYPE LIST TUPLE UNION \
                     INTERFACE PROC";

#[test]
fn what_checks_never_fails_and_still_checks_with_fewer_annotations() {
    let repository = TestRepository::new();
    let sound = Cell::new(0);
    let used = RefCell::new(HashSet::new());
    let cases = (typed_model(), vec(0..RANKS, RANKED_ANNOTATIONS));
    let outcome = seeded_runner(MODELS).run(&cases, |(model, ranks)| {
        let checked = repository.check(&model.fully_annotated());
        if !checked.contradictions.is_empty() {
            return Ok(());
        }
        sound.set(sound.get() + 1);
        let value = repository.build(Caching::All, None).result;
        prop_assert!(value.is_ok(), "{}", value.unwrap_err());
        let text = model.fully_annotated();
        let words = text.split(|c: char| !(c.is_alphanumeric() || c == '-'));
        used.borrow_mut().extend(words.map(String::from));

        // Keep none of the annotations, then about half, then about three quarters.
        for lowest_kept in [RANKS, RANKS / 2, RANKS / 4] {
            let fewer = model.annotated(|number| ranks[number % ranks.len()] >= lowest_kept);
            let errors = repository.check(&fewer).contradictions;
            prop_assert!(errors.is_empty(), "{}\n{}", fewer, errors[0].message());
        }
        Ok(())
    });
    if let Err(error) = outcome {
        panic!("{error}");
    }
    // The test proves little unless the checker both accepts and refuses many models.
    let sound = sound.get();
    let expected = MODELS / 2..MODELS * 9 / 10;
    assert!(expected.contains(&sound), "{sound} are sound");
    let mut unused = crate::builtin_names();
    unused.extend(FORMS.split(' ').map(String::from));
    unused.retain(|word| !used.borrow().contains(word));
    assert!(unused.is_empty(), "no sound model has {unused:?}");
}

/// How many libraries each import the one before them, before a new chain starts from the base.
const CHAIN_LENGTH: usize = 10;

/// The text of the library `number`. Its comment makes it differ from every other.
fn library(number: usize) -> String {
    let import = if number.is_multiple_of(CHAIN_LENGTH) {
        "base".into()
    } else {
        format!("m{}", number - 1)
    };
    format!(
        "DIRECTORY m = \"{import}.ves\" IN {{ Api = m$Api; \
         make = FUNCTION n: INT -> Api IN {{ size = plus(n, m$make(n)$size) }} }} // {number}"
    )
}

/// Writes a base model and `count` libraries. Returns a root that uses the last of each chain.
fn write_libraries(repository: &TestRepository, count: usize) -> String {
    repository.write(
        "base.ves",
        "{ Api = INTERFACE { size: INT }; make = FUNCTION n: INT -> Api IN { size = n } }",
    );
    for number in 0..count {
        repository.write(format!("m{number}.ves"), library(number));
    }
    let mut entries = Vec::new();
    let mut uses = Vec::new();
    for number in (CHAIN_LENGTH - 1..count).step_by(CHAIN_LENGTH) {
        entries.push(format!("m{number}.ves"));
        uses.push(format!("m{number}.ves$make(1)$size"));
    }
    format!("DIRECTORY {} IN ({})", entries.join(", "), uses.join(", "))
}

#[test]
fn checking_is_linear_and_a_change_costs_what_depends_on_it() {
    let steps_for = |count: usize| {
        let repository = TestRepository::new();
        let root = write_libraries(&repository, count);
        let first = repository.check(&root);
        assert_eq!(first.models_checked, count as u64 + 2);
        assert_eq!(first.contradictions.len(), 0);
        assert_eq!(repository.check(&root).models_checked, 0);

        // This leaves m57, m58, m59 and the root to be checked.
        repository.write("m57.ves", library(57) + " // edited");
        assert_eq!(repository.check(&root).models_checked, 4);
        first.steps
    };
    let small = steps_for(100);
    let large = steps_for(1000);
    assert!(small > 0, "no steps are counted");
    assert!(large <= small * 10, "{small} steps, then {large}");
}
