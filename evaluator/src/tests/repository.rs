//! A temporary repository with a working directory, in which tests check and build models.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde_json::Value as Json;
use tempfile::TempDir;
use vesta_store::{Digest, Store, Weeding};

use super::shell::FakeShell;
use crate::graph::{BuildGraph, Forgotten, GraphBudget};
use crate::{
    Caching, Checked, Counts, Data, Failure, Goal, Locations, MAIN_MODEL, Options, Reporter,
    Resolver, Session, Wanted,
};

pub(super) struct TestRepository {
    pub store: Arc<Store>,
    /// Holds the store in `repo`, and the working directory in `work`.
    directory: TempDir,
}

/// What a test can see of one build.
pub(super) struct TestBuild {
    /// The value, or the report of the failures.
    pub result: Result<Json, String>,
    pub counts: Counts,
    /// Each script that the tool ran, with what it printed.
    pub runs: BTreeSet<String>,
    pub warnings: usize,
    /// How many calls and lazy values were started.
    pub session_steps: u64,
    /// The size of the function cache's entries that were written.
    pub written_bytes: u64,
}

impl TestRepository {
    pub(super) fn new() -> TestRepository {
        let directory = TempDir::new().unwrap();
        fs::create_dir(directory.path().join("repo")).unwrap();
        TestRepository::open(directory)
    }

    fn open(directory: TempDir) -> TestRepository {
        let store = Arc::new(Store::open(&directory.path().join("repo")).unwrap());
        TestRepository { store, directory }
    }

    /// Closes the store and opens it again, so that only what reached the disk is left.
    pub(super) fn reopened(self) -> TestRepository {
        // A helper thread may hold its session for a moment after its last task.
        vesta_tests::wait_until("the store is free", || Arc::strong_count(&self.store) == 1);
        drop(self.store);
        TestRepository::open(self.directory)
    }

    pub(super) fn working_directory(&self) -> PathBuf {
        self.directory.path().join("work")
    }

    /// Writes a file in the working directory, with any directories above it.
    pub(super) fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.working_directory().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    /// Makes `model` the main model, and checks its types. Every model must parse.
    pub(super) fn check(&self, model: &str) -> Checked {
        self.write(MAIN_MODEL, model);
        let goal = self.goal(self.snapshot(), None).ok().unwrap();
        let uses_cache = true;
        let describes = false;
        let review = crate::check::review(&self.store, &goal, uses_cache, describes);
        let mut checked = review.checked;
        checked.contradictions.extend(review.new_errors);
        if let Some(failure) = checked.unreadable.first() {
            panic!("{}", failure.message());
        }
        checked
    }

    /// Evaluates the main model, or just its component `target`.
    pub(super) fn build(&self, caching: Caching, target: Option<&str>) -> TestBuild {
        self.build_with(caching, target, |_| {})
    }

    /// Like [`TestRepository::build`], but `prepare` may tamper with the session first.
    pub(super) fn build_with(
        &self,
        caching: Caching,
        target: Option<&str>,
        prepare: impl FnOnce(&Session),
    ) -> TestBuild {
        self.build_by(caching, target, |session, goal| {
            prepare(session);
            session.evaluate(goal)
        })
    }

    /// Records the build graph of the main model, whose tools all count as cached.
    pub(super) fn record(
        &self,
        keeps_views: bool,
        forgets: Option<Forgotten>,
    ) -> Option<BuildGraph> {
        let mut shell = FakeShell::new(self.store.clone());
        shell.is_all_cached = true;
        let options = Options {
            caching: Caching::ToolsOnly,
            ..Options::default()
        };
        let session = Session::new(self.store.clone(), Arc::new(shell), options);
        plant(&session, forgets);
        let budget = GraphBudget {
            total: u64::MAX,
            with_views: if keeps_views { u64::MAX } else { 0 },
        };
        BuildGraph::record(&session, &self.goal(self.snapshot(), None).ok()?, budget)
    }

    /// Builds the main model by updating `graph`, unless that gives up.
    pub(super) fn update(
        &self,
        graph: &mut BuildGraph,
        forgets: Option<Forgotten>,
    ) -> Option<TestBuild> {
        let built = self.build_by(Caching::All, None, |session, goal| {
            plant(session, forgets);
            graph.update(session, goal).ok_or_else(Vec::new)
        });
        built.result.is_ok().then_some(built)
    }

    /// Deletes all that can be made again.
    pub(super) fn weed(&self) {
        let weeding = Weeding {
            max_size: Some(0),
            ..Weeding::default()
        };
        self.store.weed(weeding).unwrap();
    }

    fn build_by(
        &self,
        caching: Caching,
        target: Option<&str>,
        work: impl FnOnce(&Arc<Session>, &Goal) -> Result<Data, Vec<Failure>>,
    ) -> TestBuild {
        let shell = Arc::new(FakeShell::new(self.store.clone()));
        let options = Options {
            // The fewest with which tools can run side by side.
            jobs: 2,
            keep_going: true,
            caching,
            ..Options::default()
        };
        let session = Session::new(self.store.clone(), shell.clone(), options);
        let snapshot = self.snapshot();
        let evaluated = match self.goal(snapshot, target) {
            Ok(goal) => work(&session, &goal),
            Err(failure) => Err(vec![failure]),
        };
        let result = match evaluated {
            Ok(data) => Ok(data.to_json(&self.store).unwrap_or_default()),
            Err(failures) => Err(self.report(snapshot, &failures)),
        };
        TestBuild {
            result,
            counts: session.counts(),
            runs: shell.runs(),
            session_steps: session.steps.load(std::sync::atomic::Ordering::Relaxed),
            written_bytes: session.calls.written_bytes() as u64,
            warnings: session.take_warnings().len(),
        }
    }

    /// Makes `model` the main model, and returns every failure in evaluating it.
    pub(super) fn failures(&self, model: &str) -> Vec<Failure> {
        self.write(MAIN_MODEL, model);
        let options = Options {
            keep_going: true,
            caching: Caching::None,
            ..Options::default()
        };
        let shell = Arc::new(FakeShell::new(self.store.clone()));
        let session = Session::new(self.store.clone(), shell, options);
        let goal = self.goal(self.snapshot(), None).ok().unwrap();
        session.evaluate(&goal).err().unwrap_or_default()
    }

    fn snapshot(&self) -> Digest {
        self.store.snapshot(&self.working_directory()).unwrap()
    }

    fn goal(&self, snapshot: Digest, target: Option<&str>) -> Result<Goal, Failure> {
        let mut resolver = Resolver::of_snapshot(&self.store, snapshot, None);
        Ok(Goal {
            place: resolver.place(MAIN_MODEL.as_bytes()),
            model: resolver.model(MAIN_MODEL.as_bytes())?,
            expression: None,
            target: target.into_iter().map(Vec::from).collect(),
            wanted: Wanted::Value,
        })
    }

    /// What a user would be shown for `failures`.
    fn report(&self, snapshot: Digest, failures: &[Failure]) -> String {
        let mut locations = Locations::new(&self.store, "/vesta".into());
        locations.set_working_directory("".into(), snapshot);
        let reporter = Reporter {
            locations,
            colour: false,
        };
        failures
            .iter()
            .map(|failure| reporter.failure(failure))
            .collect()
    }
}

fn plant(session: &Session, forgets: Option<Forgotten>) {
    if let Some(forgets) = forgets {
        session.forgets.set(forgets).unwrap();
    }
}
