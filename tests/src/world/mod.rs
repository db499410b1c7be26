//! A temporary directory with a repository of its own, in which the real programs are run.
//!
//! A test makes a [`World`] (this file), writes sources in it (`files.rs`), runs commands there
//! (`commands.rs`) and checks what they did (`outcome.rs`). `locations.rs` finds the programs to
//! run, and `waiting.rs` waits for what they do in the background.

mod commands;
mod files;
mod locations;
mod outcome;
mod waiting;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use nix::unistd::geteuid;
use tempfile::TempDir;

pub use locations::{programs, server_program, workspace};
pub use outcome::Outcome;
pub use waiting::wait_until;

/// The id of the user `nobody`.
const ORDINARY_USER: u32 = 65534;

/// One test's directory, repository and server. Worlds share nothing that changes, so tests can
/// run in parallel. Dropping a world stops its server and deletes its directory.
pub struct World {
    directory: TempDir,
    /// The value of `VESTA_REPO` for every command. It starts as `repo` in the directory.
    pub repository: PathBuf,
    /// The directory from which commands take `vesta` and `vestad`.
    programs: PathBuf,
    /// The words before every command that make it run as [`ORDINARY_USER`]. There are none if
    /// commands run as whoever runs the tests.
    change_user: Vec<String>,
}

impl World {
    /// Makes a world without a repository. The first command that needs one makes it, without
    /// the standard packages. Use this unless the test needs `std/c`.
    pub fn empty() -> World {
        let directory = TempDir::with_prefix("vesta-test-").unwrap();
        World {
            repository: directory.path().join("repo"),
            directory,
            programs: programs().into(),
            change_user: Vec::new(),
        }
    }

    /// Like [`World::empty`], but with the `vesta` and the `vestad` that are in `programs`.
    pub fn with_programs(programs: &Path) -> World {
        let mut world = World::empty();
        world.programs = programs.canonicalize().unwrap();
        world
    }

    /// Makes a world whose repository is as `vesta init` leaves it.
    ///
    /// `vesta init` captures a whole compiler, which is slow. So it runs once for each build of
    /// the server, and every world gets a copy of the resulting template.
    pub fn new() -> World {
        let world = World::empty();
        let template = programs().join("test-repository");

        // Tests in other threads and other processes use the same template.
        let lock = File::options()
            .create(true)
            .append(true)
            .open(template.with_extension("lock"))
            .unwrap();
        lock.lock().unwrap();
        // A missing template has the time `None`, which is less than any other.
        if modified(&template.join("format")) < modified(&programs().join("vestad")) {
            world.make_template(&template);
        }
        world.copy_template(&template);
        world
    }

    /// Like [`World::new`], but if the tests run as root, every command runs as an ordinary user.
    /// Each of those commands then has a mount namespace of its own.
    pub fn of_ordinary_user() -> World {
        let mut world = World::new();
        if geteuid().is_root() {
            world.give_to_ordinary_user();
        }
        world
    }

    fn make_template(&self, template: &Path) {
        let _ = fs::remove_dir_all(template);
        let template = template.display();
        let script = format!("vesta init && vesta stop && mv repo '{template}'");
        self.sh(&script).ok();
    }

    fn copy_template(&self, template: &Path) {
        // Large objects never change, so they are hard links where the filesystem allows.
        let copy = "mkdir -m 700 repo && cp -a $T/format $T/db repo && \
                    { cp -al $T/objects repo || cp -an $T/objects repo; }";
        let script = format!("IFS=; T='{}'; {copy}", template.display());
        self.sh(&script).ok();
    }

    fn give_to_ordinary_user(&mut self) {
        // The repository is copied first, since its objects are links to the template's, whose
        // owner must not change. The programs are copied since the checkout may be closed to
        // other users.
        let programs = self.programs.display();
        let set_up = format!(
            "cp -a repo own && rm -r repo && mv own repo && mkdir bin && \
             cp '{programs}/vesta' '{programs}/vestad' bin && chown -R {ORDINARY_USER} ."
        );
        self.sh(&set_up).ok();
        self.programs = self.path("bin");

        // Some machines keep /dev/fuse from ordinary users, so each command gets a device node
        // of its own. 10 and 229 are the major and minor numbers of FUSE.
        let script = format!(
            "mount -t tmpfs none /mnt && mknod -m 666 /mnt/fuse c 10 229 && \
             mount --bind /mnt/fuse /dev/fuse && \
             exec setpriv --reuid={ORDINARY_USER} --regid={ORDINARY_USER} --clear-groups \"$@\""
        );
        let words = ["unshare", "--mount", "sh", "-c", &script, "sh"];
        self.change_user = words.map(String::from).into();
    }
}

fn modified(path: &Path) -> Option<SystemTime> {
    path.metadata().ok()?.modified().ok()
}

impl Default for World {
    fn default() -> World {
        World::new()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking()
            && let Ok(log) = std::fs::read(self.path("repo/server.log"))
        {
            eprintln!("The server's log:\n{}", String::from_utf8_lossy(&log));
        }
        let _ = self.command("vesta").arg("stop").output();
    }
}
