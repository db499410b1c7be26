//! Times a command, finds a process's peak memory, and writes the figures out.

use std::fs;
use std::process::Command;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use vesta_tests::Outcome;

const MEMORY_POLL: Duration = Duration::from_millis(20);

pub(crate) struct Measured {
    pub seconds: f64,
    /// Of the command's own process, in bytes.
    pub peak_memory: u64,
    pub outcome: Outcome,
}

/// The command must succeed.
pub(crate) fn measure(command: &mut Command) -> Measured {
    let began = Instant::now();
    let child = command
        .spawn()
        .unwrap_or_else(|cause| panic!("cannot run {command:?}: {cause}"));
    let (pid, (running, ended)) = (child.id(), mpsc::channel::<()>());
    let watcher = std::thread::spawn(move || {
        let mut peak = 0;
        while ended.recv_timeout(MEMORY_POLL) == Err(mpsc::RecvTimeoutError::Timeout) {
            peak = peak_memory(pid).max(peak);
        }
        peak
    });
    let outcome = Outcome::from(child.wait_with_output().unwrap());
    let seconds = began.elapsed().as_secs_f64();
    drop(running);
    outcome.ok();
    Measured {
        seconds,
        peak_memory: watcher.join().unwrap(),
        outcome,
    }
}

/// In bytes, and 0 once the process has ended.
pub(crate) fn peak_memory(pid: u32) -> u64 {
    let kibibytes = field(&format!("/proc/{pid}/status"), "VmHWM");
    kibibytes
        .trim_end_matches(" kB")
        .parse()
        .map_or(0, |kibibytes: u64| kibibytes << 10)
}

fn field(path: &str, name: &str) -> String {
    let text = fs::read_to_string(path).unwrap_or_default();
    let value = text
        .lines()
        .find_map(|line| Some(line.strip_prefix(name)?.split_once(':')?.1));
    value.unwrap_or_default().trim().to_owned()
}

/// Lets the disk catch up, and new files grow old enough for their timestamps to be trusted.
pub(crate) fn settle() {
    nix::unistd::sync();
    std::thread::sleep(Duration::from_millis(2100));
}

pub(crate) fn jobs() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub(crate) fn machine() -> String {
    let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    format!(
        "{} cores of {}, Linux {}",
        jobs(),
        field("/proc/cpuinfo", "model name"),
        kernel.trim()
    )
}

pub(crate) fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    (sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0
}

pub(crate) fn duration(seconds: f64) -> String {
    match seconds {
        ..0.01 => format!("{:.1} ms", seconds * 1000.0),
        ..1.0 => format!("{:.0} ms", seconds * 1000.0),
        ..100.0 => format!("{seconds:.1} s"),
        _ => format!("{seconds:.0} s"),
    }
}

pub(crate) fn mebibytes(bytes: u64) -> String {
    format!("{:.0} MiB", bytes as f64 / f64::from(1 << 20))
}

/// Vesta's time over the peer's, as the median of the pairs that ran side by side; then the peer's own time.
pub(crate) fn ratio(vesta: &[f64], peer: &[f64]) -> String {
    let ratio = median(
        &vesta
            .iter()
            .zip(peer)
            .map(|(ours, theirs)| ours / theirs)
            .collect::<Vec<_>>(),
    );
    format!(
        "**{ratio:.*}** of {}",
        if ratio < 0.1 { 3 } else { 2 },
        duration(median(peer))
    )
}

/// The first row is the heading.
pub(crate) fn print_table(title: &str, rows: &[Vec<String>]) {
    println!("\n### {title}\n");
    for (number, row) in rows.iter().enumerate() {
        println!("| {} |", row.join(" | "));
        if number == 0 {
            println!("|{}", "---|".repeat(row.len()));
        }
    }
}
