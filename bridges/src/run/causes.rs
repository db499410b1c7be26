//! Why a tool had to run: how its key and its observations differ from those of its recent runs.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use serde::{Deserialize, Serialize};
use vesta_evaluator::ToolCall;
use vesta_store::text::show;
use vesta_store::{Blob, Digest, Fingerprint, Observation, Result, Store, Table};

use crate::run::observations::{ABSENT, DIRECTORY, Question, listed_names};
use crate::sandbox::SANDBOX_VERSION;

const RUNS_KEPT: usize = 6;
const MAX_WORDS_SHOWN: usize = 6;

/// All that is known of a run before it starts. Both the cache's key and its explanation come from it.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Key {
    command: Vec<Vec<u8>>,
    env: BTreeMap<Vec<u8>, Vec<u8>>,
    stdin: Blob,
    tools: Digest,
    stamps: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub key: Key,
    pub observations: Vec<Observation>,
    pub succeeded: bool,
    /// What was being built.
    pub package: String,
}

impl Key {
    pub(crate) fn of(call: &ToolCall) -> Key {
        Key {
            command: call.command.clone(),
            env: call.env.clone(),
            stdin: call.stdin,
            tools: call.tools,
            stamps: call.stamps,
        }
    }

    pub(crate) fn digest(&self) -> Digest {
        let Key {
            command,
            env,
            stdin,
            tools,
            stamps,
        } = self;
        let mut hash = Fingerprint::new("tool call");
        hash.number(SANDBOX_VERSION)
            .number((*stamps).into())
            .digest(*tools)
            .digest(stdin.digest)
            .number(command.len() as u64);
        command
            .iter()
            .chain(env.iter().flat_map(|(name, value)| [name, value]))
            .for_each(|word| _ = hash.bytes(word));
        hash.finish()
    }

    fn changes_since(&self, earlier: &Key) -> Vec<String> {
        let Key {
            command,
            env,
            stdin,
            tools,
            stamps,
        } = self;
        let mut causes = Vec::from_iter(command_change(&earlier.command, command));
        for name in env
            .keys()
            .chain(earlier.env.keys())
            .collect::<BTreeSet<_>>()
        {
            let [before, now] = [&earlier.env, env]
                .map(|env| env.get(name).map_or("nothing".into(), |v| words(&[v])));
            if earlier.env.get(name) != env.get(name) {
                causes.push(format!(
                    "the variable {} changed from {before} to {now}",
                    show(name)
                ));
            }
        }
        causes.extend((*stdin != earlier.stdin).then(|| "its standard input changed".into()));
        causes.extend((*stamps != earlier.stamps).then(|| "its `stamp` changed".into()));
        causes.extend((*tools != earlier.tools).then(|| "its tools changed".into()));
        causes
    }
}

fn words(words: &[impl AsRef<[u8]>]) -> String {
    let shown: Vec<_> = words
        .iter()
        .take(MAX_WORDS_SHOWN)
        .map(|word| show(word.as_ref()))
        .collect();
    format!(
        "`{}{}`",
        shown.join(" "),
        if words.len() > MAX_WORDS_SHOWN {
            " …"
        } else {
            ""
        }
    )
}

fn command_change(before: &[Vec<u8>], now: &[Vec<u8>]) -> Option<String> {
    let same_start = before.iter().zip(now).take_while(|(a, b)| a == b).count();
    let (before, now) = (&before[same_start..], &now[same_start..]);
    let same_end = before
        .iter()
        .rev()
        .zip(now.iter().rev())
        .take_while(|(a, b)| a == b)
        .count();
    match (
        &before[..before.len() - same_end],
        &now[..now.len() - same_end],
    ) {
        ([], []) => None,
        ([], added) => Some(format!("the command gained {}", words(added))),
        (removed, []) => Some(format!("the command lost {}", words(removed))),
        (old, new) => Some(format!(
            "the command changed from {} to {}",
            words(old),
            words(new)
        )),
    }
}

fn observed_changes(question: &[u8], before: &[u8], now: &[u8]) -> Vec<String> {
    match Question::decode(question) {
        Question::LookUp(path) => {
            let change = match (before, now) {
                (ABSENT, _) => "appeared",
                (_, ABSENT) => "disappeared",
                (DIRECTORY, _) => "became a file",
                (_, DIRECTORY) => "became a directory",
                _ if before[1..] == now[1..] => "changed its mode",
                _ => "changed",
            };
            vec![format!("{} {change}", show(path))]
        }
        Question::List(path) => {
            let [before, now] =
                [before, now].map(|answer| listed_names(answer).collect::<BTreeSet<_>>());
            let directory = if path.is_empty() {
                "/build".into()
            } else {
                show(path)
            };
            let appeared = now
                .difference(&before)
                .map(|name| format!("{} appeared in {directory}", show(name)));
            let gone = before
                .difference(&now)
                .map(|name| format!("{} disappeared from {directory}", show(name)));
            let changes: Vec<_> = appeared.chain(gone).collect();
            if changes.is_empty() {
                vec![format!("an entry of {directory} changed its type")]
            } else {
                changes
            }
        }
    }
}

impl Run {
    /// The paths that the last run of `step` looked up.
    pub(crate) fn last_paths(store: &Store, step: Digest) -> Result<Vec<Vec<u8>>> {
        let recent: Vec<Run> = store
            .get(Table::LastRuns, step.as_bytes())?
            .unwrap_or_default();
        let questions = recent
            .first()
            .into_iter()
            .flat_map(|run| &run.observations)
            .map(|o| Question::decode(&o.question));
        Ok(questions
            .filter_map(|question| {
                if let Question::LookUp(path) = question {
                    Some(path.into())
                } else {
                    None
                }
            })
            .collect())
    }

    fn changes_since(&self, earlier: &Run) -> Vec<String> {
        let before: HashMap<_, _> = earlier
            .observations
            .iter()
            .map(|o| (&o.question, &o.answer))
            .collect();
        let changed = self
            .observations
            .iter()
            .filter_map(|Observation { question, answer }| {
                before
                    .get(question)
                    .filter(|before| **before != answer)
                    .map(|before| observed_changes(question, before, answer))
            });
        self.key
            .changes_since(&earlier.key)
            .into_iter()
            .chain(changed.flatten())
            .collect()
    }

    /// Compares it with the most similar recent run of the same `step`, and joins those.
    pub(crate) fn explain_and_record(self, store: &Store, step: Digest) -> Result<Vec<String>> {
        let mut recent: Vec<Run> = store
            .get(Table::LastRuns, step.as_bytes())?
            .unwrap_or_default();
        let compared = recent
            .iter()
            .map(|earlier| (earlier, self.changes_since(earlier)));
        let causes = match compared
            .min_by_key(|(earlier, changes)| (earlier.package != self.package, changes.len()))
        {
            None => vec!["it had not run before".into()],
            Some((earlier, changes)) if earlier.package != self.package && !changes.is_empty() => {
                changes
                    .into_iter()
                    .map(|change| format!("{change}, against its run for {}", earlier.package))
                    .collect()
            }
            Some((_, changes)) if !changes.is_empty() => changes,
            Some((earlier, _)) if !earlier.succeeded => {
                vec!["it failed last time, and a failure is never cached".into()]
            }
            Some(_) => vec!["nothing changed, but its last run is not in the cache".into()],
        };
        recent.insert(0, self);
        recent.truncate(RUNS_KEPT);
        store.put_disposable(Table::LastRuns, step.as_bytes(), &recent)?;
        Ok(causes)
    }
}
