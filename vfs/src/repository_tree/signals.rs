//! Finds out from `/proc` whether a thread has a signal pending that should end its wait, and what
//! it waits for.

use std::path::Path;

use nix::sys::signal::Signal;

use crate::volume::Reader;

/// A program that catches one of these wants to stop what it is doing. One that catches any other
/// signal, such as a profiler's, seldom expects `stat` to fail for it.
const STOPPING: [Signal; 5] = [
    Signal::SIGHUP,
    Signal::SIGINT,
    Signal::SIGQUIT,
    Signal::SIGALRM,
    Signal::SIGTERM,
];

/// These are the signals that do not end a program which does not catch them.
const HARMLESS: [Signal; 8] = [
    Signal::SIGCHLD,
    Signal::SIGCONT,
    Signal::SIGSTOP,
    Signal::SIGTSTP,
    Signal::SIGTTIN,
    Signal::SIGTTOU,
    Signal::SIGURG,
    Signal::SIGWINCH,
];

/// Why a thread waits to lock a directory. One that adds a name does so before it finds that the
/// mount is read-only.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LockPurpose {
    /// It is in `mkdir`, `mknod`, `link` or `symlink`.
    Creating,
    /// It is in `open`, which may or may not create the file.
    Opening,
}

/// The kernel's functions in which a thread sleeps for each purpose. These cover Linux 6.18 and 7.3.
/// If a kernel has others, such a thread just waits for the build.
///
/// The thread's system call would be a steadier sign, but one that creates a file on a slow disk
/// shows the same call, and Yama may forbid us to read it.
const LOCKING_FUNCTIONS: [(&str, LockPurpose); 5] = [
    ("filename_create", LockPurpose::Creating),
    ("start_dirop", LockPurpose::Creating),
    ("lookup_open", LockPurpose::Opening),
    ("open_last_lookups", LockPurpose::Opening),
    ("path_openat", LockPurpose::Opening),
];

/// The sets have a bit for each signal, with the lowest for signal 1.
#[derive(Default)]
pub(super) struct ThreadState {
    /// Whether it is in a sleep that no signal ends.
    pub is_deaf: bool,
    /// Whether it has a processor, or waits for nothing but one.
    pub is_running: bool,
    pending: u128,
    blocked: u128,
    caught: u128,
}

impl ThreadState {
    /// Returns `None` if the thread has ended, or is outside our PID namespace.
    pub(super) fn of(reader: Reader) -> Option<ThreadState> {
        let status = std::fs::read(format!("/proc/{}/status", reader.thread)).ok()?;
        Some(ThreadState::parse(&String::from_utf8_lossy(&status)))
    }

    fn parse(status: &str) -> ThreadState {
        let mut state = ThreadState::default();
        for (field, value) in status.lines().filter_map(|line| line.split_once(":\t")) {
            let set = || u128::from_str_radix(value, 16).unwrap_or(0);
            match field {
                "State" => {
                    state.is_deaf = value.starts_with('D');
                    state.is_running = value.starts_with('R');
                }
                "SigPnd" | "ShdPnd" => state.pending |= set(),
                "SigBlk" => state.blocked = set(),
                "SigCgt" => state.caught = set(),
                _ => {}
            }
        }
        state
    }

    pub(super) fn should_stop(&self) -> bool {
        let fatal = !self.caught & !set_of(&HARMLESS);
        self.pending & !self.blocked & (fatal | set_of(&STOPPING)) != 0
    }
}

fn set_of(signals: &[Signal]) -> u128 {
    signals.iter().map(|signal| 1 << (*signal as u32 - 1)).sum()
}

/// Returns `None` unless a thread that sleeps may be trying to create something.
pub(super) fn lock_purpose(reader: Reader) -> Option<LockPurpose> {
    let path = format!("/proc/{}/wchan", reader.thread);
    let function = std::fs::read_to_string(path).ok()?;
    // The compiler may have added a suffix.
    let mut known = LOCKING_FUNCTIONS.into_iter();
    known.find_map(|(name, purpose)| function.starts_with(name).then_some(purpose))
}

/// Whether `reader` is a thread of this very process.
pub(super) fn is_ours(reader: Reader) -> bool {
    Path::new(&format!("/proc/self/task/{}", reader.thread)).exists()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_signal_that_kills_or_asks_to_stop_ends_a_wait() {
        let should_stop = |pending, blocked: &[Signal], caught: &[Signal]| {
            let sets = [set_of(&[pending]), set_of(blocked), set_of(caught)];
            let [pending, blocked, caught] = sets.map(|set| format!("{set:016x}"));
            let status = format!("ShdPnd:\t{pending}\nSigBlk:\t{blocked}\nSigCgt:\t{caught}\n");
            ThreadState::parse(&status).should_stop()
        };
        assert!(should_stop(Signal::SIGKILL, &[], &[]));
        assert!(should_stop(Signal::SIGUSR1, &[], &[]));
        assert!(should_stop(Signal::SIGINT, &[], &[Signal::SIGINT]));
        assert!(!should_stop(Signal::SIGINT, &[Signal::SIGINT], &[]));
        assert!(!should_stop(Signal::SIGPROF, &[], &[Signal::SIGPROF]));
        assert!(!should_stop(Signal::SIGCHLD, &[], &[Signal::SIGCHLD]));
        assert!(!should_stop(Signal::SIGTSTP, &[], &[]));
    }
}
