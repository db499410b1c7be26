//! Has the compiler try every source, and finds the directories and flags that they need.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap};

use vesta_evaluator::internal::missing_header;
use vesta_store::Result;

use super::Reasons;
use super::model_text::Recipe;
use super::paths::{has_suffix, is_central};
use super::search_path::{Caution, SystemHeaders};
use super::survey::{Survey, top_name};
use super::symbols::Symbols;
use super::trial::{Step, Trial};

/// What a source that fails is tried with, by its suffix. Neither changes how it calls the others.
const REMEDIES: [(&str, &str); 2] = [
    ("c", "-D_GNU_SOURCE"),
    ("cc cpp cxx c++ cp C CC CPP CXX C++", "-std=gnu++20"),
];
/// Such a call compiles, but cuts a pointer that it returns down to an `int`.
const UNDECLARED_CALL: &[u8] = b"implicit-function-declaration";

/// A source that compiles.
#[derive(Clone)]
pub(super) struct Object {
    pub symbols: Symbols,
    /// The other sources that it includes.
    pub includes: BTreeSet<Vec<u8>>,
}

pub(super) struct Compiled {
    pub recipe: Recipe,
    pub objects: BTreeMap<Vec<u8>, Object>,
    pub failed: Reasons,
    /// Each source that another includes, and one that does.
    pub includers: HashMap<Vec<u8>, Vec<u8>>,
}

impl Compiled {
    /// A fragment of another source is not meant to compile by itself.
    pub(super) fn has_failed(&self, path: &[u8]) -> bool {
        self.failed.contains_key(path) && !self.includers.contains_key(path)
    }

    pub(super) fn is_program(&self, survey: &Survey, path: &[u8]) -> bool {
        match self.objects.get(path) {
            Some(object) => object.symbols.defines(b"main"),
            None => survey.sources[path] && self.has_failed(path),
        }
    }
}

/// What the compiler made of some sources, by their paths.
type Steps<'a> = BTreeMap<&'a [u8], Step>;

struct Compiler<'a> {
    trial: &'a Trial<'a>,
    survey: &'a Survey,
    system: SystemHeaders,
}

pub(super) fn compile_all(trial: &Trial, survey: &Survey, start: Recipe) -> Result<Compiled> {
    let compiler = Compiler {
        trial,
        survey,
        system: SystemHeaders::read(trial.store())?,
    };
    let all: Vec<_> = survey.sources.keys().map(Vec::as_slice).collect();
    let mut recipe = compiler.find_headers(&start, &all, Caution::IfNamed)?;
    let mut steps = compiler.compile(&recipe, &all, None)?;

    for caution in [Caution::Never, Caution::Always] {
        let troubled = troubled(&steps);
        let mut other = recipe.clone();
        other.search_path = (compiler.system).search_path(survey, &recipe.directories, caution);
        if troubled.is_empty() || other.search_path == recipe.search_path {
            continue;
        }
        // All sources are compiled again only if that helps one of those in trouble.
        other = compiler.find_headers(&other, &troubled, caution)?;
        let again = compiler.compile(&other, &troubled, None)?;
        if !again
            .iter()
            .any(|(path, it)| trouble(it) < trouble(&steps[path]))
        {
            continue;
        }
        other = compiler.find_headers(&start, &all, caution)?;
        let again = compiler.compile(&other, &all, None)?;
        let total = |steps: &Steps| steps.values().map(trouble).sum::<usize>();
        if total(&again) < total(&steps) {
            (recipe, steps) = (other, again);
        }
    }
    compiler.try_remedies(&mut recipe, &mut steps)?;

    let compiled = compiler.read_objects(recipe, &steps)?;
    if !shares_variables(&compiled) {
        return Ok(compiled);
    }
    let mut recipe = compiled.recipe;
    recipe.has_common_variables = true;
    let steps = compiler.compile(&recipe, &all, None)?;
    compiler.read_objects(recipe, &steps)
}

/// How badly a compile went.
fn trouble(step: &Step) -> usize {
    let mut pieces = step.stderr.windows(UNDECLARED_CALL.len());
    match step.has_succeeded {
        true => usize::from(pieces.any(|piece| piece == UNDECLARED_CALL)),
        false => 2,
    }
}

fn troubled<'a>(steps: &Steps<'a>) -> Vec<&'a [u8]> {
    let troubled = steps.iter().filter(|(_, step)| trouble(step) > 0);
    troubled.map(|(path, _)| *path).collect()
}

/// Whether C sources that would be linked together each have `int x;`, as old ones do in a header.
/// Sources that also define the same function are rivals, and are not linked together.
fn shares_variables(compiled: &Compiled) -> bool {
    let mut first_with = HashMap::new();
    let in_c = compiled
        .objects
        .iter()
        .filter(|(it, _)| has_suffix(it, "c") && is_central(it));
    in_c.into_iter().any(|(path, Object { symbols, .. })| {
        !compiled.includers.contains_key(path)
            && symbols.zeroed.iter().any(|name| {
                let first: &Symbols = first_with.entry(name).or_insert(symbols);
                let mut both = first.strong.intersection(&symbols.strong);
                !std::ptr::eq(first, symbols) && both.all(|name| symbols.zeroed.contains(name))
            })
    })
}

impl<'a> Compiler<'a> {
    fn compile(
        &self,
        recipe: &Recipe,
        paths: &[&'a [u8]],
        flag: Option<&str>,
    ) -> Result<Steps<'a>> {
        if paths.is_empty() {
            return Ok(Steps::new());
        }
        let mut outcome = self.trial.run(&recipe.compiles(paths, flag), "compile ")?;
        let step = |(index, path): (usize, &&'a [u8])| {
            Some((*path, outcome.steps.remove(&index.to_string())?))
        };
        Ok(paths.iter().enumerate().filter_map(step).collect())
    }

    /// Adds to `recipe` the directories of the headers that the preprocessor misses in `paths`.
    /// An `#include` for another platform is never reached, and so adds nothing.
    fn find_headers(
        &self,
        recipe: &Recipe,
        paths: &[&'a [u8]],
        caution: Caution,
    ) -> Result<Recipe> {
        let mut recipe = recipe.clone();
        let known = recipe.directories.len();
        let mut waiting = paths.to_vec();
        let mut found = BTreeSet::new();
        self.set_search_path(&mut recipe, caution);
        while !waiting.is_empty() {
            let mut wanted = Vec::new();
            for (path, step) in self.compile(&recipe, &waiting, Some("-M"))? {
                if step.has_succeeded {
                    found.extend(step.found);
                } else if let Some(name) = missing_header(&step.stderr) {
                    wanted.push((name.to_vec(), path));
                }
            }
            waiting = self.provide(&mut recipe, &wanted);
            self.set_search_path(&mut recipe, caution);
        }

        if self.trial.obstacle().is_some() {
            let searched = self.survey.searched.iter();
            let wanted = searched.filter(|(name, _)| !self.system.has(name));
            let wanted = wanted.map(|(name, includer)| (name.clone(), &includer[..]));
            self.provide(&mut recipe, &wanted.collect::<Vec<_>>());
        } else if !found.is_empty() {
            // A directory may have been added for a source that then failed anyway.
            let mut added = recipe.directories.split_off(known);
            added.retain(|directory| {
                let start = [directory, &b"/"[..]].concat();
                (found.range(start.clone()..).next()).is_some_and(|it| it.starts_with(&start))
            });
            recipe.directories.extend(added);
        }
        self.set_search_path(&mut recipe, caution);
        Ok(recipe)
    }

    fn set_search_path(&self, recipe: &mut Recipe, caution: Caution) {
        recipe.search_path = (self.system).search_path(self.survey, &recipe.directories, caution);
    }

    /// Makes the header that each source wants reachable, and returns the sources that this helps.
    fn provide(&self, recipe: &mut Recipe, wanted: &[(Vec<u8>, &'a [u8])]) -> Vec<&'a [u8]> {
        let mut helped = Vec::new();
        let mut entries = BTreeSet::new();
        let mut demand: BTreeMap<&[u8], usize> = BTreeMap::new();
        for (name, source) in wanted {
            let Some(header) = self.survey.find_header(name, source) else {
                continue;
            };
            let directory = &header[..header.len().saturating_sub(name.len() + 1)];
            if let Some(top) = top_name(header).filter(|top| !recipe.entries.contains(top)) {
                entries.insert(top);
            } else if !directory.is_empty() && !recipe.directories.iter().any(|it| it == directory)
            {
                *demand.entry(directory).or_default() += 1;
            } else {
                continue;
            }
            helped.push(*source);
        }
        let mut directories: Vec<_> = demand.keys().copied().collect();
        directories.sort_by_key(|directory| Reverse(demand[directory]));
        recipe
            .directories
            .extend(directories.into_iter().map(Vec::from));
        recipe.entries.extend(entries);
        helped
    }

    fn try_remedies(&self, recipe: &mut Recipe, steps: &mut Steps<'a>) -> Result<()> {
        let mut other = recipe.clone();
        let mut patients = Vec::new();
        for path in troubled(steps) {
            if let Some((_, flag)) = REMEDIES.iter().find(|(it, _)| has_suffix(path, it))
                && missing_header(&steps[path].stderr).is_none()
            {
                other.flags.insert(path.to_vec(), flag);
                patients.push(path);
            }
        }
        for (path, step) in self.compile(&other, &patients, None)? {
            if trouble(&step) < trouble(&steps[path]) {
                recipe.flags.insert(path.to_vec(), other.flags[path]);
                steps.insert(path, step);
            }
        }
        Ok(())
    }

    fn read_objects(&self, recipe: Recipe, steps: &Steps) -> Result<Compiled> {
        let store = self.trial.store();
        let mut compiled = Compiled {
            recipe,
            objects: BTreeMap::new(),
            failed: Reasons::new(),
            includers: HashMap::new(),
        };
        for (path, has_main) in &self.survey.sources {
            let step = match steps.get(&path[..]) {
                Some(step) if step.has_succeeded => step,
                step => {
                    let reason = self.trial.why_not_compiled(path, step);
                    compiled.failed.insert(path.clone(), reason);
                    continue;
                }
            };
            let written = store.walk(step.written)?.into_iter();
            let mut objects = written.filter(|(path, _)| has_suffix(path, "o"));
            let symbols = match objects.find_map(|(_, node)| node.contents()) {
                Some(contents) => Symbols::read(&store.read(contents)?),
                None => None,
            };
            let is_other_source =
                |it: &&Vec<u8>| *it != path && self.survey.sources.contains_key(*it);
            let object = Object {
                symbols: symbols.unwrap_or_else(|| Symbols::guess(*has_main)),
                includes: step.found.iter().filter(is_other_source).cloned().collect(),
            };
            for included in &object.includes {
                compiled.includers.insert(included.clone(), path.clone());
            }
            compiled.objects.insert(path.clone(), object);
        }
        Ok(compiled)
    }
}
