//! Times a command, finds a process's peak memory, and describes the machine.

use std::fs;
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vesta_tests::{Outcome, World};

/// How often a running command's peak memory is read. The kernel forgets it when the process
/// ends, so growth in the last interval is missed. Reading more often would disturb the timing.
const MEMORY_POLL: Duration = Duration::from_millis(20);
/// Vesta reads a file again if its timestamp is within two seconds of the last look. This is a
/// little longer.
const SETTLING_TIME: Duration = Duration::from_millis(2100);

/// What one run of a command cost.
pub(crate) struct Measured {
    pub seconds: f64,
    /// The peak of the command's own process, in bytes, without its children.
    pub peak_memory: u64,
    pub outcome: Outcome,
}

/// Runs `command`, which must succeed.
pub(crate) fn measure(command: &mut Command) -> Measured {
    let began = Instant::now();
    let child = command
        .spawn()
        .unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));

    // Nothing is sent on the channel. Dropping `running` wakes the watcher and ends it.
    let pid = child.id();
    let (running, ended) = mpsc::channel::<()>();
    let watcher = std::thread::spawn(move || {
        let mut peak = 0;
        while ended.recv_timeout(MEMORY_POLL) == Err(RecvTimeoutError::Timeout) {
            peak = peak_memory(pid).max(peak);
        }
        peak
    });

    let outcome = Outcome::from(child.wait_with_output().unwrap());
    let seconds = began.elapsed().as_secs_f64();
    drop(running);
    outcome.ok();
    Measured {
        seconds,
        peak_memory: watcher.join().unwrap(),
        outcome,
    }
}

/// Like [`measure`], for a peer's command. The server of `vesta` is held still meanwhile, since it
/// would pack its repository once it is idle. Even at the lowest priority, that slows a peer down.
pub(crate) fn measure_peer(command: &mut Command, vesta: &World) -> Measured {
    struct Held(Pid);
    impl Drop for Held {
        fn drop(&mut self) {
            let _ = kill(self.0, Signal::SIGCONT);
        }
    }
    let server = Held(Pid::from_raw(vesta.server_pid()));
    kill(server.0, Signal::SIGSTOP).unwrap();
    measure(command)
}

/// Returns the most memory that a process has had resident, in bytes, or 0 once it has ended.
pub(crate) fn peak_memory(pid: u32) -> u64 {
    let peak = proc_field(&format!("/proc/{pid}/status"), "VmHWM");
    let kibibytes: u64 = peak.trim_end_matches(" kB").parse().unwrap_or(0);
    kibibytes << 10
}

/// Returns the value of the first line `name: value` in a file under /proc, or an empty string.
fn proc_field(path: &str, name: &str) -> String {
    let text = fs::read_to_string(path).unwrap_or_default();
    for line in text.lines() {
        if let Some(rest) = line.strip_prefix(name)
            && let Some((_, value)) = rest.split_once(':')
        {
            return value.trim().to_owned();
        }
    }
    String::new()
}

/// Lets the disk catch up, and new files grow old enough for their timestamps to be trusted.
pub(crate) fn settle() {
    nix::unistd::sync();
    std::thread::sleep(SETTLING_TIME);
}

/// Returns the order in which two sides, 0 and 1, run in a turn. They swap places each turn, so
/// that neither always finds the machine as the other left it.
pub(crate) fn order_of_two(turn: usize) -> [usize; 2] {
    if turn.is_multiple_of(2) {
        [0, 1]
    } else {
        [1, 0]
    }
}

/// Returns how many jobs every build system may run at once: one for each core.
pub(crate) fn jobs() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Describes the processor and the kernel in one line.
pub(crate) fn machine() -> String {
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{} cores of {}, Linux {}",
        jobs(),
        proc_field("/proc/cpuinfo", "model name"),
        kernel.trim()
    )
}
