//! What a tool can learn of `/build`, as the questions and answers that the tool cache files runs under.

use vesta_evaluator::{Input, Interrupted, Job, ToolCall};
use vesta_store::{Digest, FileKind, Node, Store, check_file_name, split_path};
use vesta_vfs::{Kind, Listing, Seen};

const LOOK_UP: u8 = b'?';
const LIST: u8 = b'*';
pub(crate) const ABSENT: &[u8] = b"";
pub(crate) const DIRECTORY: &[u8] = b"d";

#[derive(Clone, Copy)]
pub(crate) enum Question<'a> {
    LookUp(&'a [u8]),
    List(&'a [u8]),
}

impl<'a> Question<'a> {
    pub(crate) fn encode(self) -> Vec<u8> {
        match self {
            Question::LookUp(path) => [&[LOOK_UP], path].concat(),
            Question::List(path) => [&[LIST], path].concat(),
        }
    }

    pub(crate) fn decode(bytes: &'a [u8]) -> Question<'a> {
        match bytes {
            [LIST, path @ ..] => Question::List(path),
            _ => Question::LookUp(bytes.get(1..).unwrap_or_default()),
        }
    }

    pub(crate) fn ask(self, job: &mut Job) -> Result<Vec<u8>, Interrupted> {
        Ok(match self {
            Question::LookUp(path) => look_up(job, path)?.1,
            Question::List(path) => list(job, path)?.1,
        })
    }

    /// The answer for a `/build` that is the stored directory `tree`.
    pub(crate) fn ask_of(self, store: &Store, tree: Digest) -> vesta_store::Result<Vec<u8>> {
        let (Question::LookUp(path) | Question::List(path)) = self;
        Ok(match (self, store.node_at(tree, path)?) {
            (Question::LookUp(_), Some(Node::Directory(_))) => DIRECTORY.into(),
            (Question::LookUp(_), Some(file)) => file.to_bytes(),
            (Question::List(_), Some(Node::Directory(listed))) => listing_answer(
                store
                    .tree(listed)?
                    .entries()
                    .iter()
                    .map(|(name, node)| (name, Kind::of(*node))),
            ),
            _ => ABSENT.into(),
        })
    }
}

/// The words of the command that may name inputs.
pub(crate) fn named_paths(call: &ToolCall) -> impl Iterator<Item = &[u8]> {
    let words = call.command.iter().filter(|word| !word.starts_with(b"-"));
    words.map(|word| {
        word.strip_prefix(b"./")
            .or(word.strip_prefix(b"/build/"))
            .unwrap_or(word)
    })
}

/// Tells `note` what lies at `path` and on the way there, as far as that takes no tool.
pub(crate) fn probe(job: &mut Job, path: &[u8], mut note: impl FnMut(&[u8], Option<Input>)) {
    let ends = (0..=path.len()).filter(|&end| path.get(end).is_none_or(|&b| b == b'/'));
    for start in ends
        .map(|end| &path[..end])
        .take_while(|start| check_file_name(split_path(start).1).is_ok())
    {
        let found = job
            .look_up_if_at_hand(start)
            .inspect(|found| note(start, *found));
        if found != Some(Some(Input::Directory)) {
            break;
        }
    }
}

/// What the tool is told, and the same as an answer.
pub(crate) fn look_up(job: &mut Job, path: &[u8]) -> Result<(Seen, Vec<u8>), Interrupted> {
    Ok(match job.look_up(path)? {
        None => (Seen::Absent, ABSENT.into()),
        Some(Input::Directory) => (Seen::Directory, DIRECTORY.into()),
        Some(Input::File(kind, blob)) => {
            (Seen::File(kind, blob), Node::File(kind, blob).to_bytes())
        }
    })
}

pub(crate) fn list(job: &mut Job, path: &[u8]) -> Result<(Listing, Vec<u8>), Interrupted> {
    let listing: Listing = job
        .list(path)?
        .into_iter()
        .map(|(name, kind)| (name, kind.map_or(Kind::Directory, Kind::File)))
        .collect();
    let answer = listing_answer(listing.iter().map(|(name, kind)| (name, *kind)));
    Ok((listing, answer))
}

/// For each entry, a letter for its type, its name and a zero byte. A listing tells links from files, and no more.
fn listing_answer<'a>(entries: impl Iterator<Item = (&'a Vec<u8>, Kind)>) -> Vec<u8> {
    let letter = |kind| match kind {
        Kind::Directory => DIRECTORY[0],
        Kind::File(FileKind::Link) => b'l',
        Kind::File(_) => b'f',
    };
    entries
        .flat_map(|(name, kind)| {
            [letter(kind)]
                .into_iter()
                .chain(name.iter().copied())
                .chain([0])
        })
        .collect()
}

/// The names in an answer of [`list`].
pub(crate) fn listed_names(answer: &[u8]) -> impl Iterator<Item = &[u8]> {
    answer.split(|&b| b == 0).filter_map(|entry| entry.get(1..))
}
