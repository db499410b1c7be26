//! Builds one candidate, and says whether it is good or bad.

use std::collections::HashMap;

use vesta_evaluator::{Failure, FailureKind, MAIN_MODEL, Wanted};
use vesta_store::text::show;
use vesta_store::{Context, Error, ErrorKind, Uid, VersionName};

use super::candidate::Candidate;
use super::{BisectCommand, BisectRequest, BisectStep, Verdict};
use crate::building::records::BuildRecord;
use crate::building::{CaseOutcome, ResultPlace, TestRequest, run_tests};
use crate::evaluation::Supervisor;
use crate::input::{BuildInput, LentModel, has_model, nearest_with_model, working_directory};
use crate::{EngineError, Invocation, Notice};

/// How many failed tests a verdict names.
const MAX_NAMED_TESTS: usize = 3;

/// What came of building one candidate.
enum Tried {
    Judged(Verdict),
    /// The names of the tests, with their outcomes.
    Tested(Vec<(String, CaseOutcome)>),
}

pub(super) struct Judge<'a> {
    pub invocation: &'a Invocation<'a>,
    request: &'a BisectRequest<'a>,
    /// The model that the user has chosen for every version.
    chosen_model: Option<LentModel>,
    /// The model for the versions that can borrow none from a later version.
    spare_model: Option<LentModel>,
    /// The lender that the user was last told of.
    lender: Option<String>,
    /// By the model's UID, which covers all that tests can depend on. A command is also told the
    /// version's name.
    tried: HashMap<(Uid, Option<VersionName>), Tried>,
    /// The only tests that count, once a bad version has been found.
    heeded_tests: Option<Vec<String>>,
    /// The full report for each version that has failed or has not built, as it was last tried.
    reports: HashMap<VersionName, String>,
    pub steps: Vec<BisectStep>,
    pub tools_run: u64,
}

impl<'a> Judge<'a> {
    /// `line` has the versions that the search begins with.
    pub(super) fn new(
        invocation: &'a Invocation<'a>,
        request: &'a BisectRequest<'a>,
        line: &[VersionName],
    ) -> Result<Judge<'a>, EngineError> {
        let store = invocation.store;
        let (mut chosen_model, mut spare_model) = (None, None);
        if let Some(model) = &request.model {
            chosen_model = Some(LentModel::of(store, BuildInput::named(invocation, model)?)?);
        } else if let Some(bad) = line.last() {
            spare_model = Some(model_to_spare(invocation, bad)?);
        }
        Ok(Judge {
            invocation,
            request,
            chosen_model,
            spare_model,
            lender: None,
            tried: HashMap::new(),
            heeded_tests: None,
            reports: HashMap::new(),
            steps: Vec::new(),
            tools_run: 0,
        })
    }

    pub(super) fn verdict(&mut self, candidate: &Candidate) -> Result<Verdict, EngineError> {
        self.invocation.check_still_wanted()?;
        let verdict = match self.input_of(candidate) {
            Ok((input, model)) => {
                let name = self.request.command.map(|_| candidate.version.clone());
                if let Some(known) = self.tried.get(&(model, name.clone())) {
                    return Ok(self.verdict_on(known));
                }
                let tried = self.try_out(input, &candidate.version)?;
                let verdict = self.verdict_on(&tried);
                self.tried.insert((model, name), tried);
                verdict
            }
            Err(failure) => skipped_for(&failure)?,
        };
        let step = BisectStep {
            version: candidate.version.clone(),
            with: candidate.swapped_in(),
            verdict: verdict.clone(),
        };
        if let Some(on_step) = self.request.on_step {
            on_step(&step);
        }
        self.steps.push(step);
        Ok(verdict)
    }

    /// From now on, only the tests count that have failed in `bad`. A mixture of old and new imports
    /// may break others, and that says nothing of this fault.
    pub(super) fn heed_only_what_fails_in(&mut self, bad: &Candidate) {
        if let Ok((_, model)) = self.input_of(bad)
            && let Some(Tried::Tested(tests)) = self.tried.get(&(model, None))
        {
            let failed = tests.iter().filter(|(_, outcome)| has_failed(*outcome));
            self.heeded_tests = Some(failed.map(|(name, _)| name.clone()).collect());
        }
    }

    fn verdict_on(&self, tried: &Tried) -> Verdict {
        match tried {
            Tried::Judged(verdict) => verdict.clone(),
            Tried::Tested(tests) => {
                let mut tests = tests.clone();
                if let Some(heeded) = &self.heeded_tests {
                    tests.retain(|(name, _)| heeded.contains(name));
                }
                verdict_of(&tests)
            }
        }
    }

    fn input_of(&mut self, candidate: &Candidate) -> Result<(BuildInput, Uid), Failure> {
        let store = self.invocation.store;
        let version = candidate.record(store)?;
        let mut lent = self.chosen_model.clone();
        if lent.is_none() && !has_model(store, &version)? {
            let later = self.invocation.engine.lenders.model_for(store, &version)?;
            lent = later.or_else(|| self.spare_model.clone());
            let lender = lent.as_ref().map(|lent| lent.lender.clone());
            if let Some(new) = lender.filter(|lender| self.lender.as_ref() != Some(lender)) {
                let note = format!("versions without a {MAIN_MODEL} use that of {new}");
                self.invocation.observer.notice(Notice::Note(&note));
                self.lender = Some(new);
            }
        }
        let input = match lent {
            Some(lent) => BuildInput::with_lent_model(store, &version, &lent)?,
            None => BuildInput::with_own_model(store, &version, b"")?,
        };
        let model = input.goal.as_ref().map_err(Failure::clone)?.model;
        Ok((input, model))
    }

    fn try_out(&mut self, input: BuildInput, name: &VersionName) -> Result<Tried, EngineError> {
        let tried = match self.request.command {
            Some(command) => self.run_command(input, name, command).map(Tried::Judged),
            None => self.run_tests(input, name),
        };
        match &tried {
            Err(EngineError::Evaluation(failed))
                if !failed.was_cancelled
                    && let Some(failure) = failed.failures.first() =>
            {
                let report = failed.sources.reporter(self.invocation).failure(failure);
                self.reports.insert(name.clone(), report);
                skipped_for(failure).map(Tried::Judged)
            }
            _ => tried,
        }
    }

    /// Shows the user in full what went wrong in `version`, if anything did.
    pub(super) fn show_report(&self, version: &VersionName) {
        if let Some(report) = self.reports.get(version) {
            let note = format!("this went wrong in {version}:\n{report}");
            self.invocation.observer.notice(Notice::Note(&note));
        }
    }

    fn run_tests(&mut self, input: BuildInput, name: &VersionName) -> Result<Tried, EngineError> {
        let mut request = TestRequest::new("", self.request.timeout);
        request.options = self.request.options.clone();
        let input = input.with_target(self.request.target.as_deref(), Wanted::Tests);
        let supervisor = Supervisor::new(self.invocation, &input);
        let (counts, report) = run_tests(self.invocation, &input, supervisor, &request)?;
        self.tools_run += counts.tools_run;
        let cases = report?.cases;
        let failed = cases.iter().find(|case| case.outcome.is_failure());
        if let Some(failed) = failed.filter(|case| !case.output.is_empty()) {
            self.reports.insert(name.clone(), failed.output.clone());
        }
        let tests = cases.into_iter().map(|case| (case.name, case.outcome));
        Ok(Tried::Tested(tests.collect()))
    }

    fn run_command(
        &mut self,
        input: BuildInput,
        name: &VersionName,
        command: &dyn BisectCommand,
    ) -> Result<Verdict, EngineError> {
        let store = self.invocation.store;
        let input = input.with_target(self.request.target.as_deref(), Wanted::Value);
        let supervisor = Supervisor::new(self.invocation, &input).fetching_files();
        let evaluated = supervisor.evaluate(self.request.options.for_session())?;
        self.tools_run += BuildRecord::save(store, &input, &evaluated.session)
            .counts
            .tools_run;
        let place = ResultPlace::of(&input, &evaluated.session);
        let shipment = evaluated
            .value(&input.sources)?
            .into_shipment(store, place.names)?;

        // Each try gets a new directory, so that what one command leaves cannot sway the next.
        let copy = tempfile::tempdir_in(store.scratch()).doing("make a directory for a result")?;
        store.ship(shipment.tree, b"", copy.path())?;
        Ok(command.judge(name, copy.path())?)
    }
}

/// The model of `bad`, or of a later version, or else of the user's directory if that is for the same
/// package. The last is the case just after `vesta adopt` and `vesta import-git` in a checkout.
fn model_to_spare(invocation: &Invocation, bad: &VersionName) -> Result<LentModel, EngineError> {
    let store = invocation.store;
    let version = store.version(bad)?;
    if has_model(store, &version)? {
        return LentModel::of(store, BuildInput::with_own_model(store, &version, b"")?);
    }
    if let Some(later) = invocation.engine.lenders.model_for(store, &version)? {
        return Ok(later);
    }
    let directory = nearest_with_model(&invocation.user.directory);
    if directory.join(MAIN_MODEL).exists()
        && let Ok(package) = working_directory(invocation, directory).and_then(|it| it.package())
        && package == bad.package
    {
        return LentModel::of(store, BuildInput::named(invocation, directory)?);
    }
    let error = Error::new(format!(
        "{bad} has no {MAIN_MODEL}, nor has any later version"
    ));
    let hint = "run `vesta adopt` in a checkout of the project, and name that with --model DIR";
    Err(error.hint(hint).into())
}

/// A version that does not build is skipped. Trouble with the repository ends the search, since it
/// says nothing about the version.
fn skipped_for(failure: &Failure) -> Result<Verdict, EngineError> {
    if let FailureKind::System(ErrorKind::Damaged | ErrorKind::DiskFull) = failure.kind() {
        return Err(failure.to_error().into());
    }
    let first_line = failure.message().lines().next().unwrap_or_default();
    Ok(Verdict::Skipped(show(first_line.as_bytes())))
}

fn has_failed(outcome: CaseOutcome) -> bool {
    outcome.is_failure() && outcome != CaseOutcome::Broken
}

/// One test that fails makes a version bad, even if others cannot be built.
fn verdict_of(tests: &[(String, CaseOutcome)]) -> Verdict {
    let describe = |is_wanted: fn(CaseOutcome) -> bool| {
        let wanted = tests.iter().filter(|(_, outcome)| is_wanted(*outcome));
        let mut parts: Vec<_> = wanted
            .map(|(name, outcome)| format!("{} {outcome}", show(name.as_bytes())))
            .collect();
        if parts.len() > MAX_NAMED_TESTS {
            let more = parts.drain(MAX_NAMED_TESTS..).count();
            parts.push(format!("and {more} more"));
        }
        (!parts.is_empty()).then(|| parts.join(", "))
    };
    if let Some(failed) = describe(has_failed) {
        Verdict::Bad(failed)
    } else if let Some(broken) = describe(|outcome| outcome == CaseOutcome::Broken) {
        Verdict::Skipped(broken)
    } else if tests
        .iter()
        .any(|(_, outcome)| *outcome == CaseOutcome::Passed)
    {
        Verdict::Good
    } else {
        Verdict::Skipped("no test ran".into())
    }
}
