//! Becoming a repository's one server.

use std::fs::{self, File, Permissions, TryLockError};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use vesta::protocol;
use vesta_bridges::Scratch;
use vesta_store::text::show_path;
use vesta_store::{Context, Error, Result, Store};

use crate::server::Server;

const LOCK_PATIENCE: Duration = Duration::from_secs(60);
/// A longer log is set aside when a server starts.
const MAX_LOG_BYTES: u64 = 8 << 20;

/// Returns at once if the repository has a server already, and otherwise never.
pub(crate) fn run(repository: &Path) -> Result<()> {
    detach();
    let scratch = match std::env::var("VESTA_SCRATCH").unwrap_or_default().as_str() {
        "" | "memory" => Scratch::Memory,
        "disk" => Scratch::Disk,
        _ => {
            return Err(Error::new("VESTA_SCRATCH has an unknown value")
                .hint("set it to `memory` or `disk`"));
        }
    };
    fs::create_dir_all(repository).at("create the repository", repository)?;
    let directory = File::open(repository).at("open the repository", repository)?;
    if !lock(&directory, repository)? {
        print!("{}", protocol::READY);
        return Ok(());
    }
    let store = Arc::new(Store::open(repository)?);
    let log = open_log(store.root())?;
    let server = Server::new(store, scratch)?;
    crate::server::remote::lend_to_the_mount(&server);
    server.mounts.recover();

    let socket = protocol::socket_path(&directory);
    let _ = fs::remove_file(&socket);
    let listener = UnixListener::bind(&socket).at("listen in", repository)?;
    fs::set_permissions(&socket, Permissions::from_mode(0o600)).at("listen in", repository)?;
    tracing::info!(
        pid = std::process::id(),
        version = env!("CARGO_PKG_VERSION"),
        "server starts"
    );
    print!("{}", protocol::READY);
    // That closes the pipe which the client waits on, and sends any panic to the log.
    nix::unistd::dup2_stdout(&log)
        .and_then(|()| nix::unistd::dup2_stderr(&log))
        .doing("write to the log")?;
    server.serve(&listener)
}

/// Lets go of the terminal and of the descriptors that the client happened to have.
fn detach() {
    let _ = nix::unistd::setsid();
    let inherited = fs::read_dir("/proc/self/fd")
        .into_iter()
        .flatten()
        .flatten();
    let inherited: Vec<i32> = inherited
        .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        .collect();
    for fd in inherited.into_iter().filter(|&fd| fd > 2) {
        let _ = nix::unistd::close(fd);
    }
    if let Ok((_, most)) = getrlimit(Resource::RLIMIT_NOFILE) {
        let _ = setrlimit(Resource::RLIMIT_NOFILE, most, most);
    }
}

/// `false` if another server holds the lock and answers. One that is starting or ending is waited for.
fn lock(directory: &File, repository: &Path) -> Result<bool> {
    let deadline = Instant::now() + LOCK_PATIENCE;
    while Instant::now() < deadline {
        match directory.try_lock() {
            Ok(()) => return Ok(true),
            Err(TryLockError::Error(cause)) => return Err(cause).at("lock", repository),
            Err(TryLockError::WouldBlock)
                if UnixStream::connect(protocol::socket_path(directory)).is_ok() =>
            {
                return Ok(false);
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(5)),
        }
    }
    Err(Error::new(format!(
        "another process holds {}, and does not answer",
        show_path(repository)
    ))
    .hint(format!(
        "{} has the server's process ID; end that process",
        protocol::LOG
    )))
}

fn open_log(repository: &Path) -> Result<File> {
    let path = repository.join(protocol::LOG);
    if path.metadata().is_ok_and(|log| log.len() > MAX_LOG_BYTES) {
        let _ = fs::rename(&path, path.with_extension("log.old"));
    }
    let log = File::options()
        .create(true)
        .append(true)
        .open(&path)
        .at("write", &path)?;
    let level = std::env::var("VESTA_LOG")
        .ok()
        .and_then(|level| level.parse().ok())
        .unwrap_or(tracing::Level::INFO);
    // fuser warns of each optional request that a read-only filesystem rightly lacks.
    let levels = tracing_subscriber::filter::Targets::new()
        .with_default(level)
        .with_target("fuser", tracing::Level::ERROR);
    // These would log the headers of requests.
    let levels = levels.with_targets(
        ["h2", "hyper", "tonic", "tower"]
            .map(|name| (name, tracing::level_filters::LevelFilter::OFF)),
    );
    let writer = Arc::new(log.try_clone().at("write", &path)?);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .log_internal_errors(false);
    use tracing_subscriber::prelude::*;
    tracing_subscriber::registry()
        .with(lines)
        .with(levels)
        .init();
    Ok(log)
}
