//! What git knows about a checkout beyond its `.gitignore` files: which files it tracks, and where
//! its other ignore rules are.
//!
//! Asking git takes longer than a build with nothing to do, so an answer is kept until a file
//! behind it changes.

use std::collections::{BTreeSet, HashMap};
use std::ops::Bound;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use super::asking_git::{GitEnvironment, Repository, Settings, SourceFile};
use super::wildcard::Case;
use crate::text::show_path;
use crate::{Blob, Digest};

/// A project has at most some hundred submodules. Past this many checkouts, all are forgotten.
const MAX_KNOWN_CHECKOUTS: usize = 1024;

/// One checkout, as it is now.
pub(crate) struct GitCheckout {
    pub top: PathBuf,
    /// `info/exclude`, and then the user's own ignore file.
    pub exclude_files: Vec<PathBuf>,
    pub case: Case,
    pub tracked: Arc<TrackedFiles>,
}

/// The paths in a checkout's index. A submodule is one path.
pub(crate) struct TrackedFiles {
    paths: BTreeSet<Box<[u8]>>,
    /// A hash of the paths.
    pub digest: Digest,
}

impl GitCheckout {
    pub(super) fn tracks(&self, path: &Path) -> bool {
        self.tracked.paths.contains(self.relative(path))
    }

    pub(super) fn tracks_something_below(&self, directory: &Path) -> bool {
        let start = [self.relative(directory), b"/"].concat();
        let from_start = (Bound::Included(&start[..]), Bound::Unbounded);
        let next = self.tracked.paths.range::<[u8], _>(from_start).next();
        next.is_some_and(|path| path.starts_with(&start))
    }

    fn relative<'a>(&self, path: &'a Path) -> &'a [u8] {
        let relative = path.strip_prefix(&self.top).unwrap_or(path);
        relative.as_os_str().as_bytes()
    }
}

/// The checkouts that git has been asked about, by their tops.
#[derive(Default)]
pub(crate) struct GitCheckouts(Mutex<HashMap<PathBuf, Arc<Mutex<Answers>>>>);

#[derive(Default)]
struct Answers {
    /// Where the checkout's repository was, and for whom git was asked.
    asked: (PathBuf, GitEnvironment),
    settings: Option<(Vec<SourceFile>, Settings)>,
    tracked: Option<(SourceFile, Arc<TrackedFiles>)>,
    /// Why git did not answer, if it did not. It is then asked again each time.
    trouble: Option<String>,
}

impl GitCheckouts {
    /// The checkout that the canonical path `directory` lies in.
    ///
    /// Like git, it stops at a mount point, and does not heed a repository that somebody else has
    /// put above the directory, as in `/tmp`.
    pub(super) fn around(&self, directory: &Path, user: &GitEnvironment) -> Option<GitCheckout> {
        let own = directory.metadata().ok()?;
        for top in directory.ancestors() {
            let metadata = top.metadata().ok()?;
            if metadata.dev() != own.dev() {
                return None;
            }
            if let Ok(marker) = top.join(".git").symlink_metadata()
                && (top == directory
                    || [own.uid(), 0].contains(&marker.uid())
                    || marker.uid() == nix::unistd::geteuid().as_raw())
                && let Some(checkout) = self.at(top, user)
            {
                return Some(checkout);
            }
        }
        None
    }

    /// The checkout whose top is `top`, if there is one.
    pub(super) fn at(&self, top: &Path, user: &GitEnvironment) -> Option<GitCheckout> {
        let repository = Repository::of(top, user)?;
        let slot = {
            let mut known = self.0.lock();
            if known.len() > MAX_KNOWN_CHECKOUTS {
                known.clear();
            }
            known.entry(top.into()).or_default().clone()
        };
        let mut answers = slot.lock();
        let asked = (repository.own.clone(), user.clone());
        if answers.asked != asked || answers.trouble.is_some() {
            *answers = Answers {
                asked,
                ..Answers::default()
            };
        }
        let settings = answers.settings(&repository);
        let excludes_file = settings.excludes_file.or_else(|| user.xdg_file("ignore"));
        let mut exclude_files = vec![repository.common.join("info/exclude")];
        exclude_files.extend(excludes_file.map(|file| top.join(file)));
        Some(GitCheckout {
            top: top.into(),
            exclude_files,
            case: settings.case,
            tracked: answers.tracked(&repository),
        })
    }

    /// Warnings about the checkouts in and around `directory` that git could not be asked about.
    pub(crate) fn troubles(&self, directory: &Path) -> Vec<String> {
        let mut troubles = Vec::new();
        for (top, answers) in self.0.lock().iter() {
            if (top.starts_with(directory) || directory.starts_with(top))
                && let Some(trouble) = &answers.lock().trouble
                && top.join(".git").exists()
            {
                troubles.push(format!(
                    "cannot ask git about {}: {trouble}; so ignore rules also leave out what git \
                     tracks there, and core.excludesFile is not read",
                    show_path(top)
                ));
            }
        }
        troubles
    }
}

impl Answers {
    fn settings(&mut self, repository: &Repository) -> Settings {
        if let Some((files, settings)) = &mut self.settings
            && files.iter_mut().all(SourceFile::is_unchanged)
        {
            return settings.clone();
        }
        match repository.read_settings() {
            Ok(answer) => self.settings.insert(answer).1.clone(),
            Err(trouble) => {
                self.trouble = Some(trouble);
                Settings::default()
            }
        }
    }

    fn tracked(&mut self, repository: &Repository) -> Arc<TrackedFiles> {
        if let Some((index, tracked)) = &mut self.tracked
            && index.is_unchanged()
        {
            return tracked.clone();
        }
        let index = SourceFile::read(repository.own.join("index"));
        // The files that a sparse checkout lacks are not needed, and listing them could make git
        // fetch something.
        let listing = repository
            .ask(&["ls-files", "-z", "--sparse"])
            .or_else(|_| repository.ask(&["ls-files", "-z"]))
            .unwrap_or_else(|trouble| {
                self.trouble = Some(trouble);
                Vec::new()
            });
        let tracked = TrackedFiles {
            paths: listing.split(|&byte| byte == 0).map(Box::from).collect(),
            digest: Blob::of(&listing).digest,
        };
        self.tracked.insert((index, Arc::new(tracked))).1.clone()
    }
}
