//! Runs a tool so that it does not depend on the contents of files that it only looks at.
//!
//! CMake checks that each source exists. A lookup gives a file's size, and lets the tool read it
//! unobserved, so every edit would make CMake run again. Here it is shown a *stand-in*: a file
//! whose size is made up, and whose reads are watched. If it reads none, it has learnt only that a
//! file of some rough size is there, and that is what the cache records.
//!
//! If it does read one, the run is thrown away, and made again with that file real. Which files
//! those were is remembered, so that next time one run is enough. No result depends on that record.

use std::collections::BTreeSet;
use std::sync::Arc;

use memchr::memmem;
use vesta_evaluator::internal::{RunSetting, name_matches};
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError};
use vesta_store::internal::{TableId, TypedTable};
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Node, Result, Store, split_path};
use vesta_vfs::LookupResult;
use vesta_vfs::internal::WatchedFiles;

use super::in_flight::Leader;
use super::local::{self, ObservedInputs};
use super::observations::{self, Answered, PathQuestion};
use super::{ObservedRun, ToolRunner};
use crate::sandbox::Extras;

/// The paths that a tool read in its last run. The key is a hash of its label.
const READ_INPUTS: TypedTable<Digest, BTreeSet<Vec<u8>>> = TypedTable::new(TableId::ReadInputs);

/// The smallest size of a stand-in. It is above that of most sources, so few edits change a
/// stand-in's size, and it is a prime, so it is unlikely to turn up in an output by chance.
const SMALLEST_SIZE: u64 = 262_139;

/// Each further size is this many times the one before.
const SIZE_STEP: u64 = 8;

/// Starts the answer for a stand-in. No node starts so.
const ANSWER_TAG: u8 = b'~';

/// After this many runs that each read another stand-in, the tool gets none. A real read mostly
/// leads to no further ones, so two runs are usual.
const MAX_ATTEMPTS: usize = 3;

/// Larger files are not searched for a text. They are data or programs, and no build files.
const MAX_SEARCHED_BYTES: u64 = 64 << 20;

/// What one attempt shows the tool.
pub(super) struct StandIns<'a> {
    /// Patterns for the names of files that are always real.
    except: &'a [&'a [u8]],
    /// The further paths whose files are real. `None` means all.
    real: Option<&'a BTreeSet<Vec<u8>>>,
    watched: Arc<WatchedFiles>,
}

/// Returns the contents of what was `found`, if that can have a stand-in. An empty file cannot,
/// since a tool may test for that. An executable one can, since starting it reads it.
fn replaceable(found: LookupResult) -> Option<Blob> {
    match found {
        LookupResult::File(FileKind::Plain | FileKind::Executable, contents) => {
            Some(contents).filter(|contents| contents.size > 0)
        }
        _ => None,
    }
}

fn size_for(contents: Blob) -> u64 {
    let mut size = SMALLEST_SIZE;
    while size < contents.size {
        size = size.saturating_mul(SIZE_STEP);
    }
    size
}

/// All that the answer for a stand-in says of a file's contents.
fn shown_size(contents: Blob) -> u64 {
    match contents.size {
        0 => 0,
        _ => size_for(contents),
    }
}

/// Answers [`PathQuestion::StandIn`].
pub(super) fn look_up(job: &mut Job, path: &[u8]) -> Result<Answered<LookupResult>, Interrupted> {
    let mut found = observations::answer_for(job.look_up_roughly(path, shown_size)?);
    if let Some(contents) = replaceable(found.reply) {
        // A node starts with the letter of its kind.
        let start = [ANSWER_TAG, found.answer[0]];
        found.answer = [&start, size_for(contents).to_string().as_bytes()].concat();
    }
    Ok(found)
}

impl StandIns<'_> {
    /// Answers a lookup of `path`, and records it.
    pub(super) fn answer(
        &self,
        job: &mut Job,
        leader: &Leader,
        path: &[u8],
    ) -> Result<LookupResult, Interrupted> {
        let (_, name) = split_path(path);
        let is_excepted = self
            .except
            .iter()
            .any(|pattern| name_matches(pattern, name));
        let is_real = is_excepted || self.real.is_none_or(|real| real.contains(path));
        let found = if is_real {
            leader.observe(PathQuestion::LookUp(path), || {
                observations::look_up(job, path)
            })?
        } else {
            leader.observe(PathQuestion::StandIn(path), || look_up(job, path))?
        };
        // A real file is watched too, so that it gets a stand-in again once it is no longer read.
        if let Some(contents) = replaceable(found).filter(|_| !is_excepted) {
            let size = if is_real {
                contents.size
            } else {
                size_for(contents)
            };
            self.watched.watch(path, size);
        }
        Ok(found)
    }
}

/// Runs the tool until it has used none of its stand-ins.
pub(super) fn run(
    runner: &ToolRunner,
    call: &ToolCall,
    job: &mut Job,
    leader: &Leader,
) -> Result<ObservedRun, ToolError> {
    let store = &runner.store;
    let except = RunSetting::StandInsExcept
        .get(&call.env)
        .unwrap_or_default();
    let key = Fingerprint::new("read inputs").bytes(job.label()).finish();
    let mut real = Some(READ_INPUTS.get(store, &key)?.unwrap_or_default());
    let mut attempts = 0;
    loop {
        attempts += 1;
        leader.start_again();
        let stand_ins = StandIns {
            except: &except,
            real: real.as_ref(),
            watched: Arc::default(),
        };
        let mut inputs = ObservedInputs::new(job, leader);
        inputs.stand_ins = Some(&stand_ins);
        let extras = Extras {
            watched: stand_ins.watched.clone(),
            ..Extras::default()
        };
        let finished = runner.sandbox.run(call, &mut inputs, extras)?;
        let run = local::collect(runner, finished, leader)?;
        let read = stand_ins.watched.read();

        real = match real {
            Some(real) if !read.is_subset(&real) => {
                (attempts < MAX_ATTEMPTS).then(|| &real | &read)
            }
            Some(_) if may_have_used_a_size(store, call, &run)? => None,
            real => {
                // A run that failed may have stopped before it read all that it needs.
                let kept = real.filter(|_| run.status != 0).unwrap_or_default();
                READ_INPUTS.put_disposable(store, &key, &(&read | &kept))?;
                return Ok(run);
            }
        };
    }
}

/// Whether a made-up size may have affected the result: because it appears there, or because the
/// tool's build files have one of the texts that ask for a size.
fn may_have_used_a_size(store: &Store, call: &ToolCall, run: &ObservedRun) -> Result<bool> {
    let mut sizes = BTreeSet::new();
    let mut real_inputs = Vec::new();
    for observation in &run.observations {
        match &observation.answer[..] {
            [ANSWER_TAG, _kind, size @ ..] => _ = sizes.insert(size),
            answer => real_inputs.extend(Node::parse(answer).and_then(|(file, _)| file.contents())),
        }
    }
    if sizes.is_empty() {
        return Ok(false);
    }
    let written = store.walk(run.files)?.into_iter();
    let outputs = written.filter_map(|(_, node)| node.contents());
    let outputs = outputs.chain([run.stdout, run.stderr]);
    let signs = RunSetting::StandInsUnless
        .get(&call.env)
        .unwrap_or_default();
    Ok(any_has(store, outputs, &Vec::from_iter(sizes))? || any_has(store, real_inputs, &signs)?)
}

/// Whether one of `files` has one of `texts` in it, as a whole word.
fn any_has(store: &Store, files: impl IntoIterator<Item = Blob>, texts: &[&[u8]]) -> Result<bool> {
    for file in files {
        if texts.is_empty() || file.size > MAX_SEARCHED_BYTES {
            continue;
        }
        let contents = store.read(file)?;
        let is_in_word = |at: Option<usize>| {
            let byte = at.and_then(|at| contents.get(at));
            byte.is_some_and(u8::is_ascii_alphanumeric)
        };
        let is_whole = |text: &&[u8]| {
            memmem::find_iter(&contents, text)
                .any(|at| !is_in_word(at.checked_sub(1)) && !is_in_word(Some(at + text.len())))
        };
        if texts.iter().any(is_whole) {
            return Ok(true);
        }
    }
    Ok(false)
}
