//! A temporary directory with a repository of its own, in which the real programs are run.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, geteuid};
use serde_json::Value as Json;
use tempfile::TempDir;

const PATIENCE: Duration = Duration::from_secs(60);
/// The user `nobody`.
const ORDINARY_USER: u32 = 65534;

pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("this crate lies in the workspace")
}

/// The directory of `vesta` and `vestad`, which are built in the profile of the running program.
pub fn programs() -> &'static Path {
    static DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    DIRECTORY.get_or_init(|| {
        let mut cargo = Command::new(env!("CARGO"));
        cargo
            .args([
                "build",
                "--quiet",
                "--workspace",
                "--bin",
                "vesta",
                "--bin",
                "vestad",
            ])
            .current_dir(workspace());
        // Cargo set these for this program, and some build scripts would run again on seeing them.
        for (name, _) in
            std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("CARGO_PKG_"))
        {
            cargo.env_remove(name);
        }
        assert!(
            cargo
                .args((!cfg!(debug_assertions)).then_some("--release"))
                .status()
                .unwrap()
                .success()
        );
        let program = std::env::current_exe().unwrap();
        program
            .ancestors()
            .find(|directory| directory.join("vestad").is_file())
            .expect("vestad is built")
            .to_owned()
    })
}

/// Where `scripts/test` has unpacked `path`, or else where the system has it.
pub fn server_program(path: &str) -> PathBuf {
    let mut places = [programs().with_file_name("servers"), "/".into()]
        .into_iter()
        .map(|top| top.join(path));
    places
        .find(|place| place.exists())
        .unwrap_or_else(|| panic!("{path} is missing; scripts/test fetches it"))
}

/// Panics if `condition` does not come to hold.
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

/// What a command did.
#[derive(Debug)]
pub struct Outcome {
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Outcome {
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        Outcome {
            status: output.status.code(),
            stdout,
            stderr,
        }
    }
}

impl Outcome {
    /// The standard output, without the last line end, of a command that must have succeeded.
    #[track_caller]
    pub fn ok(&self) -> &str {
        assert_eq!(
            self.status,
            Some(0),
            "stdout: {}\nstderr: {}",
            self.stdout,
            self.stderr
        );
        self.stdout.strip_suffix('\n').unwrap_or(&self.stdout)
    }

    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(self.ok()).expect(&self.stdout)
    }

    /// The command must have failed with status 1, and have said all of `words`.
    #[track_caller]
    pub fn fails(&self, words: &[&str]) -> &Outcome {
        assert_eq!(
            self.status,
            Some(1),
            "stdout: {}\nstderr: {}",
            self.stdout,
            self.stderr
        );
        self.says(words)
    }

    #[track_caller]
    pub fn says(&self, words: &[&str]) -> &Outcome {
        for word in words {
            assert!(
                self.stderr.contains(word),
                "`{word}` is not in:\n{}",
                self.stderr
            );
        }
        self
    }
}

/// Dropping it stops the server and deletes everything.
pub struct World {
    directory: TempDir,
    pub repository: PathBuf,
    programs: PathBuf,
    /// Words that every command starts with.
    prefix: Vec<String>,
}

impl World {
    /// With a repository that is still to be made.
    pub fn empty() -> World {
        let directory = TempDir::with_prefix("vesta-test-").unwrap();
        World {
            repository: directory.path().join("repo"),
            directory,
            programs: programs().into(),
            prefix: Vec::new(),
        }
    }

    /// With a repository as `vesta init` leaves it. That is made once for each build of the server, and copied.
    pub fn new() -> World {
        let (world, template) = (World::empty(), programs().join("test-repository"));
        let stamp = File::options()
            .create(true)
            .append(true)
            .open(template.with_extension("lock"))
            .unwrap();
        stamp.lock().unwrap();
        let modified = |path: PathBuf| path.metadata().and_then(|found| found.modified()).ok();
        if modified(template.join("format")) < modified(programs().join("vestad")) {
            let _ = fs::remove_dir_all(&template);
            world
                .sh(&format!(
                    "vesta init && vesta stop && mv repo '{}'",
                    template.display()
                ))
                .ok();
        }
        // Large objects never change, so they can be shared.
        let copy = "mkdir -m 700 repo && cp -a $T/format $T/db repo && { cp -al $T/objects repo || cp -an $T/objects repo; }";
        world
            .sh(&format!("IFS=; T='{}'; {copy}", template.display()))
            .ok();
        world
    }

    /// Like [`World::new`], but if the tests run as root, every command runs as an ordinary user.
    pub fn of_ordinary_user() -> World {
        let mut world = World::new();
        if geteuid().is_root() {
            // The objects are links to the template's, whose owner must not change.
            let programs = world.programs.display();
            let set_up = format!(
                "cp -a repo own && rm -r repo && mv own repo && mkdir bin && cp '{programs}/vesta' '{programs}/vestad' bin && chown -R {ORDINARY_USER} ."
            );
            world.sh(&set_up).ok();
            world.programs = world.path("bin");
            // Some machines keep /dev/fuse from ordinary users, so each command gets a node of its own.
            let script = format!(
                "mount -t tmpfs none /mnt && mknod -m 666 /mnt/fuse c 10 229 && mount --bind /mnt/fuse /dev/fuse && \
                 exec setpriv --reuid={ORDINARY_USER} --regid={ORDINARY_USER} --clear-groups \"$@\""
            );
            world.prefix = ["unshare", "--mount", "sh", "-c", &script, "sh"]
                .map(String::from)
                .into();
        }
        world
    }

    pub fn path(&self, relative: impl AsRef<Path>) -> PathBuf {
        self.directory.path().join(relative)
    }

    pub fn write(&self, relative: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.path(relative);
        let parent = path.parent().unwrap();
        fs::create_dir_all(parent)
            .and_then(|()| fs::write(&path, contents))
            .unwrap();
        if !self.prefix.is_empty() {
            for owned in path
                .ancestors()
                .take_while(|ancestor| *ancestor != self.directory.path())
            {
                std::os::unix::fs::chown(owned, Some(ORDINARY_USER), None).unwrap();
            }
        }
    }

    pub fn write_all(&self, directory: &str, files: &[(&str, &str)]) {
        files
            .iter()
            .for_each(|(name, contents)| self.write(Path::new(directory).join(name), contents));
    }

    #[track_caller]
    pub fn read(&self, relative: impl AsRef<Path>) -> String {
        fs::read_to_string(self.path(relative)).unwrap()
    }

    /// Replaces text that the file must have.
    #[track_caller]
    pub fn edit(&self, relative: &str, old: &str, new: &str) {
        let text = self.read(relative);
        assert!(text.contains(old), "{relative} lacks {old}");
        self.write(relative, text.replace(old, new));
    }

    pub fn set_mode(&self, relative: &str, mode: u32) {
        fs::set_permissions(self.path(relative), fs::Permissions::from_mode(mode)).unwrap();
    }

    /// Copies one of the project's examples to a directory of the same name.
    pub fn copy_example(&self, name: &str) {
        let source = workspace().join("examples").join(name);
        for entry in fs::read_dir(source)
            .unwrap()
            .flatten()
            .filter(|entry| entry.path().is_file())
        {
            self.write(
                Path::new(name).join(entry.file_name()),
                fs::read(entry.path()).unwrap(),
            );
        }
    }

    /// A command that starts in the world's directory, with `vesta` on its path.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut words = self.prefix.iter().map(OsStr::new).chain([program.as_ref()]);
        let mut command = Command::new(words.next().unwrap());
        let path = format!(
            "{}:{}",
            self.programs.display(),
            std::env::var("PATH").unwrap_or_default()
        );
        command
            .args(words)
            .current_dir(self.directory.path())
            .env("VESTA_REPO", &self.repository)
            .env("PATH", path);
        command
            .env("LC_ALL", "C")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    pub fn sh(&self, script: &str) -> Outcome {
        self.command("sh")
            .args(["-c", script])
            .output()
            .unwrap()
            .into()
    }

    /// Runs `vesta` with `arguments`, which are split at spaces.
    pub fn vesta(&self, arguments: &str) -> Outcome {
        self.vesta_with(&arguments.split_whitespace().collect::<Vec<_>>(), b"")
    }

    pub fn vesta_with(&self, arguments: &[&str], input: &[u8]) -> Outcome {
        let mut child = self
            .command("vesta")
            .args(arguments)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        // The command may rightly end without reading it.
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap().into()
    }

    pub fn eval(&self, expression: &str) -> Outcome {
        self.vesta_with(&["eval", "--json", "-e", expression], b"")
    }

    /// Builds, which must succeed, and returns the report.
    #[track_caller]
    pub fn build(&self, arguments: &str) -> Json {
        self.vesta(&format!("build --json {arguments}")).json()
    }

    /// Builds, and returns the labels of the tools that ran, in order of name.
    #[track_caller]
    pub fn tools_for(&self, arguments: &str) -> Vec<String> {
        let count = self.build(arguments)["tools_run"].clone();
        let why = self.vesta("why --json").json();
        let mut labels: Vec<_> = why["tools"]
            .as_array()
            .unwrap()
            .iter()
            .map(|tool| tool["label"].as_str().unwrap().into())
            .collect();
        assert_eq!(count, labels.len());
        labels.sort();
        labels
    }

    pub fn server_pid(&self) -> i32 {
        self.vesta("server --json").json()["pid"].as_i64().unwrap() as i32
    }

    pub fn kill_server(&self) {
        let pid = self.server_pid();
        kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
        wait_until("the server is dead", || {
            fs::read_dir(format!("/proc/{pid}/fd")).map_or(true, |mut fds| fds.next().is_none())
        });
    }
}

impl Default for World {
    fn default() -> World {
        World::new()
    }
}

impl Drop for World {
    fn drop(&mut self) {
        let _ = self.command("vesta").arg("stop").output();
    }
}
