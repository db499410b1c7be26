//! The server's side of a running tool: it answers the tool's requests for inputs, stores what the
//! tool prints, enforces the time limit, and turns init's report into a status.

use std::fs::File;
use std::io::Read;
use std::net::Shutdown;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::signal::Signal;
use vesta_evaluator::{Interrupted, ToolError};
use vesta_store::{Blob, BlobWriter, Context, Error, Result, Store};
use vesta_vfs::ViewRequest;

use super::helper_handle::CleanNetworks;
use super::messages::{self, Report, Termination};
use super::network::CleanNetwork;
use super::requests::RequestQueue;

/// How often a silent tool's cancellation and time limit are checked. A user does not notice this
/// delay after Ctrl-C, and 40 wakeups a second cost next to nothing.
const CANCEL_CHECK_MILLISECONDS: u8 = 25;

/// How often a jobserver is tended. A slot may stand unused for this long, which is little beside
/// any job.
const JOBSERVER_MILLISECONDS: u8 = 4;

/// How long to wait for an aborted sandbox to end. That is normally immediate, so this round figure
/// only keeps a stuck process from holding the build up.
const ABORT_TIMEOUT: Duration = Duration::from_secs(2);

/// The default capacity of a pipe on Linux, so that one read can empty it.
const PIPE_BUFFER_BYTES: usize = 64 << 10;

/// The status of a tool that ran out of time. `timeout(1)` uses the same.
const TIMED_OUT_STATUS: i32 = 124;

/// As in a shell, the status of a tool that a signal ended is this plus the signal's number.
const SIGNAL_STATUS_BASE: i32 = 128;

/// A tool that one of these ends was most likely killed from outside. That says nothing about its
/// inputs, so it is an error, and never a status that a model could act on.
const OUTSIDE_SIGNALS: [Signal; 5] = [
    Signal::SIGKILL,
    Signal::SIGTERM,
    Signal::SIGINT,
    Signal::SIGHUP,
    Signal::SIGQUIT,
];

/// Supplies a running tool's `/build`.
pub(crate) trait InputProvider {
    /// Replies to a lookup or a listing. That may take long, since it may run other tools.
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted>;

    /// Fails if the tool is to be killed.
    fn check_cancelled(&mut self) -> Result<(), Interrupted>;

    /// Tends the tool's jobserver, and returns whether it has one.
    fn share_slots(&mut self) -> bool {
        false
    }
}

/// A tool's standard output or error, which goes into the store as it is printed.
pub(super) struct OutputStream<'a> {
    /// `None` once the stream has ended.
    pipe: Option<File>,
    writer: BlobWriter<'a>,
}

impl<'a> OutputStream<'a> {
    pub(super) fn new(pipe: OwnedFd, store: &'a Store) -> OutputStream<'a> {
        OutputStream {
            pipe: Some(File::from(pipe)),
            writer: store.blob_writer(),
        }
    }

    fn is_open(&self) -> bool {
        self.pipe.is_some()
    }

    /// Reads from the pipe once, which must be ready, and stores what came.
    fn copy_available(&mut self, buffer: &mut [u8]) -> Result<()> {
        let Some(pipe) = &mut self.pipe else {
            return Ok(());
        };
        match pipe.read(buffer).doing("read a tool's output")? {
            0 => self.pipe = None,
            length => self.writer.write(&buffer[..length])?,
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<Blob> {
        self.writer.finish()
    }
}

/// Serves the tool until its streams have ended and init has something to say on `control`.
///
/// Returns how long the tool ran, and whether it ran out of time. The time spent on its inputs does
/// not count, since that depends on what happens to be cached.
pub(super) fn supervise(
    control: &UnixStream,
    queue: &RequestQueue,
    streams: &mut [OutputStream; 2],
    timeout: Option<Duration>,
    inputs: &mut dyn InputProvider,
) -> Result<(Duration, bool), ToolError> {
    let mut buffer = vec![0; PIPE_BUFFER_BYTES];
    let started = Instant::now();
    let mut spent_on_inputs = Duration::ZERO;
    let mut timed_out = false;
    loop {
        inputs.check_cancelled()?;
        if !timed_out
            && let Some(timeout) = timeout
            && started.elapsed().saturating_sub(spent_on_inputs) > timeout
        {
            // Init kills the tool when this end is shut. Its streams then end as usual.
            timed_out = control.shutdown(Shutdown::Write).is_ok();
        }

        let milliseconds = if inputs.share_slots() {
            JOBSERVER_MILLISECONDS
        } else {
            CANCEL_CHECK_MILLISECONDS
        };
        let Some(ready) = wait_for_events(control, queue, streams, milliseconds)? else {
            continue;
        };
        if ready.has_requests {
            queue.note_wakeup()?;
        }
        // Lookups that have had an early answer wake nobody, and are recorded in passing.
        let asked = Instant::now();
        for request in queue.take() {
            inputs.answer(request)?;
        }
        spent_on_inputs += asked.elapsed();
        if ready.has_ended {
            queue.check_early_answers()?;
            return Ok((started.elapsed().saturating_sub(spent_on_inputs), timed_out));
        }
        for (stream, has_output) in streams.iter_mut().zip(ready.has_output) {
            if has_output {
                stream.copy_available(&mut buffer)?;
            }
        }
    }
}

/// What needs attention after one wait. After a time-out, nothing does.
struct Readiness {
    has_requests: bool,
    /// For each stream, whether it can be read.
    has_output: [bool; 2],
    /// Whether both streams have ended, and init's report can be read.
    has_ended: bool,
}

/// Waits for `milliseconds` at most. Returns `None` if a signal interrupted the wait.
fn wait_for_events(
    control: &UnixStream,
    queue: &RequestQueue,
    streams: &[OutputStream; 2],
    milliseconds: u8,
) -> Result<Option<Readiness>> {
    let readable = |fd| PollFd::new(fd, PollFlags::POLLIN);
    let mut fds = vec![readable(queue.wakeup())];
    for stream in streams {
        if let Some(pipe) = &stream.pipe {
            fds.push(readable(pipe.as_fd()));
        }
    }
    // Init's report is left unread until both pipes are drained, so that no output is lost.
    let is_drained = !streams.iter().any(OutputStream::is_open);
    if is_drained {
        fds.push(readable(control.as_fd()));
    }
    match poll(&mut fds, milliseconds) {
        Err(nix::Error::EINTR) => return Ok(None),
        polled => polled.doing("wait for a tool")?,
    };

    // The results are taken in the order in which the descriptors were pushed.
    let mut results = fds.iter().map(|fd| fd.any().unwrap_or(true));
    let mut next_is_ready = || results.next() == Some(true);
    let has_requests = next_is_ready();
    let has_output = streams
        .each_ref()
        .map(|stream| stream.is_open() && next_is_ready());
    let has_ended = is_drained && next_is_ready();
    Ok(Some(Readiness {
        has_requests,
        has_output,
        has_ended,
    }))
}

/// Has init kill the tool, and waits until init reports that all its processes are gone.
pub(super) fn abort(control: &UnixStream) {
    let _ = control.shutdown(Shutdown::Write);
    let _ = control.set_read_timeout(Some(ABORT_TIMEOUT));
    let _ = messages::receive::<Report>(control);
}

/// Reads init's report. Returns the tool's status, its peak of memory, and the directory of what it
/// wrote.
pub(super) fn receive_outcome(
    control: &UnixStream,
    timed_out: bool,
    clean_networks: &CleanNetworks,
) -> Result<(i64, u64, OwnedFd)> {
    let Ok((report, fds)) = messages::receive::<Report>(control) else {
        return Err(killed("with its sandbox"));
    };
    let mut fds = fds.into_iter();
    let written = fds.next();
    let network = CleanNetwork::received(fds.next(), report.traces);
    clean_networks.lock().extend(network);

    let (status, peak_memory) = match report.termination {
        Termination::Failed(error) => return Err(error.into()),
        _ if timed_out => (TIMED_OUT_STATUS, 0),
        Termination::Exited(status, peak_memory) => (status, peak_memory),
        Termination::Signalled(number) => {
            if let Ok(signal) = Signal::try_from(number)
                && OUTSIDE_SIGNALS.contains(&signal)
            {
                return Err(killed(&format!("by {signal}")));
            }
            (SIGNAL_STATUS_BASE + number, 0)
        }
    };
    let written = written
        .ok_or_else(|| Error::new("the sandbox sent no outputs; are too many files open?"))?;
    Ok((status.into(), peak_memory, written))
}

fn killed(how: &str) -> Error {
    Error::new(format!("the tool was killed {how}"))
        .hint("if nobody did that, the machine may be out of memory")
}
