//! The `-j` slots of one evaluation, and the order in which waiting tools get them.
//!
//! A build ends soonest if the tool with the longest chain of work after it starts first. But a
//! tool that is passed over keeps its thread, and all that waits for it stays in memory. So time
//! spent waiting counts as chain too: a tool overtakes an earlier one only if its chain is longer
//! by more than that one has waited.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

pub(super) struct Slots {
    /// It is 0 whenever a thread waits, since a slot that is given up goes straight to one.
    free: usize,
    /// The waiting threads, with the next one last. The second part of a key is the order in which
    /// they came.
    waiting: BTreeMap<(i128, Reverse<u64>), SyncSender<()>>,
    arrivals: u64,
    began: Instant,
}

impl Slots {
    pub(super) fn new(count: usize) -> Slots {
        Slots {
            free: count,
            waiting: BTreeMap::new(),
            arrivals: 0,
            began: Instant::now(),
        }
    }

    pub(super) fn free(&self) -> usize {
        self.free
    }

    pub(super) fn waiting(&self) -> usize {
        self.waiting.len()
    }

    /// Takes a slot if one is free.
    pub(super) fn try_take(&mut self) -> bool {
        let is_free = self.free > 0;
        self.free -= usize::from(is_free);
        is_free
    }

    /// Joins the queue, for a tool with a `chain` this long. The slot comes on the channel.
    pub(super) fn enqueue(&mut self, chain: Duration) -> Receiver<()> {
        let urgency = chain.as_micros() as i128 - self.began.elapsed().as_micros() as i128;
        let (grant, granted) = sync_channel(1);
        self.arrivals += 1;
        self.waiting
            .insert((urgency, Reverse(self.arrivals)), grant);
        granted
    }

    pub(super) fn give_back(&mut self) {
        match self.waiting.pop_last() {
            Some((_, grant)) => grant.send(()).expect("a waiting thread never leaves"),
            None => self.free += 1,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_chain_goes_first_unless_another_has_waited_for_longer() {
        let hours = |count: u64| Duration::from_hours(count);
        let mut slots = Slots::new(1);
        assert!(slots.try_take() && !slots.try_take());
        let short = slots.enqueue(hours(1));
        let long = slots.enqueue(hours(3));
        let equally_short = slots.enqueue(hours(1));
        slots.began -= Duration::from_secs(2);
        let late = slots.enqueue(hours(1) + Duration::from_secs(1));

        for next in [&long, &short, &equally_short, &late] {
            assert!(next.try_recv().is_err());
            slots.give_back();
            assert!(next.try_recv().is_ok());
        }
        slots.give_back();
        assert_eq!((slots.free(), slots.waiting()), (1, 0));
    }
}
