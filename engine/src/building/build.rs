//! A build: snapshot the sources, evaluate the model, and ship the result.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use vesta_bridges::Traffic;
use vesta_evaluator::{
    Caching, Counts, Data, Difference, MAIN_MODEL, Options, Session, ToolRecord, Wanted,
};
use vesta_store::text::show_path;
use vesta_store::{Error, ErrorKind, Result};

use super::DEFAULT_OUT;
use super::records::BuildRecord;
use crate::evaluation::Supervisor;
use crate::input::{BuildInput, Sources};
use crate::{EvaluationOptions, FailedEvaluation, Invocation, Notice, upkeep};

/// What to build, and where to put it.
#[non_exhaustive]
pub struct BuildRequest {
    /// A directory, a model's file or a version.
    pub input: PathBuf,
    /// The only part of the result to build, such as `debug/hello`.
    pub target: Option<OsString>,
    /// Where to ship the result. Without it, a working directory's result goes to its `vesta-out`,
    /// and a version's is only kept in the repository.
    pub out: Option<PathBuf>,
    /// Whether to run each tool twice, and compare its outputs.
    pub check_reproducible: bool,
    pub options: EvaluationOptions,
}

impl BuildRequest {
    /// A request for all of `input`, with the usual options.
    pub fn new(input: impl Into<PathBuf>) -> BuildRequest {
        BuildRequest {
            input: input.into(),
            target: None,
            out: None,
            check_reproducible: false,
            options: EvaluationOptions::default(),
        }
    }

    fn session_options(&self) -> Options {
        let mut options = self.options.for_session();
        if self.check_reproducible {
            options.repeats_tools = true;
            // A hit in the function cache would hide that function's tools.
            if options.caching == Caching::All {
                options.caching = Caching::ToolsOnly;
            }
        }
        options
    }
}

/// What a build did, whether it succeeded or not.
#[non_exhaustive]
pub struct Built {
    pub sources: Sources,
    /// `None` if the build succeeded.
    pub failure: Option<Box<FailedEvaluation>>,
    /// The directory that the result was shipped to, if it was.
    pub out: Option<PathBuf>,
    /// The parts of the result that are not files, and so cannot be shipped.
    pub values: Vec<PlainValue>,
    pub counts: Counts,
    /// The tools that really ran.
    pub tools: Vec<ToolRecord>,
    /// The tools that gave two different results, if the request asked to check that.
    pub unreproducible: Vec<Difference>,
    /// What went to and from remote servers, if any were used.
    pub traffic: Option<Traffic>,
    pub times: BuildTimes,
}

impl Built {
    /// Makes the build count as failed, because a step that the caller took after it has failed.
    pub fn fail_with(&mut self, error: Error) {
        self.out = None;
        let failure = self.failure.get_or_insert_with(|| {
            Box::new(FailedEvaluation {
                sources: self.sources.clone(),
                failures: Vec::new(),
                was_cancelled: false,
            })
        });
        failure.failures.push(error.into());
    }
}

/// A part of a result that is not a file, such as a number.
#[non_exhaustive]
pub struct PlainValue {
    /// Where it is in the result. It is empty if this is the whole result.
    pub path: Vec<u8>,
    pub value: Data,
    /// The value as a model would write it.
    pub text: String,
}

/// How long each phase of a build took. They follow one another in this order.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct BuildTimes {
    pub snapshot: Duration,
    pub evaluate: Duration,
    pub ship: Duration,
}

impl BuildTimes {
    pub fn total(&self) -> Duration {
        self.snapshot + self.evaluate + self.ship
    }
}

/// Builds what `request` names, and ships the result.
///
/// A fault in a model, or a tool that fails, is not an `Err`: it is in [`Built::failure`], beside
/// the account of what did run. If the build meets damage to the repository, it repairs what it can
/// and builds once more, since whatever a tool made can be made again.
pub fn build(invocation: &Invocation, request: &BuildRequest) -> Result<Built> {
    invocation.store.keep_reserve()?;
    let outcome = build_once(invocation, request);
    let Some(damage) = damage_in(&outcome) else {
        return outcome;
    };
    invocation.observer.notice(Notice::Repairing(&damage));
    upkeep::repair(invocation, &[])?;
    build_once(invocation, request)
}

/// The damage that made a build fail, if that is what did.
fn damage_in(outcome: &Result<Built>) -> Option<Error> {
    match outcome {
        Ok(built) => Some(built.failure.as_ref()?.damage()?.to_error()),
        Err(error) if error.kind() == ErrorKind::Damaged => Some(error.clone()),
        Err(_) => None,
    }
}

fn build_once(invocation: &Invocation, request: &BuildRequest) -> Result<Built> {
    let began = Instant::now();
    let input = BuildInput::named(invocation, &request.input)?
        .with_target(request.target.as_deref(), Wanted::Value);
    let out = match &request.out {
        Some(out) => Some(invocation.user.path(out)),
        None => input.sources.directory().map(|path| path.join(DEFAULT_OUT)),
    };

    let evaluation_began = Instant::now();
    let reporter = input.sources.reporter(invocation);
    let mut supervisor = Supervisor::new(invocation, &input)
        .showing_tool_output(&reporter)
        .using_graph()
        .keeping_trace();
    if out.is_some() {
        supervisor = supervisor.fetching_files();
    }
    let mut evaluated = supervisor.evaluate(request.session_options())?;

    let shipping_began = Instant::now();
    let record = BuildRecord::save(invocation.store, &input, &evaluated.session);
    let mut values = Vec::new();
    if let Ok(data) = &evaluated.result {
        let place = ResultPlace::of(&input, &evaluated.session);
        match ship(
            invocation,
            &input,
            &place,
            data.clone(),
            &record,
            out.as_deref(),
        ) {
            Ok(unshipped) => values = unshipped,
            Err(error) => evaluated.result = Err(vec![error.into()]),
        }
    }
    let times = BuildTimes {
        snapshot: evaluation_began - began,
        evaluate: shipping_began - evaluation_began,
        ship: shipping_began.elapsed(),
    };

    let failure = evaluated.value(&input.sources).err();
    Ok(Built {
        sources: record.sources,
        out: if failure.is_none() { out } else { None },
        failure,
        values,
        counts: record.counts,
        tools: record.tools,
        unreproducible: evaluated.session.differences(),
        traffic: evaluated.traffic.take(),
        times,
    })
}

/// Where in the output directory the value of a build's target belongs.
pub(crate) struct ResultPlace<'a> {
    pub names: &'a [Vec<u8>],
    /// The path at or below which the value takes the place of what was shipped earlier.
    pub replaces: Vec<u8>,
}

impl<'a> ResultPlace<'a> {
    pub(crate) fn of(input: &'a BuildInput, session: &Session) -> Self {
        let names = input.target();
        match session.project_target() {
            // The files of an adopted project's target lie among those of its other targets. No
            // path has a zero byte in it, so this one replaces nothing.
            Some(target) => ResultPlace {
                names: &names[..target.depth],
                replaces: vec![0],
            },
            None => ResultPlace {
                names,
                replaces: names.join(&b'/'),
            },
        }
    }
}

/// Keeps the result's files in the repository, and writes them to `out`. Returns the rest of it.
fn ship(
    invocation: &Invocation,
    input: &BuildInput,
    place: &ResultPlace,
    result: Data,
    record: &BuildRecord,
    out: Option<&Path>,
) -> Result<Vec<PlainValue>> {
    let store = invocation.store;
    let shipment = result.into_shipment(store, place.names)?;
    record.note_result(store, shipment.tree);

    // The mount shows the result of a version's main model, under `out`.
    if let (Some(version), Ok(goal)) = (&input.sources.version, &input.goal)
        && goal.place.path == MAIN_MODEL.as_bytes()
    {
        store.set_results(version, shipment.tree)?;
        let answers = &invocation.engine.on_demand.answers;
        answers.forget_failures(Some(version));
    }
    if let Some(out) = out {
        if out.starts_with(store.root()) {
            let message = format!("{} lies inside the repository", show_path(out));
            return Err(Error::new(message).hint("ship elsewhere with -o"));
        }
        store.ship(shipment.tree, &place.replaces, out)?;
    }

    let mut values = Vec::new();
    for (path, value) in shipment.rest {
        let text = value.to_model_text(store, false)?;
        values.push(PlainValue { path, value, text });
    }
    Ok(values)
}
