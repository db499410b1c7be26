//! The shape of both caches: a primary key leads to a tree of observations, whose leaves are results.
//!
//! The tree is stored as *runs*. A run is a series of observations that ends in a result. Where
//! a lookup gets another answer than the run has, it goes on in the run filed under the hash of
//! all that it has matched so far. So a key vouches for every observation before it, and a
//! lookup reads no run that its own answers do not lead to.
//!
//! An entry may also ask another *question* than a run does at some point, because another part
//! of a lazy result was wanted. It is filed as a *fork* of that point, which the run lists.

use foldhash::HashMap;

use crate::db::schema::CacheTable;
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
        Ok(Run {
            forks,
            holds,
            result,
            observations: bytes,
        })
    }

    fn encode(&self) -> Vec<u8> {
        [
            &codec::encode(&(&self.forks, &self.holds, self.result)),
            self.observations,
        ]
        .concat()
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

/// Where runs are kept: in a table of the repository, or on a server.
pub trait CacheBackend {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>>;
    /// `result` is the one that `run` ends in.
    fn put(&self, key: Digest, run: &[u8], result: &[u8]) -> Result<()>;
}

/// What a call or a tool gave, and all that it depended on.
#[derive(Clone)]
pub struct CacheEntry {
    /// In the order they were made.
    pub observations: Vec<Observation>,
    pub result: Vec<u8>,
    /// The objects that the result names, which are weeded no sooner than the entry.
    pub holds: Vec<Node>,
}

impl CacheEntry {
    /// An entry under `key` all of whose observations `ask` confirms.
    ///
    /// Questions come in an order in which the entry's maker could have asked them. `ask` returns
    /// `None` for one that it cannot answer.
    pub fn find(
        backend: &impl CacheBackend,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Self>> {
        CacheEntry::search(backend, key, true, ask)
    }

    fn search(
        backend: &impl CacheBackend,
        key: Digest,
        keeps_observations: bool,
        mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Self>> {
        let (mut best, mut path) = (None, Vec::new());
        // Each key with how much of `path` leads to it.
        let mut pending = vec![(key, 0)];
        while let Some((key, depth)) = pending.pop() {
            let Some(bytes) = backend.get(key)? else {
                continue;
            };
            let (run, mut trail) = (Run::decode(&bytes)?, Trail::new(key));
            let mut observations = run.observations();
            path.truncate(depth);
            for matched in 0.. {
                let fork = run
                    .forks
                    .contains(&matched)
                    .then(|| (trail.fork(), path.len()));
                let Some((question, expected)) = observations.next().transpose()? else {
                    best = Some(CacheEntry {
                        observations: path.clone(),
                        result: run.result.into(),
                        holds: run.holds,
                    });
                    // Only an entry that extends this one can have more of the result.
                    pending = Vec::from_iter(fork);
                    break;
                };
                pending.extend(fork);
                let Some(answer) = ask(question) else { break };
                trail.step(question, &answer);
                let agrees = answer == expected;
                path.extend(keeps_observations.then(|| Observation {
                    question: question.into(),
                    answer,
                }));
                if !agrees {
                    pending.push((trail.0.finish(), path.len()));
                    break;
                }
            }
        }
        Ok(best)
    }

    /// Two filings under one key at once may lose an entry, and do no other harm.
    pub fn save(&self, backend: &impl CacheBackend, mut key: Digest) -> Result<()> {
        let (result, holds) = (&self.result[..], self.holds.clone());
        let mut unfiled: HashMap<&[u8], &[u8]> = self
            .observations
            .iter()
            .map(|o| (&o.question[..], &o.answer[..]))
            .collect();
        let write = |key: Digest, run: &Run| backend.put(key, &run.encode(), run.result);
        let mut forks_taken = 0;
        while let Some(bytes) = backend
            .get(key)?
            .filter(|_| forks_taken < MAX_FORKS_IN_A_ROW)
        {
            let mut run = Run::decode(&bytes)?;
            let mut trail = Trail::new(key);
            let mut stored = run.observations();
            for matched in 0.. {
                let next = stored.next().transpose()?;
                if next.is_none() && unfiled.is_empty() {
                    return write(
                        key,
                        &Run {
                            holds,
                            result,
                            ..run
                        },
                    );
                }
                let shared = next.and_then(|(question, expected)| {
                    Some((question, expected, unfiled.remove(question)?))
                });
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
        let rest = self
            .observations
            .iter()
            .filter(|o| unfiled.contains_key(&o.question[..]));
        write(
            key,
            &Run {
                forks: Vec::new(),
                holds,
                result,
                observations: &rest.flat_map(codec::encode).collect::<Vec<_>>(),
            },
        )
    }
}

struct Local<'a> {
    store: &'a Store,
    table: Table,
    /// Whether reading a run counts as using it.
    is_lookup: bool,
}

impl CacheBackend for Local<'_> {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>> {
        let _entered = self.store.leases.enter();
        let Some(bytes) = CacheTable::new(self.table).get_encoded(self.store, &key)? else {
            return Ok(None);
        };
        if self.is_lookup {
            self.store.leases.hold(Run::decode(&bytes)?.holds);
            self.store.note_use_later(CacheTable::new(self.table), key);
        }
        Ok(Some(bytes.to_vec()))
    }

    fn put(&self, key: Digest, run: &[u8], _: &[u8]) -> Result<()> {
        self.store
            .note_use(&CacheTable::new(self.table).row_key(&key));
        CacheTable::new(self.table).put_encoded(self.store, &key, run)
    }
}

impl Store {
    /// As [`CacheEntry::find`], in `table`.
    pub fn find_entry(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<CacheEntry>> {
        CacheEntry::find(
            &Local {
                store: self,
                table,
                is_lookup: true,
            },
            key,
            ask,
        )
    }

    /// Likewise, for the result alone.
    pub fn look_up(
        &self,
        table: Table,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        Ok(CacheEntry::search(
            &Local {
                store: self,
                table,
                is_lookup: true,
            },
            key,
            false,
            ask,
        )?
        .map(|entry| entry.result))
    }

    pub fn put_entry(&self, table: Table, key: Digest, entry: &CacheEntry) -> Result<()> {
        let _guards = (self.leases.enter(), self.caching.lock());
        entry.save(
            &Local {
                store: self,
                table,
                is_lookup: false,
            },
            key,
        )
    }
}
