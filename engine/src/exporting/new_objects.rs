//! Holds an export's git objects apart from the repository's own, until they are known to be
//! wanted.
//!
//! They are written one by one into a temporary object directory, through which git also sees the
//! repository's objects. At the end they go into the repository as one compressed pack. So an
//! export to a branch that has moved adds nothing. `git fast-import` is of no use here, since it
//! cannot write the header that links a commit to its version.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::Command;

use tempfile::{NamedTempFile, TempDir};
use vesta_store::{Blob, Context, Result, Store};

use crate::Invocation;
use crate::git::objects::is_object_id;
use crate::git::process::{GitProcess, failure, run, run_with_input};
use crate::git::repository::GitRepository;

/// `git gc` deletes old directories whose names start like this, should a crash leave one.
const DIRECTORY_PREFIX: &str = "tmp_objdir-vesta-";

#[derive(Clone, Copy)]
pub(super) enum Kind {
    Blob,
    Tree,
    Commit,
}

pub(super) struct NewObjects {
    directory: TempDir,
    original: GitRepository,
    with_new: GitRepository,
}

impl NewObjects {
    pub(super) fn begin(repository: &GitRepository) -> Result<NewObjects> {
        let objects = repository.own_file("objects")?;
        let directory =
            TempDir::with_prefix_in(DIRECTORY_PREFIX, &objects).at("write in", &objects)?;
        let path = directory.path();
        fs::create_dir(path.join("pack"))
            .and_then(|()| fs::create_dir(path.join("info")))
            .and_then(|()| fs::write(path.join("info/alternates"), "..\n"))
            .at("write in", path)?;
        Ok(NewObjects {
            original: repository.clone(),
            with_new: repository.with_objects_in(path),
            directory,
        })
    }

    /// The repository, as it is with the new objects.
    pub(super) fn repository(&self) -> &GitRepository {
        &self.with_new
    }

    /// Starts a git that stores objects of one kind, exactly as they are given.
    pub(super) fn writer(&self, kind: Kind) -> Result<ObjectWriter> {
        // A tree may keep an odd entry from its parent's, which `--literally` lets through.
        let options: &[&str] = match kind {
            Kind::Blob => &["--no-filters"],
            Kind::Tree => &["--no-filters", "--literally", "-t", "tree"],
            Kind::Commit => &["--no-filters", "--literally", "-t", "commit"],
        };
        let place = self.directory.path();
        Ok(ObjectWriter {
            hasher: Hasher::start(self.with_new.git(&[]), options)?,
            file: NamedTempFile::new_in(place).at("write in", place)?,
        })
    }

    /// Moves the commit `tip` and what it needs into the repository, which has `old_commits`.
    pub(super) fn keep(
        &self,
        invocation: &Invocation,
        tip: &str,
        old_commits: &BTreeSet<String>,
    ) -> Result<()> {
        let mut revisions = format!("{tip}\n");
        for old in old_commits {
            revisions += &format!("^{old}\n");
        }
        let packs = self.original.own_file("objects/pack")?;
        fs::create_dir_all(&packs).at("create", &packs)?;
        let mut git = self.with_new.git(&["pack-objects", "--quiet", "--revs"]);
        git.args(["--local", "--delta-base-offset", "--non-empty"])
            .arg(packs.join("pack"));
        let names = run_with_input(&mut git, revisions.as_bytes(), "store the new commits")?;

        // git also checks what some files hold, such as the URLs in a `.gitmodules`. A version
        // cannot be mended, so refusing it would stop every later export too.
        for name in String::from_utf8_lossy(&names).lines() {
            let mut git = self.original.git(&["index-pack", "--strict", "-o"]);
            git.arg(self.directory.path().join(format!("{name}.idx")))
                .arg(packs.join(format!("pack-{name}.pack")));
            if let Err(error) = run(&mut git, "vouch for the new commits") {
                invocation.warn(&format!("{error}\na server may refuse a push of them"));
            }
        }
        Ok(())
    }
}

/// `git hash-object`, which stores one file after another.
pub(super) struct Hasher(GitProcess);

impl Hasher {
    pub(super) fn start(mut git: Command, options: &[&str]) -> Result<Hasher> {
        // The objects are compressed again for the pack, so the quickest level will do.
        git.args(["-c", "core.looseCompression=1"])
            .args(["hash-object", "-w", "--stdin-paths"])
            .args(options);
        Ok(Hasher(GitProcess::start(&mut git)?))
    }

    /// Stores the file at `path`, and returns the object's ID. After an error, git has ended.
    pub(super) fn store(&mut self, path: &[u8]) -> Result<String> {
        // In git's quoting, any byte may be written as an octal number.
        let escaped: String = path.iter().map(|byte| format!("\\{byte:03o}")).collect();
        let action = "store an object";
        let id = self.0.ask(&format!("\"{escaped}\""), action)?;
        if !is_object_id(&id) {
            return Err(failure(action, id.as_bytes()));
        }
        Ok(id)
    }
}

/// Hands objects to a [`Hasher`], through one file that each object overwrites.
pub(super) struct ObjectWriter {
    hasher: Hasher,
    file: NamedTempFile,
}

impl ObjectWriter {
    pub(super) fn write_bytes(&mut self, bytes: &[u8]) -> Result<String> {
        self.file.write_all(bytes).at("write", self.file.path())?;
        self.store(bytes.len() as u64)
    }

    pub(super) fn write_stored(&mut self, store: &Store, contents: Blob) -> Result<String> {
        copy_out(store, contents, self.file.as_file(), self.file.path())?;
        self.store(contents.size)
    }

    /// Stores the `size` bytes that have just been written. The file is cut only now, because ext4
    /// sends a file to the disk at once if it has been emptied and written again.
    fn store(&mut self, size: u64) -> Result<String> {
        let mut file = self.file.as_file();
        file.set_len(size)
            .and_then(|()| file.rewind())
            .at("write", self.file.path())?;
        self.hasher.store(self.file.path().as_os_str().as_bytes())
    }
}

/// Writes `contents` to `file`, which lies at `path`.
pub(super) fn copy_out(
    store: &Store,
    contents: Blob,
    mut file: &fs::File,
    path: &Path,
) -> Result<()> {
    store.read_chunks(contents, |piece| file.write_all(piece).at("write", path))
}
