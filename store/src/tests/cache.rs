//! The tree of observations.

use super::new_store;
use crate::{Digest, Fingerprint, Observation, Store, Table};

fn key() -> Digest {
    Fingerprint::new("test").finish()
}

fn observed(question: u8, answer: impl AsRef<[u8]>) -> Observation {
    Observation {
        question: vec![question],
        answer: answer.as_ref().into(),
    }
}

/// The result, and how many questions it took.
fn look_up(store: &Store, answer: impl Fn(u8) -> Vec<u8>) -> (Option<Vec<u8>>, usize) {
    let mut asked = 0;
    let ask = |question: &[u8]| {
        asked += 1;
        Some(answer(question[0]))
    };
    (store.look_up(Table::ToolCache, key(), ask).unwrap(), asked)
}

#[test]
fn a_lookup_costs_the_same_after_a_thousand_versions_as_after_ten() {
    let costs = [10_u32, 1000].map(|versions| {
        let (_directory, store) = new_store();
        let answer = |version: u32, question| {
            if question == 2 {
                version.to_le_bytes().into()
            } else {
                vec![0]
            }
        };
        for version in 0..versions {
            let observations: Vec<_> = (0..5)
                .map(|question| observed(question, answer(version, question)))
                .collect();
            store
                .put_entry(
                    Table::ToolCache,
                    key(),
                    &super::entry(&observations, &version.to_le_bytes(), Vec::new()),
                )
                .unwrap();
        }
        let cost = |version: u32| {
            let (found, asked) = look_up(&store, |question| answer(version, question));
            assert_eq!(
                found,
                (version < versions).then(|| version.to_le_bytes().into())
            );
            asked
        };
        let (records, bytes) = store.table_usage(Table::ToolCache).unwrap();
        assert!(
            records == u64::from(versions) && bytes / records < 100,
            "a record must not grow with the history"
        );
        (0..=versions).map(cost).max()
    });
    assert_eq!(costs, [Some(5), Some(5)]);
}

#[test]
fn a_hit_is_always_an_entry_whose_observations_all_hold() {
    let mut hits = 0;
    for seed in 0..20 {
        let (mut rng, (_directory, store)) = (fastrand::Rng::with_seed(seed), new_store());
        let mut entries: Vec<Vec<Observation>> = Vec::new();
        for _ in 0..200 {
            let world: Vec<u8> = (0..6).map(|_| rng.u8(..3)).collect();
            let holds = |entry: &[Observation]| {
                entry
                    .iter()
                    .all(|o| o.answer == [world[o.question[0] as usize]])
            };
            if let (Some(found), _) = look_up(&store, |question| vec![world[question as usize]]) {
                assert!(holds(&entries[found[0] as usize]), "seed {seed}");
                hits += 1;
                continue;
            }
            // Any questions in any order, as lazy and parallel evaluation may ask them.
            let mut questions: Vec<u8> = (0..6).collect();
            rng.shuffle(&mut questions);
            let entry: Vec<_> = questions[..rng.usize(3..6)]
                .iter()
                .map(|&q| observed(q, [world[q as usize]]))
                .collect();
            store
                .put_entry(
                    Table::ToolCache,
                    key(),
                    &super::entry(&entry, &[entries.len() as u8], Vec::new()),
                )
                .unwrap();
            entries.push(entry);
            assert!(
                look_up(&store, |question| vec![world[question as usize]])
                    .0
                    .is_some(),
                "seed {seed}"
            );
        }
    }
    assert!(hits > 1000, "{hits}");
}
