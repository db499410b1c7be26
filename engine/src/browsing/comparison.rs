//! Finds what differs between the tools of two builds, and between their imports.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use serde::Serialize;
use vesta_store::Blob;
use vesta_store::text::show;

use super::timeline::{RanTool, ToolsOfBuild};
use crate::Sources;

#[derive(Serialize)]
pub struct BuildComparison {
    /// The imports that only the first build has, and those that only the second has.
    pub imports: [Vec<String>; 2],
    pub tools: Vec<ToolPair>,
}

/// One step, as it ran in one build or in both.
#[derive(Default, Serialize)]
pub struct ToolPair {
    /// Its position in each build in which it ran.
    pub positions: [Option<usize>; 2],
    /// If it ran in both: the words that only the first command has, and only the second.
    pub words: [Vec<String>; 2],
    /// If it ran in both: the paths that it read, or wrote, with other contents or in only one.
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
}

pub fn compare_builds(sources: [&Sources; 2], tools: [&ToolsOfBuild; 2]) -> BuildComparison {
    let imports = sources.map(|sources| sources.imports.keys().cloned().collect::<Vec<_>>());
    let [first, second] = tools.map(ToolsOfBuild::all);
    let mut pairs: Vec<_> = (0..second.len())
        .map(|position| [None, Some(position)])
        .collect();
    let mut unpaired: Vec<_> = (0..first.len()).collect();
    // A step is known by its label, its target and the paths that it wrote. Failing that, less will
    // do: a failed tool writes nothing, and the target is only whichever part needed it first.
    for (with_target, with_paths) in [(true, true), (false, true), (true, false), (false, false)] {
        let key = |tool: &RanTool| {
            let record = &tool.traced.record;
            let paths = tool
                .outputs
                .iter()
                .filter(|_| with_paths)
                .map(|(path, _)| path.clone());
            (
                record.label.clone(),
                with_target.then(|| record.target.clone()),
                Vec::from_iter(paths),
            )
        };
        let mut candidates: HashMap<_, VecDeque<_>> = HashMap::new();
        for position in unpaired {
            candidates
                .entry(key(&first[position]))
                .or_default()
                .push_back(position);
        }
        for (tool, [partner, _]) in second
            .iter()
            .zip(&mut pairs)
            .filter(|(_, [partner, _])| partner.is_none())
        {
            *partner = candidates.get_mut(&key(tool)).and_then(VecDeque::pop_front);
        }
        unpaired = candidates.into_values().flatten().collect();
        unpaired.sort();
    }
    pairs.extend(unpaired.into_iter().map(|position| [Some(position), None]));

    let describe = |positions: [Option<usize>; 2]| match positions {
        [Some(a), Some(b)] => {
            let (a, b) = (&first[a], &second[b]);
            ToolPair {
                positions,
                words: only_in_each([&a.traced.record.command, &b.traced.record.command]),
                inputs: differing_paths(&a.traced.inputs, &b.traced.inputs),
                outputs: differing_outputs(a, b),
            }
        }
        _ => ToolPair {
            positions,
            ..ToolPair::default()
        },
    };
    BuildComparison {
        imports: only_in_each([&imports[0], &imports[1]]),
        tools: pairs.into_iter().map(describe).collect(),
    }
}

fn only_in_each(lists: [&Vec<String>; 2]) -> [Vec<String>; 2] {
    [0, 1].map(|side| {
        let others: BTreeSet<_> = lists[1 - side].iter().collect();
        lists[side]
            .iter()
            .filter(|word| !others.contains(word))
            .cloned()
            .collect()
    })
}

fn differing_outputs(first: &RanTool, second: &RanTool) -> Vec<String> {
    let mut outputs = differing_paths(&first.outputs, &second.outputs);
    if let (Some(first), Some(second)) = (first.traced.ending, second.traced.ending) {
        if first.stdout != second.stdout {
            outputs.push("its standard output".into());
        }
        if first.stderr != second.stderr {
            outputs.push("its standard error".into());
        }
    }
    outputs
}

fn differing_paths(first: &[(Vec<u8>, Blob)], second: &[(Vec<u8>, Blob)]) -> Vec<String> {
    let mut contents: BTreeMap<_, [Option<Blob>; 2]> = BTreeMap::new();
    for (side, files) in [first, second].into_iter().enumerate() {
        for (path, blob) in files {
            contents.entry(path).or_default()[side] = Some(*blob);
        }
    }
    let differing = contents.into_iter().filter(|(_, [a, b])| a != b);
    differing.map(|(path, _)| show(path)).collect()
}
