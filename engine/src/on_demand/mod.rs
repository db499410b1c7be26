//! Builds what programs look at in the mount's directory `build`.
//!
//! The filesystem asks one question at a time, about one path. `answers` remembers what has been
//! found, so that most need no evaluation. Any other becomes a *job*, which all readers with that
//! question wait for together, and which `attempt` does on a thread of its own. Jobs for different
//! paths share their tools as any builds do, through the caches and the runs in flight.

mod answers;
pub(crate) mod attempt;

use std::cell::Cell;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use vesta_store::Store;
use vesta_vfs::internal::{ResultAnswer, ResultBuilder, ResultPath, ResultQuestion, ResultReply};

pub(crate) use self::answers::Answers;
use self::attempt::Attempt;
use crate::evaluation::threads::start_thread;
use crate::{Engine, Observer, User};

/// How long a job goes on without a reader. The kernel holds back all but one of those who look a
/// name up together, and the next needs a moment to take over when that one is interrupted.
const UNAWAITED_TIME: Duration = Duration::from_millis(200);

type JobKey = (ResultPath, ResultQuestion);

/// The [`ResultBuilder`] for all mounts of one engine.
pub(crate) struct OnDemand {
    store: Arc<Store>,
    /// It is gone once the engine has been dropped, though its mounts may be served for longer.
    engine: Weak<Engine>,
    pub answers: Answers,
    /// The readers of each job that is under way.
    jobs: Mutex<HashMap<JobKey, Vec<ResultReply>>>,
}

impl OnDemand {
    pub(crate) fn new(store: Arc<Store>, engine: Weak<Engine>) -> OnDemand {
        OnDemand {
            store,
            engine,
            answers: Answers::default(),
            jobs: Mutex::default(),
        }
    }

    /// Does a job, and answers its readers.
    fn work(&self, engine: &Engine, key: &JobKey) {
        let (path, question) = key;
        // A reader brings no environment, so only the repository's settings count.
        let user = User::new("/".into());
        loop {
            let readers = JobReaders {
                on_demand: self,
                key,
                last_awaited: Cell::new(Instant::now()),
                have_left: Cell::new(false),
            };
            let invocation = engine.invoke(&user, &readers);
            // An equal job may have ended since the reader found no answer.
            let is_new = self.recall(path, *question).is_none();
            let attempt = is_new.then(|| Attempt::make(&invocation, path, *question));

            let mut jobs = self.jobs.lock();
            let has_readers = jobs[key].iter().any(ResultReply::is_awaited);
            if readers.have_left.get() && has_readers && !engine.is_stopping() {
                continue;
            }
            let replies = jobs.remove(key).unwrap_or_default();
            drop(jobs);
            for reply in replies {
                let answer = match &attempt {
                    Some(attempt) => Some(attempt.answer(&self.store)),
                    None => self.recall(path, *question),
                };
                match answer {
                    Some(answer) => reply.send(answer),
                    // A weeding has come between.
                    None => self.build(path, *question, reply),
                }
            }
            return self.store.write_uses();
        }
    }
}

impl ResultBuilder for OnDemand {
    fn recall(&self, path: &ResultPath, question: ResultQuestion) -> Option<ResultAnswer> {
        self.answers.recall(&self.store, path, question)
    }

    fn build(&self, path: &ResultPath, question: ResultQuestion, reply: ResultReply) {
        let Some(engine) = self.engine.upgrade() else {
            return reply.send(ResultAnswer::Failed);
        };
        let key = (path.clone(), question);
        match self.jobs.lock().entry(key.clone()) {
            Entry::Occupied(mut job) => return job.get_mut().push(reply),
            Entry::Vacant(job) => job.insert(vec![reply]),
        };
        let its_key = key.clone();
        if let Err(cause) = start_thread(move || engine.on_demand.work(&engine, &its_key)) {
            tracing::error!(%cause, "cannot start a build for the mount");
            self.jobs.lock().remove(&key);
        }
    }
}

/// Cancels a job that nobody waits for.
struct JobReaders<'a> {
    on_demand: &'a OnDemand,
    key: &'a JobKey,
    last_awaited: Cell<Instant>,
    /// This never becomes false again, since a cancelled evaluation cannot go on.
    have_left: Cell<bool>,
}

impl Observer for JobReaders<'_> {
    fn is_cancelled(&self) -> bool {
        let mut jobs = self.on_demand.jobs.lock();
        let replies = jobs.entry(self.key.clone()).or_default();
        replies.retain(ResultReply::is_awaited);
        if !replies.is_empty() {
            self.last_awaited.set(Instant::now());
        } else if self.last_awaited.get().elapsed() > UNAWAITED_TIME {
            self.have_left.set(true);
        }
        self.have_left.get()
    }
}
