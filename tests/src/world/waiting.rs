//! Waits for something that another process does.

use std::time::{Duration, Instant};

/// How long to wait before giving up. Only a failing test waits this long, so it is a round
/// figure that leaves plenty of time for a busy machine.
const TIMEOUT: Duration = Duration::from_secs(60);
/// The pause between two looks: short beside a command, yet it leaves the cores to the server.
const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// Waits until `condition` holds, and panics after a minute. `what` completes the sentence
/// "waited in vain until ...".
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + TIMEOUT;
    while !condition() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(POLL_INTERVAL);
    }
}
