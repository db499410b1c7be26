//! Remembers what the mount's evaluations have found, and which of them have failed.
//!
//! A version never changes, so an answer stays true. But it names stored objects, and so all are
//! forgotten when a weeding or a repair may have deleted some.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};
use vesta_evaluator::internal::{INSTALLED, Part};
use vesta_store::internal::{directories_above, is_within};
use vesta_store::{Node, Result, Store, VersionName, split_path};
use vesta_vfs::NodeKind;
use vesta_vfs::internal::{ResultAnswer, ResultPath, ResultQuestion};

use super::attempt::Attempt;

/// For how long readers get a failure without another try. Most would only happen again, but some
/// pass, such as a full disk. The manual states the figure.
const FAILURE_LIFETIME: Duration = Duration::from_mins(5);

/// With this many names known, which is some 30 MB, all are forgotten. The caches still have them.
const MAX_NAMES: usize = 200_000;

/// How many failures are kept. It is a round figure, above the programs that one fault can break.
const MAX_FAILURES: usize = 2000;

/// How many attempts that ran tools are kept for `vesta why`. Each has a record of all its tools.
const MAX_SUCCESSES: usize = 16;

#[derive(Default)]
pub(crate) struct Answers(Mutex<Remembered>);

#[derive(Default)]
struct Remembered {
    /// The [`Store::weeding_count`] at which all of this was in the store.
    weedings: u64,
    /// The most that is known of each path.
    parts: HashMap<ResultPath, Part>,
    /// How many paths and listed names `parts` has been given.
    names: usize,
    /// In both, the latest is at the end.
    failures: VecDeque<Arc<Attempt>>,
    successes: VecDeque<Arc<Attempt>>,
}

impl Answers {
    fn current(&self, store: &Store) -> MutexGuard<'_, Remembered> {
        let weedings = store.weeding_count();
        let mut remembered = self.0.lock();
        if remembered.weedings < weedings {
            *remembered = Remembered {
                weedings,
                ..Remembered::default()
            };
        }
        remembered
    }

    /// The caller must still have the lease under which `attempt` was made.
    pub(super) fn remember(&self, store: &Store, attempt: Arc<Attempt>) {
        let mut remembered = self.current(store);
        let is_same =
            |other: &Attempt| other.path == attempt.path && other.question == attempt.question;
        remembered.failures.retain(|other| !is_same(other));
        match &attempt.outcome {
            Ok(part) => {
                remembered.add_part(&attempt.path, part);
                if !attempt.record.tools.is_empty() {
                    push_within(&mut remembered.successes, attempt, MAX_SUCCESSES);
                }
            }
            Err(_) => push_within(&mut remembered.failures, attempt, MAX_FAILURES),
        }
    }

    pub(crate) fn recall(
        &self,
        store: &Store,
        path: &ResultPath,
        question: ResultQuestion,
    ) -> Option<ResultAnswer> {
        let remembered = self.current(store);
        let weedings = remembered.weedings;
        let nearest = remembered.nearest(path, question);
        let is_same = |other: &&Arc<Attempt>| other.path == *path && other.question == question;
        let failure = remembered.failures.iter().find(is_same).cloned();
        drop(remembered);

        // An error in the store is left for an evaluation, which can repair and report it.
        if let Some((above, part)) = nearest
            && let Ok(Some(part)) = part_below(store, part, &path.path[above..])
            && !is_remote(store, &part)
            && let Ok(Some(answer)) = answer_from(store, &part, question, weedings)
        {
            return Some(answer);
        }
        still_counts(store, &*failure?).then_some(ResultAnswer::Failed)
    }

    /// The attempt that best explains `path`: the last that failed on the way to it or within it,
    /// or else the last that ran tools there.
    pub(crate) fn attempt_for(&self, store: &Store, path: &ResultPath) -> Option<Arc<Attempt>> {
        let concerns = |attempt: &&Arc<Attempt>| {
            let its = &attempt.path;
            let is_on_the_way = attempt.question == ResultQuestion::Entry
                && attempt.outcome.is_err()
                && is_within(&path.path, &its.path);
            its.version == path.version && (is_on_the_way || is_within(&its.path, &path.path))
        };
        let remembered = self.current(store);
        let mut failures = remembered.failures.iter().filter(concerns);
        let failure = failures.rfind(|failure| still_counts(store, failure));
        failure
            .or(remembered.successes.iter().rfind(concerns))
            .cloned()
    }

    /// Lets the mount try again what has failed in `version`, or in any version.
    pub(crate) fn forget_failures(&self, version: Option<&VersionName>) {
        let is_other = |its: &VersionName| version.is_some_and(|version| version != its);
        let failures = &mut self.0.lock().failures;
        failures.retain(|failure| is_other(&failure.path.version));
    }
}

fn still_counts(store: &Store, failure: &Attempt) -> bool {
    let versions = store.version_count(&failure.path.version.package);
    failure.ended.elapsed() < FAILURE_LIFETIME && versions.is_ok_and(|now| now == failure.versions)
}

fn push_within(attempts: &mut VecDeque<Arc<Attempt>>, attempt: Arc<Attempt>, limit: usize) {
    if attempts.len() == limit {
        attempts.pop_front();
    }
    attempts.push_back(attempt);
}

impl Remembered {
    fn add_part(&mut self, path: &ResultPath, part: &Part) {
        if self.names > MAX_NAMES {
            (self.parts, self.names) = Default::default();
        }
        self.names += match part {
            Part::Names(names) => 1 + names.len(),
            _ => 1,
        };
        // A name that was listed for want of knowing better leaves the listing.
        let (directory, name) = split_path(&path.path);
        let directory = ResultPath {
            version: path.version.clone(),
            path: directory.into(),
        };
        if *part == Part::Absent
            && let Some(Part::Names(names)) = self.parts.get_mut(&directory)
        {
            let others = names.iter().filter(|(other, _)| other != name);
            *names = others.cloned().collect();
        }
        if *part != Part::Directory || !self.parts.contains_key(path) {
            self.parts.insert(path.clone(), part.clone());
        }
    }

    /// What is known of `path` or of a directory above it, and may answer `question`. It comes with
    /// the length of its own path.
    fn nearest(&self, path: &ResultPath, question: ResultQuestion) -> Option<(usize, Part)> {
        let at = |prefix: &[u8]| {
            self.parts.get(&ResultPath {
                version: path.version.clone(),
                path: prefix.into(),
            })
        };
        let suffices = |part: &&Part| match part {
            Part::Stored(_) => true,
            Part::Names(_) => question != ResultQuestion::Uid,
            Part::Absent | Part::Directory => question == ResultQuestion::Entry,
        };
        let mut above = directories_above(&path.path).rev().chain([&b""[..]]);
        let stored_above = above.find_map(|prefix| match at(prefix)? {
            stored @ Part::Stored(Node::Directory(_)) => Some((prefix.len(), stored.clone())),
            _ => None,
        });
        // A whole directory knows best: an adopted project may have written a name after all that
        // was taken to be absent.
        if stored_above.is_some() && !has_name_installed(&path.path) {
            return stored_above;
        }
        if let Some(own) = at(&path.path).filter(suffices) {
            return Some((path.path.len(), own.clone()));
        }
        let (directory, name) = split_path(&path.path);
        if let Some(Part::Names(names)) = at(directory).filter(|_| !name.is_empty()) {
            let listed = match names.binary_search_by(|(other, _)| other[..].cmp(name)) {
                Ok(index) => names[index].1.as_ref(),
                Err(_) => Some(&Part::Absent),
            };
            if let Some(listed) = listed.filter(suffices) {
                return Some((path.path.len(), listed.clone()));
            }
        }
        stored_above
    }
}

/// An adopted project has this name too, though it is not among its files.
fn has_name_installed(path: &[u8]) -> bool {
    let mut names = path.split(|&byte| byte == b'/');
    names.any(|name| name == INSTALLED.as_bytes())
}

/// What lies at the path `rest` in `part`, if that can be told.
fn part_below(store: &Store, part: Part, rest: &[u8]) -> Result<Option<Part>> {
    let (Part::Stored(Node::Directory(tree)), [_, ..]) = (&part, rest) else {
        return Ok(Some(part));
    };
    Ok(match store.node_at(*tree, rest)? {
        Some(node) => Some(Part::Stored(node)),
        None if has_name_installed(rest) => None,
        None => Some(Part::Absent),
    })
}

/// Whether `part` is a file that has yet to be downloaded. An evaluation does that without holding
/// up the mount, and builds the file if the shared cache has lost it.
fn is_remote(store: &Store, part: &Part) -> bool {
    let Part::Stored(node @ Node::File(_, blob)) = part else {
        return false;
    };
    !matches!(store.remote_blob_address(blob.digest), Ok(None))
        && !store.has(*node).unwrap_or(false)
}

/// Returns `None` if there has been a weeding since the count was `weedings`.
pub(super) fn answer_from(
    store: &Store,
    part: &Part,
    question: ResultQuestion,
    weedings: u64,
) -> Result<Option<ResultAnswer>> {
    use ResultQuestion::{Entry, Names, Uid};
    Ok(match (question, part) {
        (Entry, Part::Absent) => Some(ResultAnswer::Absent),
        (Entry, Part::Stored(file @ Node::File(..))) => {
            let pin = store.pin_unless_weeded_since(weedings, *file);
            pin.map(ResultAnswer::File)
        }
        (Entry, _) => Some(ResultAnswer::Directory),
        (Names, Part::Stored(Node::Directory(digest))) => {
            let tree = store.tree(*digest)?;
            let entries = tree.entries().iter();
            let names = entries.map(|(name, node)| (name.clone(), Some(NodeKind::of(*node))));
            Some(ResultAnswer::Names(names.collect()))
        }
        (Names, Part::Names(names)) => {
            let kind = |part: &Part| match part {
                Part::Stored(node) => NodeKind::of(*node),
                _ => NodeKind::Directory,
            };
            let names = names.iter();
            let names = names.map(|(name, part)| (name.clone(), part.as_ref().map(kind)));
            Some(ResultAnswer::Names(names.collect()))
        }
        (Uid, Part::Stored(node)) => {
            let _lease = store.lease();
            let is_kept = store.hold_unless_weeded_since(weedings, *node);
            let uid = is_kept.then(|| store.name_result(*node)).transpose()?;
            uid.map(ResultAnswer::Uid)
        }
        // What was taken for a directory has turned out to hold no file.
        (Names, _) => Some(ResultAnswer::Names(Arc::default())),
        (Uid, _) => Some(ResultAnswer::Failed),
    })
}
