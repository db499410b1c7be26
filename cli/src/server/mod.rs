//! Takes connections, each on a thread of its own, until it is stopped or replaced.

pub(crate) mod evaluation;
pub(crate) mod git;
pub(crate) mod history;
pub(crate) mod mounts;
pub(crate) mod patch;
pub(crate) mod remote;
pub(crate) mod settings;
pub(crate) mod size_limit;
pub(crate) mod startup;
pub(crate) mod subject;
pub(crate) mod threads;

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use parking_lot::{Condvar, Mutex};
use vesta::arguments::Command;
use vesta::protocol::{self, Tag};
use vesta_bridges::{Scratch, Toolbox};
use vesta_store::{Context, Error, Result, Store};

use crate::commands;
use crate::connection::Client;
use crate::server::mounts::Mounts;

const DELETION_CHECK: Duration = Duration::from_secs(2);
/// How long `stop` waits for the commands that it has cancelled.
const STOP_PATIENCE: Duration = Duration::from_secs(10);

pub(crate) struct Server {
    pub store: Arc<Store>,
    pub toolbox: Arc<Toolbox>,
    pub mounts: Mounts,
    identity: String,
    commands: Mutex<Commands>,
    command_ended: Condvar,
    stopping: AtomicBool,
}

#[derive(Default)]
struct Commands {
    running: usize,
    refused: bool,
    has_served: bool,
    /// Another server takes over once those that are running have ended.
    is_replaced: bool,
}

impl Server {
    pub(crate) fn new(store: Arc<Store>, scratch: Scratch) -> Result<Arc<Server>> {
        let identity =
            protocol::identify(Path::new("/proc/self/exe")).doing("read /proc/self/exe")?;
        let (toolbox, mounts) = (
            Toolbox::new(store.clone(), scratch),
            Mounts::new(store.clone()),
        );
        let (commands, command_ended, stopping) = Default::default();
        Ok(Arc::new(Server {
            store,
            toolbox,
            mounts,
            identity,
            commands,
            command_ended,
            stopping,
        }))
    }

    /// Whether evaluations must be cancelled.
    pub(crate) fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Whether commands that never end by themselves should.
    pub(crate) fn is_ending(&self) -> bool {
        self.is_stopping() || self.commands.lock().is_replaced
    }

    pub(crate) fn serve(self: Arc<Self>, listener: &UnixListener) -> ! {
        let watcher = self.clone();
        std::thread::spawn(move || watcher.end_with_the_repository());
        let store = self.store.clone();
        std::thread::spawn(move || crate::server::size_limit::keep_to_limit(&store));
        loop {
            let server = self.clone();
            let attend =
                |(socket, _)| crate::server::threads::start(move || _ = server.attend(socket));
            if let Err(cause) = listener.accept().and_then(attend) {
                tracing::error!(%cause, "cannot take a connection");
                std::thread::sleep(Duration::from_millis(100));
            }
        }
    }

    fn attend(&self, mut socket: UnixStream) -> std::io::Result<()> {
        if getsockopt(&socket, PeerCredentials)?.uid() != nix::unistd::geteuid().as_raw() {
            return Ok(());
        }
        let is_expected =
            protocol::receive(&mut socket)? == (Tag::Hello, self.identity.clone().into_bytes());
        let has_served = self.commands.lock().has_served;
        if !is_expected || (has_served && !self.store.takes_writes()) {
            let _ = protocol::send(&mut socket, Tag::Replaced, b"");
            tracing::info!(is_expected, "making way for another server");
            let mut commands = self.commands.lock();
            commands.is_replaced = true;
            self.command_ended
                .wait_while(&mut commands, |commands| commands.running > 0);
            self.exit();
        }
        {
            let mut commands = self.commands.lock();
            while commands.refused {
                // The client starts another server when this one's end closes the socket.
                self.command_ended.wait(&mut commands);
            }
            commands.running += 1;
            commands.has_served = true;
        }
        let served = self.serve_command(socket);
        self.commands.lock().running -= 1;
        self.command_ended.notify_all();
        served
    }

    fn serve_command(&self, mut socket: UnixStream) -> std::io::Result<()> {
        protocol::send(
            &mut socket,
            Tag::Accepted,
            std::process::id().to_string().as_bytes(),
        )?;
        let (client, command) = Client::hear(socket)?;
        let outcome = catch_unwind(AssertUnwindSafe(|| commands::run(self, &client, &command)))
            .unwrap_or_else(|_| {
                Err(Error::new("Vesta met a bug in itself").hint(format!(
                    "the repository's {} has the details",
                    protocol::LOG
                )))
            });
        let status = outcome.unwrap_or_else(|error| client.fail(&command, &error));
        client.send(Tag::Exit, &[status]);
        self.store.write_uses();
        if matches!(command, Command::Stop) && status == 0 {
            self.exit();
        }
        Ok(())
    }

    /// Cancels the other commands, and takes no more. The server ends when the calling command does.
    pub(crate) fn wind_down(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        let mut commands = self.commands.lock();
        let is_first = !std::mem::replace(&mut commands.refused, true);
        self.command_ended.wait_while_for(
            &mut commands,
            |commands| is_first && commands.running > 1,
            STOP_PATIENCE,
        );
    }

    fn exit(&self) -> ! {
        self.mounts.detach_all();
        if let Err(error) = self.store.checkpoint() {
            tracing::error!(%error, "cannot write the tables out");
        }
        let _ = std::fs::remove_file(self.store.root().join(protocol::SOCKET));
        end_process()
    }

    /// Nobody could reach or stop a server whose repository has been deleted.
    fn end_with_the_repository(&self) -> ! {
        let socket = || {
            self.store
                .root()
                .join(protocol::SOCKET)
                .metadata()
                .map(|found| found.ino())
                .ok()
        };
        let ours = socket();
        while socket() == ours {
            std::thread::sleep(DELETION_CHECK);
        }
        self.mounts.detach_all();
        end_process()
    }
}

/// Ends at once. `exit` would run RocksDB's static destructors under its own running threads.
fn end_process() -> ! {
    tracing::info!("server ends");
    #[allow(unsafe_code)]
    // SAFETY: `_exit` has no preconditions.
    unsafe {
        nix::libc::_exit(0)
    }
}
