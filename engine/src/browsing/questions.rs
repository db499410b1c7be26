//! Questions about the files of a [`Survey`]: what depends on one, what went into one, and which
//! headers cost most.

use std::collections::{BTreeSet, HashSet};
use std::time::Duration;

use serde::Serialize;
use vesta_evaluator::internal::ADOPTED_PREFIX;
use vesta_store::{Digest, Error, Node, Result, Store};

use super::survey::{FileId, FileOrigin, StepId, Survey};

const HEADER_SUFFIXES: [&str; 11] = [
    "h", "hh", "hpp", "hxx", "H", "h++", "inc", "inl", "ipp", "tcc", "def",
];
/// How many headers are ranked. All that follows from each is worked out, which takes a walk of the
/// graph, so only those are that cost most in the tools that read them.
const HEADERS_RANKED: usize = 200;
/// How many names are suggested for a part of one.
const NAMES_SUGGESTED: usize = 30;

/// Some tools, and what they take together.
#[derive(Serialize)]
pub struct Cost {
    pub tools: usize,
    pub seconds: f64,
    /// How many of the tools are not in that sum, since no kept build has run them.
    pub untimed: usize,
}

#[derive(Serialize)]
pub struct Dependents {
    pub file: String,
    pub results: BTreeSet<String>,
    /// The labels of the tools that would run again, in order.
    pub steps: Vec<String>,
    pub cost: Cost,
    /// The label of a configure step or of make, if only that reads the file. It may then give other
    /// commands, and so change any result.
    pub decider: Option<String>,
}

#[derive(Serialize)]
pub struct HeaderCost {
    pub file: String,
    /// How many tools read it, other than make or a configure step.
    pub readers: usize,
    /// That of those tools, and of all that follow from them.
    pub cost: Cost,
}

#[derive(Serialize)]
pub struct Ingredients {
    pub file: String,
    pub sources: BTreeSet<String>,
    /// The files that tools or models made on the way.
    pub generated: BTreeSet<String>,
    pub toolchains: BTreeSet<String>,
    pub steps: Vec<String>,
    pub cost: Cost,
}

impl Survey {
    /// Names of files that contain `part`, the shortest first: those that some tool reads, or else
    /// those in the result.
    pub fn suggest(&self, part: &str, of_results: bool) -> Vec<&str> {
        let mut names = BTreeSet::new();
        for file in &self.files {
            match of_results {
                true => names.extend(&file.result_paths),
                false => names.extend((!file.readers.is_empty()).then_some(&file.name)),
            }
        }
        let mut names: Vec<_> = names
            .into_iter()
            .map(String::as_str)
            .filter(|name| name.contains(part))
            .collect();
        names.sort_by_key(|name| name.len());
        names.truncate(NAMES_SUGGESTED);
        names
    }

    pub fn dependents(&self, name: &str) -> Result<Dependents> {
        let (file, files) = self.find(name, false)?;
        let steps = self.steps_after(&files);
        let written = steps.iter().flat_map(|step| &self.steps[*step].outputs);
        let results = files
            .iter()
            .chain(written)
            .flat_map(|file| &self.files[*file].result_paths);
        let readers = || files.iter().flat_map(|file| &self.files[*file].readers);
        let is_only_decided_by = readers().all(|step| self.steps[*step].decides_commands);
        let decider = readers().next().filter(|_| is_only_decided_by);
        Ok(Dependents {
            decider: decider.map(|step| self.steps[*step].label.clone()),
            file,
            results: results.cloned().collect(),
            steps: self.labels(&steps),
            cost: self.cost(&steps),
        })
    }

    /// The costliest come first.
    pub fn header_costs(&self) -> Vec<HeaderCost> {
        let is_header = |name: &str| {
            name.rsplit_once('.')
                .is_some_and(|(_, suffix)| HEADER_SUFFIXES.contains(&suffix))
        };
        // make looks at every source, if only for its date.
        let readers = |file: FileId| {
            let steps = self.files[file].readers.iter();
            steps
                .filter(|step| !self.steps[**step].decides_commands)
                .count()
        };
        let read = (0..self.files.len()).filter(|file| !self.files[*file].readers.is_empty());
        let mut headers: Vec<_> = read
            .filter(|file| is_header(&self.files[*file].name))
            .collect();
        let rank =
            |cost: &Cost| std::cmp::Reverse((Duration::from_secs_f64(cost.seconds), cost.tools));
        headers.sort_by_cached_key(|file| rank(&self.cost(&self.files[*file].readers)));
        let describe = |file: &FileId| HeaderCost {
            file: self.files[*file].name.clone(),
            readers: readers(*file),
            cost: self.cost(&self.steps_after(&[*file])),
        };
        let mut costs: Vec<_> = headers.iter().take(HEADERS_RANKED).map(describe).collect();
        costs.sort_by_key(|header| rank(&header.cost));
        costs
    }

    pub fn ingredients(&self, store: &Store, name: &str) -> Result<Ingredients> {
        let (file, files) = self.find(name, true)?;
        let steps: BTreeSet<_> = files
            .iter()
            .flat_map(|file| self.steps_before(*file))
            .collect();
        let (mut sources, mut generated) = (BTreeSet::new(), BTreeSet::new());
        let inputs = steps.iter().flat_map(|step| &self.steps[*step].inputs);
        for input in inputs
            .chain(files.iter().filter(|_| steps.is_empty()))
            .map(|input| &self.files[*input])
        {
            match input.origin {
                FileOrigin::Source => sources.insert(input.name.clone()),
                FileOrigin::Tool(_) | FileOrigin::Computed => generated.insert(input.name.clone()),
            };
        }
        let mut toolchains = BTreeSet::new();
        for tree in steps
            .iter()
            .map(|step| self.steps[*step].toolchain)
            .collect::<HashSet<_>>()
        {
            toolchains.insert(name_of_toolchain(store, tree)?);
        }
        Ok(Ingredients {
            file,
            sources,
            generated,
            toolchains,
            steps: self.labels(&steps),
            cost: self.cost(&steps),
        })
    }

    /// The whole name for `name`, which may leave out leading directories, and the files that have
    /// it. There are several if it is made more than once, as for two variants.
    fn find(&self, name: &str, prefers_results: bool) -> Result<(String, Vec<FileId>)> {
        let name = name.trim().trim_start_matches("./");
        let ending = format!("/{name}");
        let own_names = || {
            self.files
                .iter()
                .enumerate()
                .map(|(id, file)| (id, &file.name))
        };
        let result_paths = || {
            let files = self.files.iter().enumerate();
            files.flat_map(|(id, file)| file.result_paths.iter().map(move |path| (id, path)))
        };
        for is_whole in [true, false] {
            for of_results in [prefers_results, !prefers_results] {
                let mut found: Vec<_> = if of_results {
                    result_paths().collect()
                } else {
                    own_names().collect()
                };
                found.retain(|(_, known)| {
                    if is_whole {
                        *known == name
                    } else {
                        known.ends_with(&ending)
                    }
                });
                let names: BTreeSet<_> = found.iter().map(|(_, known)| known.as_str()).collect();
                match Vec::from_iter(names)[..] {
                    [] => {}
                    [only] => return Ok((only.into(), found.iter().map(|(id, _)| *id).collect())),
                    ref several => {
                        let some = several[..several.len().min(NAMES_SUGGESTED)].join(", ");
                        let error = Error::new(format!("several files are called {name}"));
                        return Err(error.hint(format!("name one of them: {some}")));
                    }
                }
            }
        }
        if !self.is_complete {
            let error = Error::new(format!("no tool that is known reads or writes {name}"));
            return Err(error.hint(
                "this build has failed, or some of its tools are no longer in the cache, so ask \
                 about one that has succeeded",
            ));
        }
        let error = Error::new(format!("no tool of this build reads or writes {name}"));
        Err(error
            .hint("the toolchain's own files are not listed, nor those that only a model reads"))
    }

    fn labels(&self, steps: &BTreeSet<StepId>) -> Vec<String> {
        steps
            .iter()
            .map(|step| self.steps[*step].label.clone())
            .collect()
    }

    fn cost<'a>(&self, steps: impl IntoIterator<Item = &'a StepId>) -> Cost {
        let times: Vec<_> = steps
            .into_iter()
            .map(|step| self.steps[*step].time)
            .collect();
        Cost {
            tools: times.len(),
            seconds: times.iter().flatten().sum::<Duration>().as_secs_f64(),
            untimed: times.iter().filter(|time| time.is_none()).count(),
        }
    }
}

/// A captured toolchain is a whole version, and an adopted project's is a directory in one.
fn name_of_toolchain(store: &Store, tree: Digest) -> Result<String> {
    if let Some(version) = store.version_with(tree)? {
        return Ok(version.to_string());
    }
    for package in store.packages(ADOPTED_PREFIX)? {
        for number in 1..=store.version_count(&package)? {
            let version = store.version(&package.version(number))?;
            let top = store.tree(version.tree)?;
            if top
                .entries()
                .iter()
                .any(|(_, node)| *node == Node::Directory(tree))
            {
                return Ok(version.name.to_string());
            }
        }
    }
    Ok(Node::Directory(tree).uid().to_string())
}
