//! Asks the user's own `git` about a checkout, since it knows every form of index and of settings.

use std::collections::BTreeSet;
use std::ffi::{OsStr, OsString};
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::wildcard::Case;
use crate::Blob;
use crate::text::show_lines;
use crate::workdir::file_stat::FileStat;

/// The variables that tell git where its settings are, or hold some.
#[derive(Clone, Default, PartialEq)]
pub struct GitEnvironment(Vec<(OsString, OsString)>);

impl GitEnvironment {
    /// Picks them out of a whole environment.
    pub fn among(variables: impl Iterator<Item = (OsString, OsString)>) -> GitEnvironment {
        let mut picked: Vec<_> = variables.filter(|(name, _)| Self::has(name)).collect();
        picked.sort();
        GitEnvironment(picked)
    }

    /// Variables such as `GIT_DIR` are not among them. They would name another repository.
    fn has(name: &OsStr) -> bool {
        let name = name.as_bytes();
        matches!(name, b"HOME" | b"PATH" | b"SUDO_UID" | b"XDG_CONFIG_HOME")
            || name.starts_with(b"GIT_CONFIG_")
    }

    /// Prepares a `git` that has these variables alone. It starts no program that a repository's
    /// own settings name to watch its files.
    pub fn git(&self) -> Command {
        let mut command = Command::new("git");
        command
            .env_clear()
            .envs(self.0.iter().cloned())
            .env("LC_ALL", "C")
            .args(["-c", "core.fsmonitor=false"])
            .stdin(Stdio::null());
        command
    }

    fn path(&self, name: &str) -> Option<&Path> {
        let found = self
            .0
            .iter()
            .find(|(other, value)| other == name && !value.is_empty());
        found.map(|(_, value)| Path::new(value))
    }

    /// The user's file `name` in git's XDG directory.
    pub(super) fn xdg_file(&self, name: &str) -> Option<PathBuf> {
        let directory = match self.path("XDG_CONFIG_HOME") {
            Some(directory) => directory.into(),
            None => self.path("HOME")?.join(".config"),
        };
        Some(directory.join("git").join(name))
    }
}

/// Those of git's settings that bear on what is ignored.
#[derive(Clone, Default)]
pub(super) struct Settings {
    pub excludes_file: Option<PathBuf>,
    pub case: Case,
}

/// A file that an answer of git's depends on. It need not exist.
pub(super) struct SourceFile {
    path: PathBuf,
    stat: Option<FileStat>,
    contents: Option<Blob>,
}

impl SourceFile {
    pub(super) fn read(path: PathBuf) -> SourceFile {
        let metadata = path.metadata().ok().filter(|metadata| metadata.is_file());
        let stat = metadata.as_ref().and_then(FileStat::if_settled);
        let contents = metadata.and_then(|_| Blob::of_stream(File::open(&path).ok()?).ok());
        SourceFile {
            path,
            stat,
            contents,
        }
    }

    pub(super) fn is_unchanged(&mut self) -> bool {
        match self.path.metadata() {
            Err(_) => self.contents.is_none(),
            Ok(metadata) if self.stat == Some(FileStat::of(&metadata)) => true,
            Ok(_) => {
                let before = std::mem::replace(self, SourceFile::read(self.path.clone()));
                before.contents == self.contents
            }
        }
    }
}

/// Where git keeps what it knows of one checkout.
pub(super) struct Repository<'a> {
    top: &'a Path,
    /// The directory with this checkout's index.
    pub own: PathBuf,
    /// The directory that it shares with the repository's other worktrees.
    pub common: PathBuf,
    user: &'a GitEnvironment,
}

impl<'a> Repository<'a> {
    /// `.git` is the directory itself, or in a submodule or a worktree, a file that names it.
    pub(super) fn of(top: &'a Path, user: &'a GitEnvironment) -> Option<Repository<'a>> {
        let marker = top.join(".git");
        let own = match marker.metadata().ok()?.is_dir() {
            true => marker,
            false => top.join(path_in_file(&marker, b"gitdir: ")?),
        };
        let common = match path_in_file(&own.join("commondir"), b"") {
            Some(common) => own.join(common),
            None => own.clone(),
        };
        let is_whole =
            own.join("HEAD").symlink_metadata().is_ok() && common.join("objects").is_dir();
        is_whole.then_some(Repository {
            top,
            own,
            common,
            user,
        })
    }

    /// Naming the repository spares git the search for it, in which git refuses one that another
    /// user owns. In a container that is the usual case, and these questions only read.
    pub(super) fn ask(&self, arguments: &[&str]) -> Result<Vec<u8>, String> {
        let output = self
            .user
            .git()
            .env("GIT_DIR", &self.own)
            .env("GIT_WORK_TREE", self.top)
            .env("GIT_ALLOW_PROTOCOL", "")
            .current_dir(self.top)
            .args(arguments)
            .output()
            .map_err(|_| "it is not installed".to_string())?;
        match output.status.success() {
            true => Ok(output.stdout),
            false => Err(show_lines(output.stderr.trim_ascii())),
        }
    }

    /// Returns the settings, and every file that could change them.
    pub(super) fn read_settings(&self) -> Result<(Vec<SourceFile>, Settings), String> {
        let user = self.user;
        let mut files = BTreeSet::from([
            self.common.join("config"),
            self.own.join("config.worktree"),
            user.path("GIT_CONFIG_SYSTEM")
                .unwrap_or("/etc/gitconfig".as_ref())
                .into(),
        ]);
        files.extend(user.path("GIT_CONFIG_GLOBAL").map(PathBuf::from));
        files.extend(user.path("HOME").map(|home| home.join(".gitconfig")));
        files.extend(user.xdg_file("config"));
        let mut sources: Vec<_> = files.iter().cloned().map(SourceFile::read).collect();

        // Each setting is `file:PATH`, a zero byte, its name, a line end and its value.
        let listing = self.ask(&["config", "-z", "--show-origin", "--list"])?;
        let fields: Vec<&[u8]> = listing.split(|&byte| byte == 0).collect();
        let mut settings = Settings::default();
        for [origin, setting] in fields.as_chunks().0 {
            let origin = origin
                .strip_prefix(b"file:")
                .map(|path| self.top.join(as_path(path)));
            let mut parts = setting.splitn(2, |&byte| byte == b'\n');
            let name = parts.next().unwrap_or_default();
            let mut more = Vec::from_iter(origin.clone());
            if name == b"core.excludesfile" {
                let path = self.typed_setting("--type=path", "core.excludesFile")?;
                settings.excludes_file = Some(as_path(&path).into());
            } else if name == b"core.ignorecase" {
                if self.typed_setting("--type=bool", "core.ignoreCase")? == b"true" {
                    settings.case = Case::Ignored;
                }
            } else if name.starts_with(b"include") && name.ends_with(b".path") {
                // The file may not exist yet, or may count only on some branch.
                more.extend(self.included(origin, parts.next().unwrap_or_default()));
                more.push(self.own.join("HEAD"));
            }
            more.retain(|file| files.insert(file.clone()));
            sources.extend(more.into_iter().map(SourceFile::read));
        }
        Ok((sources, settings))
    }

    fn typed_setting(&self, type_option: &str, name: &str) -> Result<Vec<u8>, String> {
        let mut value = self.ask(&["config", "-z", type_option, "--get", name])?;
        value.pop();
        Ok(value)
    }

    fn included(&self, by: Option<PathBuf>, path: &[u8]) -> Option<PathBuf> {
        match path.strip_prefix(b"~/") {
            Some(in_home) => Some(self.user.path("HOME")?.join(as_path(in_home))),
            None => Some(by?.with_file_name("").join(as_path(path))),
        }
    }
}

fn as_path(bytes: &[u8]) -> &Path {
    Path::new(OsStr::from_bytes(bytes))
}

/// Reads a small file that holds `prefix` and a path.
fn path_in_file(file: &Path, prefix: &[u8]) -> Option<PathBuf> {
    const MAX_BYTES: u64 = 8192;
    let metadata = file.metadata().ok()?;
    if !metadata.is_file() || metadata.len() > MAX_BYTES {
        return None;
    }
    let contents = fs::read(file).ok()?;
    Some(as_path(contents.strip_prefix(prefix)?.trim_ascii_end()).into())
}
