//! Carries a tool's lookups and listings from the filesystem's threads to its supervisor.
//!
//! The tool stands still until it has an answer, and waking a second thread for each lookup leaves
//! its core idle for longer than the answer takes. So where an input has been evaluated already, the
//! filesystem's thread replies at once. It still queues the lookup, and the supervisor later
//! answers that as any other, which records it. If the two answers differed, the run would fail.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};

use nix::sys::eventfd::{EfdFlags, EventFd};
use vesta_evaluator::internal::KnownInputs;
use vesta_store::{Context, Error, Result};
use vesta_vfs::{LookupResult, ViewRequest};

use crate::run::observations::reply_for;

/// The requests that the filesystem has passed on for one run.
pub(super) struct RequestQueue {
    requests: mpsc::Receiver<ViewRequest>,
    /// Becomes readable when the tool waits for an answer. `poll` cannot wait for the channel.
    wakeup: Arc<EventFd>,
    has_answered_wrongly: Arc<AtomicBool>,
}

impl RequestQueue {
    /// Also returns the filesystem's end. That runs on threads which all runs share, so it must not
    /// wait for anything.
    pub(super) fn new(
        known: Option<KnownInputs>,
    ) -> Result<(RequestQueue, impl Fn(ViewRequest) + Send + Sync + 'static)> {
        let wakeup = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC).doing("make an eventfd")?);
        let has_answered_wrongly = Arc::new(AtomicBool::new(false));
        let (sender, requests) = mpsc::channel();
        let queue = RequestQueue {
            requests,
            wakeup: wakeup.clone(),
            has_answered_wrongly: has_answered_wrongly.clone(),
        };
        let enqueue = move |request| match (early_answer(known.as_ref(), &request), request) {
            (Some(early), ViewRequest::LookUp(path, reply)) => {
                let has_answered_wrongly = has_answered_wrongly.clone();
                let compare = move |late: LookupResult| {
                    has_answered_wrongly.fetch_or(late != early, Ordering::Relaxed);
                };
                // It is queued first, so that the tool cannot end before that.
                if sender
                    .send(ViewRequest::LookUp(path, Box::new(compare)))
                    .is_ok()
                {
                    reply(early);
                }
            }
            (_, request) => {
                if sender.send(request).is_ok() {
                    let _ = wakeup.write(1);
                }
            }
        };
        Ok((queue, enqueue))
    }

    /// What to poll for a request that the tool waits for. Once it is readable, call
    /// [`RequestQueue::note_wakeup`].
    pub(super) fn wakeup(&self) -> BorrowedFd<'_> {
        self.wakeup.as_fd()
    }

    pub(super) fn note_wakeup(&self) -> Result<()> {
        self.wakeup.read().doing("wait for a tool").map(drop)
    }

    /// The requests so far, in the order in which they came.
    pub(super) fn take(&self) -> impl Iterator<Item = ViewRequest> {
        self.requests.try_iter()
    }

    /// Fails if the tool was told something else than what has been recorded.
    pub(super) fn check_early_answers(&self) -> Result<()> {
        if self.has_answered_wrongly.load(Ordering::Relaxed) {
            let error = Error::new("the tool was shown a file that is not among its inputs");
            return Err(error.hint("this is a fault in Vesta; please report it"));
        }
        Ok(())
    }
}

fn early_answer(known: Option<&KnownInputs>, request: &ViewRequest) -> Option<LookupResult> {
    match request {
        ViewRequest::LookUp(path, _) => known?.at(path).map(reply_for),
        ViewRequest::List(..) => None,
    }
}
