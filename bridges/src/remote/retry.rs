//! Tries again after the errors that servers and their proxies give in passing.
//!
//! nginx closes a connection after a thousand requests, a load balancer resets streams, and a busy
//! server turns calls away. None of that is a reason to do without the server. Every call that
//! Vesta makes can safely be made twice.

use std::time::{Duration, Instant};

use tonic::Code;

use super::connection::Connection;
use super::error::{RemoteError, RemoteResult};

/// The second retry waits about this long, and each further one twice as long as the one before.
/// The first does not wait, since a connection that was closed can be opened again at once.
const FIRST_PAUSE: Duration = Duration::from_millis(25);

/// A server that has never been reached is most likely down, and the build should not wait for it.
const ATTEMPTS_TO_REACH: u32 = 3;

impl Connection {
    /// Calls `attempt` until it gives anything but a [`RemoteError::Passing`], or for half of the
    /// time-out. After that the error was no passing one.
    pub(super) fn retrying<T>(
        &self,
        mut attempt: impl FnMut() -> RemoteResult<T>,
    ) -> RemoteResult<T> {
        let mut first_failure = None;
        let mut pause = Duration::ZERO;
        let mut attempts = 0;
        loop {
            let (code, reason) = match attempt() {
                Err(RemoteError::Passing { code, reason }) => (code, reason),
                outcome => return outcome,
            };
            attempts += 1;
            // A server that is full says the same as one that is busy, and says it in every build.
            let is_refusal = matches!(code, Code::ResourceExhausted | Code::Aborted);
            let patience = self.access.timeout / if is_refusal { 8 } else { 2 };
            let waited = first_failure.get_or_insert_with(Instant::now).elapsed();
            if waited + pause > patience || !self.has_answered() && attempts == ATTEMPTS_TO_REACH {
                return Err(match is_refusal {
                    true => RemoteError::server(code, format!("{code:?}: {reason}")),
                    false => self.give_up(&format!("fails ({reason})")),
                });
            }
            tracing::debug!(?code, reason, "a remote call is tried again");
            self.pause(pause)?;
            pause = FIRST_PAUSE.max(pause * 2);
        }
    }

    /// Waits for between half of `time` and all of it, so that calls which failed together do not
    /// all come back together.
    pub(super) fn pause(&self, time: Duration) -> RemoteResult<()> {
        let time = time.mul_f32(0.5 + fastrand::f32() / 2.0);
        self.wait_at_most(time, async { tokio::time::sleep(time).await })?;
        Ok(())
    }
}
