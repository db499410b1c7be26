//! Records how long a chain of work each step starts, so that the longest can go first next time.
//!
//! A step's *chain* is its own time, and the longest chain among the tools that read its outputs.
//! A lazy evaluation has no graph to take that from. So it is worked out when a build ends, from
//! the files that its tools wrote and read. No result depends on these records.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use vesta_evaluator::{Input, Job, ToolCall};
use vesta_store::internal::{TableId, TypedTable};
use vesta_store::{Digest, Fingerprint, Node, Result, Store};

use super::{ObservedRun, observations};

/// The chain of each step's last run, under [`chain_key`].
const CHAINS: TypedTable<Digest, Duration> = TypedTable::new(TableId::LastRuns);

/// A step that has never run is judged by the size of the files that its command names. This is
/// roughly what an optimising C compiler takes.
const TIME_PER_BYTE: Duration = Duration::from_micros(8);

/// Only so many of those files count. A compile names one or two, and a link may name thousands.
const MAX_FILES_MEASURED: usize = 4;

/// `history` is the key of the step's earlier runs, which lie in the same table.
fn chain_key(history: Digest) -> Digest {
    Fingerprint::new("chain").digest(history).finish()
}

/// Returns the chain of the step's last run, or else a guess at its own time.
pub(super) fn expected(
    store: &Store,
    history: Digest,
    call: &ToolCall,
    job: &mut Job,
) -> Result<Duration> {
    if let Some(recorded) = CHAINS.get(store, &chain_key(history))? {
        return Ok(recorded);
    }
    // The calls around this one come to depend on what is looked up, so a word that is unlikely to
    // name a file is left alone.
    let paths = observations::paths_in_command(call).filter(|path| path.contains(&b'.'));
    let mut bytes = 0;
    for path in paths.take(MAX_FILES_MEASURED) {
        observations::probe(job, &path, |_, found| {
            bytes += found.and_then(Input::contents).map_or(0, |file| file.size);
        });
    }
    Ok(TIME_PER_BYTE * u32::try_from(bytes).unwrap_or(u32::MAX))
}

/// The tools that have run in one build.
#[derive(Default)]
pub(super) struct ChainLog(Mutex<FinishedRuns>);

#[derive(Default)]
struct FinishedRuns {
    /// In the order in which they ended, so each comes after those that it needed.
    runs: Vec<FinishedRun>,
    /// The run that first wrote each file.
    writers: HashMap<Digest, usize>,
}

struct FinishedRun {
    history: Digest,
    took: Duration,
    needs: Vec<usize>,
}

impl ChainLog {
    pub(super) fn add(&self, store: &Store, history: Digest, run: &ObservedRun) -> Result<()> {
        let written = store.walk(run.files)?;
        let outputs = written.iter().filter_map(|(_, node)| node.contents());
        let answers = run.observations.iter();
        let inputs = answers.filter_map(|observed| Node::parse(&observed.answer)?.0.contents());

        let FinishedRuns { runs, writers } = &mut *self.0.lock();
        let needs = inputs.filter_map(|file| writers.get(&file.digest).copied());
        let finished = FinishedRun {
            history,
            took: run.took,
            needs: needs.collect(),
        };
        for file in outputs.chain([run.stdout]).filter(|file| file.size > 0) {
            writers.entry(file.digest).or_insert(runs.len());
        }
        runs.push(finished);
        Ok(())
    }

    /// Records the chain of each run so far, and forgets them.
    pub(super) fn save(&self, store: &Store) -> Result<()> {
        let FinishedRuns { runs, .. } = std::mem::take(&mut *self.0.lock());
        let mut longest_after = vec![Duration::ZERO; runs.len()];
        for (position, run) in runs.iter().enumerate().rev() {
            let chain = run.took + longest_after[position];
            for &need in &run.needs {
                longest_after[need] = longest_after[need].max(chain);
            }
            CHAINS.put_disposable(store, &chain_key(run.history), &chain)?;
        }
        Ok(())
    }
}
