//! The shape of both caches: a primary key leads to a tree of observations, whose leaves are results.
//!
//! The tree is stored as *runs*. A run is a series of observations that ends in a result. Where
//! a lookup gets another answer than the run has, it goes on in the run filed under the hash of
//! all that it has matched so far. So a key vouches for every observation before it, and a
//! lookup reads no run that its own answers do not lead to.
//!
//! An entry may also ask another *question* than a run does at some point, because another part
//! of a lazy result was wanted. It is filed as a *fork* of that point, which the run lists.

use std::collections::HashMap;

use crate::{Digest, Fingerprint, Node, Result, Store, Table, codec};

/// Bounds the runs that a lookup tries in vain. Past it, the newest entry replaces an older one.
const MAX_FORKS_IN_A_ROW: usize = 12;

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Observation {
    pub question: Vec<u8>,
    pub answer: Vec<u8>,
}

/// A stored run, whose observations are decoded only as far as they match.
struct Run<'a> {
    /// The numbers of matched observations after which there is a fork.
    forks: Vec<usize>,
    /// The objects that the result names.
    holds: Vec<Node>,
    result: &'a [u8],
    observations: &'a [u8],
}

impl<'a> Run<'a> {
    fn decode(mut bytes: &'a [u8]) -> Result<Run<'a>> {
        let (forks, holds, result) = codec::decode_next(&mut bytes)?;
        Ok(Run { forks, holds, result, observations: bytes })
    }

    fn encode(&self) -> Vec<u8> {
        [&codec::encode(&(&self.forks, &self.holds, self.result)), self.observations].concat()
    }

    fn observations(&self) -> impl Iterator<Item = Result<(&'a [u8], &'a [u8])>> + use<'a> {
        let mut rest = self.observations;
        std::iter::from_fn(move || (!rest.is_empty()).then(|| codec::decode_next(&mut rest)))
    }
}

/// What the stored run `record` keeps alive.
pub(crate) fn holdings(record: &[u8]) -> Option<Vec<Node>> {
    Some(Run::decode(record).ok()?.holds)
}

/// The hash of a run's key and of the observations matched in it.
struct Trail(Fingerprint);

impl Trail {
    fn new(key: Digest) -> Trail {
        let mut hash = Fingerprint::new("cache trail");
        hash.digest(key);
        Trail(hash)
    }

    fn step(&mut self, question: &[u8], answer: &[u8]) {
        self.0.number(0).bytes(question).bytes(answer);
    }

    fn fork(&self) -> Digest {
        self.0.clone().number(1).finish()
    }
}

impl Store {
    /// The result of an entry under `key` all of whose observations `ask` confirms.
    ///
    /// Questions come in an order in which the entry's maker could have asked them. `ask` returns
    /// `None` for one that it cannot answer.
    pub fn look_up(
        &self,
        table: Table,
        key: Digest,
        mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        let mut best = None;
        let mut pending = vec![key];
        while let Some(key) = pending.pop() {
            let entered = self.leases.enter();
            let Some(bytes) = self.get_bytes(table, key.as_bytes())? else { continue };
            let run = Run::decode(&bytes)?;
            self.leases.hold(run.holds.iter().copied());
            self.note_use(table, key.as_bytes());
            drop(entered);
            let mut trail = Trail::new(key);
            let mut observations = run.observations();
            for matched in 0.. {
                let fork = run.forks.contains(&matched).then(|| trail.fork());
                let Some((question, expected)) = observations.next().transpose()? else {
                    // Only an entry that extends this one can have more of the result.
                    best = Some(run.result.to_vec());
                    pending = Vec::from_iter(fork);
                    break;
                };
                pending.extend(fork);
                let Some(answer) = ask(question) else { break };
                trail.step(question, &answer);
                if answer != expected {
                    pending.push(trail.0.finish());
                    break;
                }
            }
        }
        Ok(best)
    }

    /// Files `result` under `key` and `observations`, which are in the order they were made.
    /// The entry `holds` the objects that the result names, so that they are weeded no sooner than it.
    pub fn remember(
        &self,
        table: Table,
        mut key: Digest,
        observations: &[Observation],
        result: &[u8],
        holds: Vec<Node>,
    ) -> Result<()> {
        let mut unfiled: HashMap<&[u8], &[u8]> =
            observations.iter().map(|o| (&o.question[..], &o.answer[..])).collect();
        let write = |key: Digest, run: &Run| {
            self.note_use(table, key.as_bytes());
            self.put_encoded(table, key.as_bytes(), &run.encode())
        };
        let _guards = (self.leases.enter(), self.caching.lock());
        let mut forks_taken = 0;
        while let Some(bytes) = self.get_bytes(table, key.as_bytes())?.filter(|_| forks_taken < MAX_FORKS_IN_A_ROW) {
            let mut run = Run::decode(&bytes)?;
            let mut trail = Trail::new(key);
            let mut stored = run.observations();
            for matched in 0.. {
                let next = stored.next().transpose()?;
                if next.is_none() && unfiled.is_empty() {
                    return write(key, &Run { holds, result, ..run });
                }
                let shared =
                    next.and_then(|(question, expected)| Some((question, expected, unfiled.remove(question)?)));
                let Some((question, expected, answer)) = shared else {
                    if !run.forks.contains(&matched) {
                        run.forks.push(matched);
                        write(key, &run)?;
                    }
                    forks_taken += 1;
                    key = trail.fork();
                    break;
                };
                trail.step(question, answer);
                if answer != expected {
                    key = trail.0.finish();
                    break;
                }
            }
        }
        let rest = observations.iter().filter(|o| unfiled.contains_key(&o.question[..]));
        write(
            key,
            &Run { forks: Vec::new(), holds, result, observations: &rest.flat_map(codec::encode).collect::<Vec<_>>() },
        )
    }
}
