//! Tells which files git converts between its repository and a checkout.
//!
//! git stores a file with `eol=crlf`, `working-tree-encoding` or `ident` in another form than it
//! checks out. git itself finds those files and converts them, in a scratch worktree that holds
//! only one commit's attribute files. It runs no filter, and the user's own settings for line ends
//! do not count, so that everybody gets the same versions and the same commits.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::io::{self, BufRead};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::PathBuf;
use std::process::Command;

use tempfile::TempDir;
use vesta_store::{Blob, Context, Result, Store};

use super::process::GitProcess;
use super::repository::GitRepository;

pub(crate) const ATTRIBUTES_FILE: &[u8] = b".gitattributes";

/// The paths and the contents of `.gitattributes` files.
pub(crate) type AttributeFiles = Vec<(Vec<u8>, Blob)>;

/// Attribute files with none of these words convert nothing. That is the usual case.
const CONVERTING_WORDS: [&str; 3] = ["crlf", "working-tree-encoding", "ident"];

const ATTRIBUTES: [&str; 4] = ["eol", "working-tree-encoding", "ident", "filter"];

/// Says that git converts a file.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Converted {
    /// The filter that the file's attributes name, which must be kept from running.
    filter: Option<Vec<u8>>,
}

/// One set of attribute files, as git reads them.
pub(crate) struct Attributes {
    /// `git check-attr`, which answers for one path after another.
    process: GitProcess,
    worktree: ScratchWorktree,
}

struct ScratchWorktree {
    repository: GitRepository,
    git_directory: PathBuf,
    directory: TempDir,
}

impl Attributes {
    /// Returns `None` if `files` cannot ask for any conversion.
    pub(crate) fn of(
        store: &Store,
        repository: &GitRepository,
        files: &AttributeFiles,
    ) -> Result<Option<Attributes>> {
        let mut texts = Vec::new();
        for (path, contents) in files {
            texts.push((path, store.read(*contents)?));
        }
        let converts = |text: &[u8]| {
            let text = String::from_utf8_lossy(text);
            CONVERTING_WORDS.iter().any(|word| text.contains(word))
        };
        if !texts.iter().any(|(_, text)| converts(text)) {
            return Ok(None);
        }

        let worktree = ScratchWorktree {
            repository: repository.clone(),
            git_directory: repository.git_directory()?,
            directory: TempDir::new_in(store.scratch()).doing("make a temporary directory")?,
        };
        for (path, text) in texts {
            let path = worktree.directory.path().join(OsStr::from_bytes(path));
            fs::create_dir_all(path.with_file_name("")).at("write", &path)?;
            fs::write(&path, &text).at("write", &path)?;
        }
        let mut git = worktree.git();
        git.args(["check-attr", "-z", "--stdin"]).args(ATTRIBUTES);
        let process = GitProcess::start(&mut git)?;
        Ok(Some(Attributes { process, worktree }))
    }

    /// Whether git converts the file at `path`.
    pub(crate) fn conversion(&mut self, path: &[u8]) -> Result<Option<Converted>> {
        let [eol, encoding, ident, filter] = self.values(path).doing("ask git check-attr")?;
        let has_value = |value: &[u8]| !matches!(value, b"unspecified" | b"unset" | b"set");
        if eol != b"crlf" && !has_value(&encoding) && ident != b"set" {
            return Ok(None);
        }
        let filter = has_value(&filter).then_some(filter);
        Ok(Some(Converted { filter }))
    }

    /// `git`, set up to convert the files of which [`Self::conversion`] said `converted`.
    pub(crate) fn git(&self, converted: &Converted) -> Command {
        let mut git = self.worktree.git();
        if let Some(filter) = &converted.filter {
            for setting in ["smudge=", "clean=", "process=", "required=false"] {
                let setting = [b"filter.", &filter[..], b".", setting.as_bytes()].concat();
                git.arg("-c").arg(OsString::from_vec(setting));
            }
        }
        git
    }

    /// Where that git looks for the file at `path`.
    pub(crate) fn scratch_path(&self, path: &[u8]) -> PathBuf {
        self.worktree.directory.path().join(OsStr::from_bytes(path))
    }

    /// The values of [`ATTRIBUTES`] for `path`.
    fn values(&mut self, path: &[u8]) -> io::Result<[Vec<u8>; 4]> {
        self.process.send(&[path, b"\0"].concat())?;
        let answers = &mut self.process.answers;
        let mut values: [Vec<u8>; 4] = Default::default();
        for value in &mut values {
            // Each answer is the path, the attribute and its value, each ended by a zero byte.
            answers.skip_until(0)?;
            answers.skip_until(0)?;
            answers.read_until(0, value)?;
            value.pop().ok_or(io::ErrorKind::UnexpectedEof)?;
        }
        Ok(values)
    }
}

impl ScratchWorktree {
    fn git(&self) -> Command {
        let worktree = self.directory.path();
        let mut git = self.repository.git(&[]);
        git.arg("-C")
            .arg(worktree)
            .env("GIT_DIR", &self.git_directory)
            .env("GIT_WORK_TREE", worktree)
            // The real index would supply the attribute files that this commit lacks.
            .env("GIT_INDEX_FILE", worktree.join(".git/index"))
            .env("GIT_ATTR_NOSYSTEM", "1");
        for setting in [
            "core.autocrlf=false",
            "core.safecrlf=false",
            "core.eol=lf",
            "core.attributesFile=/dev/null",
        ] {
            git.args(["-c", setting]);
        }
        git
    }
}
