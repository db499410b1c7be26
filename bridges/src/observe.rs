//! What a tool can learn of `/build`, as the questions and answers that the tool cache files runs under.

use vesta_evaluator::{Input, Interrupted, Job};
use vesta_store::{FileKind, Node};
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
}

/// What the tool is told, and the same as an answer.
pub(crate) fn look_up(job: &mut Job, path: &[u8]) -> Result<(Seen, Vec<u8>), Interrupted> {
    Ok(match job.look_up(path)? {
        None => (Seen::Absent, ABSENT.into()),
        Some(Input::Directory) => (Seen::Directory, DIRECTORY.into()),
        Some(Input::File(kind, blob)) => (Seen::File(kind, blob), Node::File(kind, blob).to_bytes()),
    })
}

/// The answer has, for each entry, a letter for its type, its name and a zero byte.
pub(crate) fn list(job: &mut Job, path: &[u8]) -> Result<(Listing, Vec<u8>), Interrupted> {
    let entries = job.list(path)?;
    let mut answer = Vec::new();
    for (name, kind) in &entries {
        // A listing tells links from files, and no more.
        answer.push(kind.map_or(DIRECTORY[0], |kind| if kind == FileKind::Link { b'l' } else { b'f' }));
        answer.extend(name.iter().chain(&[0]));
    }
    Ok((entries.into_iter().map(|(name, kind)| (name, kind.map_or(Kind::Directory, Kind::File))).collect(), answer))
}

/// The names in an answer of [`list`].
pub(crate) fn listed_names(answer: &[u8]) -> impl Iterator<Item = &[u8]> {
    answer.split(|&b| b == 0).filter_map(|entry| entry.get(1..))
}
