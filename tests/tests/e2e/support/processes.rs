//! Runs commands in the background, and holds a tool still while a test acts.

use std::fs;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU32, Ordering};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vesta_tests::{Outcome, World, wait_until};

/// Prepares a command that SIGINT can end. A script that starts the tests with `&` has them ignore
/// that signal, and every program would inherit that.
pub(crate) fn interruptible(world: &World, program: &str) -> Command {
    let mut command = world.command("env");
    command.args(["--default-signal=INT", program]);
    command
}

/// Starts `vesta` with `arguments`, which are split at spaces. [`finish`] waits for it.
pub(crate) fn start(world: &World, arguments: &str) -> Child {
    let mut command = interruptible(world, "vesta");
    command.args(arguments.split(' ')).spawn().unwrap()
}

pub(crate) fn finish(child: Child) -> Outcome {
    child.wait_with_output().unwrap().into()
}

pub(crate) fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid as i32), signal).unwrap();
}

/// A point in a tool's script at which the tool waits until the test lets it go on.
///
/// A sandboxed tool shares no file or socket with the test, but the test can see its processes.
/// So the tool waits in a long `sleep`, whose duration no other gate has. The test finds that
/// `sleep` by its command line, and kills it to open the gate.
pub(crate) struct Gate {
    /// The argument of `sleep`.
    seconds: String,
}

impl Gate {
    pub(crate) fn new() -> Gate {
        static GATES: AtomicU32 = AtomicU32::new(0);
        // 100 seconds outlast a `wait_until`. The fraction tells this gate from all others, even
        // those of another run of the tests.
        let number = GATES.fetch_add(1, Ordering::Relaxed);
        Gate {
            seconds: format!("100.{:08}{:04}", std::process::id(), number),
        }
    }

    /// Returns the shell command that waits. It succeeds in silence when the gate is opened.
    pub(crate) fn command(&self) -> String {
        format!("{{ sleep {} || true; }} 2>/dev/null", self.seconds)
    }

    /// Returns the argument with which a tool can run `sleep` itself. Opening the gate then kills
    /// the tool.
    pub(crate) fn seconds(&self) -> &str {
        &self.seconds
    }

    /// Returns the ids of the processes that are waiting at the gate.
    pub(crate) fn waiting(&self) -> Vec<u32> {
        let wanted = format!("sleep\0{}\0", self.seconds).into_bytes();
        let is_waiting =
            |pid: &u32| fs::read(format!("/proc/{pid}/cmdline")).is_ok_and(|words| words == wanted);
        fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
            .filter(is_waiting)
            .collect()
    }

    /// Waits until exactly `count` tools are at the gate.
    pub(crate) fn wait_for(&self, count: usize) {
        wait_until(&format!("{count} tools are at the gate"), || {
            self.waiting().len() == count
        });
    }

    /// Lets the tools that are waiting go on. Any that arrive later must wait again.
    pub(crate) fn open(&self) {
        let waiting = self.waiting();
        for pid in &waiting {
            signal(*pid, Signal::SIGKILL);
        }
        wait_until("the gate is passed", || {
            self.waiting().iter().all(|pid| !waiting.contains(pid))
        });
    }
}

/// A process that is ended when this is dropped, even if the test panics.
pub(crate) struct Daemon(pub Child);

impl Drop for Daemon {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            let _ = self.0.wait();
        }
    }
}
