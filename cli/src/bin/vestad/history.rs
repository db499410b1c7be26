//! What the server remembers of builds, for `why`, `where` and `stats`.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_evaluator::{Counts, Goal, ToolRecord};
use vesta_store::{Error, Result, Store, Table};

use crate::subject::Sources;

const LAST_BUILD: &[u8] = b"last build";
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
        let none = || Error::new("nothing has been built in this repository yet").hint("run `vesta build` first");
        store.get(Table::Server, LAST_BUILD)?.ok_or_else(none)
    }

    pub(crate) fn record(&self, store: &Store) -> Result<()> {
        static RECORDING: Mutex<()> = Mutex::new(());
        let _recording = RECORDING.lock();
        let Totals { builds, counts: before } = Totals::read(store)?;
        let counts = Counts {
            tools_run: before.tools_run + self.counts.tools_run,
            tools_cached: before.tools_cached + self.counts.tools_cached,
            calls_evaluated: before.calls_evaluated + self.counts.calls_evaluated,
            calls_cached: before.calls_cached + self.counts.calls_cached,
            models_parsed: before.models_parsed + self.counts.models_parsed,
        };
        store.put(Table::Server, TOTALS, &Totals { builds: builds + 1, counts })?;
        store.put(Table::Server, LAST_BUILD, self)
    }
}

impl Totals {
    pub(crate) fn read(store: &Store) -> Result<Totals> {
        Ok(store.get(Table::Server, TOTALS)?.unwrap_or_default())
    }
}
