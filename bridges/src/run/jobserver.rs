//! Lets make, ninja or a linker inside a tool share the build's `-j` slots.
//!
//! This is GNU make's jobserver protocol. `MAKEFLAGS` names a pipe, and a program that wants to
//! run one more job than its first reads a byte from that, a *token*, and writes it back afterwards.
//!
//! Each run has a pipe of its own, so no tool can reach another. Each token is a slot that the run
//! has borrowed. Free slots go into the pipe, and come out again when another tool waits for one.
//! A tool that loses tokens, or makes some up, affects only how much it does at once itself.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::OpenOptionsExt;

use nix::fcntl::OFlag;
use vesta_evaluator::internal::{CompilerCommand, RunSetting};
use vesta_evaluator::{Job, ToolCall};
use vesta_store::{Context, Result};

use crate::sandbox::{JOBSERVER_FDS, JobserverPipe};

/// With these, gcc's linker runs its jobs through any jobserver, and else on all cores or on one.
const LINK_FLAGS: [&[u8]; 2] = [b"-flto=auto", b"-flto=jobserver"];

/// It is the byte that make uses.
const TOKEN: &[u8] = b"+";

/// The server's end of one run's pipe.
pub(super) struct Jobserver(File);

impl Jobserver {
    /// Returns the two ends of a new jobserver, if `call` is to have one.
    ///
    /// A make that finds one runs in parallel, which not every Makefile survives. So a call must ask
    /// for it, unless it is a compiler with a flag that does.
    pub(super) fn for_call(call: &ToolCall) -> Result<Option<(Jobserver, JobserverPipe)>> {
        let [read, write] = JOBSERVER_FDS;
        let address = match RunSetting::Jobserver.get(&call.env).as_deref() {
            Some([b"fifo"]) => format!("fifo:/proc/self/fd/{read}"),
            Some(_) => format!("{read},{write}"),
            None if is_parallel_link(call) => format!("{read},{write}"),
            None => return Ok(None),
        };
        let (reader, writer) = nix::unistd::pipe2(OFlag::O_CLOEXEC).doing("make a pipe")?;
        let jobserver = Jobserver::open_again(&reader)?;
        let pipe = JobserverPipe {
            ends: [reader, writer],
            // No number follows `-j`, so the tool sees the same whatever the build's is.
            make_flags: format!("-j --jobserver-auth={address}"),
        };
        Ok(Some((jobserver, pipe)))
    }

    /// A copy of the descriptor would share its flags with the tool's, which must block.
    fn open_again(pipe: &OwnedFd) -> Result<Jobserver> {
        let own = File::options()
            .read(true)
            .write(true)
            .custom_flags(libc::O_NONBLOCK)
            .open(format!("/proc/self/fd/{}", pipe.as_raw_fd()));
        own.map(Jobserver).doing("open a jobserver's pipe")
    }

    /// Moves slots to whoever can use them. Nothing tells when a token is taken or given back, so
    /// call this often.
    pub(super) fn balance(&mut self, job: &mut Job) {
        if job.is_slot_wanted() {
            let unused = self.0.read(&mut [0; 256]).unwrap_or(0);
            job.return_slots(unused);
        }
        while job.borrow_slot() {
            if self.0.write_all(TOKEN).is_err() {
                return job.return_slots(1);
            }
        }
    }
}

fn is_parallel_link(call: &ToolCall) -> bool {
    let has = |flag: &[u8]| call.command.iter().any(|word| word == flag);
    LINK_FLAGS.into_iter().any(has)
        && !has(b"-c")
        && CompilerCommand::new(&call.command, b"").is_some()
}
