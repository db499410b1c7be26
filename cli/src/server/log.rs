//! The server's log, a file in the repository. `VESTA_LOG` sets its level.

use std::fs::{self, File};
use std::path::Path;
use std::sync::Arc;

use tracing::Level;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use vesta::protocol;
use vesta_store::{Context, Result};

/// A longer log is set aside when a server starts. At about one line for each command, this holds
/// tens of thousands of commands, and is still small beside any repository.
const MAX_LOG_BYTES: u64 = 8 << 20;

/// The libraries below the remote servers' client. They would log headers, and so users' tokens.
const SILENCED_LIBRARIES: [&str; 4] = ["h2", "hyper", "tonic", "tower"];

/// Sends all of this process's tracing to the repository's log, and returns that file.
pub(super) fn open_log(repository: &Path) -> Result<File> {
    let path = repository.join(protocol::LOG);
    if path.metadata().is_ok_and(|log| log.len() > MAX_LOG_BYTES) {
        let _ = fs::rename(&path, path.with_extension("log.old"));
    }
    let log = File::options()
        .create(true)
        .append(true)
        .open(&path)
        .at("write", &path)?;
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(Arc::new(log.try_clone().at("write", &path)?))
        .log_internal_errors(false);
    tracing_subscriber::registry()
        .with(lines)
        .with(levels())
        .init();
    Ok(log)
}

fn levels() -> Targets {
    let chosen = std::env::var("VESTA_LOG")
        .ok()
        .and_then(|level| level.parse().ok());
    Targets::new()
        .with_default(chosen.unwrap_or(Level::INFO))
        // fuser warns of each optional request that a read-only filesystem rightly lacks.
        .with_target("fuser", Level::ERROR)
        .with_targets(SILENCED_LIBRARIES.map(|name| (name, LevelFilter::OFF)))
}
