//! Makes this process the one server of a repository.
//!
//! Several clients may start servers at once. Whichever gets the lock on the repository's directory
//! serves, and the others end as soon as that one answers. Each tells its client the outcome
//! through standard output, which the client reads to its end.

use std::fs::{self, File, Permissions, TryLockError};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use vesta::protocol;
use vesta_bridges::Scratch;
use vesta_engine::Engine;
use vesta_store::text::show_path;
use vesta_store::{Context, Error, Result, Store};

use super::log::open_log;
use super::serving::Server;

/// How long to wait for a server that holds the lock but does not answer. It may be replaying its
/// database's log, or finishing its last commands, so this is generous.
const LOCK_TIMEOUT: Duration = Duration::from_secs(60);
/// The pause between tries for the lock. A user is waiting, so it is well below a server's
/// start-up.
const LOCK_RETRY_DELAY: Duration = Duration::from_millis(5);

/// Returns at once if the repository has a server already. Otherwise it only returns an error.
pub(crate) fn start(repository: &Path) -> Result<()> {
    detach_from_client();
    // With huge pages, each of a build's many threads would keep megabytes that it never uses. If
    // this fails, that is all that happens.
    let _ = nix::sys::prctl::set_thp_disable(true);
    let scratch = chosen_scratch()?;
    fs::create_dir_all(repository).at("create the repository", repository)?;
    let directory = File::open(repository).at("open the repository", repository)?;
    if !lock(&directory, repository)? {
        print!("{}", protocol::READY);
        return Ok(());
    }
    let store = Arc::new(Store::open(repository)?);
    let log = open_log(store.root())?;
    let server = Server::new(Engine::new(store, scratch))?;
    server.engine().mounts().recover();
    let listener = listen(&directory).at("listen in", repository)?;

    let pid = std::process::id();
    tracing::info!(pid, version = env!("CARGO_PKG_VERSION"), "server starts");
    print!("{}", protocol::READY);
    // This closes the pipe that the client waits on, and sends any panic to the log.
    nix::unistd::dup2_stdout(&log).doing("write to the log")?;
    nix::unistd::dup2_stderr(&log).doing("write to the log")?;
    server.serve(&listener)
}

/// Lets go of the client's terminal, and of the descriptors that it happened to have open. The
/// server outlives the client, and would otherwise hold, say, a pipe open for ever.
fn detach_from_client() {
    let _ = nix::unistd::setsid();
    let mut inherited = Vec::new();
    if let Ok(entries) = fs::read_dir("/proc/self/fd") {
        for entry in entries.flatten() {
            if let Ok(descriptor) = entry.file_name().to_string_lossy().parse::<i32>() {
                inherited.push(descriptor);
            }
        }
    }
    for descriptor in inherited {
        if descriptor > nix::libc::STDERR_FILENO {
            let _ = nix::unistd::close(descriptor);
        }
    }
    // Each running tool and each open table takes descriptors, and the usual soft limit is low.
    if let Ok((_, hard_limit)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, hard_limit, hard_limit);
    }
}

fn chosen_scratch() -> Result<Scratch> {
    match std::env::var("VESTA_SCRATCH").unwrap_or_default().as_str() {
        "" | "memory" => Ok(Scratch::Memory),
        "disk" => Ok(Scratch::Disk),
        _ => {
            Err(Error::new("VESTA_SCRATCH has an unknown value")
                .hint("set it to `memory` or `disk`"))
        }
    }
}

/// Takes the repository's lock. Returns `false` if another server holds it, and answers. One that
/// is starting or ending does not answer, and is waited for.
fn lock(directory: &File, repository: &Path) -> Result<bool> {
    let deadline = Instant::now() + LOCK_TIMEOUT;
    while Instant::now() < deadline {
        match directory.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::Error(cause)) => return Err(cause).at("lock", repository),
            Err(TryLockError::WouldBlock) => {}
        }
        if UnixStream::connect(protocol::socket_path(directory)).is_ok() {
            return Ok(false);
        }
        std::thread::sleep(LOCK_RETRY_DELAY);
    }
    let message = format!(
        "another process holds {}, and does not answer",
        show_path(repository)
    );
    let hint = format!(
        "{} has the server's process ID; end that process",
        protocol::LOG
    );
    Err(Error::new(message).hint(hint))
}

/// Makes the repository's socket, in place of any that a killed server left.
fn listen(directory: &File) -> std::io::Result<UnixListener> {
    let socket = protocol::socket_path(directory);
    let _ = fs::remove_file(&socket);
    let listener = UnixListener::bind(&socket)?;
    fs::set_permissions(&socket, Permissions::from_mode(0o600))?;
    Ok(listener)
}
