//! Network namespaces, which are used again if a tool has left no trace in one.
//!
//! To make one and tear it down takes the kernel about a millisecond, which is half of all that a
//! sandbox costs. A compiler never touches the network.
//!
//! # Why a namespace that is used again is as good as new
//!
//! A tool has no capability, so it cannot change interfaces, routes or settings. It can leave
//! something behind only through a socket: the socket itself, as one in flight or in `TIME_WAIT`,
//! a flow label, or a count of packets and errors. The kernel shows all of those in `/proc`. Init
//! reads them once the tool's processes are gone, and hands the namespace back only if no socket is
//! left and the rest reads as it did when the namespace was made. No two sandboxes ever have the
//! same one at once.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::OwnedFd;

use nix::fcntl::{OFlag, openat};
use nix::sched::{CloneFlags, setns, unshare};
use nix::sys::stat::Mode;
use vesta_store::{Digest, Fingerprint};

use super::syscalls;

/// The files of `/proc/net` that would show a trace. A kernel without IPv6 lacks some.
const TRACES: [&str; 6] = [
    "dev",
    "snmp",
    "netstat",
    "snmp6",
    "ip6_flowlabel",
    "rt6_stats",
];

/// How `sockstat` starts if the namespace has no socket. The rest of it counts the whole machine's.
const NO_SOCKETS: &[u8] = b"sockets: used 0\n";

/// A namespace that no process is in, and that is as it was made.
pub(super) struct CleanNetwork {
    pub namespace: OwnedFd,
    /// The hash of its [`TRACES`].
    pub traces: Digest,
}

impl CleanNetwork {
    /// Puts together the two parts that a message has of one, if it has them.
    pub(super) fn received(namespace: Option<OwnedFd>, traces: Option<Digest>) -> Option<Self> {
        Some(CleanNetwork {
            namespace: namespace?,
            traces: traces?,
        })
    }
}

/// The namespace that an init is in.
pub(super) struct Network {
    as_made: CleanNetwork,
    /// Its `/proc/net`, which is out of reach once init is in the tool's root.
    proc: File,
}

impl Network {
    /// Moves this process into the `used` namespace, or else into a new one with its loopback
    /// interface up. Returns `None` if it will not be possible to tell whether that stays clean.
    pub(super) fn enter(used: Option<CleanNetwork>) -> nix::Result<Option<Network>> {
        match &used {
            Some(used) => setns(&used.namespace, CloneFlags::CLONE_NEWNET)?,
            None => {
                unshare(CloneFlags::CLONE_NEWNET)?;
                syscalls::bring_loopback_up()?;
            }
        }
        Ok(Network::watch(used).ok())
    }

    fn watch(used: Option<CleanNetwork>) -> io::Result<Network> {
        let proc = File::open("/proc/self/net")?;
        let as_made = match used {
            Some(used) => used,
            None => CleanNetwork {
                namespace: File::open("/proc/self/ns/net")?.into(),
                traces: hash_traces(&proc)?,
            },
        };
        Ok(Network { as_made, proc })
    }

    /// Returns the namespace if it is as it was made. No process but this one may be left in it.
    pub(super) fn if_clean(self) -> Option<CleanNetwork> {
        let has_no_socket = read_in(&self.proc, "sockstat")
            .ok()?
            .starts_with(NO_SOCKETS);
        let is_clean = has_no_socket && hash_traces(&self.proc).ok()? == self.as_made.traces;
        is_clean.then_some(self.as_made)
    }
}

fn hash_traces(proc: &File) -> io::Result<Digest> {
    let mut hash = Fingerprint::new("network");
    for name in TRACES {
        match read_in(proc, name) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound && name.contains('6') => {}
            contents => _ = hash.bytes(contents?),
        }
    }
    Ok(hash.finish())
}

fn read_in(directory: &File, name: &str) -> io::Result<Vec<u8>> {
    /// It is more than any of the files holds, so that the kernel makes each just once.
    const CAPACITY: usize = 16 << 10;
    let flags = OFlag::O_RDONLY | OFlag::O_CLOEXEC;
    let file = File::from(openat(directory, name, flags, Mode::empty())?);
    let mut contents = Vec::with_capacity(CAPACITY);
    (&file).read_to_end(&mut contents)?;
    Ok(contents)
}
