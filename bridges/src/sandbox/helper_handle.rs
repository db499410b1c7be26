//! The server's handle on the helper process: it starts the helper, and asks it for inits.

use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::statfs::{NFS_SUPER_MAGIC, OVERLAYFS_SUPER_MAGIC, statfs};
use parking_lot::Mutex;
use vesta_store::{Context, Error, Result, Store};
use vesta_vfs::ToolViews;

use super::messages::{self, Greeting, SetupError};
use super::network::CleanNetwork;
use super::{HELPER_FLAG, Scratch, USER_ID};

pub(super) struct HelperHandle {
    process: Child,
    socket: UnixStream,
    scratch: Scratch,
    /// Where tools can work besides, if anywhere.
    other_scratch: Option<Scratch>,
    /// The socket of an init that was forked ahead of need. It makes its namespaces while other
    /// tools run, so that the next tool does not wait for that.
    spare_init: Option<UnixStream>,
    /// The namespaces that this helper's inits have handed back. There are never more than tools
    /// have run at once.
    clean_networks: CleanNetworks,
}

pub(super) type CleanNetworks = Arc<Mutex<Vec<CleanNetwork>>>;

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
        let chosen = accept_greeting(&socket, views)
            .and_then(|greeting| choose_scratch(store, wanted, greeting.can_work_in_memory));
        let (scratch, other_scratch) = match chosen {
            Ok(chosen) => chosen,
            Err(error) => {
                if process.kill().is_ok() {
                    let _ = process.wait();
                }
                return Err(error);
            }
        };
        Ok(HelperHandle {
            process,
            socket,
            scratch,
            other_scratch,
            spare_init: None,
            clean_networks: Arc::default(),
        })
    }

    pub(super) fn is_alive(&mut self) -> bool {
        matches!(self.process.try_wait(), Ok(None))
    }

    /// Where this helper's tools work: where the user asked, if the kernel can do that. With
    /// `wants_other`, it is the other place, if there is one.
    pub(super) fn scratch(&self, wants_other: bool) -> Scratch {
        let other = self.other_scratch.filter(|_| wants_other);
        other.unwrap_or(self.scratch)
    }

    /// Returns where an init's clean namespace belongs. No other helper could enter it.
    pub(super) fn clean_networks(&self) -> CleanNetworks {
        self.clean_networks.clone()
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
        let network = self.clean_networks.lock().pop();
        let mut fds = vec![init_socket.as_fd()];
        fds.extend(network.as_ref().map(|network| network.namespace.as_fd()));
        let traces = network.as_ref().map(|network| network.traces);
        messages::send(&self.socket, &traces, &fds).doing("reach the sandbox's helper")?;
        Ok(control)
    }
}

/// Returns where tools work, and where else they could.
fn choose_scratch(
    store: &Store,
    wanted: Scratch,
    can_work_in_memory: bool,
) -> Result<(Scratch, Option<Scratch>)> {
    // The kernel takes none of these as the layer that catches an overlay's writes.
    let unfit = match statfs(&store.scratch()).map(|found| found.filesystem_type()) {
        Ok(OVERLAYFS_SUPER_MAGIC) => Some("overlayfs"),
        Ok(NFS_SUPER_MAGIC) => Some("NFS"),
        _ => None,
    };
    if can_work_in_memory && wanted == Scratch::Memory {
        return Ok((wanted, unfit.is_none().then_some(Scratch::Disk)));
    }
    let Some(filesystem) = unfit else {
        return Ok((Scratch::Disk, can_work_in_memory.then_some(Scratch::Memory)));
    };
    let (cause, way_out) = match can_work_in_memory {
        true => (
            "VESTA_SCRATCH is `disk`",
            "start the server without that variable",
        ),
        false => ("Linux is older than 6.6", "use a newer kernel"),
    };
    Err(Error::new(format!(
        "tools have to write in the repository, since {cause}, and cannot, since it is on \
         {filesystem}"
    ))
    .hint(format!(
        "keep the repository on a local disk, which in a container is a volume; or {way_out}"
    )))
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
