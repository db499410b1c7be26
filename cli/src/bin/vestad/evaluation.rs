//! Runs an evaluation for a client: shows its progress and warnings, and cancels it if the client goes.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use vesta::arguments::Evaluation;
use vesta::protocol;
use vesta_evaluator::{Caching, Data, Failure, Options, Reporter, Session, Tools};
use vesta_store::{Context, Result};

use crate::client::Client;
use crate::server::Server;
use crate::subject::Subject;

const TICK: Duration = Duration::from_millis(50);
const STACK_BYTES: usize = 16 << 20;

pub(crate) struct Evaluated {
    pub session: Arc<Session>,
    pub result: Result<Data, Vec<Failure>>,
}

pub(crate) fn options(arguments: &Evaluation) -> Options {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    Options {
        jobs: arguments.jobs.map_or_else(cores, usize::from),
        keep_going: arguments.keep_going,
        caching: if arguments.no_cache { Caching::None } else { Caching::All },
        ..Options::default()
    }
}

/// For seeing every call of a tool. A cached function would hide those that it makes.
pub(crate) fn recording() -> Options {
    Options { caching: Caching::ToolsOnly, keep_going: true, records_calls: true, ..options(&Evaluation::default()) }
}

/// Without a `reporter`, tools' warnings are not shown.
pub(crate) fn evaluate(
    server: &Server,
    client: &Client,
    subject: &Subject,
    options: Options,
    reporter: Option<&Reporter>,
) -> Result<Evaluated> {
    evaluate_with(server, client, subject, server.toolbox.for_build(subject.sources.package.clone()), options, reporter)
}

pub(crate) fn evaluate_with(
    server: &Server,
    client: &Client,
    subject: &Subject,
    tools: Arc<dyn Tools>,
    options: Options,
    reporter: Option<&Reporter>,
) -> Result<Evaluated> {
    let session = Session::new(server.store.clone(), tools, options);
    let goal = match &subject.goal {
        Ok(goal) => goal.clone(),
        Err(failure) => return Ok(Evaluated { session, result: Err(vec![failure.clone()]) }),
    };
    let (sender, receiver) = mpsc::channel();
    let evaluating = session.clone();
    let thread = std::thread::Builder::new().name("evaluate".into()).stack_size(STACK_BYTES);
    thread.spawn(move || sender.send(evaluating.evaluate(&goal)).is_ok()).doing("start a thread")?;
    loop {
        let received = receiver.recv_timeout(TICK);
        if let Some(reporter) = reporter {
            session.take_warnings().iter().for_each(|warning| client.say(reporter.warning(warning)));
        }
        match received {
            Ok(result) => return Ok(Evaluated { session, result }),
            Err(mpsc::RecvTimeoutError::Disconnected) => panic!("the evaluation's thread has panicked"),
            Err(mpsc::RecvTimeoutError::Timeout) if client.has_hung_up() || server.is_stopping() => session.cancel(),
            Err(mpsc::RecvTimeoutError::Timeout) => show_progress(client, &session),
        }
    }
}

fn show_progress(client: &Client, session: &Session) {
    let progress = session.progress();
    let total = progress.done + progress.running.len() as u64 + progress.expected;
    let doing = if progress.running.is_empty() { "evaluating".into() } else { progress.running.join(", ") };
    client.progress(progress.done, total.max(1), &doing);
}

impl Evaluated {
    /// Prints the failures, those with a tool's output last, and returns the exit status.
    pub(crate) fn report_failures(&self, server: &Server, client: &Client, reporter: &Reporter) -> u8 {
        let Err(failures) = &self.result else { return 0 };
        let (of_tools, others): (Vec<_>, Vec<_>) = failures.iter().partition(|failure| failure.is_of_tool());
        let reports: Vec<_> = others.into_iter().chain(of_tools).map(|failure| reporter.failure(failure)).collect();
        let unmounted = format!("{}/", server.mounts.usual_point().display());
        if server.mounts.points().is_empty() && reports.iter().any(|report| report.contains(&unmounted)) {
            client.say(format!("note: after `vesta mount`, the paths under {unmounted} can be opened"));
        }
        reports.iter().for_each(|report| client.say(report));
        if server.is_stopping() {
            client.say(protocol::complaint("the server was stopped", Some("run the command again"), client.colour));
        }
        if self.session.is_cancelled() && !server.is_stopping() { protocol::INTERRUPTED } else { protocol::FAILURE }
    }
}
