//! Threads for commands and evaluations. A few outlast their work, and are used again.
//!
//! RocksDB draws the heights in its skip lists from a generator that each thread seeds with its own address, and a new
//! thread gets the address of the last. With new threads for each command, every command would draw the same few
//! heights, and lookups would slow down in proportion to the commands served.

use std::sync::mpsc::{Sender, channel};

use parking_lot::Mutex;

const STACK_BYTES: usize = 16 << 20;
const MAX_IDLE: usize = 4;

type Work = Box<dyn FnOnce() + Send>;

static IDLE: Mutex<Vec<Sender<Work>>> = Mutex::new(Vec::new());

/// Starts `work` at once, on a thread that does nothing else meanwhile.
pub(crate) fn start(work: impl FnOnce() + Send + 'static) -> std::io::Result<()> {
    let Some(idle) = IDLE.lock().pop() else {
        let thread = std::thread::Builder::new()
            .name("command".into())
            .stack_size(STACK_BYTES);
        return thread.spawn(|| serve(Box::new(work))).map(drop);
    };
    idle.send(Box::new(work))
        .expect("an idle thread waits for work");
    Ok(())
}

fn serve(first: Work) {
    let (sender, later) = channel();
    for work in [first].into_iter().chain(later) {
        work();
        let mut idle = IDLE.lock();
        if idle.len() == MAX_IDLE {
            return;
        }
        idle.push(sender.clone());
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;
    use std::sync::{Arc, Barrier};

    use super::*;

    /// The threads that `count` pieces of work ran on, all at once.
    fn run_together(count: usize) -> HashSet<std::thread::ThreadId> {
        let (barrier, (sender, threads)) = (Arc::new(Barrier::new(count)), channel());
        for (barrier, sender) in std::iter::repeat_n((barrier, sender), count) {
            start(move || {
                sender
                    .send((barrier.wait(), std::thread::current().id()).1)
                    .unwrap()
            })
            .unwrap();
        }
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
