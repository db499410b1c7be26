//! Runs an evaluation for a client: shows its progress and warnings, and cancels it if the client goes.

use std::sync::{Arc, mpsc};
use std::time::Duration;

use vesta::arguments::Evaluation;
use vesta::protocol;
use vesta_bridges::{Sharing, Traffic};
use vesta_evaluator::{Caching, Data, Failure, Options, Reporter, Session, Tools};
use vesta_store::{Context, Result};

use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::Subject;

const TICK: Duration = Duration::from_millis(50);
const PUBLISHING_CHECK: Duration = Duration::from_millis(10);

pub(crate) struct Evaluated {
    pub session: Arc<Session>,
    pub result: Result<Data, Vec<Failure>>,
    pub traffic: Option<Traffic>,
    /// Dropping it, after `session`, lets the evaluation's thread free all that was evaluated.
    _done: Option<mpsc::Sender<()>>,
}

pub(crate) fn options(arguments: &Evaluation) -> Options {
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    Options {
        jobs: arguments.jobs.map_or_else(cores, usize::from),
        keep_going: arguments.keep_going,
        caching: if arguments.no_cache {
            Caching::None
        } else {
            Caching::All
        },
        ..Options::default()
    }
}

/// For seeing every call of a tool. A cached function would hide those that it makes.
pub(crate) fn recording() -> Options {
    Options {
        caching: Caching::ToolsOnly,
        keep_going: true,
        records_calls: true,
        ..options(&Evaluation::default())
    }
}

/// One command's evaluation of one subject.
pub(crate) struct Evaluator<'a> {
    pub server: &'a Server,
    pub client: &'a Client,
    pub subject: &'a Subject,
    /// Without one, tools' warnings are not shown.
    pub reporter: Option<&'a Reporter<'a>>,
}

/// With a `reporter`, the result is meant to be shown, and its files are fetched.
pub(crate) fn evaluate(
    server: &Server,
    client: &Client,
    subject: &Subject,
    options: Options,
    reporter: Option<&Reporter>,
) -> Result<Evaluated> {
    Evaluator {
        server,
        client,
        subject,
        reporter,
    }
    .evaluate(options, reporter.is_some())
}

impl Evaluator<'_> {
    /// With whatever servers the user has chosen. Unless it `needs_files`, those of the result may be only promised.
    pub(crate) fn evaluate(&self, mut options: Options, needs_files: bool) -> Result<Evaluated> {
        let (toolbox, package) = (&self.server.toolbox, &self.subject.sources.package);
        let Some(remote) = crate::server::remote::chosen(&self.server.store, self.client)? else {
            return self.evaluate_with(toolbox.for_build(package.clone(), None), options);
        };
        options.remote_jobs = remote.jobs;
        let sharing = toolbox.share(remote)?;
        let attempt = |earlier: Option<&Session>| {
            let session = Session::new(
                self.server.store.clone(),
                toolbox.for_build(package.clone(), Some(sharing.clone())),
                options.clone(),
            );
            earlier.iter().for_each(|earlier| session.follow(earlier));
            self.attend(session, Some(&sharing), needs_files)
        };
        let mut evaluated = attempt(None)?;
        if !evaluated.session.is_cancelled() && sharing.must_start_again()? {
            evaluated = attempt(Some(&evaluated.session))?;
        }
        let total = sharing.unpublished();
        while let waiting @ 1.. = sharing.unpublished() {
            self.client
                .progress(total - waiting.min(total), total, "publishing");
            self.is_unwanted().then(|| sharing.cancel());
            std::thread::sleep(PUBLISHING_CHECK);
        }
        self.show_warnings(&evaluated.session, Some(&sharing));
        evaluated.traffic = Some(sharing.traffic());
        Ok(evaluated)
    }

    pub(crate) fn evaluate_with(
        &self,
        tools: Arc<dyn Tools>,
        options: Options,
    ) -> Result<Evaluated> {
        self.attend(
            Session::new(self.server.store.clone(), tools, options),
            None,
            false,
        )
    }

    fn is_unwanted(&self) -> bool {
        self.client.has_hung_up() || self.server.is_stopping()
    }

    fn show_warnings(&self, session: &Session, sharing: Option<&Sharing>) {
        if let Some(reporter) = self.reporter {
            session
                .take_warnings()
                .iter()
                .for_each(|warning| self.client.say(reporter.warning(warning)));
        }
        sharing
            .iter()
            .flat_map(|sharing| sharing.take_warnings())
            .for_each(|warning| self.client.say(format!("warning: {warning}")));
    }

    fn attend(
        &self,
        session: Arc<Session>,
        sharing: Option<&Sharing>,
        fetches: bool,
    ) -> Result<Evaluated> {
        let goal = match &self.subject.goal {
            Ok(goal) => goal.clone(),
            Err(failure) => {
                return Ok(Evaluated {
                    session,
                    result: Err(vec![failure.clone()]),
                    traffic: None,
                    _done: None,
                });
            }
        };
        let ((sender, receiver), evaluating, store) =
            (mpsc::channel(), session.clone(), self.server.store.clone());
        let fetch = move |data: Data| {
            fetches
                .then(|| data.fetch(&store))
                .transpose()
                .map(|_| data)
                .map_err(|error| vec![error.into()])
        };
        let (done, when_done) = mpsc::channel();
        crate::server::threads::start(move || {
            if sender
                .send(evaluating.evaluate(&goal).and_then(fetch))
                .is_ok()
            {
                let _ = when_done.recv();
            }
        })
        .doing("start a thread")?;
        loop {
            let received = receiver.recv_timeout(TICK);
            self.show_warnings(&session, sharing);
            match received {
                Ok(result) => {
                    return Ok(Evaluated {
                        session,
                        result,
                        traffic: None,
                        _done: Some(done),
                    });
                }
                Err(mpsc::RecvTimeoutError::Disconnected) => {
                    panic!("the evaluation's thread has panicked")
                }
                Err(mpsc::RecvTimeoutError::Timeout) if self.is_unwanted() => {
                    session.cancel();
                    sharing.iter().for_each(|sharing| sharing.cancel());
                }
                Err(mpsc::RecvTimeoutError::Timeout) => show_progress(self.client, &session),
            }
        }
    }
}

fn show_progress(client: &Client, session: &Session) {
    let progress = session.progress();
    let total = progress.done + progress.running.len() as u64 + progress.expected;
    let doing = if progress.running.is_empty() {
        "evaluating".into()
    } else {
        progress.running.join(", ")
    };
    client.progress(progress.done, total.max(1), &doing);
}

impl Evaluated {
    /// Prints the failures, those with a tool's output last, and returns the exit status.
    pub(crate) fn report_failures(
        &self,
        server: &Server,
        client: &Client,
        reporter: &Reporter,
    ) -> u8 {
        let Err(failures) = &self.result else {
            return 0;
        };
        let (of_tools, others): (Vec<_>, Vec<_>) =
            failures.iter().partition(|failure| failure.is_of_tool());
        let reports: Vec<_> = others
            .into_iter()
            .chain(of_tools)
            .map(|failure| reporter.failure(failure))
            .collect();
        let unmounted = format!("{}/", server.mounts.usual_point().display());
        if server.mounts.points().is_empty()
            && reports.iter().any(|report| report.contains(&unmounted))
        {
            client.say(format!(
                "note: after `vesta mount`, the paths under {unmounted} can be opened"
            ));
        }
        reports.iter().for_each(|report| client.say(report));
        if server.is_stopping() {
            client.say(protocol::complaint(
                "the server was stopped",
                Some("run the command again"),
                client.colour,
            ));
        }
        if self.session.is_cancelled() && !server.is_stopping() {
            protocol::INTERRUPTED
        } else {
            protocol::FAILURE
        }
    }
}
