//! Tests that the tree of observations gives only true hits, at a cost that history does not raise.

use std::cell::Cell;

use proptest::collection::vec;
use proptest::prelude::*;

use super::{check_property, entry, new_store};
use crate::{Digest, Fingerprint, Observation, Store, Table};

/// The primary key of every entry here.
fn key() -> Digest {
    Fingerprint::new("test").finish()
}

/// In these tests a question is one byte.
fn observed(question: u8, answer: impl AsRef<[u8]>) -> Observation {
    Observation {
        question: vec![question],
        answer: answer.as_ref().into(),
    }
}

fn save(store: &Store, observations: &[Observation], result: &[u8]) {
    let entry = entry(observations, result, Vec::new());
    store.put_entry(Table::ToolCache, key(), &entry).unwrap();
}

/// Returns the result that was found, and how many questions the lookup asked.
fn look_up(store: &Store, answer: impl Fn(u8) -> Vec<u8>) -> (Option<Vec<u8>>, usize) {
    let mut asked = 0;
    let ask = |question: &[u8]| {
        asked += 1;
        Some(answer(question[0]))
    };
    let found = store.look_up(Table::ToolCache, key(), ask).unwrap();
    (found, asked)
}

/// Saves an entry for each of `versions` versions of some inputs, which differ in one answer of
/// five. Returns the most questions that it then takes to look up any of them, or a new one.
fn worst_cost_after(versions: u32) -> Option<usize> {
    let (_directory, store) = new_store();
    let answer = |version: u32, question| match question {
        2 => version.to_le_bytes().into(),
        _ => vec![0],
    };
    for version in 0..versions {
        let observations: Vec<_> = (0..5)
            .map(|question| observed(question, answer(version, question)))
            .collect();
        save(&store, &observations, &version.to_le_bytes());
    }
    let (records, bytes) = store.table_usage(Table::ToolCache).unwrap();
    assert!(
        records == u64::from(versions) && bytes / records < 100,
        "a record must not grow with the history"
    );
    let cost = |version: u32| {
        let (found, asked) = look_up(&store, |question| answer(version, question));
        let expected = (version < versions).then(|| version.to_le_bytes().into());
        assert_eq!(found, expected);
        asked
    };
    (0..=versions).map(cost).max()
}

#[test]
fn a_lookup_costs_the_same_after_a_thousand_versions_as_after_ten() {
    assert_eq!([10, 1000].map(worst_cost_after), [Some(5), Some(5)]);
}

/// One call of a cached function.
#[derive(Debug, Clone)]
struct SampleCall {
    /// The answer that the call's inputs give to each of six questions.
    answers: Vec<u8>,
    /// What the function asks if the lookup misses.
    questions: Vec<u8>,
}

/// Any questions in any order, as lazy and parallel evaluation may ask them. There are only three
/// answers to each, so that many calls hit.
fn any_call() -> impl Strategy<Value = SampleCall> {
    let questions = proptest::sample::subsequence(Vec::from_iter(0..6), 3..6).prop_shuffle();
    (vec(0..3_u8, 6), questions).prop_map(|(answers, questions)| SampleCall { answers, questions })
}

#[test]
fn a_hit_is_always_an_entry_whose_observations_all_hold() {
    let hits = Cell::new(0);
    // An entry's result is its index in one byte, so there must be at most 256 calls.
    check_property(40, vec(any_call(), 0..=256), |calls| {
        let (_directory, store) = new_store();
        let mut entries: Vec<Vec<Observation>> = Vec::new();
        for call in calls {
            let answer = |question: u8| vec![call.answers[question as usize]];
            if let (Some(result), _) = look_up(&store, answer) {
                for observation in &entries[result[0] as usize] {
                    prop_assert_eq!(&observation.answer, &answer(observation.question[0]));
                }
                hits.set(hits.get() + 1);
                continue;
            }
            let observe = |question: &u8| observed(*question, answer(*question));
            let observations: Vec<_> = call.questions.iter().map(observe).collect();
            save(&store, &observations, &[entries.len() as u8]);
            entries.push(observations);
            let (found, _) = look_up(&store, answer);
            prop_assert!(found.is_some(), "a call misses just after it was saved");
        }
        Ok(())
    });
    // A cache that seldom hit would pass the rest too easily.
    let hits = hits.get();
    assert!(hits > 1000, "{hits}");
}
