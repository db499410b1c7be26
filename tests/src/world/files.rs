//! Reads and writes the files of a [`World`]. Every path is relative to its directory.

use std::fs;
use std::os::unix::fs::{PermissionsExt, chown};
use std::path::{Path, PathBuf};

use super::{ORDINARY_USER, World, workspace};

impl World {
    /// Returns the absolute path of `relative`.
    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(relative)
    }

    /// Writes a file, and makes the directories above it. If commands run as another user, all
    /// of these are given to that user.
    pub fn write(&self, relative: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(relative);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        if self.change_user.is_empty() {
            return;
        }
        let top = self.directory.path();
        for owned in path.ancestors().take_while(|ancestor| *ancestor != top) {
            chown(owned, Some(ORDINARY_USER), None).unwrap();
        }
    }

    /// Writes `files`, which are pairs of a path and its contents, under `directory`.
    pub fn write_all(&self, directory: &str, files: &[(&str, &str)]) {
        for (name, contents) in files {
            self.write(Path::new(directory).join(name), contents);
        }
    }

    #[track_caller]
    pub fn read(&self, relative: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Replaces every `old` in a file with `new`. Panics if there is none, since a test whose
    /// edit changes nothing would prove nothing.
    #[track_caller]
    pub fn edit(&self, relative: &str, old: &str, new: &str) {
        let text = self.read(relative);
        assert!(text.contains(old), "{relative} lacks {old}");
        self.write(relative, text.replace(old, new));
    }

    pub fn set_mode(&self, relative: &str, mode: u32) {
        fs::set_permissions(self.path(relative), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// Copies the files at the top of `examples/NAME` to a directory of the same name.
    /// Directories, such as a `vesta-out` from building the example in place, are left out.
    pub fn copy_example(&self, name: &str) {
        let source = workspace().join("examples").join(name);
        for entry in fs::read_dir(source).unwrap().flatten() {
            if entry.path().is_file() {
                let contents = fs::read(entry.path()).unwrap();
                self.write(Path::new(name).join(entry.file_name()), contents);
            }
        }
    }
}
