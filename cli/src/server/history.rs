//! What the server remembers of builds, for `why`, `where`, `shell` and `stats`.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_evaluator::{Counts, Goal, Session, ToolRecord};
use vesta_store::{Blob, Digest, Error, Result, Store, Table, VersionName, codec};

use crate::server::subject::{Sources, Subject};

const LAST_BUILD: &[u8] = b"last build";
const LAST_FAILED_BUILD: &[u8] = b"last failed build";
const TOTALS: &[u8] = b"totals";

#[derive(Serialize, Deserialize)]
pub(crate) struct LastBuild {
    pub sources: Sources,
    /// `None` if the model's entries did not resolve.
    pub goal: Option<Goal>,
    pub tools: Vec<ToolRecord>,
    pub counts: Counts,
}

/// Over all builds.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub builds: u64,
    pub counts: Counts,
}

impl LastBuild {
    pub(crate) fn read(store: &Store) -> Result<LastBuild> {
        let none = || {
            Error::new("nothing has been built in this repository yet")
                .hint("run `vesta build` first")
        };
        store.get(Table::Server, LAST_BUILD)?.ok_or_else(none)
    }

    /// The last in which a tool failed.
    pub(crate) fn read_failed(store: &Store) -> Result<LastBuild> {
        let none = || {
            Error::new("no tool has failed in this repository")
                .hint("run this after a failed build or test")
        };
        store
            .get(Table::Server, LAST_FAILED_BUILD)?
            .ok_or_else(none)
    }

    pub(crate) fn of(subject: &Subject, session: &Session) -> LastBuild {
        let (sources, goal) = (subject.sources.clone(), subject.goal.clone().ok());
        LastBuild {
            sources,
            goal,
            tools: session.tools_run(),
            counts: session.counts(),
        }
    }

    /// What was built, unless that has been weeded.
    pub(crate) fn subject(&self, store: &Store) -> Option<Subject> {
        subject_of(store, self.sources.clone(), self.goal.clone()?)
    }

    /// Remembers that this build gave `result`.
    pub(crate) fn note_result(&self, store: &Store, result: Digest) {
        let Some(goal) = &self.goal else { return };
        let key = codec::encode(&(result, goal.model, &self.sources.version));
        if let Err(error) =
            store.put_disposable(Table::Builds, &key, &(result, &self.sources, goal))
        {
            tracing::warn!(%error, "cannot record the result");
        }
    }

    /// What the latest build was of, among those that gave a file with these contents.
    pub(crate) fn that_gave(
        store: &Store,
        contents: Blob,
        version: Option<&VersionName>,
    ) -> Result<Option<Subject>> {
        let mut builds = store
            .recent::<(Digest, Sources, Goal)>(Table::Builds)?
            .into_iter();
        Ok(builds.find_map(|(result, sources, goal)| {
            let has_it = || {
                store.walk(result).is_ok_and(|all| {
                    all.iter()
                        .any(|(_, node)| node.contents() == Some(contents))
                })
            };
            let is_it =
                version.is_none_or(|version| sources.version.as_ref() == Some(version)) && has_it();
            is_it.then(|| subject_of(store, sources, goal))?
        }))
    }

    pub(crate) fn record(self, store: &Store) -> LastBuild {
        if let Err(error) = self.write(store) {
            tracing::warn!(%error, "cannot record the build");
        }
        self
    }

    fn write(&self, store: &Store) -> Result<()> {
        if self.tools.iter().any(|tool| !tool.succeeded) {
            store.put(Table::Server, LAST_FAILED_BUILD, self)?;
        }
        static RECORDING: Mutex<()> = Mutex::new(());
        let _recording = RECORDING.lock();
        let Totals {
            builds,
            counts: before,
        } = Totals::read(store)?;
        let counts = Counts {
            tools_run: before.tools_run + self.counts.tools_run,
            tools_cached: before.tools_cached + self.counts.tools_cached,
            calls_evaluated: before.calls_evaluated + self.counts.calls_evaluated,
            calls_cached: before.calls_cached + self.counts.calls_cached,
            models_parsed: before.models_parsed + self.counts.models_parsed,
        };
        store.put(
            Table::Server,
            TOTALS,
            &Totals {
                builds: builds + 1,
                counts,
            },
        )?;
        store.put(Table::Server, LAST_BUILD, self)
    }
}

fn subject_of(store: &Store, sources: Sources, goal: Goal) -> Option<Subject> {
    store.bound(goal.model).ok()?.map(|_| Subject {
        sources,
        goal: Ok(goal),
    })
}

impl Totals {
    pub(crate) fn read(store: &Store) -> Result<Totals> {
        Ok(store.get(Table::Server, TOTALS)?.unwrap_or_default())
    }
}
