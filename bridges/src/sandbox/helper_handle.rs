//! The server's handle on the helper process: it starts the helper, and asks it for inits.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use vesta_store::{Context, Error, Result, Store};
use vesta_vfs::ToolViews;

use super::messages::{self, Greeting, SetupError};
use super::{HELPER_FLAG, Scratch, USER_ID};

pub(super) struct HelperHandle {
    process: Child,
    socket: UnixStream,
    scratch: Scratch,
    /// The socket of an init that was forked ahead of need. It makes its namespaces while other
    /// tools run, so that the next tool does not wait for that.
    spare_init: Option<UnixStream>,
}

impl HelperHandle {
    /// Starts a helper, and serves `views` on the FUSE device that it has mounted.
    pub(super) fn start(
        store: &Store,
        views: &Arc<ToolViews>,
        wanted: Scratch,
    ) -> Result<HelperHandle> {
        let (socket, helper_socket) = UnixStream::pair().doing("make a socket")?;
        let mut process = Command::new("/proc/self/exe")
            .arg(HELPER_FLAG)
            .current_dir(store.scratch())
            .env_clear()
            // Each fork would otherwise clear or copy a huge page.
            .env("MIMALLOC_ALLOW_THP", "0")
            .stdin(OwnedFd::from(helper_socket))
            .stdout(Stdio::null())
            .spawn()
            .doing("start the sandbox's helper")?;
        let greeting = match accept_greeting(&socket, views) {
            Ok(greeting) => greeting,
            Err(error) => {
                if process.kill().is_ok() {
                    let _ = process.wait();
                }
                return Err(error);
            }
        };
        let scratch = if greeting.can_work_in_memory {
            wanted
        } else {
            Scratch::Disk
        };
        Ok(HelperHandle {
            process,
            socket,
            scratch,
            spare_init: None,
        })
    }

    pub(super) fn is_alive(&mut self) -> bool {
        matches!(self.process.try_wait(), Ok(None))
    }

    /// Where this helper's tools work: where the user asked, if the kernel can do that.
    pub(super) fn scratch(&self) -> Scratch {
        self.scratch
    }

    /// Returns the socket of an unused init, and has another one forked for the next run.
    pub(super) fn take_init(&mut self) -> Result<UnixStream> {
        let init = match self.spare_init.take().filter(is_waiting) {
            Some(spare) => spare,
            None => self.fork_init()?,
        };
        self.spare_init = self.fork_init().ok();
        Ok(init)
    }

    /// Sends the helper a socket, for which it forks an init. This does not wait for the fork.
    fn fork_init(&self) -> Result<UnixStream> {
        let (control, init_socket) = UnixStream::pair().doing("make a socket")?;
        messages::send(&self.socket, &(), &[init_socket.as_fd()])
            .doing("reach the sandbox's helper")?;
        Ok(control)
    }
}

/// Waits until the helper is ready, and starts serving the FUSE device that it sends.
fn accept_greeting(socket: &UnixStream, views: &Arc<ToolViews>) -> Result<Greeting> {
    let (greeting, mut fds) =
        messages::receive::<Result<Greeting, SetupError>>(socket).doing("hear from the sandbox")?;
    let greeting = greeting?;
    let Some(device) = fds.pop() else {
        return Err(Error::new("the sandbox sent no filesystem"));
    };
    views
        .serve(device, (USER_ID, USER_ID))
        .doing("serve the sandbox's filesystem")?;
    Ok(greeting)
}

/// Whether a spare init still waits for its tool. One whose socket is readable has given up, or
/// was killed.
fn is_waiting(init: &UnixStream) -> bool {
    let mut fds = [PollFd::new(init.as_fd(), PollFlags::POLLIN)];
    poll(&mut fds, PollTimeout::ZERO) == Ok(0)
}
