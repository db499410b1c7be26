//! The tools that ran in a build, which of them needed which, and their critical path.
//!
//! A lazy evaluation has no graph of tools, so this works one out. A tool needs those whose outputs
//! it read. It may also wait for a tool whose output the *model* read, as all compiles of a CMake
//! project wait for the configure step. That shows in the times: the earlier tool ran alone,
//! although there was room for another.

use std::collections::HashMap;
use std::time::Duration;

use vesta_evaluator::internal::{ToolRole, TracedTool, is_shared_library};
use vesta_store::{Blob, Digest, Store, split_path};

#[derive(Clone)]
pub struct RanTool {
    pub traced: TracedTool,
    /// The files that it wrote, unless they have been weeded.
    pub outputs: Vec<(Vec<u8>, Blob)>,
    /// The positions of the tools that it needed. They come before it.
    needs: Vec<usize>,
}

/// In the order in which they ended.
#[derive(Default, Clone)]
pub struct ToolsOfBuild {
    tools: Vec<RanTool>,
    /// The tool that first wrote each file's contents.
    writers: HashMap<Blob, usize>,
    /// The tools that wrote a shared library at each path. A link may be given only the symbols of
    /// one, which are other contents than were written.
    library_writers: HashMap<Vec<u8>, Vec<usize>>,
    /// The delegated commands since the last tool that delegates.
    delegated: Vec<usize>,
}

/// The files in a tool's stored directory of outputs.
pub(super) fn files_in(store: &Store, directory: Digest) -> Vec<(Vec<u8>, Blob)> {
    let nodes = store.walk(directory).unwrap_or_default().into_iter();
    nodes
        .filter_map(|(path, node)| Some((path, node.contents()?)))
        .collect()
}

impl ToolsOfBuild {
    pub fn all(&self) -> &[RanTool] {
        &self.tools
    }

    /// The position of the tool that wrote an input of the tool at `reader`, if one did.
    pub fn writer_of(&self, (path, contents): &(Vec<u8>, Blob), reader: usize) -> Option<usize> {
        let by_path = self.library_writers.get(path).into_iter().flatten().rev();
        let mut writers = self.writers.get(contents).into_iter().chain(by_path);
        writers.find(|writer| **writer < reader).copied()
    }

    pub(super) fn extend(&mut self, store: &Store, tools: Vec<TracedTool>) {
        for traced in tools {
            let position = self.tools.len();
            let inputs = traced.inputs.iter();
            let mut needs: Vec<_> = inputs
                .filter_map(|input| self.writer_of(input, position))
                .collect();
            match traced.role {
                ToolRole::Plain => {}
                ToolRole::Delegating => needs.append(&mut self.delegated),
                ToolRole::Delegated => self.delegated.push(position),
            }
            let outputs = traced
                .ending
                .map(|ending| files_in(store, ending.files))
                .unwrap_or_default();
            let written = outputs.iter().map(|(_, contents)| *contents);
            // Almost every tool writes something empty, so that says nothing about an origin.
            for contents in written
                .chain(traced.ending.map(|ending| ending.stdout))
                .filter(|file| file.size > 0)
            {
                self.writers.entry(contents).or_insert(position);
            }
            for (path, _) in &outputs {
                if is_shared_library(split_path(path).1) {
                    self.library_writers
                        .entry(path.clone())
                        .or_default()
                        .push(position);
                }
            }
            self.tools.push(RanTool {
                traced,
                outputs,
                needs,
            });
        }
    }

    /// The series of tools that took longest, each of which needed the one before, and its length.
    /// No number of cores would make the build shorter than that. `jobs` is how many it had.
    pub fn critical_path(&self, jobs: usize) -> (Vec<usize>, Duration) {
        let barriers = if jobs > 1 {
            self.barriers()
        } else {
            Vec::new()
        };
        let ended = |position: usize| self.tools[position].traced.record.ended;
        // For each tool, the longest series that ends with it, and the tool before it there.
        let mut chains: Vec<(Duration, Option<usize>)> = Vec::new();
        for (position, tool) in self.tools.iter().enumerate() {
            let started = tool.traced.record.started;
            let passed =
                &barriers[..barriers.partition_point(|barrier| ended(*barrier) <= started)];
            let needs = tool
                .needs
                .iter()
                .chain(passed.last())
                .copied()
                .filter(|need| *need < position);
            // A tool may have waited for an input after it started, which is not its own time.
            let ready = needs.clone().map(ended).fold(started, Duration::max);
            let before = needs.max_by_key(|need| chains[*need].0);
            let length = before.map_or(Duration::ZERO, |need| chains[need].0);
            chains.push((length + ended(position).saturating_sub(ready), before));
        }
        let last = (0..chains.len()).max_by_key(|position| chains[*position].0);
        let mut path: Vec<_> =
            std::iter::successors(last, |position| chains[*position].1).collect();
        path.reverse();
        (path, last.map_or(Duration::ZERO, |last| chains[last].0))
    }

    /// The tools that ran with no other beside them, in order. Whatever started later waited for them.
    fn barriers(&self) -> Vec<usize> {
        let times = |position: usize| {
            let record = &self.tools[position].traced.record;
            (record.started, record.ended)
        };
        let works_itself =
            |position: &usize| self.tools[*position].traced.role != ToolRole::Delegating;
        let mut by_start: Vec<_> = (0..self.tools.len()).filter(works_itself).collect();
        by_start.sort_by_key(|position| times(*position));
        let mut barriers = Vec::new();
        let mut busy_until = Duration::ZERO;
        for (index, &position) in by_start.iter().enumerate() {
            let (started, ended) = times(position);
            let next_start = by_start.get(index + 1).map(|next| times(*next).0);
            if busy_until <= started && next_start.is_none_or(|next| next >= ended) {
                barriers.push(position);
            }
            busy_until = busy_until.max(ended);
        }
        barriers
    }
}

#[cfg(test)]
mod tests {
    use vesta_evaluator::ToolRecord;

    use super::*;

    /// Each tool is its start and its end in seconds, and those that it needs.
    fn path_of(tools: &[(u64, u64, &[usize])], jobs: usize) -> (Vec<usize>, u64) {
        let tool = |&(started, ended, needs): &(u64, u64, &[usize])| RanTool {
            traced: TracedTool {
                record: ToolRecord {
                    label: String::new(),
                    command: Vec::new(),
                    target: String::new(),
                    trail: Vec::new(),
                    causes: Vec::new(),
                    succeeded: true,
                    timed_out: false,
                    is_unchecked: false,
                    started: Duration::from_secs(started),
                    ended: Duration::from_secs(ended),
                },
                waited: Duration::ZERO,
                call: 0,
                role: ToolRole::Plain,
                ending: None,
                inputs: Vec::new(),
            },
            outputs: Vec::new(),
            needs: needs.into(),
        };
        let build = ToolsOfBuild {
            tools: tools.iter().map(tool).collect(),
            ..ToolsOfBuild::default()
        };
        let (path, length) = build.critical_path(jobs);
        (path, length.as_secs())
    }

    #[test]
    fn the_critical_path_is_the_longest_series_and_not_the_latest() {
        // A configure step, a long compile beside two short ones, and a link.
        let build: &[(u64, u64, &[usize])] = &[
            (0, 5, &[]),
            (5, 7, &[]),
            (5, 9, &[]),
            (7, 10, &[]),
            (10, 11, &[1, 2, 3]),
        ];
        assert_eq!(path_of(build, 2), (vec![0, 2, 4], 10));
        // With one job, that a tool ran alone says nothing.
        assert_eq!(
            path_of(&[(0, 2, &[]), (2, 5, &[]), (5, 6, &[0, 1])], 1),
            (vec![1, 2], 4)
        );
        // A compile that waited for a generated header is not charged for the wait.
        assert_eq!(path_of(&[(1, 8, &[]), (0, 9, &[0])], 2), (vec![0, 1], 8));
        assert_eq!(path_of(&[], 2), (vec![], 0));
    }
}
