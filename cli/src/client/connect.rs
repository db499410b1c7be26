//! Reaches the repository's server, and starts one if there is none.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::wait::{WaitPidFlag, waitpid};
use vesta::protocol::{self, Tag};

use crate::error::ClientError;

/// Two attempts do, unless other clients are stopping or replacing the server at the same time.
/// This allows for many of those, and still ends if two builds of Vesta keep replacing each other.
const CONNECTION_ATTEMPTS: usize = 20;
/// How long a server that has closed its socket may take to be gone. It has nothing left to do.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);
/// The pause between looks for the server's process, short enough to go unnoticed.
const EXIT_CHECK_INTERVAL: Duration = Duration::from_millis(2);

/// A server that has accepted this client, and waits for its command.
pub(crate) struct RunningServer {
    pub socket: UnixStream,
    pid: String,
}

impl RunningServer {
    pub(crate) fn reach(repository: &Path) -> Result<RunningServer, ClientError> {
        let program = std::env::current_exe()
            .unwrap_or_default()
            .with_file_name("vestad");
        let cannot_run = |cause: io::Error| {
            let message = format!("cannot run {}: {cause}", program.display());
            ClientError::new(message, "vestad must be installed beside vesta")
        };
        let identity = protocol::identify(&program).map_err(cannot_run)?;
        check_owner(repository)?;
        for _ in 0..CONNECTION_ATTEMPTS {
            if let Ok(server) = RunningServer::greet(repository, &identity) {
                return Ok(server);
            }
            let output = start_server(&program, repository).map_err(cannot_run)?;
            check_started(&output)?;
        }
        let hint = format!("{} may say why", repository.join(protocol::LOG).display());
        Err(ClientError::new("the server does not answer", hint))
    }

    /// Fails if there is no server, or if there was one of another build, which has now ended.
    fn greet(repository: &Path, identity: &str) -> io::Result<RunningServer> {
        let directory = File::open(repository)?;
        let mut socket = UnixStream::connect(protocol::socket_path(&directory))?;
        drop(directory);
        protocol::send(&mut socket, Tag::Hello, identity.as_bytes())?;
        if let (Tag::Accepted, pid) = protocol::receive(&mut socket)? {
            let pid = String::from_utf8_lossy(&pid).into();
            return Ok(RunningServer { socket, pid });
        }
        // The old server finishes the commands that it has begun, and closes the socket as it ends.
        let _ = socket.read(&mut [0]);
        Err(io::ErrorKind::ConnectionReset.into())
    }

    /// Waits until the server's process is gone.
    pub(crate) fn wait_for_exit(&self) {
        let _ = (&self.socket).read(&mut [0]);
        let deadline = Instant::now() + EXIT_TIMEOUT;
        while !self.has_ended() && Instant::now() < deadline {
            std::thread::sleep(EXIT_CHECK_INTERVAL);
        }
        // If this process started the server, only this process can reap it.
        let _ = waitpid(None, Some(WaitPidFlag::WNOHANG));
    }

    /// A zombie whose other threads are gone counts as ended, since it holds no file or lock. In a
    /// container, its parent may be slow to reap it, or never do so.
    fn has_ended(&self) -> bool {
        match std::fs::read_to_string(format!("/proc/{}/status", self.pid)) {
            Ok(status) => status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n"),
            Err(_) => true,
        }
    }
}

fn check_owner(repository: &Path) -> Result<(), ClientError> {
    let user = nix::unistd::geteuid().as_raw();
    if repository.metadata().is_ok_and(|found| found.uid() != user) {
        return Err(ClientError::new(
            format!("the repository {repository:?} belongs to another user"),
            "each user has a repository of their own; name yours with --repo or VESTA_REPO",
        ));
    }
    Ok(())
}

/// Starts a server, and returns what it printed before it was ready or gave up.
fn start_server(program: &Path, repository: &Path) -> io::Result<String> {
    let (mut reader, writer) = io::pipe()?;
    let mut command = Command::new(program);
    command
        .arg(repository)
        .current_dir("/")
        .stdin(Stdio::null());
    command.stdout(writer.try_clone()?).stderr(writer).spawn()?;
    // The command holds our copies of the pipe's writing end, which would keep the read from
    // ending.
    drop(command);
    let mut output = Vec::new();
    reader.read_to_end(&mut output)?;
    Ok(String::from_utf8_lossy(&output).into_owned())
}

/// Turns what a starting server printed into its error, if it had one.
fn check_started(output: &str) -> Result<(), ClientError> {
    if output == protocol::READY {
        return Ok(());
    }
    if output.is_empty() {
        return Err(ClientError::new(
            "the server ended as it started",
            "run the command again",
        ));
    }
    let (message, hint) = output.split_once('\n').unwrap_or((output, ""));
    let hint = match hint.trim() {
        "" => None,
        hint => Some(hint.to_owned()),
    };
    Err(ClientError {
        message: message.into(),
        hint,
    })
}
