//! Reads a git repository through the user's own `git`, which knows all its formats.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::rc::Rc;

use vesta_store::text::{show, show_lines, show_path};
use vesta_store::{Blob, Context, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store};
use vesta_store::{check_file_name, is_never_versioned, join_path};

use crate::connection::Client;

const LFS_POINTER: &[u8] = b"version https://git-lfs.github.com/spec/";
const MAX_POINTER_BYTES: u64 = 1024;

pub(crate) struct Commit {
    pub id: String,
    pub tree: String,
    pub author: String,
    pub time: i64,
    pub message: String,
}

/// What a version cannot hold as git meant it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Omission {
    Submodule,
    LfsPointer,
    ReservedName,
    ImpossibleName,
}

pub(crate) struct Imported {
    pub tree: Digest,
    pub omissions: Vec<(Vec<u8>, Omission)>,
}

pub(crate) struct Git<'a> {
    store: &'a Store,
    process: Child,
    answers: BufReader<ChildStdout>,
    trees: HashMap<String, Rc<Imported>>,
    /// Each with whether it is an LFS pointer.
    blobs: HashMap<String, (Blob, bool)>,
}

fn command(client: &Client, directory: &Path) -> Command {
    let mut command = Command::new("git");
    // The server's own environment is that of whoever started it, and may name another git repository.
    command
        .env_clear()
        .envs(client.variables(&["PATH", "HOME"]))
        .env("LC_ALL", "C");
    command.arg("-C").arg(directory).stdin(Stdio::null());
    command
}

fn without_git(error: Error) -> Error {
    error.hint("install git")
}

/// The first-parent history of `branch`, oldest first.
pub(crate) fn history(client: &Client, directory: &Path, branch: &str) -> Result<Vec<Commit>> {
    let format = "--format=%x00%H%x00%T%x00%an <%ae>%x00%at%x00%B%x00";
    let options = [
        "rev-list",
        "--first-parent",
        "--reverse",
        "--encoding=UTF-8",
        format,
        "--end-of-options",
    ];
    let output = command(client, directory)
        .args(options)
        .args([&format!("{branch}^{{commit}}"), "--"])
        .output();
    let output = output.doing("run git").map_err(without_git)?;
    if !output.status.success() {
        let (branch, complaint) = (
            show(branch.as_bytes()),
            show_lines(output.stderr.trim_ascii()),
        );
        return Err(Error::new(format!(
            "git cannot read {branch} in {}: {complaint}",
            show_path(directory)
        ))
        .hint("name a git repository that has commits, and with --branch one of its branches"));
    }
    let fields: Vec<_> = output.stdout.split(|&b| b == 0).map(text_of).collect();
    let commit = |[_, id, tree, author, time, message]: &[String; 6]| Commit {
        id: id.clone(),
        tree: tree.clone(),
        author: author.clone(),
        time: time.parse().unwrap_or(0),
        message: message.trim_end().into(),
    };
    Ok(fields.as_chunks().0.iter().map(commit).collect())
}

/// Old commits often hold Latin-1 without saying so, and git itself takes stray bytes for that.
fn text_of(bytes: &[u8]) -> String {
    bytes
        .utf8_chunks()
        .flat_map(|part| {
            part.valid()
                .chars()
                .chain(part.invalid().iter().map(|&b| b as char))
        })
        .collect()
}

impl<'a> Git<'a> {
    pub(crate) fn open(store: &'a Store, client: &Client, directory: &Path) -> Result<Git<'a>> {
        let mut command = command(client, directory);
        let spawned = command
            .args(["cat-file", "--batch"])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn();
        let mut process = spawned.doing("run git").map_err(without_git)?;
        let answers = BufReader::new(process.stdout.take().expect("piped"));
        Ok(Git {
            store,
            process,
            answers,
            trees: HashMap::new(),
            blobs: HashMap::new(),
        })
    }

    /// Hands the object `id`, which must be of the type `kind`, to `take`.
    fn read<T>(
        &mut self,
        id: &str,
        kind: &str,
        take: impl FnOnce(&mut dyn Read) -> Result<T>,
    ) -> Result<T> {
        let lacking = || {
            Error::new(format!("git cannot give the {kind} {id}")).hint("`git fsck` may say why")
        };
        let mut head = String::new();
        let asked = writeln!(self.process.stdin.as_mut().expect("piped"), "{id}");
        asked
            .and_then(|()| self.answers.read_line(&mut head))
            .map_err(|_| lacking())?;
        let size = head
            .trim_end()
            .strip_prefix(&format!("{id} {kind} "))
            .and_then(|size| size.parse().ok());
        let taken = take(&mut self.answers.by_ref().take(size.ok_or_else(lacking)?))?;
        // A line end follows the whole object, and only that.
        self.answers
            .read_exact(&mut [0])
            .map_err(|_| lacking())
            .map(|()| taken)
    }

    fn blob(&mut self, id: &str) -> Result<(Blob, bool)> {
        if let Some(known) = self.blobs.get(id) {
            return Ok(*known);
        }
        let store = self.store;
        let blob = self.read(id, "blob", |contents| {
            store.put_stream(contents, "git's output")
        })?;
        let is_pointer =
            blob.size <= MAX_POINTER_BYTES && store.read(blob)?.starts_with(LFS_POINTER);
        Ok(*self.blobs.entry(id.into()).or_insert((blob, is_pointer)))
    }

    pub(crate) fn tree(&mut self, id: &str, depth: usize) -> Result<Rc<Imported>> {
        if let Some(known) = self.trees.get(id) {
            return Ok(known.clone());
        }
        if depth > MAX_TREE_DEPTH {
            return Err(Error::new(format!(
                "the history has directories more than {MAX_TREE_DEPTH} deep"
            )));
        }
        let mut bytes = Vec::new();
        self.read(id, "tree", |listing| {
            listing.read_to_end(&mut bytes).doing("read git's output")
        })?;
        let (mut entries, mut omissions, mut rest) = (BTreeMap::new(), Vec::new(), &bytes[..]);
        while !rest.is_empty() {
            let malformed = || {
                Error::new(format!("git's tree {id} is malformed")).hint("`git fsck` may say how")
            };
            let (mode, name, child) = next_entry(&mut rest, id.len() / 2).ok_or_else(malformed)?;
            let mut omit = |omission| omissions.push((name.to_vec(), omission));
            let node = match mode & 0o170000 {
                _ if check_file_name(name).is_err() || entries.contains_key(name) => {
                    omit(Omission::ImpossibleName);
                    continue;
                }
                // Some filesystems take `.GIT` for `.git`.
                _ if is_never_versioned(&name.to_ascii_lowercase()) => {
                    omit(Omission::ReservedName);
                    continue;
                }
                0o160000 => {
                    omit(Omission::Submodule);
                    Node::Directory(self.store.put_tree(&BTreeMap::new())?)
                }
                0o040000 => {
                    let below = self.tree(&child, depth + 1)?;
                    omissions.extend(
                        below
                            .omissions
                            .iter()
                            .map(|(path, why)| (join_path(name, path), *why)),
                    );
                    Node::Directory(below.tree)
                }
                0o120000 => Node::File(FileKind::Link, self.blob(&child)?.0),
                _ => {
                    let (blob, is_pointer) = self.blob(&child)?;
                    is_pointer.then(|| omit(Omission::LfsPointer));
                    Node::File(
                        if mode & 0o100 == 0 {
                            FileKind::Plain
                        } else {
                            FileKind::Executable
                        },
                        blob,
                    )
                }
            };
            entries.insert(name.to_vec(), node);
        }
        let imported = Rc::new(Imported {
            tree: self.store.put_source_tree(&entries)?,
            omissions,
        });
        Ok(self.trees.entry(id.into()).or_insert(imported).clone())
    }
}

/// An entry is an octal mode, a space, a name, a zero byte and an ID.
fn next_entry<'a>(rest: &mut &'a [u8], id_bytes: usize) -> Option<(u32, &'a [u8], String)> {
    let (space, zero) = (
        rest.iter().position(|&b| b == b' ')?,
        rest.iter().position(|&b| b == 0)?,
    );
    let (mode, name) = (
        u32::from_str_radix(str::from_utf8(&rest[..space]).ok()?, 8).ok()?,
        rest.get(space + 1..zero)?,
    );
    let (id, after) = rest[zero + 1..].split_at_checked(id_bytes)?;
    *rest = after;
    Some((
        mode,
        name,
        id.iter().map(|byte| format!("{byte:02x}")).collect(),
    ))
}

impl Drop for Git<'_> {
    fn drop(&mut self) {
        let _ = self.process.kill().and_then(|()| self.process.wait());
    }
}
