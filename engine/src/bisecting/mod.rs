//! Finds the first version at which a model's tests, or a command, fail.
//!
//! `line` lists the versions from a good one to a bad one, and `search` halves that list. `judge`
//! builds and tries each version that the search picks, straight from the repository. If the first
//! bad version has moved some imports, `moved_imports` finds out whether one of those is to blame.
//! The search then goes on among that package's versions, each of which is put in the import's place
//! as a `candidate`.

mod candidate;
mod judge;
mod line;
mod moved_imports;
mod search;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::Duration;

use vesta_store::{Error, Result, Version, VersionName};

use self::candidate::{Candidate, Move};
use self::judge::Judge;
use self::search::{Boundary, Search};
use crate::{EngineError, EvaluationOptions, Invocation};

/// Where to search, and what to try.
#[non_exhaustive]
pub struct BisectRequest<'a> {
    /// A version that passes.
    pub good: String,
    /// A later one that fails. In the same package, its number or tag alone will do.
    pub bad: String,
    /// The only test or group of tests to run. With a `command`, the only part of the result to build.
    pub target: Option<OsString>,
    /// What judges each version's result, in place of the model's tests.
    pub command: Option<&'a dyn BisectCommand>,
    /// A directory, a model's file or a version, whose model is used in place of each version's own.
    pub model: Option<PathBuf>,
    /// The time-out for each test that has none of its own.
    pub timeout: Duration,
    pub options: EvaluationOptions,
    /// Is called as soon as a version has been tried.
    pub on_step: Option<&'a dyn Fn(&BisectStep)>,
}

impl BisectRequest<'_> {
    /// A request to run all tests, with the usual options.
    pub fn new(good: impl Into<String>, bad: impl Into<String>, timeout: Duration) -> Self {
        BisectRequest {
            good: good.into(),
            bad: bad.into(),
            target: None,
            command: None,
            model: None,
            timeout,
            options: EvaluationOptions::default(),
            on_step: None,
        }
    }
}

/// The front end's way to judge a result.
pub trait BisectCommand {
    /// `result` is a directory with a copy of what `version` builds. An `Err` ends the search.
    fn judge(&self, version: &VersionName, result: &Path) -> Result<Verdict>;

    /// Whether it must see the bad version's result before any other.
    fn starts_with_bad(&self) -> bool {
        false
    }
}

/// How a version did. The texts are safe to show.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum Verdict {
    Good,
    /// With what failed.
    Bad(String),
    /// It could not be tried, for this reason, and is passed over.
    Skipped(String),
}

/// One try.
#[non_exhaustive]
pub struct BisectStep {
    /// The version of the package that the search began in.
    pub version: VersionName,
    /// The versions that were put in place of some of its imports, or of theirs.
    pub with: Vec<VersionName>,
    pub verdict: Verdict,
}

/// Where one package goes from good to bad.
#[non_exhaustive]
pub struct Finding {
    pub first_bad: Version,
    pub last_good: VersionName,
    /// The versions between those two. None could be tried, so any may have brought the fault.
    pub skipped: Vec<VersionName>,
    /// What failed.
    pub failure: String,
    /// If the next finding is in a package that this one imports: from where to where that moved.
    pub moved_import: Option<(VersionName, VersionName)>,
}

#[non_exhaustive]
pub struct Bisection {
    /// The first is for the package that the search began in, and the last has the cause.
    pub findings: Vec<Finding>,
    pub steps: Vec<BisectStep>,
    pub tools_run: u64,
}

/// Searches. It fails if the good version does not pass, or the bad one does not fail.
pub fn bisect(invocation: &Invocation, request: &BisectRequest) -> Result<Bisection, EngineError> {
    let store = invocation.store;
    store.keep_reserve()?;
    let mut line = line::between_named(store, &request.good, &request.bad)?;
    let mut judge = Judge::new(invocation, request, &line)?;
    let mut findings: Vec<Finding> = Vec::new();
    // The versions of `line` take `place` in `system`. At first they are all of it.
    let mut system = Candidate::plain(&line[line.len() - 1]);
    let mut place: Option<Move> = None;
    if request.command.is_some_and(BisectCommand::starts_with_bad) {
        judge.verdict(&system)?;
    }
    loop {
        let in_place = |index: usize| system.with(place.as_ref(), &line[index]);
        let boundary = match search::search(line.len(), |index| judge.verdict(&in_place(index)))? {
            Search::Found(boundary) => boundary,
            Search::WrongEnd(index, verdict) if findings.is_empty() => {
                judge.show_report(&line[index]);
                return Err(wrong_end(request, &line[index], index == 0, verdict).into());
            }
            // Only a test that does not always give the same can get here.
            Search::WrongEnd(..) => break,
        };
        let Boundary { good, bad, failure } = boundary;
        match findings.last_mut() {
            Some(importer) => importer.moved_import = place.clone().map(|it| (it.from, it.to)),
            None => judge.heed_only_what_fails_in(&in_place(bad)),
        }
        findings.push(Finding {
            first_bad: store.version(&line[bad])?,
            last_good: line[good].clone(),
            skipped: line[good + 1..bad].to_vec(),
            failure,
            moved_import: None,
        });
        let ends = [&line[good], &line[bad]];
        let Some((blamed, moved)) =
            moved_imports::blame(&mut judge, &system, place.as_ref(), ends)?
        else {
            break;
        };
        // A package that comes round again has been searched already.
        if findings
            .iter()
            .any(|found| found.last_good.package == moved.to.package)
        {
            break;
        }
        line = line::within_package(&moved.from, &moved.to);
        (system, place) = (blamed, Some(moved));
    }
    Ok(Bisection {
        findings,
        tools_run: judge.tools_run,
        steps: judge.steps,
    })
}

/// The error for a version at one end of the search that is not as the user said.
fn wrong_end(request: &BisectRequest, end: &VersionName, is_good: bool, verdict: Verdict) -> Error {
    match verdict {
        Verdict::Good => Error::new(format!("{end} was given as bad, but it passes"))
            .hint("name a version that fails, after one that passes"),
        Verdict::Bad(failure) => {
            let error = Error::new(format!("{end} was given as good, but it fails: {failure}"));
            error.hint(match request.command {
                Some(_) => "name an older version, at which the command succeeds",
                None => "name an older version, or choose the test that matters with -t",
            })
        }
        Verdict::Skipped(reason) => {
            let role = if is_good { "good" } else { "bad" };
            Error::new(format!(
                "{end} was given as {role}, but it cannot be tried: {reason}"
            ))
            .hint("name a version that builds and has the test, or another model with --model")
        }
    }
}
