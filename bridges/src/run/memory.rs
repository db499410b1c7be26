//! Keeps the tools that run side by side within the machine's memory.
//!
//! The most memory that each step of a model took is recorded. Before a step runs again it waits at
//! a [`MemoryGate`] until that much is left. A step that has never run goes ahead. If the kernel
//! then kills it for want of memory, it runs once more with the gate to itself.
//!
//! # Why it cannot deadlock
//!
//! A tool that waits holds no slot, and goes ahead if no other is inside the gate. One that is
//! inside may be stuck until a waiting tool has made its input. So a tool that has waited for an
//! input for [`STUCK_AFTER`] keeps nobody out.

use std::collections::HashMap;
use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use vesta_evaluator::{Interrupted, Job};
use vesta_store::internal::{TableId, TypedTable};
use vesta_store::{Digest, Fingerprint, Result, Store};

/// The peak of each step's last run, in bytes, under [`peak_key`].
const PEAKS: TypedTable<Digest, u64> = TypedTable::new(TableId::LastRuns);

/// A lower peak counts as none, which saves most runs a write. A machine has far more for each
/// core.
const MIN_RECORDED_PEAK: u64 = 128 << 20;

/// It is a round figure, far longer than a lookup takes that runs no tool.
const STUCK_AFTER: Duration = Duration::from_millis(200);

/// How often a waiting tool looks for stuck ones, and checks that it is still wanted.
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// What a tool asks for in order to run with no other beside it.
pub(super) const ALL_MEMORY: u64 = u64::MAX;

/// `history` is the key of the step's earlier runs, which lie in the same table.
fn peak_key(history: Digest) -> Digest {
    Fingerprint::new("peak").digest(history).finish()
}

pub(super) fn recorded_peak(store: &Store, history: Digest) -> Result<u64> {
    Ok(PEAKS.get(store, &peak_key(history))?.unwrap_or(0))
}

/// Replaces the step's `recorded` peak by `peak`.
pub(super) fn record_peak(store: &Store, history: Digest, recorded: u64, peak: u64) -> Result<()> {
    let peak = if peak < MIN_RECORDED_PEAK { 0 } else { peak };
    if peak == recorded {
        return Ok(());
    }
    PEAKS.put_disposable(store, &peak_key(history), &peak)
}

/// The tools that are running on this machine, for all builds.
#[derive(Default)]
pub(super) struct MemoryGate {
    state: Mutex<GateState>,
    tool_left: Condvar,
}

#[derive(Default)]
struct GateState {
    /// How much all tools together may take. Without it, none waits for a recorded peak.
    capacity: Option<u64>,
    inside: HashMap<u64, RunningTool>,
    /// How many tools have entered so far.
    entered: u64,
    /// How many wait for [`ALL_MEMORY`]. Nobody overtakes those, or they might wait for ever.
    waiting_for_all: usize,
}

struct RunningTool {
    bytes: u64,
    waits_for_input_since: Option<Instant>,
}

impl GateState {
    fn has_room_for(&self, bytes: u64) -> bool {
        if self.waiting_for_all > 0 && bytes != ALL_MEMORY {
            return false;
        }
        let is_stuck = |tool: &RunningTool| {
            tool.waits_for_input_since
                .is_some_and(|since| since.elapsed() > STUCK_AFTER)
        };
        let taken = self
            .inside
            .values()
            .map(|tool| tool.bytes)
            .fold(0, u64::saturating_add);
        let fits = match bytes {
            0 => taken != ALL_MEMORY,
            _ => taken.saturating_add(bytes) <= self.capacity.unwrap_or(ALL_MEMORY - 1),
        };
        let keeps_nobody_out = |tool| is_stuck(tool) || tool.bytes == 0 && bytes != ALL_MEMORY;
        fits || self.inside.values().all(keeps_nobody_out)
    }
}

impl MemoryGate {
    pub(super) fn set_capacity(&self, bytes: u64) {
        self.state.lock().capacity = Some(bytes);
    }

    /// Waits until a tool that takes `bytes` may run. `job` holds a slot before and after.
    pub(super) fn enter(&self, bytes: u64, job: &mut Job) -> Result<MemoryTicket<'_>, Interrupted> {
        let state = self.state.lock();
        if state.has_room_for(bytes) {
            return Ok(self.admit(state, bytes));
        }
        drop(state);
        job.release_slot();
        let ticket = job.wait(|job| {
            let wants_all = usize::from(bytes == ALL_MEMORY);
            let mut state = self.state.lock();
            state.waiting_for_all += wants_all;
            let mut wanted = Ok(());
            while wanted.is_ok() && !state.has_room_for(bytes) {
                self.tool_left.wait_for(&mut state, POLL_INTERVAL);
                wanted = job.check_wanted();
            }
            state.waiting_for_all -= wants_all;
            wanted.map(|()| self.admit(state, bytes))
        })?;
        job.acquire_slot()?;
        Ok(ticket)
    }

    fn admit(&self, mut state: parking_lot::MutexGuard<GateState>, bytes: u64) -> MemoryTicket<'_> {
        state.entered += 1;
        let number = state.entered;
        let had_company = !state.inside.is_empty();
        let tool = RunningTool {
            bytes,
            waits_for_input_since: None,
        };
        state.inside.insert(number, tool);
        MemoryTicket {
            gate: self,
            number,
            had_company,
        }
    }
}

/// A tool is inside the gate until this is dropped.
pub(super) struct MemoryTicket<'a> {
    gate: &'a MemoryGate,
    number: u64,
    had_company: bool,
}

impl MemoryTicket<'_> {
    /// Runs `evaluate`, which finds an input that the tool is waiting for.
    pub(super) fn waiting_for_input<T>(&self, evaluate: impl FnOnce() -> T) -> T {
        let set = |since| {
            if let Some(tool) = self.gate.state.lock().inside.get_mut(&self.number) {
                tool.waits_for_input_since = since;
            }
        };
        set(Some(Instant::now()));
        let found = evaluate();
        set(None);
        found
    }

    /// Whether no other tool has run at the same time.
    pub(super) fn was_alone(&self) -> bool {
        !self.had_company && self.gate.state.lock().entered == self.number
    }
}

impl Drop for MemoryTicket<'_> {
    fn drop(&mut self) {
        self.gate.state.lock().inside.remove(&self.number);
        self.gate.tool_left.notify_all();
    }
}

/// Like [`kills_so_far`], but up to a second old, since to read the count takes a while. That can
/// only make a tool that was killed for another reason run once more.
pub(super) fn kills_until_lately() -> u64 {
    const MAX_AGE: Duration = Duration::from_secs(1);
    static LAST: Mutex<Option<(Instant, u64)>> = Mutex::new(None);
    let mut last = LAST.lock();
    last.take_if(|(read, _)| read.elapsed() > MAX_AGE);
    last.get_or_insert_with(|| (Instant::now(), kills_so_far()))
        .1
}

/// How many processes the kernel has killed for want of memory, in any control group.
pub(super) fn kills_so_far() -> u64 {
    number_after(
        "oom_kill ",
        &fs::read_to_string("/proc/vmstat").unwrap_or_default(),
    )
    .unwrap_or(0)
}

/// The memory that this process and its children can have: the machine's, or less in a container.
pub fn machine_memory() -> u64 {
    let read = |path: &Path| fs::read_to_string(path).unwrap_or_default();
    let installed = number_after("MemTotal:", &read("/proc/meminfo".as_ref()));
    let mut limit = installed.map_or(u64::MAX, |kibibytes| kibibytes << 10);
    // Each line is a number, the controllers and a path. Version 2 lists no controllers.
    for line in read("/proc/self/cgroup".as_ref()).lines() {
        let (top, file, group) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
            [_, "", group] => ("/sys/fs/cgroup", "memory.max", group),
            [_, "memory", group] => ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", group),
            _ => continue,
        };
        for group in Path::new(group.trim_start_matches('/')).ancestors() {
            let own = number_after("", &read(&Path::new(top).join(group).join(file)));
            limit = limit.min(own.unwrap_or(u64::MAX));
        }
    }
    limit
}

fn number_after(start: &str, text: &str) -> Option<u64> {
    let rest = text.lines().find_map(|line| line.strip_prefix(start))?;
    rest.split_whitespace().next()?.parse().ok()
}
