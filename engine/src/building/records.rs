//! What the repository remembers of builds, for `why`, `where`, `shell` and `stats`.
//!
//! A build has succeeded whether or not it can be recorded, so a failure to write is only logged.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_evaluator::{Counts, Goal, Session, ToolRecord};
use vesta_store::internal::{NamedRecord, TableId, TypedTable};
use vesta_store::{Blob, Digest, Error, Imports, Result, Store, VersionName, codec};

use crate::input::{BuildInput, Sources};

const LAST_BUILD: NamedRecord<BuildRecord> = NamedRecord::new("last build");
const LAST_FAILED_BUILD: NamedRecord<BuildRecord> = NamedRecord::new("last failed build");
const TOTALS: NamedRecord<Totals> = NamedRecord::new("totals");
/// The key is the encoding of the result, the model's UID and the version. It is never looked up,
/// and only makes a repeated build replace its own record.
const RESULT_ORIGINS: TypedTable<[u8], ResultOrigin> = TypedTable::new(TableId::Builds);

/// One build: what it was of, and which tools it ran.
#[derive(Serialize, Deserialize)]
pub(crate) struct BuildRecord {
    pub sources: Sources,
    /// `None` if the model could not be resolved.
    pub goal: Option<Goal>,
    pub tools: Vec<ToolRecord>,
    pub counts: Counts,
}

/// The sums over all builds.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub builds: u64,
    pub counts: Counts,
}

/// A result, and what to evaluate in order to get it again.
#[derive(Serialize, Deserialize)]
struct ResultOrigin {
    result: Digest,
    sources: Sources,
    goal: Goal,
}

impl BuildRecord {
    pub(crate) fn last(store: &Store) -> Result<BuildRecord> {
        LAST_BUILD.get(store)?.ok_or_else(|| {
            Error::new("nothing has been built in this repository yet")
                .hint("run `vesta build` first")
        })
    }

    /// The last build in which a tool failed.
    pub(crate) fn last_failed(store: &Store) -> Result<BuildRecord> {
        LAST_FAILED_BUILD.get(store)?.ok_or_else(|| {
            Error::new("no tool has failed in this repository")
                .hint("run this after a failed build or test")
        })
    }

    /// The record of the finished `session`, which is not stored.
    pub(crate) fn of(input: &BuildInput, session: &Session) -> BuildRecord {
        BuildRecord {
            sources: input.sources.clone(),
            goal: input.goal.clone().ok(),
            tools: session.take_tools_run(),
            counts: session.counts(),
        }
    }

    /// The record of a build of `version` that has not got as far as its model.
    pub(crate) fn of_nothing(version: &VersionName) -> BuildRecord {
        BuildRecord {
            sources: Sources::of_version(version, Imports::new()),
            goal: None,
            tools: Vec::new(),
            counts: Counts::default(),
        }
    }

    /// Records the finished `session` as the last build, and returns the record.
    pub(crate) fn save(store: &Store, input: &BuildInput, session: &Session) -> BuildRecord {
        let record = BuildRecord::of(input, session);
        let written = (record.save_if_failed(store))
            .and_then(|()| record.add_to_totals(store))
            .and_then(|()| LAST_BUILD.put(store, &record));
        if let Err(error) = written {
            tracing::warn!(%error, "cannot record the build");
        }
        record
    }

    /// Makes this the last failed build, if a tool has failed in it.
    pub(crate) fn save_if_failed(&self, store: &Store) -> Result<()> {
        if self.tools.iter().any(|tool| !tool.succeeded) {
            LAST_FAILED_BUILD.put(store, self)?;
        }
        Ok(())
    }

    pub(crate) fn add_to_totals(&self, store: &Store) -> Result<()> {
        // The totals are read and written back, so builds that end together must take turns.
        static UPDATING_TOTALS: Mutex<()> = Mutex::new(());
        let _turn = UPDATING_TOTALS.lock();
        let mut totals = Totals::read(store)?;
        totals.add(self.counts);
        TOTALS.put(store, &totals)
    }

    /// What was built, unless it has been weeded since.
    pub(crate) fn input(&self, store: &Store) -> Option<BuildInput> {
        input_if_kept(store, self.sources.clone(), self.goal.clone()?)
    }

    /// Remembers that this build gave the directory `result`.
    pub(crate) fn note_result(&self, store: &Store, result: Digest) {
        let Some(goal) = &self.goal else { return };
        let key = codec::encode(&(result, goal.model, &self.sources.version));
        let origin = ResultOrigin {
            result,
            sources: self.sources.clone(),
            goal: goal.clone(),
        };
        if let Err(error) = RESULT_ORIGINS.put_disposable(store, &key, &origin) {
            tracing::warn!(%error, "cannot record the result");
        }
    }
}

/// The input of the latest build whose result had a file with these contents. If `version` is
/// given, only builds of that version count.
pub(crate) fn input_that_gave(
    store: &Store,
    contents: Blob,
    version: Option<&VersionName>,
) -> Result<Option<BuildInput>> {
    for origin in RESULT_ORIGINS.recent(store)? {
        if version.is_some() && origin.sources.version.as_ref() != version {
            continue;
        }
        // A result that cannot be walked has been weeded.
        let Ok(files) = store.walk(origin.result) else {
            continue;
        };
        if files
            .iter()
            .any(|(_, node)| node.contents() == Some(contents))
            && let Some(input) = input_if_kept(store, origin.sources, origin.goal)
        {
            return Ok(Some(input));
        }
    }
    Ok(None)
}

/// `None` if the goal's model is no longer in the repository.
pub(crate) fn input_if_kept(store: &Store, sources: Sources, goal: Goal) -> Option<BuildInput> {
    match store.bound(goal.model) {
        Ok(Some(_)) => Some(BuildInput {
            sources,
            goal: Ok(goal),
        }),
        _ => None,
    }
}

impl Totals {
    pub(crate) fn read(store: &Store) -> Result<Totals> {
        Ok(TOTALS.get(store)?.unwrap_or_default())
    }

    fn add(&mut self, build: Counts) {
        self.builds += 1;
        self.counts.tools_run += build.tools_run;
        self.counts.tools_cached += build.tools_cached;
        self.counts.calls_evaluated += build.calls_evaluated;
        self.counts.calls_cached += build.calls_cached;
        self.counts.models_parsed += build.models_parsed;
    }
}
