//! Stays with a running tool until it ends.

use std::fs::File;
use std::io::Read;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::EventFd;
use nix::sys::signal::Signal;
use vesta_evaluator::{Interrupted, ToolError};
use vesta_store::{BlobWriter, Context, Error, Result};
use vesta_vfs::Request;

use super::messages::{self, Ending};

const CANCEL_CHECK_MILLISECONDS: u8 = 25;
/// As `timeout` has it.
const TIMED_OUT: i32 = 124;
/// A tool that one of these ends was most likely ended from outside, which says nothing of its inputs.
const OUTSIDE_SIGNALS: [Signal; 5] = [
    Signal::SIGKILL,
    Signal::SIGTERM,
    Signal::SIGINT,
    Signal::SIGHUP,
    Signal::SIGQUIT,
];

/// What the server does for a tool while it runs.
pub(crate) trait Attendant {
    fn answer(&mut self, request: Request) -> Result<(), Interrupted>;
    fn check_cancelled(&mut self) -> Result<(), Interrupted>;
}

/// Answers the tool's requests and stores its output, until `init` has something to say.
/// Returns whether the tool ran out of time. Waiting for its inputs does not count.
pub(super) fn attend(
    control: &UnixStream,
    bell: &EventFd,
    requests: &mpsc::Receiver<Request>,
    streams: &mut [(Option<File>, BlobWriter); 2],
    timeout: Option<Duration>,
    attendant: &mut dyn Attendant,
) -> Result<bool, ToolError> {
    let (mut buffer, began, mut waited, mut timed_out) =
        (vec![0; 64 << 10], Instant::now(), Duration::ZERO, false);
    loop {
        attendant.check_cancelled()?;
        if !timed_out
            && timeout.is_some_and(|timeout| began.elapsed().saturating_sub(waited) > timeout)
        {
            timed_out = control.shutdown(std::net::Shutdown::Write).is_ok();
        }
        let open: Vec<_> = (0..streams.len())
            .filter(|&index| streams[index].0.is_some())
            .collect();
        // The streams end when the last process does, and only then does `init` matter.
        let last = open.is_empty().then(|| control.as_fd());
        let pipes = streams
            .iter()
            .filter_map(|(pipe, _)| pipe.as_ref())
            .map(AsFd::as_fd);
        let fds = [bell.as_fd()].into_iter().chain(pipes).chain(last);
        let mut fds: Vec<_> = fds.map(|fd| PollFd::new(fd, PollFlags::POLLIN)).collect();
        match poll(&mut fds, CANCEL_CHECK_MILLISECONDS) {
            Err(nix::Error::EINTR) => continue,
            other => other.doing("wait for a tool")?,
        };
        let ready: Vec<_> = fds.iter().map(|fd| fd.any().unwrap_or(true)).collect();
        if ready[0] {
            bell.read().doing("wait for a tool")?;
            let asked = Instant::now();
            requests
                .try_iter()
                .try_for_each(|request| attendant.answer(request))?;
            waited += asked.elapsed();
        }
        if open.is_empty() && ready[1] {
            return Ok(timed_out);
        }
        for (&index, _) in open.iter().zip(&ready[1..]).filter(|(_, ready)| **ready) {
            let (pipe, writer) = &mut streams[index];
            match pipe
                .as_mut()
                .map_or(Ok(0), |pipe| pipe.read(&mut buffer))
                .doing("read a tool's output")?
            {
                0 => *pipe = None,
                length => writer.write(&buffer[..length])?,
            }
        }
    }
}

pub(super) fn conclude(control: &UnixStream, timed_out: bool) -> Result<(i64, OwnedFd)> {
    let killed = |how: &str| {
        Error::new(format!("the tool was killed{how}"))
            .hint("if nobody did that, the machine may be out of memory")
    };
    let Ok((ending, mut fds)) = messages::receive::<Ending>(control) else {
        return Err(killed(" with its sandbox"));
    };
    let status = match ending {
        Ending::Refused(refusal) => return Err(refusal.into()),
        _ if timed_out => TIMED_OUT,
        Ending::Exited(status) => status,
        Ending::Signalled(number) => match OUTSIDE_SIGNALS
            .iter()
            .find(|signal| **signal as i32 == number)
        {
            Some(signal) => return Err(killed(&format!(" by {signal}"))),
            None => 128 + number,
        },
    };
    Ok((
        status.into(),
        fds.pop()
            .ok_or_else(|| Error::new("the sandbox sent no outputs; are too many files open?"))?,
    ))
}
