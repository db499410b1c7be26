//! One evaluation for one of the mount's questions, and what came of it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use vesta_evaluator::internal::{BuildOrigin, Part, Probe};
use vesta_evaluator::{Failure, FailureKind, Wanted};
use vesta_store::text::show;
use vesta_store::{Error, ErrorKind, Result, Store};
use vesta_vfs::internal::{ResultAnswer, ResultPath, ResultQuestion};

use super::answers::answer_from;
use crate::building::records::BuildRecord;
use crate::evaluation::Supervisor;
use crate::input::BuildInput;
use crate::{EvaluationOptions, Invocation, upkeep};

pub(crate) struct Attempt {
    pub path: ResultPath,
    pub question: ResultQuestion,
    pub outcome: Result<Part, Vec<Failure>>,
    pub record: BuildRecord,
    pub was_cancelled: bool,
    pub ended: Instant,
    /// How many versions the package had. A new one may bring the model that this one lacked.
    pub versions: u64,
}

/// The input whose goal is `path`, for a supervisor that probes it.
pub(crate) fn input_for(invocation: &Invocation, path: &ResultPath) -> Result<BuildInput> {
    let version = invocation.store.version(&path.version)?;
    let target = OsStr::from_bytes(&path.path);
    let input = BuildInput::of_version(invocation, &version, b"")?;
    Ok(input.with_target(Some(target), Wanted::Value))
}

impl Attempt {
    /// Evaluates, and has the engine remember the outcome. Like a build, it repairs any damage that
    /// it meets, and tries once more.
    pub(crate) fn make(
        invocation: &Invocation,
        path: &ResultPath,
        question: ResultQuestion,
    ) -> Arc<Attempt> {
        let (version, shown) = (&path.version, show(&path.path));
        tracing::info!(%version, path = shown, ?question, "evaluating for the mount");
        let mut attempt = Attempt::once(invocation, path, question);
        let is_damage =
            |failure: &Failure| failure.kind() == FailureKind::System(ErrorKind::Damaged);
        if attempt.failures().iter().any(is_damage) && upkeep::repair(invocation, &[]).is_ok() {
            attempt = Attempt::once(invocation, path, question);
        }
        if let Some(failure) = attempt.failures().first() {
            tracing::info!(%version, path = shown, failure = failure.message(), "a build for the mount fails");
        }
        let attempt = Arc::new(attempt);
        if !attempt.was_cancelled {
            let answers = &invocation.engine.on_demand.answers;
            answers.remember(invocation.store, attempt.clone());
        }
        attempt
    }

    fn once(invocation: &Invocation, path: &ResultPath, question: ResultQuestion) -> Attempt {
        let versions = invocation.store.version_count(&path.version.package);
        let mut attempt = Attempt {
            path: path.clone(),
            question,
            outcome: Err(Vec::new()),
            record: BuildRecord::of_nothing(&path.version),
            was_cancelled: false,
            ended: Instant::now(),
            versions: versions.unwrap_or(0),
        };
        // A bug must not leave the readers waiting.
        let evaluated = catch_unwind(AssertUnwindSafe(|| attempt.evaluate(invocation)));
        let bug = |_| {
            Err(Error::new(
                "Vesta met a bug in itself; the repository's log has the details",
            ))
        };
        if let Err(error) = evaluated.unwrap_or_else(bug) {
            attempt.outcome = Err(vec![error.into()]);
        }
        attempt.ended = Instant::now();
        attempt
    }

    fn evaluate(&mut self, invocation: &Invocation) -> Result<()> {
        let store = invocation.store;
        store.keep_reserve()?;
        let probe = match self.question {
            ResultQuestion::Entry => Probe::Entry,
            ResultQuestion::Names => Probe::Listing,
            ResultQuestion::Uid => Probe::Whole,
        };
        let input = input_for(invocation, &self.path)?;
        let mut supervisor = Supervisor::new(invocation, &input)
            .probing(probe)
            .for_origin(BuildOrigin::Reader);
        if probe == Probe::Entry {
            supervisor = supervisor.using_graph().fetching_files();
        }
        let evaluated = supervisor.evaluate(EvaluationOptions::default().for_session())?;

        let session = &evaluated.session;
        self.record = BuildRecord::of(&input, session);
        // `vesta shell` evaluates the goal as a build would, and not every path is a project's target.
        if let (Some(goal), Some(project)) = (&mut self.record.goal, session.project_target()) {
            goal.target.truncate(project.depth);
        }
        if self.record.counts.tools_run > 0 {
            self.record.add_to_totals(store)?;
        }
        self.was_cancelled = session.is_cancelled() && evaluated.result.is_err();
        self.outcome = match &evaluated.result {
            Ok(data) => Ok(data.clone().into_part(store, probe)?),
            Err(failures) => Err(failures.clone()),
        };
        Ok(())
    }

    pub(crate) fn failures(&self) -> &[Failure] {
        self.outcome.as_ref().err().map_or(&[], Vec::as_slice)
    }

    /// The answer for a reader. The caller must still have the lease under which the attempt was
    /// made, so that no weeding can have deleted what it found.
    pub(crate) fn answer(&self, store: &Store) -> ResultAnswer {
        let Ok(part) = &self.outcome else {
            return ResultAnswer::Failed;
        };
        loop {
            match answer_from(store, part, self.question, store.weeding_count()) {
                Ok(Some(answer)) => return answer,
                Ok(None) => {}
                Err(_) => return ResultAnswer::Failed,
            }
        }
    }
}
