//! Decides what each program is linked from: the library, and helpers that only some programs need.

mod sorting;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use vesta_store::text::show;

use super::Reasons;
use super::compiling::Object;
use super::paths::{self, nearness};
use super::symbols::Symbols;

type Path = Vec<u8>;

/// What a model builds. Objects go by the paths of their sources.
pub(super) struct Plan {
    pub library: Vec<Path>,
    /// Those in the library that nothing refers to, but that act at start-up. A linker would not
    /// take them out of an archive.
    pub self_starting: Vec<Path>,
    pub programs: Vec<Program>,
    pub left_out: Reasons,
}

pub(super) struct Program {
    pub main: Path,
    pub helpers: BTreeSet<Path>,
    pub is_test: bool,
    /// See [`Reach::Wide`].
    pub reaches_wide: bool,
}

/// What becomes of a program that did not link.
pub(super) enum Reach {
    /// It may use any helper and more of the system's libraries. It gets no self-starting members
    /// of the library, and no test cases for other platforms.
    Wide,
    /// It is left out, for this reason.
    Hopeless(String),
}

#[derive(Default)]
pub(super) struct Linker {
    objects: BTreeMap<Path, Object>,
    programs: Vec<Path>,
    library: BTreeSet<Path>,
    /// Each helper, and the reason to give if no program uses it.
    helpers: Reasons,
    /// The members of the library, and the helpers, that define each symbol.
    in_library: HashMap<Box<[u8]>, Path>,
    in_helpers: HashMap<Box<[u8]>, Vec<Path>>,
    /// The helpers that register themselves, under the programs that they are meant for.
    cases: HashMap<Path, Vec<Path>>,
    left_out: Reasons,
}

impl Linker {
    fn symbols(&self, path: &[u8]) -> &Symbols {
        &self.objects[path].symbols
    }

    pub(super) fn plan(&self, reaches: &BTreeMap<Path, Reach>) -> Plan {
        let objects = self.objects.values();
        let needed: HashSet<_> = objects.flat_map(|it| &it.symbols.needed).collect();
        let starts_itself = |path: &&Path| {
            let symbols = self.symbols(path);
            symbols.registers_itself && !symbols.strong.iter().any(|name| needed.contains(name))
        };
        let mut plan = Plan {
            library: self.library.iter().cloned().collect(),
            self_starting: self.library.iter().filter(starts_itself).cloned().collect(),
            programs: Vec::new(),
            left_out: self.left_out.clone(),
        };
        // Mostly no member needs a helper, and then no program has to look into the library.
        let mut members = self.library.iter().flat_map(|it| &self.symbols(it).needed);
        let enters_library = members.any(|name| self.in_helpers.contains_key(name));

        let mut unused = self.helpers.clone();
        for main in &self.programs {
            let reach = reaches.get(main);
            let program = self.program(main, reach.is_some(), enters_library);
            if let Some(Reach::Hopeless(reason)) = reach {
                plan.left_out.insert(main.clone(), reason.clone());
                for helper in &program.helpers {
                    if let Some(reason) = unused.get_mut(helper) {
                        *reason = format!("belongs to {}", show(main));
                    }
                }
                continue;
            }
            for helper in &program.helpers {
                unused.remove(helper);
            }
            if program.reaches_wide {
                let reason = format!("acts at start-up, but is not linked into {}", show(main));
                let skipped = plan.self_starting.iter();
                plan.left_out
                    .extend(skipped.map(|it| (it.clone(), reason.clone())));
            }
            plan.programs.push(program);
        }
        plan.left_out.extend(unused);
        plan
    }

    /// Does for `main` what a linker would, with the helpers as a second archive.
    fn program(&self, main: &Path, reaches_wide: bool, enters_library: bool) -> Program {
        let mut linked = Linked::default();
        linked.add(main, self.symbols(main));
        let mut is_test = paths::is_test(main);
        for case in self.cases.get(main).into_iter().flatten() {
            if reaches_wide && paths::is_for_other_platform(case) {
                continue;
            }
            if !self.objects[main].includes.contains(case) && !linked.clashes(self.symbols(case)) {
                linked.add(case, self.symbols(case));
                is_test |= paths::is_test(case);
            }
        }
        while let Some(name) = linked.wanted.pop() {
            if linked.defined.contains(name) {
                continue;
            }
            let member = self.in_library.get(name);
            let is_usable = |helper: &&Path| {
                let near = nearness(helper, main);
                let is_meant = match member {
                    // A test's mock of a library function is not for every test.
                    Some(member) => !paths::is_aside(helper) && near > nearness(member, main),
                    None => reaches_wide || near > (0, false),
                };
                is_meant && !linked.clashes(self.symbols(helper))
            };
            let helpers = self.in_helpers.get(name).into_iter().flatten();
            let helper = helpers
                .filter(is_usable)
                .max_by_key(|helper| (nearness(helper, main), paths::suitability(helper)));
            match (helper, member) {
                (Some(helper), _) => linked.add(helper, self.symbols(helper)),
                (None, Some(member)) if enters_library => linked.follow(self.symbols(member)),
                _ => {}
            }
        }
        let helpers = linked
            .paths
            .into_iter()
            .filter(|it| self.helpers.contains_key(*it));
        Program {
            main: main.clone(),
            helpers: helpers.cloned().collect(),
            is_test,
            reaches_wide,
        }
    }
}

/// The objects that a program has so far.
#[derive(Default)]
struct Linked<'a> {
    paths: Vec<&'a Path>,
    strong: HashSet<&'a [u8]>,
    defined: HashSet<&'a [u8]>,
    wanted: Vec<&'a [u8]>,
}

impl<'a> Linked<'a> {
    fn add(&mut self, path: &'a Path, symbols: &'a Symbols) {
        self.paths.push(path);
        self.strong
            .extend(symbols.strong.iter().map(|name| &name[..]));
        self.follow(symbols);
    }

    /// For a member of the library. It clashes with no helper, since the linker takes it only if
    /// the helpers leave something undefined.
    fn follow(&mut self, symbols: &'a Symbols) {
        self.defined.extend(symbols.defined().map(|name| &name[..]));
        self.wanted
            .extend(symbols.needed.iter().map(|name| &name[..]));
    }

    fn clashes(&self, symbols: &Symbols) -> bool {
        let mut names = symbols.strong.iter();
        names.any(|name| self.strong.contains(&name[..]))
    }
}
