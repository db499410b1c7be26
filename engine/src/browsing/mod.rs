//! What `vesta browse` shows. It starts no tool, and changes no version, result or setting.
//!
//! A build's [trace](vesta_evaluator::internal::BuildTrace) has the tools that ran in it.
//! `timeline.rs` finds their critical path, and `comparison.rs` what differs between two builds.
//!
//! Questions about dependencies need the cached tools too. For those, `surveyor.rs` evaluates the
//! build's model again, and `questions.rs` and `symbols.rs` answer from the graph that it finds.
//!
//! `ancestry.rs` and `files.rs` read versions.

mod ancestry;
mod comparison;
mod files;
mod past_runs;
mod questions;
mod survey;
mod surveyor;
mod symbol_tables;
mod symbols;
mod timeline;

use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::Result;

pub use self::ancestry::{HistoryRow, version_graph};
pub use self::comparison::{BuildComparison, compare_builds};
pub use self::files::{FileView, Side, blame_file, changes, file_at, imports_of};
pub use self::survey::Survey;
pub use self::timeline::{RanTool, ToolsOfBuild};
use crate::Invocation;
pub use crate::building::history::{BuildState, BuildSummary, FoundBuild};

/// How many builds' tools stay in memory: the two that are compared, and one that is running.
const BUILDS_IN_MEMORY: usize = 3;

/// Reads builds, and remembers the last few, since a page asks many times about the same one.
#[derive(Default)]
pub struct BuildReader {
    /// The latest is at the end.
    loaded: Mutex<Vec<(u64, Arc<ToolsOfBuild>)>>,
    survey: Mutex<Option<(u64, Arc<Survey>)>>,
}

impl BuildReader {
    /// The running builds and the kept ones, newest first.
    pub fn list(&self, invocation: &Invocation) -> Result<Vec<BuildSummary>> {
        invocation.engine.builds.list(invocation.store)
    }

    /// The build `id`, with the tools that have ended in it.
    pub fn read(
        &self,
        invocation: &Invocation,
        id: u64,
    ) -> Result<(FoundBuild, Arc<ToolsOfBuild>)> {
        let store = invocation.store;
        let mut loaded = self.loaded.lock();
        let build = invocation.engine.builds.find(store, id)?;
        let known = loaded.extract_if(.., |(other, _)| *other == id).next();
        let mut tools = known.map(|(_, tools)| tools).unwrap_or_default();
        let new_tools = build.details.tools.read(store, tools.all().len())?;
        if !new_tools.is_empty() {
            Arc::make_mut(&mut tools).extend(store, new_tools);
        }
        loaded.push((id, tools.clone()));
        if loaded.len() > BUILDS_IN_MEMORY {
            loaded.remove(0);
        }
        Ok((build, tools))
    }

    /// All tools of the build `id`, cached ones included, with the files between them.
    pub fn survey(&self, invocation: &Invocation, id: u64) -> Result<Arc<Survey>> {
        let mut last = self.survey.lock();
        // One that lacked some tools may have them by now.
        if let Some((_, survey)) = last
            .as_ref()
            .filter(|(other, survey)| *other == id && survey.is_complete())
        {
            return Ok(survey.clone());
        }
        *last = None;
        let survey = Arc::new(surveyor::survey(invocation, id)?);
        *last = Some((id, survey.clone()));
        Ok(survey)
    }
}
