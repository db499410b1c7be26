//! Decides when the store packs: gives what it holds a compact form.
//!
//! The usual time is when no command has run for a few seconds, so that no build waits for it. The
//! commands that a user expects to leave a small repository pack before they end.

use std::cell::Cell;
use std::time::{Duration, Instant};

use vesta_store::Result;
use vesta_store::text::show_path;

use crate::{Engine, Notice, Observer};

/// Each check reads only two flags, so it can be frequent.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);
/// A script's next command comes sooner than this, and a person's mostly later.
const IDLE_TIME: Duration = Duration::from_secs(3);
/// After a failure, such as a full disk, nothing is likely to have changed sooner.
const RETRY_DELAY: Duration = Duration::from_mins(10);
const LOWEST_PRIORITY: i32 = 19;
/// Ten updates a second look continuous, and cost nothing beside the work.
const PROGRESS_INTERVAL: Duration = Duration::from_millis(100);

/// Packs whenever the repository is idle, and stops as soon as a command starts. It runs for ever,
/// so give it a thread of its own.
#[doc(hidden)]
pub fn pack_when_idle(engine: &Engine) -> ! {
    let store = engine.store();
    // On Linux this lowers the priority of the one thread alone. Without it, packing only takes a
    // fairer share of the processor from the user's other programs.
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), LOWEST_PRIORITY);
    loop {
        std::thread::sleep(CHECK_INTERVAL);
        if !store.has_unpacked() || store.idle_time() < IDLE_TIME {
            continue;
        }
        let is_interrupted = Cell::new(false);
        let packed = store.pack_recent(&|_, _| {
            is_interrupted.set(store.idle_time() < IDLE_TIME);
            !is_interrupted.get()
        });
        match packed {
            Ok(()) => tracing::info!("packed"),
            Err(_) if is_interrupted.get() => {}
            Err(error) => {
                tracing::warn!(%error, "cannot pack");
                std::thread::sleep(RETRY_DELAY);
            }
        }
    }
}

/// Makes the repository as small as it can be, without deleting anything. A failure loses nothing,
/// and so is only a warning to `observer`.
pub fn pack(engine: &Engine, observer: &dyn Observer) {
    if let Err(error) = pack_with_progress(engine, observer, "packing") {
        let warning = format!("{error}; what is not packed yet takes more space until it is");
        observer.notice(Notice::Warning(&warning));
    }
}

/// Finishes the migration of a repository that had an older format, if that is still to do. The
/// repository can be used at any stage, so a failure is only a warning to `observer`.
pub fn migrate(engine: &Engine, observer: &dyn Observer) {
    let store = engine.store();
    if !store.is_migrating().unwrap_or(false) {
        return;
    }
    // Other commands need not wait for the one that migrates.
    let Some(_migrating) = engine.migrating.try_lock() else {
        return;
    };
    let root = show_path(store.root());
    let note = format!("migrating {root} to format 2, which is smaller; this is done once");
    observer.notice(Notice::Note(&note));
    let size = || indicatif::BinaryBytes(store.disk_usage());
    let before = size();
    match pack_with_progress(engine, observer, "migrating") {
        Ok(()) => {
            let note = format!(
                "migrated: the repository took {before}, and takes {}",
                size()
            );
            observer.notice(Notice::Note(&note));
        }
        Err(error) => {
            let warning =
                format!("{error}; nothing is lost, and a later command goes on migrating");
            observer.notice(Notice::Warning(&warning));
        }
    }
}

fn pack_with_progress(engine: &Engine, observer: &dyn Observer, doing: &str) -> Result<()> {
    let last_shown = Cell::new(Instant::now());
    engine.store().pack_all(&|done, total| {
        if last_shown.get().elapsed() < PROGRESS_INTERVAL {
            return true;
        }
        last_shown.set(Instant::now());
        observer.progress(done, total, doing);
        !observer.is_cancelled() && !engine.is_stopping()
    })
}
