//! Sorts objects into programs, members of the library, and helpers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use vesta_store::Result;
use vesta_store::text::show;

use super::{Linker, Path};
use crate::models::new::compiling::{Compiled, Object};
use crate::models::new::paths::{self, nearness};
use crate::models::new::survey::Survey;
use crate::models::new::symbols::Symbols;
use crate::models::new::trial::Trial;

impl Linker {
    /// For the sources that compile.
    pub(in crate::models::new) fn new(trial: &Trial, compiled: &Compiled) -> Result<Linker> {
        let (mut linker, candidates) = Linker::sorting(compiled.objects.clone(), compiled);
        let unlinkable = linker.unlinkable_rivals(trial, compiled, &candidates)?;
        linker.choose_library(candidates, &unlinkable);
        Ok(linker)
    }

    /// Also for the sources that the project is about, as they may be once the user has made them
    /// compile.
    pub(in crate::models::new) fn hopeful(survey: &Survey, compiled: &Compiled) -> Linker {
        let mut objects = compiled.objects.clone();
        for (path, has_main) in &survey.sources {
            let is_fragment = !has_main && survey.included_beside.contains(path);
            let is_wanted = paths::is_central(path) || compiled.objects.is_empty();
            if compiled.has_failed(path) && is_wanted && !is_fragment {
                let object = Object {
                    symbols: Symbols::guess(*has_main),
                    includes: BTreeSet::new(),
                };
                objects.insert(path.clone(), object);
            }
        }
        let (mut linker, candidates) = Linker::sorting(objects, compiled);
        linker.choose_library(candidates, &HashSet::new());
        linker
    }

    /// Finds the programs and the helpers, and returns the other objects too.
    fn sorting(objects: BTreeMap<Path, Object>, compiled: &Compiled) -> (Linker, Vec<Path>) {
        let mut linker = Linker::default();
        let part_of = |whole: &Path| format!("included by {}", show(whole));
        for (path, reason) in &compiled.failed {
            if !objects.contains_key(path) {
                let reason = compiled.includers.get(path).map_or(reason.clone(), part_of);
                linker.left_out.insert(path.clone(), reason);
            }
        }
        let mut candidates = Vec::new();
        for (path, Object { symbols, .. }) in &objects {
            if symbols.defines(b"main") {
                linker.programs.push(path.clone());
            } else if symbols.defines(b"LLVMFuzzerTestOneInput") {
                let reason = "a fuzz target, which needs clang's -fsanitize=fuzzer";
                linker.helpers.insert(path.clone(), reason.into());
            } else if paths::is_aside(path) {
                let reason = match compiled.includers.get(path) {
                    Some(whole) => part_of(whole),
                    None if symbols.registers_itself => "no program can run it".into(),
                    None => "no program uses it".into(),
                };
                linker.helpers.insert(path.clone(), reason);
            } else {
                candidates.push(path.clone());
            }
        }

        // A test may include a source to get at its static functions, while others still link it.
        let mut wholes: HashMap<&Path, &Path> = HashMap::new();
        // A source may also be included with a macro that leaves most of it out.
        let is_within = |part: &Path, whole: &Path| {
            let mut names = objects
                .get(part)
                .into_iter()
                .flat_map(|it| &it.symbols.strong);
            names.all(|name| objects[whole].symbols.defines(name))
        };
        for whole in &candidates {
            let parts = objects[whole].includes.iter();
            wholes.extend(
                parts
                    .filter(|part| is_within(part, whole))
                    .map(|part| (part, whole)),
            );
        }
        if let [first, others @ ..] = &linker.programs[..] {
            let is_in_all = |part: &&Path| {
                let mut others = others.iter();
                is_within(part, first) && others.all(|it| objects[it].includes.contains(*part))
            };
            let parts = objects[first].includes.iter().filter(is_in_all);
            let parts = parts.filter(|_| linker.programs.iter().any(|it| !paths::is_aside(it)));
            wholes.extend(parts.map(|part| (part, first)));
        }
        let (parts, rest): (Vec<_>, Vec<_>) =
            (candidates.iter().cloned()).partition(|path| wholes.contains_key(path));
        for part in parts {
            let reason = part_of(wholes[&part]);
            linker.left_out.insert(part, reason);
        }
        linker.objects = objects;
        (linker, rest)
    }

    /// Of the `candidates` that define what another does too, those that need something which
    /// neither the project nor this system has. Such a one is for another platform.
    fn unlinkable_rivals(
        &self,
        trial: &Trial,
        compiled: &Compiled,
        candidates: &[Path],
    ) -> Result<HashSet<Path>> {
        let mut definers: HashMap<&[u8], usize> = HashMap::new();
        for name in candidates.iter().flat_map(|it| &self.symbols(it).strong) {
            *definers.entry(name).or_default() += 1;
        }
        let objects = self.objects.values();
        let defined: HashSet<_> = objects.flat_map(|it| it.symbols.defined()).collect();
        let mut rivals = Vec::new();
        for path in candidates {
            let symbols = self.symbols(path);
            if symbols.strong.iter().any(|name| definers[&name[..]] > 1) {
                let given = symbols.needed.iter().filter(|name| defined.contains(name));
                rivals.push((&path[..], given.map(|name| &name[..]).collect()));
            }
        }
        if rivals.is_empty() {
            return Ok(HashSet::new());
        }
        let links = trial
            .run(&compiled.recipe.lone_links(&rivals), "link ")?
            .steps;
        let has_failed = |index: usize| {
            links
                .get(&index.to_string())
                .is_some_and(|it| !it.has_succeeded)
        };
        let failed = (0..rivals.len()).filter(|index| has_failed(*index));
        Ok(failed.map(|index| rivals[index].0.to_vec()).collect())
    }

    /// An archive may have two members that define one symbol, and the linker then silently takes
    /// the first. So only the best of such rivals goes in, and the others become helpers.
    fn choose_library(&mut self, mut candidates: Vec<Path>, unlinkable: &HashSet<Path>) {
        candidates.sort_by_cached_key(|path| {
            let size = self.symbols(path).strong.len();
            let is_generated = paths::has_suffix(path, "i ii s");
            let merit = Reverse((paths::suitability(path), size));
            (unlinkable.contains(path), merit, is_generated)
        });
        let mut strong: HashMap<&[u8], &Path> = HashMap::new();
        for path in &candidates {
            let names = &self.objects[path].symbols.strong;
            match names.iter().find(|name| strong.contains_key(&name[..])) {
                Some(name) => {
                    let winner = show(strong[&name[..]]);
                    let reason = match name.starts_with(b"_Z") {
                        true => format!("defines a C++ name that {winner} does too"),
                        false => format!("defines {}, as {winner} does", show(name)),
                    };
                    self.helpers.insert(path.clone(), reason);
                }
                None => {
                    strong.extend(names.iter().map(|name| (&name[..], path)));
                    self.library.insert(path.clone());
                }
            }
        }

        // A path such as `self_test.c` or `contrib/x.c` keeps out nothing that the library needs.
        let mut needed = HashSet::new();
        let mut joining: Vec<_> = self.library.iter().cloned().collect();
        while !joining.is_empty() {
            needed.extend(
                joining
                    .iter()
                    .flat_map(|it| &self.objects[it].symbols.needed),
            );
            let can_join = |path: &&Path| {
                let names = &self.objects[*path].symbols.strong;
                paths::may_serve_library(path)
                    && names.iter().any(|name| needed.contains(name))
                    && !names.iter().any(|name| strong.contains_key(&name[..]))
            };
            joining = self.helpers.keys().filter(can_join).cloned().collect();
            for path in &joining {
                self.helpers.remove(path);
                self.library.insert(path.clone());
            }
        }

        for path in &self.library {
            for name in self.objects[path].symbols.defined() {
                self.in_library
                    .entry(name.clone())
                    .or_insert_with(|| path.clone());
            }
        }
        for path in self.helpers.keys() {
            for name in self.objects[path].symbols.defined() {
                self.in_helpers
                    .entry(name.clone())
                    .or_default()
                    .push(path.clone());
            }
            if paths::is_aside(path) && self.symbols(path).registers_itself {
                for runner in self.runners_of(path) {
                    self.cases.entry(runner).or_default().push(path.clone());
                }
            }
        }
    }

    /// The programs that `case`, which registers itself, is most likely meant for.
    fn runners_of(&self, case: &Path) -> Vec<Path> {
        let symbols = self.symbols(case);
        let merit = |main: &Path| {
            let theirs = self.symbols(main);
            let is_called = symbols.needed.iter().any(|name| theirs.defines(name));
            let shares = symbols.weak.iter().any(|name| theirs.defines(name));
            let (shared_directories, _) = nearness(case, main);
            let fits = match paths::is_test(case) {
                true => paths::may_run_tests(main) || is_called,
                false => shared_directories > 0,
            };
            fits.then_some((shared_directories, is_called, shares))
        };
        let best = self.programs.iter().filter_map(merit).max();
        let runners = self
            .programs
            .iter()
            .filter(|main| best.is_some() && merit(main) == best);
        runners.cloned().collect()
    }
}
