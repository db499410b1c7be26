//! What a tool can learn about `/build`, as the questions and answers that the tool cache stores.
//!
//! | Question | Its bytes | Its answer |
//! |---|---|---|
//! | What is at this path? | `?` and the path | [`ABSENT`], [`DIRECTORY`], or the file's node |
//! | What is in this directory? | `*` and the path | For each entry: a letter, its name, a zero |
//! | What stands in for this? | `~` and the path | `~`, its kind and size; or as for `?` |
//!
//! Paths are relative to `/build`, which is itself the empty path. These bytes are part of the
//! repository's format, and the tracer writes its questions in the same way.

use vesta_evaluator::internal::{path_in_build, working_directory};
use vesta_evaluator::{Input, Interrupted, Job, ToolCall};
use vesta_store::{Digest, FileKind, Node, Store, check_file_name, split_path};
use vesta_vfs::{Listing, LookupResult, NodeKind};

use super::stand_ins;

const LOOK_UP_TAG: u8 = b'?';
const LIST_TAG: u8 = b'*';
const STAND_IN_TAG: u8 = b'~';

/// The answer to a lookup that found nothing.
pub(crate) const ABSENT: &[u8] = b"";
/// The answer to a lookup that found a directory. It says nothing of what the directory holds, so
/// that a run does not depend on the entries that it never asked about.
pub(crate) const DIRECTORY: &[u8] = b"d";

/// A question about a path under `/build`.
#[derive(Clone, Copy)]
pub(crate) enum PathQuestion<'a> {
    LookUp(&'a [u8]),
    List(&'a [u8]),
    /// A lookup by a tool that was shown a stand-in for any file there, and did not read it.
    StandIn(&'a [u8]),
}

/// One answer in its two forms.
pub(crate) struct Answered<T> {
    /// What the tool is told.
    pub reply: T,
    /// What the cache stores and compares.
    pub answer: Vec<u8>,
}

impl<'a> PathQuestion<'a> {
    pub(crate) fn encode(self) -> Vec<u8> {
        match self {
            PathQuestion::LookUp(path) => [&[LOOK_UP_TAG], path].concat(),
            PathQuestion::List(path) => [&[LIST_TAG], path].concat(),
            PathQuestion::StandIn(path) => [&[STAND_IN_TAG], path].concat(),
        }
    }

    /// This cannot fail: whatever has no other tag is taken for a lookup.
    pub(crate) fn decode(bytes: &'a [u8]) -> PathQuestion<'a> {
        match bytes {
            [LIST_TAG, path @ ..] => PathQuestion::List(path),
            [STAND_IN_TAG, path @ ..] => PathQuestion::StandIn(path),
            [_, path @ ..] => PathQuestion::LookUp(path),
            [] => PathQuestion::LookUp(b""),
        }
    }

    pub(crate) fn path(self) -> &'a [u8] {
        match self {
            PathQuestion::LookUp(path) | PathQuestion::List(path) | PathQuestion::StandIn(path) => {
                path
            }
        }
    }

    /// The answer for the inputs of `job`. Evaluating them may run other tools.
    pub(crate) fn ask(self, job: &mut Job) -> Result<Vec<u8>, Interrupted> {
        match self {
            PathQuestion::LookUp(path) => Ok(look_up(job, path)?.answer),
            PathQuestion::List(path) => Ok(list(job, path)?.answer),
            PathQuestion::StandIn(path) => Ok(stand_ins::look_up(job, path)?.answer),
        }
    }

    /// The answer for a `/build` that is the stored directory `tree`.
    pub(crate) fn ask_tree(self, store: &Store, tree: Digest) -> vesta_store::Result<Vec<u8>> {
        let found = store.node_at(tree, self.path())?;
        Ok(match (self, found) {
            (PathQuestion::LookUp(_), Some(Node::Directory(_))) => DIRECTORY.into(),
            (PathQuestion::LookUp(_), Some(file)) => file.to_bytes(),
            (PathQuestion::List(_), Some(Node::Directory(listed))) => {
                let listed = store.tree(listed)?;
                let entries = listed.entries().iter();
                encode_listing(entries.map(|(name, node)| (name, NodeKind::of(*node))))
            }
            _ => ABSENT.into(),
        })
    }
}

/// Evaluates the input at `path`.
pub(crate) fn look_up(job: &mut Job, path: &[u8]) -> Result<Answered<LookupResult>, Interrupted> {
    Ok(answer_for(job.look_up(path)?))
}

pub(super) fn answer_for(found: Option<Input>) -> Answered<LookupResult> {
    let reply = reply_for(found);
    let answer = match reply {
        LookupResult::Absent => ABSENT.into(),
        LookupResult::Directory => DIRECTORY.into(),
        LookupResult::File(kind, blob) => Node::File(kind, blob).to_bytes(),
    };
    Answered { reply, answer }
}

/// What a tool is told when its lookup has `found` this.
pub(crate) fn reply_for(found: Option<Input>) -> LookupResult {
    match found {
        None => LookupResult::Absent,
        Some(Input::Directory) => LookupResult::Directory,
        Some(Input::File(kind, blob)) => LookupResult::File(kind, blob),
    }
}

/// Evaluates the entries of the directory at `path`, as far as it takes to know their types.
pub(crate) fn list(job: &mut Job, path: &[u8]) -> Result<Answered<Listing>, Interrupted> {
    let reply: Listing = job
        .list(path)?
        .into_iter()
        .map(|(name, kind)| (name, kind.map_or(NodeKind::Directory, NodeKind::File)))
        .collect();
    let answer = encode_listing(reply.iter().map(|(name, kind)| (name, *kind)));
    Ok(Answered { reply, answer })
}

/// Like a real listing, the answer tells directories, links and files apart, but shows no modes.
fn encode_listing<'a>(entries: impl Iterator<Item = (&'a Vec<u8>, NodeKind)>) -> Vec<u8> {
    let mut answer = Vec::new();
    for (name, kind) in entries {
        answer.push(match kind {
            NodeKind::Directory => b'd',
            NodeKind::File(FileKind::Link) => b'l',
            NodeKind::File(_) => b'f',
        });
        answer.extend_from_slice(name);
        answer.push(0);
    }
    answer
}

/// The names in the answer to a listing.
pub(crate) fn listed_names(answer: &[u8]) -> impl Iterator<Item = &[u8]> {
    answer
        .split(|&byte| byte == 0)
        .filter_map(|entry| entry.get(1..))
}

/// The words of the command that may name inputs, as paths under `/build`. This is only a guess.
pub(crate) fn paths_in_command(call: &ToolCall) -> impl Iterator<Item = Vec<u8>> {
    let words = match &call.command[..] {
        [_, option, line] if option == b"-c" => line.split(u8::is_ascii_whitespace).collect(),
        words => words.iter().map(Vec::as_slice).collect::<Vec<_>>(),
    };
    let directory = working_directory(&call.env);
    let operands = words.into_iter().filter(|word| !word.starts_with(b"-"));
    operands.filter_map(|word| path_in_build(directory, word))
}

/// Tells `note` what lies at `path` and at each directory on the way there.
///
/// It stops where finding out would fail or start a tool, so it is safe for paths that the tool may
/// never ask about.
pub(crate) fn probe(job: &mut Job, path: &[u8], mut note: impl FnMut(&[u8], Option<Input>)) {
    let name_ends = (0..=path.len()).filter(|&end| end == path.len() || path[end] == b'/');
    for end in name_ends {
        let prefix = &path[..end];
        let (_, name) = split_path(prefix);
        if check_file_name(name).is_err() {
            return;
        }
        let Some(found) = job.look_up_speculatively(prefix) else {
            return;
        };
        note(prefix, found);
        if found != Some(Input::Directory) {
            return;
        }
    }
}
