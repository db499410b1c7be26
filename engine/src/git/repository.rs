//! A git repository on this machine, and the short questions that git answers about it.

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use vesta_store::Result;
use vesta_store::internal::GitEnvironment;

use super::process::{answer_of, output_of, run};
use crate::User;

#[derive(Clone)]
pub(crate) struct GitRepository {
    pub environment: GitEnvironment,
    /// The directory in which git runs.
    pub directory: PathBuf,
    /// Variables that tell git where parts of the repository are.
    locations: Vec<(&'static str, PathBuf)>,
}

impl GitRepository {
    /// The repository that git finds in or above `directory`. Nothing checks yet that there is one.
    pub(crate) fn around(user: &User, directory: &Path) -> GitRepository {
        GitRepository {
            environment: user.git_environment(),
            directory: directory.into(),
            locations: Vec::new(),
        }
    }

    /// The repository whose own files are in `git_directory`, or are named by a `.git` file there.
    /// It is for reading objects and references.
    pub(crate) fn at(user: &User, git_directory: &Path) -> GitRepository {
        let mut repository = GitRepository::around(user, Path::new("/"));
        repository.locations = vec![
            ("GIT_DIR", git_directory.into()),
            // git would refuse to start if the work tree in the repository's settings were gone.
            ("GIT_WORK_TREE", "/".into()),
        ];
        repository
    }

    /// The path that [`Self::at`] was given, if that is how the repository was opened.
    pub(crate) fn opened_at(&self) -> Option<&Path> {
        let found = self.locations.iter().find(|(name, _)| *name == "GIT_DIR");
        found.map(|(_, path)| path.as_path())
    }

    /// The same repository, except that git keeps its objects in `directory`.
    pub(crate) fn with_objects_in(&self, directory: &Path) -> GitRepository {
        let mut repository = self.clone();
        let location = ("GIT_OBJECT_DIRECTORY", directory.into());
        repository.locations.push(location);
        repository
    }

    /// `git` with `arguments`, set up to work on this repository.
    pub(crate) fn git(&self, arguments: &[&str]) -> Command {
        let mut git = self.environment.git();
        git.envs(self.locations.iter().cloned());
        git.arg("-C").arg(&self.directory).args(arguments);
        git
    }

    /// The directory with the repository's own files, such as `.git`.
    pub(crate) fn git_directory(&self) -> Result<PathBuf> {
        self.path_for(&["--absolute-git-dir"])
    }

    /// Where the repository has `name`, such as `objects`. Linked worktrees share most such files.
    pub(crate) fn own_file(&self, name: &str) -> Result<PathBuf> {
        self.path_for(&["--path-format=absolute", "--git-path", name])
    }

    /// The top of the work tree. A bare repository has none.
    pub(crate) fn work_tree(&self) -> Option<PathBuf> {
        self.path_for(&["--show-toplevel"]).ok()
    }

    /// The path from the top of the work tree to the directory. It is empty, or ends in a slash.
    pub(crate) fn prefix(&self) -> Result<Vec<u8>> {
        let prefix = self.path_for(&["--show-prefix"])?;
        Ok(prefix.into_os_string().into_vec())
    }

    fn path_for(&self, options: &[&str]) -> Result<PathBuf> {
        let mut git = self.git(&["rev-parse"]);
        let mut path = run(git.args(options), "open the repository")?;
        path.pop();
        Ok(OsString::from_vec(path).into())
    }

    /// The ID that the reference with this full name holds, if there is such a reference.
    pub(crate) fn reference(&self, full_name: &str) -> Result<Option<String>> {
        answer_of(&mut self.git(&["show-ref", "--verify", "--hash", "--", full_name]))
    }

    /// Whether the commit `descendant` is `ancestor`, or follows it.
    pub(crate) fn is_ancestor(&self, ancestor: &str, descendant: &str) -> Result<bool> {
        let mut git = self.git(&["merge-base", "--is-ancestor", ancestor, descendant]);
        Ok(output_of(&mut git)?.status.success())
    }

    pub(crate) fn is_shallow(&self) -> Result<bool> {
        let answer = answer_of(&mut self.git(&["rev-parse", "--is-shallow-repository"]))?;
        Ok(answer.as_deref() == Some("true"))
    }

    /// The value of one of git's settings.
    pub(crate) fn setting(&self, name: &str) -> Result<Option<String>> {
        answer_of(&mut self.git(&["config", "--get", "--", name]))
    }
}
