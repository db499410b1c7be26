//! Converts imported files as git's checkout does, where `.gitattributes` asks for that.
//!
//! git stores a file with `eol=crlf`, `working-tree-encoding` or `ident` in another form than it
//! checks out. git itself finds those files and converts them, in a scratch worktree that holds
//! only the commit's attribute files. It runs no filter, and the user's own settings for line ends
//! do not count, so that everybody imports the same versions.

use std::collections::{BTreeMap, HashMap};
use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;
use vesta_store::text::{show, show_lines};
use vesta_store::{Blob, Context, Digest, Error, FileKind, Node, Result, Store, join_path};

use super::git_objects::{AttributeFiles, GitObjects};
use crate::User;

/// Attribute files with none of these words convert nothing. That is the usual case.
const CONVERTING_WORDS: [&str; 3] = ["crlf", "working-tree-encoding", "ident"];

const ATTRIBUTES: [&str; 4] = ["eol", "working-tree-encoding", "ident", "filter"];

/// Converts the commits that have one set of attribute files.
pub(super) struct Conversion<'a> {
    store: &'a Store,
    user: &'a User,
    git_directory: &'a Path,
    worktree: TempDir,
    /// `git check-attr`, which answers for one path after another.
    process: Child,
    answers: BufReader<ChildStdout>,
    /// What has been converted at each path. A commit so costs only what it changes.
    known: HashMap<(Vec<u8>, Node), Node>,
}

impl<'a> Conversion<'a> {
    /// Returns `None` if `files` cannot ask for any conversion.
    pub(super) fn start(
        store: &'a Store,
        user: &'a User,
        git_directory: &'a Path,
        files: &AttributeFiles,
    ) -> Result<Option<Self>> {
        let worktree = TempDir::new().doing("make a temporary directory")?;
        let mut converts = false;
        for (path, contents) in files {
            let contents = store.read(*contents)?;
            let text = String::from_utf8_lossy(&contents);
            converts |= CONVERTING_WORDS.iter().any(|word| text.contains(word));
            let path = worktree.path().join(OsStr::from_bytes(path));
            fs::create_dir_all(path.with_file_name("")).at("write", &path)?;
            fs::write(&path, &contents).at("write", &path)?;
        }
        if !converts {
            return Ok(None);
        }
        let mut process = git_in(user, git_directory, worktree.path())
            .args(["check-attr", "-z", "--stdin"])
            .args(ATTRIBUTES)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .doing("run git")?;
        Ok(Some(Conversion {
            store,
            user,
            git_directory,
            worktree,
            answers: BufReader::new(process.stdout.take().expect("it is piped")),
            process,
            known: HashMap::new(),
        }))
    }

    /// Converts the directory `tree`, which lies at `path` in the git repository.
    pub(super) fn directory(
        &mut self,
        objects: &GitObjects,
        path: &[u8],
        tree: Digest,
    ) -> Result<Digest> {
        let mut entries = BTreeMap::new();
        for (name, node) in self.store.tree(tree)?.entries() {
            let key = (join_path(path, name), *node);
            let converted = match (self.known.get(&key), *node) {
                (Some(known), _) => *known,
                (_, Node::Directory(tree)) => {
                    Node::Directory(self.directory(objects, &key.0, tree)?)
                }
                (_, Node::File(FileKind::Link, _)) => *node,
                (_, Node::File(kind, contents)) => {
                    Node::File(kind, self.file(objects, &key.0, contents)?)
                }
            };
            self.known.insert(key, converted);
            entries.insert(name.clone(), converted);
        }
        self.store.put_source_tree(&entries)
    }

    fn file(&mut self, objects: &GitObjects, path: &[u8], contents: Blob) -> Result<Blob> {
        let [eol, encoding, ident, filter] = self.attributes(path).doing("ask git check-attr")?;
        let has_value = |value: &[u8]| !matches!(value, b"unspecified" | b"unset" | b"set");
        if eol != b"crlf" && !has_value(&encoding) && ident != b"set" {
            return Ok(contents);
        }
        let mut git = git_in(self.user, self.git_directory, self.worktree.path());
        if has_value(&filter) {
            for setting in ["smudge=", "process=", "required=false"] {
                let setting = [b"filter.", &filter[..], b".", setting.as_bytes()].concat();
                git.arg("-c").arg(OsString::from_vec(setting));
            }
        }
        let path_option = OsString::from_vec([b"--path=", path].concat());
        git.args(["cat-file", "--filters"])
            .arg(path_option)
            .arg(objects.id_of(contents));
        let output = git.output().doing("run git")?;
        if !output.status.success() {
            let complaint = show_lines(output.stderr.trim_ascii());
            let message = format!("git cannot check out {}: {complaint}", show(path));
            return Err(Error::new(message).hint("look at its lines in .gitattributes"));
        }
        self.store.put_bytes(&output.stdout)
    }

    /// The values of [`ATTRIBUTES`] for `path`.
    fn attributes(&mut self, path: &[u8]) -> std::io::Result<[Vec<u8>; 4]> {
        let questions = self.process.stdin.as_mut().expect("it is piped");
        questions.write_all(&[path, b"\0"].concat())?;
        let mut values: [Vec<u8>; 4] = Default::default();
        for value in &mut values {
            // Each answer is the path, the attribute and its value, each ended by a zero byte.
            self.answers.skip_until(0)?;
            self.answers.skip_until(0)?;
            self.answers.read_until(0, value)?;
            value.pop().ok_or(std::io::ErrorKind::UnexpectedEof)?;
        }
        Ok(values)
    }
}

impl Drop for Conversion<'_> {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}

fn git_in(user: &User, git_directory: &Path, worktree: &Path) -> Command {
    let mut git = user.git_environment().git();
    git.current_dir(worktree)
        .env("GIT_DIR", git_directory)
        .env("GIT_WORK_TREE", worktree)
        // The real index would supply the attribute files that this commit lacks.
        .env("GIT_INDEX_FILE", worktree.join(".git-index"))
        .env("GIT_ATTR_NOSYSTEM", "1");
    for setting in [
        "core.autocrlf=false",
        "core.eol=lf",
        "core.attributesFile=/dev/null",
    ] {
        git.args(["-c", setting]);
    }
    git
}
