//! Threads for commands and evaluations. A few outlive their work, and are used again.
//!
//! That is not to save the cost of starting a thread. RocksDB draws the heights in its skip lists
//! from a generator that each thread seeds with its own address, and a new thread gets the address
//! of the last one that ended. With new threads for each command, every command would draw the same
//! few heights, and lookups would slow down in proportion to the number of commands served.

use std::sync::mpsc::{Sender, channel};

use parking_lot::Mutex;

/// Parsing and walking directories recurse as deep as their limits allow. This is eight times
/// Rust's default, for a wide margin, since pages of a stack that are never touched cost nothing.
pub const STACK_BYTES: usize = 16 << 20;
/// A command uses two threads, one to serve it and one to evaluate. This keeps enough for two
/// commands side by side.
const MAX_IDLE: usize = 4;

type ThreadWork = Box<dyn FnOnce() + Send>;

/// A way to hand work to each thread that is waiting for some.
static IDLE: Mutex<Vec<Sender<ThreadWork>>> = Mutex::new(Vec::new());

/// Starts `work` at once, on a thread that does nothing else meanwhile.
pub fn start_thread(work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let work = Box::new(work);
    let idle = IDLE.lock().pop();
    if let Some(thread) = idle {
        thread.send(work).expect("an idle thread waits for work");
    } else {
        std::thread::Builder::new()
            .name("command".into())
            .stack_size(STACK_BYTES)
            .spawn(|| serve(work))?;
    }
    Ok(())
}

/// Does `work`, and then waits for more, unless enough other threads are waiting already.
fn serve(mut work: ThreadWork) {
    let (sender, more_work) = channel();
    loop {
        work();
        let mut idle = IDLE.lock();
        if idle.len() == MAX_IDLE {
            return;
        }
        idle.push(sender.clone());
        drop(idle);
        work = more_work.recv().expect("this thread holds a sender");
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::{Arc, Barrier};

    use super::*;

    /// The threads that `count` pieces of work ran on, all at once.
    fn run_together(count: usize) -> HashSet<std::thread::ThreadId> {
        let barrier = Arc::new(Barrier::new(count));
        let (sender, threads) = channel();
        for _ in 0..count {
            let barrier = barrier.clone();
            let sender = sender.clone();
            let work = move || {
                barrier.wait();
                sender.send(std::thread::current().id()).unwrap();
            };
            start_thread(work).unwrap();
        }
        drop(sender);
        threads.into_iter().collect()
    }

    #[test]
    fn work_never_waits_for_a_thread_and_threads_are_used_again() {
        let first = run_together(3 * MAX_IDLE);
        assert_eq!(first.len(), 3 * MAX_IDLE);
        while IDLE.lock().len() < MAX_IDLE {
            std::thread::yield_now();
        }
        assert!(run_together(MAX_IDLE).is_subset(&first));
    }
}
