//! Short ways to write models, and a way to hold a running tool.

use std::fs;
use std::process::Child;
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vesta_tests::{Outcome, World, wait_until};

/// A model in which the C environment is in scope, and `sh(script, files)` runs a shell script.
pub(crate) fn model(directory: &str, body: &str) -> String {
    format!(
        "DIRECTORY {directory}\nIMPORT env = \"std/c/1\"\nIN LET {{\n  env$default();\n  sh = FUNCTION script, files IN \
         bridge(\"tool\")$Run{{ command = (\"sh\", \"-c\", script), tools = C-Tools, files = files }}\n}} IN {body}\n"
    )
}

/// Writes the working directory `w`, whose model names the top of each of `files`.
pub(crate) fn package(world: &World, files: &[(&str, &str)], body: &str) {
    world.write_all("w", files);
    let mut names: Vec<_> = files
        .iter()
        .map(|(path, _)| format!("`{}`", path.split('/').next().unwrap()))
        .collect();
    names.sort();
    names.dedup();
    world.write("w/build.ves", model(&names.join(", "), body));
}

/// What `script` prints in a sandbox that holds `files`. It must succeed.
#[track_caller]
pub(crate) fn sandboxed(world: &World, script: &str, files: &str) -> String {
    let expression = model("", &format!("sh(\"\"\"{script}\"\"\", {files})$stdout"));
    world
        .eval(&expression)
        .json()
        .as_str()
        .unwrap()
        .trim_end()
        .to_owned()
}

pub(crate) fn start(world: &World, arguments: &str) -> Child {
    world
        .command("vesta")
        .args(arguments.split(' '))
        .spawn()
        .unwrap()
}

pub(crate) fn finish(child: Child) -> Outcome {
    child.wait_with_output().unwrap().into()
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// A `sleep` that a tool waits in, and that the test can tell from any other.
pub(crate) struct Gate(String);

impl Gate {
    pub(crate) fn new() -> Gate {
        static GATES: AtomicU32 = AtomicU32::new(0);
        Gate(format!(
            "100.{:08}{:04}",
            std::process::id(),
            GATES.fetch_add(1, Ordering::Relaxed)
        ))
    }

    /// The shell command that waits.
    pub(crate) fn command(&self) -> String {
        format!("{{ sleep {} || true; }} 2>/dev/null", self.0)
    }

    pub(crate) fn waiting(&self) -> Vec<u32> {
        let wanted = format!("sleep\0{}\0", self.0).into_bytes();
        let pids = fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        pids.filter(|pid| {
            fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|words| words == wanted)
        })
        .collect()
    }

    pub(crate) fn wait_for(&self, count: usize) {
        wait_until(&format!("{count} tools are at the gate"), || {
            self.waiting().len() == count
        });
    }

    /// Lets the tools that are waiting go on.
    pub(crate) fn open(&self) {
        let waiting = self.waiting();
        waiting.iter().for_each(|pid| signal(*pid, Signal::SIGKILL));
        wait_until("the gate is passed", || {
            self.waiting().iter().all(|pid| !waiting.contains(pid))
        });
    }
}

/// A process that is ended when this is dropped.
pub(crate) struct Daemon(pub Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}
