//! Finds the commit that stands for a version.
//!
//! An imported version records its commit. An exported one cannot, since a version never changes,
//! so there the commit names the version, in a header that git keeps and does not show:
//!
//! ```text
//! vesta-version KEY CHECK [PREFIX]
//! ```
//!
//! - `KEY` is the version's [key](VersionKeys). It leaves out the package's name and the version's
//!   UID, which `push --as` can change.
//! - `CHECK` is a hash of the other two words and of the commit without this line. `git commit
//!   --amend` copies headers into a commit that is no longer the version's, and the hash tells.
//! - `PREFIX`, in hex, is the directory of the commit that the version holds, unless it is the top.
//!
//! The link so travels with every clone, and holds in every Vesta repository that has the version.
//! Commits are out of Vesta's reach once they are made, so none of this may ever change.

use std::collections::{HashMap, HashSet};
use std::io::BufRead;

use vesta_store::{Bound, Context, Digest, Fingerprint, PackageName, Result, Store, Uid, Version};

use super::objects::{ObjectReader, from_hex, to_hex};
use super::process::GitProcess;
use super::repository::GitRepository;

const HEADER: &str = "vesta-version ";

/// Works out the keys of versions.
///
/// A key is a hash of the version's author, time and message, and of the directories of its
/// package's versions up to it. The earlier directories tell a version from one that made the same
/// change in the same second. Of those versions nothing else counts, since `push` too takes two
/// versions with one name and one directory for the same.
pub(crate) struct VersionKeys<'a> {
    store: &'a Store,
    /// For each version of a package, a hash of the directories up to it.
    histories: HashMap<PackageName, Vec<Digest>>,
}

impl<'a> VersionKeys<'a> {
    pub(crate) fn new(store: &'a Store) -> Self {
        let histories = HashMap::new();
        VersionKeys { store, histories }
    }

    pub(crate) fn of(&mut self, version: &Version) -> Result<Digest> {
        let package = &version.name.package;
        let number = version.name.number as usize;
        let history = self.histories.entry(package.clone()).or_default();
        while history.len() < number {
            let name = package.version(history.len() as u64 + 1);
            let mut hash = Fingerprint::new("git history");
            if let Some(earlier) = history.last() {
                hash.digest(*earlier);
            }
            history.push(hash.digest(self.store.version(&name)?.tree).finish());
        }
        let mut key = Fingerprint::new("git version");
        key.digest(history[number - 1])
            .bytes(&version.author)
            .number(version.time as u64)
            .bytes(&version.message);
        Ok(key.finish())
    }
}

/// The version with the UID `uid`, if this repository has it.
pub(crate) fn version_with_uid(store: &Store, uid: Uid) -> Result<Option<Version>> {
    match store.bound(uid)? {
        Some(Bound::Version(name)) => Ok(Some(store.version(&name)?)),
        _ => Ok(None),
    }
}

/// The version that `version` was made from: the one before it, or the one that it branched from.
pub(crate) fn first_parent(store: &Store, version: &Version) -> Result<Option<Version>> {
    match version.parents.first() {
        Some(parent) => version_with_uid(store, *parent),
        None => Ok(None),
    }
}

/// Puts together the commit that has `headers` and `message`, and that stands for the version `key`
/// at `prefix`. Each header ends in a line end.
pub(crate) fn linked_commit(headers: &str, message: &str, key: Digest, prefix: &[u8]) -> String {
    let check = check(key, prefix, format!("{headers}\n{message}").as_bytes());
    let words = format!("{key} {check} {}", to_hex(prefix));
    format!("{headers}{HEADER}{}\n\n{message}", words.trim_end())
}

fn check(key: Digest, prefix: &[u8], rest_of_commit: &[u8]) -> Digest {
    let mut hash = Fingerprint::new("git commit");
    hash.digest(key).bytes(prefix).bytes(rest_of_commit);
    hash.finish()
}

/// The key and the prefix in `commit`, if it is just as an export made it.
pub(crate) fn link_in(commit: &[u8]) -> Option<(Digest, Vec<u8>)> {
    let commit = str::from_utf8(commit).ok()?;
    let (headers, message) = commit.split_once("\n\n")?;
    let (other_headers, last_header) = headers.rsplit_once('\n')?;
    let mut words = last_header.strip_prefix(HEADER)?.split(' ');
    let key = Digest::from_hex(words.next()?)?;
    let stated_check = Digest::from_hex(words.next()?)?;
    let prefix = from_hex(words.next().unwrap_or_default())?;
    let rest = format!("{other_headers}\n\n{message}");
    (stated_check == check(key, &prefix, rest.as_bytes())).then_some((key, prefix))
}

/// The key in the header of `commit`, even if the commit has been amended since.
pub(crate) fn claimed_key(commit: &[u8]) -> Option<Digest> {
    let commit = String::from_utf8_lossy(commit);
    let mut headers = commit.lines().take_while(|line| !line.is_empty());
    let words = headers.find_map(|line| line.strip_prefix(HEADER))?;
    Digest::from_hex(words.split(' ').next()?)
}

/// The commit that stands for a version.
#[derive(Clone)]
pub(crate) struct Link {
    pub commit: String,
    /// Which directory of the commit the version holds. Only an exported commit says.
    pub prefix: Option<Vec<u8>>,
}

/// Some commits of a git repository, among which to look for those of versions.
#[derive(Default)]
pub(crate) struct CommitIndex {
    commits: HashSet<String>,
    /// The exported commits, by the keys of their versions.
    exported: HashMap<Digest, Link>,
}

impl CommitIndex {
    /// Reads the commits that `git rev-list` lists for `revisions`.
    pub(crate) fn read(
        repository: &GitRepository,
        objects: &mut ObjectReader,
        revisions: &[&str],
    ) -> Result<CommitIndex> {
        let mut git = repository.git(&["rev-list", "--header", "--encoding=none"]);
        let mut listing = GitProcess::start(git.args(revisions).arg("--"))?;
        let mut index = CommitIndex::default();
        // A record is the ID on a line, the commit's headers, and its message with an indent.
        for record in (&mut listing.answers).split(0) {
            let record = record.doing("read git's output")?;
            let mut lines = record.split(|&byte| byte == b'\n');
            let id = String::from_utf8_lossy(lines.next().unwrap_or_default()).into_owned();
            if lines.any(|line| line.starts_with(HEADER.as_bytes()))
                && let Some((key, prefix)) = link_in(&objects.read_whole(&id, "commit")?)
            {
                index.exported.entry(key).or_insert(Link {
                    commit: id.clone(),
                    prefix: Some(prefix),
                });
            }
            index.commits.insert(id);
        }
        listing.finish("list the commits")?;
        Ok(index)
    }

    pub(crate) fn contains(&self, commit: &str) -> bool {
        self.commits.contains(commit)
    }

    /// The commit that `version` was imported from or exported as, if it is among these.
    pub(crate) fn find(&self, keys: &mut VersionKeys, version: &Version) -> Result<Option<Link>> {
        if let Some(commit) = version.commit.clone().filter(|id| self.contains(id)) {
            let prefix = None;
            return Ok(Some(Link { commit, prefix }));
        }
        if self.exported.is_empty() {
            return Ok(None);
        }
        Ok(self.exported.get(&keys.of(version)?).cloned())
    }

    /// Goes back from `version` by first parents, to the first version that has a commit here.
    pub(crate) fn last_shared(
        &self,
        keys: &mut VersionKeys,
        version: &Version,
    ) -> Result<Option<(Version, Link)>> {
        let mut next = Some(version.clone());
        while let Some(version) = next {
            if let Some(link) = self.find(keys, &version)? {
                return Ok(Some((version, link)));
            }
            next = first_parent(keys.store, &version)?;
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_holds_only_in_the_commit_that_it_was_made_for() {
        let key = Fingerprint::new("test").finish();
        for prefix in [&b""[..], b"lib/\xff/"] {
            for message in ["", "One\n\nTwo\n"] {
                let commit = linked_commit("tree 1\nparent 2\n", message, key, prefix);
                assert_eq!(link_in(commit.as_bytes()), Some((key, prefix.to_vec())));
                assert_eq!(link_in(commit.replace("tree 1", "tree 3").as_bytes()), None);
                assert_eq!(link_in((commit + "More\n").as_bytes()), None);
            }
        }
    }
}
