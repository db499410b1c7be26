//! Explains why a tool had to run, for `vesta why`.
//!
//! The last few runs of each step of a model are kept, each with the very key and observations that
//! the cache uses. A new run is compared with the most similar of them, and each difference becomes
//! a phrase such as "greet.h changed". No result ever depends on these records.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use vesta_evaluator::internal::RunSetting;
use vesta_store::internal::{TableId, TypedTable};
use vesta_store::text::show;
use vesta_store::{Digest, Observation, Result, Store};

use super::key::ToolKey;
use super::observations::{ABSENT, DIRECTORY, PathQuestion, listed_names};

/// The recent runs of each step, newest first. The key is a hash of the step and the package.
const LAST_RUNS: TypedTable<Digest, Vec<RunSummary>> = TypedTable::new(TableId::LastRuns);

/// How many runs of one step are kept. A few are needed, because builds may alternate between
/// configurations. Each run of the tool rewrites them all, so the number is small.
const RUNS_KEPT: usize = 6;

/// A step with many inputs, such as a large link, keeps fewer runs, but at least two. They have
/// about this many observations together.
const OBSERVATIONS_KEPT: usize = 2000;

/// How many words of a command a cause quotes, so that it mostly fits on a line.
const MAX_WORDS_SHOWN: usize = 6;

/// What is kept of a run in order to explain later ones.
#[derive(Serialize, Deserialize)]
pub(super) struct RunSummary {
    pub key: ToolKey,
    pub observations: Vec<Observation>,
    pub succeeded: bool,
}

pub(super) fn has_run(store: &Store, step: Digest) -> Result<bool> {
    LAST_RUNS.contains(store, &step)
}

/// The paths that the last run of `step` looked up. The next run will probably want the same.
pub(super) fn last_looked_up(store: &Store, step: Digest) -> Result<Vec<Vec<u8>>> {
    let recent = LAST_RUNS.get(store, &step)?.unwrap_or_default();
    let Some(last) = recent.first() else {
        return Ok(Vec::new());
    };
    let mut paths = Vec::new();
    for observation in &last.observations {
        if let PathQuestion::LookUp(path) = PathQuestion::decode(&observation.question) {
            paths.push(path.to_vec());
        }
    }
    Ok(paths)
}

impl RunSummary {
    /// Returns the causes of this run, and adds it to the recent runs of `step`.
    pub(super) fn explain_and_record(self, store: &Store, step: Digest) -> Result<Vec<String>> {
        let mut recent = LAST_RUNS.get(store, &step)?.unwrap_or_default();
        let causes = self.explain(&recent);
        let kept = (OBSERVATIONS_KEPT / self.observations.len().max(1)).clamp(2, RUNS_KEPT);
        recent.insert(0, self);
        recent.truncate(kept);
        LAST_RUNS.put_disposable(store, &step, &recent)?;
        Ok(causes)
    }

    fn explain(&self, recent: &[RunSummary]) -> Vec<String> {
        // A run with few changes is preferred, and then a newer one.
        let closest = recent
            .iter()
            .map(|earlier| (earlier, self.changes_since(earlier)))
            .min_by_key(|(_, changes)| changes.len());
        let Some((earlier, changes)) = closest else {
            return vec!["it had not run before for this package".into()];
        };
        if changes.is_empty() {
            let cause = if earlier.succeeded {
                "nothing changed, but its last run is not in the cache, or is not for this \
                 processor or time limit"
            } else {
                "it failed last time, and a failure is never cached"
            };
            return vec![cause.into()];
        }
        changes
    }

    /// A question that only one of the runs asked is left out: it follows from some other change.
    fn changes_since(&self, earlier: &RunSummary) -> Vec<String> {
        let earlier_answers: HashMap<_, _> = earlier
            .observations
            .iter()
            .map(|observation| (&observation.question, &observation.answer))
            .collect();
        let mut changes = key_changes(&earlier.key, &self.key);
        for Observation { question, answer } in &self.observations {
            if let Some(&before) = earlier_answers.get(question)
                && before != answer
            {
                match PathQuestion::decode(question) {
                    PathQuestion::LookUp(path) | PathQuestion::StandIn(path) => {
                        changes.push(file_change(path, before, answer))
                    }
                    PathQuestion::List(path) => {
                        changes.extend(listing_changes(path, before, answer));
                    }
                }
            }
        }
        changes
    }
}

fn key_changes(before: &ToolKey, after: &ToolKey) -> Vec<String> {
    // Naming every field makes the compiler point here when one is added.
    let ToolKey {
        command,
        env,
        stdin,
        tools,
        fills_debug_paths,
    } = after;
    let mut changes = Vec::new();
    changes.extend(command_change(&before.command, command));
    changes.extend(variable_changes(&before.env, env));
    if *stdin != before.stdin {
        changes.push("its standard input changed".into());
    }
    if *fills_debug_paths != before.fills_debug_paths {
        changes.push("its `stamp` changed".into());
    }
    if *tools != before.tools {
        changes.push("its tools changed".into());
    }
    changes
}

/// Describes the words that differ, leaving out those that both commands start or end with.
fn command_change(mut before: &[Vec<u8>], mut after: &[Vec<u8>]) -> Option<String> {
    // A line of shell is one word, of which mostly a small part has changed.
    if let ([_, option, old], [_, _, new]) = (before, after)
        && option == b"-c"
        && before[..2] == after[..2]
    {
        let words =
            |line: &[u8]| -> Vec<_> { line.split(|&byte| byte == b' ').map(Vec::from).collect() };
        return command_change(&words(old), &words(new));
    }
    while !before.is_empty() && before.first() == after.first() {
        before = &before[1..];
        after = &after[1..];
    }
    while !before.is_empty() && before.last() == after.last() {
        before = &before[..before.len() - 1];
        after = &after[..after.len() - 1];
    }
    match (before, after) {
        ([], []) => None,
        ([], added) => Some(format!("the command gained {}", quote_words(added))),
        (removed, []) => Some(format!("the command lost {}", quote_words(removed))),
        (old, new) => Some(format!(
            "the command changed from {} to {}",
            quote_words(old),
            quote_words(new)
        )),
    }
}

fn variable_changes(
    before: &BTreeMap<Vec<u8>, Vec<u8>>,
    after: &BTreeMap<Vec<u8>, Vec<u8>>,
) -> Vec<String> {
    let describe = |value: Option<&Vec<u8>>| match value {
        Some(value) => quote_words(&[value]),
        None => "nothing".into(),
    };
    let names: BTreeSet<_> = after.keys().chain(before.keys()).collect();
    let mut changes = Vec::new();
    for name in names {
        let old = before.get(name);
        let new = after.get(name);
        if old != new && RunSetting::is_named(name) {
            changes.push(format!("its `{}` changed", show(&name[1..])));
        } else if old != new {
            changes.push(format!(
                "the variable {} changed from {} to {}",
                show(name),
                describe(old),
                describe(new)
            ));
        }
    }
    changes
}

fn quote_words(words: &[impl AsRef<[u8]>]) -> String {
    let shown: Vec<_> = words
        .iter()
        .take(MAX_WORDS_SHOWN)
        .map(|word| show(word.as_ref()))
        .collect();
    let rest = if words.len() > shown.len() {
        " …"
    } else {
        ""
    };
    format!("`{}{rest}`", shown.join(" "))
}

/// Describes how two different answers to a lookup of `path` differ.
fn file_change(path: &[u8], before: &[u8], after: &[u8]) -> String {
    let change = match (before, after) {
        (ABSENT, _) => "appeared",
        (_, ABSENT) => "disappeared",
        (DIRECTORY, _) => "became a file",
        (_, DIRECTORY) => "became a directory",
        // The first byte of a file's node is its kind, and the rest identifies its contents.
        _ if before[1..] == after[1..] => "changed its mode",
        _ => "changed",
    };
    format!("{} {change}", show(path))
}

/// Describes how two different answers to a listing of `path` differ.
fn listing_changes(path: &[u8], before: &[u8], after: &[u8]) -> Vec<String> {
    let before: BTreeSet<_> = listed_names(before).collect();
    let after: BTreeSet<_> = listed_names(after).collect();
    let directory = if path.is_empty() {
        "/build".into()
    } else {
        show(path)
    };
    let mut changes = Vec::new();
    for name in after.difference(&before) {
        changes.push(format!("{} appeared in {directory}", show(name)));
    }
    for name in before.difference(&after) {
        changes.push(format!("{} disappeared from {directory}", show(name)));
    }
    if changes.is_empty() {
        changes.push(format!("an entry of {directory} changed its type"));
    }
    changes
}
