//! Takes connections, each on a thread of its own, until the server is stopped or replaced.
//!
//! A server ends in one of four ways. `vesta stop` cancels the running commands. A client that
//! expects another build of the server lets them finish, and then starts its own. The same happens
//! after the database has failed a write. And a server whose repository is deleted ends by itself.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::socket::{getsockopt, sockopt::PeerCredentials};
use parking_lot::{Condvar, Mutex};
use vesta::arguments::Command;
use vesta::protocol::{self, Tag};
use vesta_engine::Engine;
use vesta_engine::internal::{keep_to_size_limit, start_thread};
use vesta_engine::upkeep::{migrate, pack_when_idle};
use vesta_store::{Context, Error, Result};

use crate::commands::{self, ServerControl};
use crate::connection::{ClientConnection, ClientRequest, Exit};
use crate::output::failures::report_error;

/// How often the server checks that its repository still exists. A check is one `stat`, and nothing
/// waits for the server to notice.
const DELETION_CHECK_INTERVAL: Duration = Duration::from_secs(2);
/// How long `stop` waits for the commands that it has cancelled. An evaluation ends far sooner.
/// Some other work cannot be cancelled, but ending in the middle of it is as safe as a crash.
const STOP_TIMEOUT: Duration = Duration::from_secs(10);
/// The pause after a connection could not be taken, as when descriptors have run out. Without it
/// the server would spin, and fill its log.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

pub(super) struct Server {
    engine: Engine,
    /// Which build of the server this is. See [`protocol::identify`].
    identity: String,
    activity: Mutex<Activity>,
    command_ended: Condvar,
}

#[derive(Default)]
struct Activity {
    running_commands: usize,
    has_taken_a_command: bool,
    /// Set by `vesta stop`. No further command is started.
    is_closed: bool,
    /// Another server takes over once the running commands have ended.
    is_replaced: bool,
}

impl Server {
    pub(super) fn new(engine: Engine) -> Result<Arc<Server>> {
        let program = Path::new("/proc/self/exe");
        Ok(Arc::new(Server {
            engine,
            identity: protocol::identify(program).doing("read /proc/self/exe")?,
            activity: Mutex::default(),
            command_ended: Condvar::new(),
        }))
    }

    pub(super) fn engine(&self) -> &Engine {
        &self.engine
    }

    pub(super) fn serve(self: Arc<Self>, listener: &UnixListener) -> ! {
        let server = self.clone();
        std::thread::spawn(move || server.end_with_the_repository());
        let server = self.clone();
        std::thread::spawn(move || keep_to_size_limit(&server.engine));
        let server = self.clone();
        std::thread::spawn(move || pack_when_idle(&server.engine));
        loop {
            if let Err(cause) = self.accept(listener) {
                tracing::error!(%cause, "cannot take a connection");
                std::thread::sleep(ACCEPT_RETRY_DELAY);
            }
        }
    }

    fn accept(self: &Arc<Self>, listener: &UnixListener) -> io::Result<()> {
        let (socket, _) = listener.accept()?;
        let server = self.clone();
        start_thread(move || {
            // An error here means that the client has gone, so there is nobody to tell.
            let _ = server.serve_connection(socket);
        })
    }

    fn serve_connection(&self, mut socket: UnixStream) -> io::Result<()> {
        if getsockopt(&socket, PeerCredentials)?.uid() != nix::unistd::geteuid().as_raw() {
            return Ok(());
        }
        let (tag, wanted_identity) = protocol::receive(&mut socket)?;
        let is_expected = tag == Tag::Hello && wanted_identity == self.identity.as_bytes();
        if !is_expected || self.needs_restart() {
            let _ = protocol::send(&mut socket, Tag::Replaced, b"");
            tracing::info!(is_expected, "making way for another server");
            self.make_way();
        }
        self.begin_command();
        let served = self.serve_command(socket);
        self.activity.lock().running_commands -= 1;
        self.command_ended.notify_all();
        served
    }

    /// After a failed write, the database takes no more until it is opened again. A server that has
    /// not taken a command yet has only just opened it, so another would do no better.
    fn needs_restart(&self) -> bool {
        let has_taken_a_command = self.activity.lock().has_taken_a_command;
        has_taken_a_command && !self.engine.store().takes_writes()
    }

    /// Ends the server as soon as no command is running.
    fn make_way(&self) -> ! {
        let mut activity = self.activity.lock();
        activity.is_replaced = true;
        while activity.running_commands > 0 {
            self.command_ended.wait(&mut activity);
        }
        // The lock stays held, so that no command can start.
        self.exit()
    }

    /// Counts a command as running. If the server is being stopped, this never returns: the end of
    /// the process closes the socket, and the client then starts another server.
    fn begin_command(&self) {
        let mut activity = self.activity.lock();
        while activity.is_closed {
            self.command_ended.wait(&mut activity);
        }
        activity.running_commands += 1;
        activity.has_taken_a_command = true;
    }

    fn serve_command(&self, mut socket: UnixStream) -> io::Result<()> {
        let pid = std::process::id().to_string();
        protocol::send(&mut socket, Tag::Accepted, pid.as_bytes())?;
        let request = ClientRequest::read(&socket)?;
        let client = ClientConnection::new(socket, &request);

        // A bug in one command must not take the mounts and the other commands down with it.
        let run = || {
            if waits_for_migration(&request.command) {
                migrate(&self.engine, &client);
            }
            commands::run(self, &self.engine, &request, &client)
        };
        let exit = catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|_| {
            let hint = format!("the repository's {} has the details", protocol::LOG);
            let error = Error::new("Vesta met a bug in itself").hint(hint);
            report_error(&client, &request.command, &error)
        });
        client.finish(exit);

        // This comes after the reply, so that the user does not wait for it.
        self.engine.store().write_uses();
        if matches!(request.command, Command::Stop) && exit == Exit::SUCCESS {
            self.exit();
        }
        Ok(())
    }

    fn exit(&self) -> ! {
        self.engine.mounts().detach_all();
        if let Err(error) = self.engine.store().checkpoint() {
            tracing::error!(%error, "cannot write the tables out");
        }
        let _ = std::fs::remove_file(self.socket_path());
        end_process()
    }

    /// Ends the server once its socket is gone or is another's. Nobody could reach or stop it then.
    fn end_with_the_repository(&self) -> ! {
        let inode = || self.socket_path().metadata().map(|found| found.ino()).ok();
        let ours = inode();
        while inode() == ours {
            std::thread::sleep(DELETION_CHECK_INTERVAL);
        }
        self.engine.mounts().detach_all();
        end_process()
    }

    fn socket_path(&self) -> PathBuf {
        self.engine.store().root().join(protocol::SOCKET)
    }
}

impl ServerControl for Server {
    fn wind_down(&self) {
        self.engine.stop();
        let mut activity = self.activity.lock();
        // Two `stop` commands must not wait for each other.
        if activity.is_closed {
            return;
        }
        activity.is_closed = true;
        let others_are_running = |activity: &mut Activity| activity.running_commands > 1;
        self.command_ended
            .wait_while_for(&mut activity, others_are_running, STOP_TIMEOUT);
    }

    fn is_replaced(&self) -> bool {
        self.activity.lock().is_replaced
    }
}

/// Whether a migration that is due comes before `command`. It does not before the commands that a
/// user turns to in trouble, or whose user is at another repository.
fn waits_for_migration(command: &Command) -> bool {
    !matches!(
        command,
        Command::Doctor
            | Command::Exchange { .. }
            | Command::Stop
            | Command::Unmount { .. }
            | Command::Verify(_)
            | Command::Weed(_)
    )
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
