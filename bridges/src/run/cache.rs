//! The tool cache: finds and saves the results of runs, here and in a shared cache.
//!
//! # Why a hit is never wrong
//!
//! The sandbox shows a tool two things: what is in its key (`key.rs`), and `/build`. The tool can
//! learn about `/build` only by lookups and listings, and each of those is recorded with its answer
//! as an observation. An entry holds a run's observations and its result.
//!
//! A lookup asks the recorded questions of its own `/build`, in their order. If the key is equal
//! and so is every answer, the tool would start in the same state and be told the same things, so
//! it would do the same. Absences are answers too, which is why a new header earlier on the include
//! path is a miss. A file that the tool never looked up cannot have mattered, which is why changing
//! one is a hit. A tool whose output depends on what the sandbox cannot fix, such as the clock (see
//! [`crate::sandbox`]), breaks this argument; a hit then gives one of the results that the tool
//! could have given.
//!
//! Only runs with status 0 are saved. A failure may be due to the machine, as when memory runs out,
//! and must not become permanent.
//!
//! # Results from elsewhere
//!
//! What comes from a shared cache or a worker is only as good as that server. It is saved here
//! under a salted key ([`SharedCache::local_key`]), so a build without that server never finds it.
//! A run in this machine's sandbox is saved under its plain key, which every build looks up.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_evaluator::{Job, ToolCall, ToolResult};
use vesta_store::{
    Blob, CacheEntry, Digest, Fingerprint, Node, Observation, Result, Store, Table, Uid, codec,
};

use super::observations::PathQuestion;
use super::{ObservedRun, conditions};
use crate::remote::SharedCache;

const TABLE: Table = Table::ToolCache;

/// The result in a cache entry. The status is not stored, since it is always 0.
#[derive(Serialize, Deserialize)]
struct CachedOutputs {
    stdout: Blob,
    stderr: Blob,
    files: Digest,
}

/// The tool cache as one build sees it.
pub(super) struct ToolCache<'a> {
    pub store: &'a Store,
    pub shared: Option<&'a Arc<SharedCache>>,
}

impl ToolCache<'_> {
    /// Looks in this repository, and then in the shared cache.
    pub(super) fn look_up(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ToolResult>> {
        if let Some(result) = self.look_up_locally(call, key, job)? {
            return Ok(Some(result));
        }
        self.look_up_remotely(call, key, job)
    }

    /// Looks in this repository only. A hit that the shared cache may lack is published.
    pub(super) fn look_up_locally(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ToolResult>> {
        if !call.use_cache {
            return Ok(None);
        }
        match self.find_local_result(call, conditions::cache_key(call, key), job)? {
            Some(encoded) => Ok(Some(decode_result(call, &encoded)?)),
            None => Ok(None),
        }
    }

    /// What the run on this machine that `call` would hit had asked of its inputs.
    pub(super) fn observations_of(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<Vec<Observation>>> {
        let key = conditions::cache_key(call, key);
        let ask = |question: &[u8]| replay(question, call, job);
        let entry = self.store.find_entry(TABLE, key, ask)?;
        Ok(entry.map(|mut entry| {
            entry
                .observations
                .retain(|it| !conditions::is_condition(it));
            entry.observations
        }))
    }

    fn find_local_result(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<Vec<u8>>> {
        let mut ask = |question: &[u8]| replay(question, call, job);
        let Some(shared) = self.shared else {
            return self.store.look_up(TABLE, key, ask);
        };
        // An entry under the salted key came from the server, or has been published to it.
        if let Some(result) = self.store.look_up(TABLE, shared.local_key(key), &mut ask)? {
            return Ok(Some(result));
        }
        let Some(entry) = self.store.find_entry(TABLE, key, ask)? else {
            return Ok(None);
        };
        shared.publish(key, entry.clone(), Some(TABLE));
        Ok(Some(entry.result))
    }

    fn look_up_remotely(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ToolResult>> {
        let Some(shared) = self.shared else {
            return Ok(None);
        };
        if !call.use_cache || !shared.is_reachable() {
            return Ok(None);
        }
        let cache_key = conditions::cache_key(call, key);
        let found =
            job.wait(|job| shared.find(TABLE, cache_key, |question| replay(question, call, job)))?;
        let Some(entry) = found else {
            return Ok(None);
        };
        name_outputs(self.store, key, &entry)?;
        Ok(Some(decode_result(call, &entry.result)?))
    }

    /// Saves a successful run here under `local_key`, and publishes it under `key`.
    ///
    /// `local_key` is `key` itself for a run on this machine, and its salted form for a worker's.
    pub(super) fn save(&self, key: Digest, local_key: Digest, entry: &CacheEntry) -> Result<()> {
        self.store.put_entry(TABLE, local_key, entry)?;
        if let Some(shared) = self.shared {
            // A worker's run is under the salted key already, so it needs no mark there.
            let mark_in = if local_key == key { Some(TABLE) } else { None };
            shared.publish(key, entry.clone(), mark_in);
        }
        Ok(())
    }
}

/// Asks a stored question of this job's inputs. If evaluating them fails, there is no answer.
fn replay(question: &[u8], call: &ToolCall, job: &mut Job) -> Option<Vec<u8>> {
    conditions::answer(question, call, job).or_else(|| PathQuestion::decode(question).ask(job).ok())
}

/// The entry that stands for `run`, should it have succeeded.
pub(super) fn entry_of(run: ObservedRun) -> CacheEntry {
    let outputs = CachedOutputs {
        stdout: run.stdout,
        stderr: run.stderr,
        files: run.files,
    };
    CacheEntry {
        observations: run.observations,
        result: codec::encode(&outputs),
        holds: vec![
            outputs.stdout.into(),
            outputs.stderr.into(),
            Node::Directory(outputs.files),
        ],
    }
}

fn decode_result(call: &ToolCall, encoded: &[u8]) -> Result<ToolResult> {
    let outputs: CachedOutputs = codec::decode(encoded)?;
    Ok(ToolResult {
        status: 0,
        stdout: outputs.stdout,
        stderr: outputs.stderr,
        files: outputs.files,
        tools: call.tools,
        timed_out: false,
        causes: Vec::new(),
    })
}

/// Binds a derived UID to each output of a run: to each file and directory that it wrote, to the
/// directory of them all, and to its standard output unless that is empty.
pub(super) fn name_outputs(store: &Store, key: Digest, entry: &CacheEntry) -> Result<()> {
    let run = run_identity(key, &entry.observations);
    let name = |path: &[u8], node| store.name_tool_output(Uid::of_tool_output(run, path), node);
    let CachedOutputs { stdout, files, .. } = codec::decode(&entry.result)?;
    for (path, node) in store.walk(files)? {
        name(&path, node)?;
    }
    name(b"", Node::Directory(files))?;
    if stdout.size > 0 {
        name(b"/dev/stdout", stdout.into())?;
    }
    Ok(())
}

/// A hash of all that a run depended on. The observations are sorted, because a tool with several
/// threads or processes may make them in another order each time.
fn run_identity(key: Digest, observations: &[Observation]) -> Digest {
    let mut sorted: Vec<_> = observations
        .iter()
        .filter(|observation| !conditions::is_duration(observation))
        .map(|observation| (&observation.question, &observation.answer))
        .collect();
    sorted.sort();

    let mut hash = Fingerprint::new("tool run");
    hash.digest(key);
    for (question, answer) in sorted {
        hash.bytes(question).bytes(answer);
    }
    hash.finish()
}
