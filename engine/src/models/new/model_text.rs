//! Words the model that `vesta new` writes, and those that it tries on the way.
//!
//! The model has a function `build`, which links each program with one library, and a function
//! `tests` if some programs are tests. A trial compiles a source by the same command as the model
//! will, so that it is compiled only once.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use vesta_evaluator::{quote_name, quote_text};
use vesta_store::{VersionName, split_path};

use super::linking::{Plan, Program};
use super::paths::{self, names, split_suffix, stem};
use super::search_path::SearchPath;
use super::survey::Survey;

/// Where lists are wrapped. With the deepest indentation, lines then come to about 100 columns.
const LIST_WIDTH: usize = 90;
/// What a program may need besides `libm.a`, where the C library does not have it all.
const MORE_LIBRARIES: [&str; 3] = ["pthread", "dl", "rt"];

/// How the sources are compiled.
#[derive(Clone)]
pub(super) struct Recipe {
    package: Vec<u8>,
    /// The version of `std/c`.
    environment: VersionName,
    /// The sources whose objects would have the name of another's.
    namesakes: BTreeSet<Vec<u8>>,
    /// What `DIRECTORY` names.
    pub entries: BTreeSet<Vec<u8>>,
    /// The directories with headers, and how the compiler is given them.
    pub directories: Vec<Vec<u8>>,
    pub search_path: SearchPath,
    /// Whether several sources may each define a variable without a value.
    pub has_common_variables: bool,
    /// The flag that some sources need besides.
    pub flags: BTreeMap<Vec<u8>, &'static str>,
}

impl Recipe {
    pub(super) fn new(survey: &Survey, package: &[u8], environment: &VersionName) -> Recipe {
        let sources = || survey.sources.keys();
        let stems = tally(sources().map(|path| stem(path)));
        let namesakes = sources().filter(|path| stems[stem(path)] > 1);
        Recipe {
            package: package.to_vec(),
            environment: environment.clone(),
            namesakes: namesakes.cloned().collect(),
            entries: survey.entries.clone(),
            directories: Vec::new(),
            search_path: SearchPath::default(),
            has_common_variables: false,
            flags: BTreeMap::new(),
        }
    }

    /// A model that compiles each of `paths`, under its index. `flag` goes to all of them.
    pub(super) fn compiles(&self, paths: &[&[u8]], flag: Option<&str>) -> String {
        self.trial(paths.iter().map(|path| self.compile(&[path])), flag)
    }

    /// A model that links each source alone, under its index, as if the symbols beside it were
    /// defined somewhere.
    pub(super) fn lone_links(&self, sources: &[(&[u8], Vec<&[u8]>)]) -> String {
        let link = |(path, given): &(&[u8], Vec<&[u8]>)| {
            let define = |name: &[u8]| quote_text(&[b"-Wl,--defsym=", name, b"=_start"].concat());
            let options = given.iter().copied().chain([&b"main"[..]]).map(define);
            let inputs = [self.compile(&[path]), self.system_libraries(true)].join(", ");
            let options = wrapped_list(options, "");
            format!("{}$Prog(({inputs}), ({options}))", self.functions())
        };
        self.trial(sources.iter().map(link), None)
    }

    fn trial(&self, results: impl Iterator<Item = String>, flag: Option<&str>) -> String {
        let env = self.unused_name("env");
        let results = results.enumerate();
        let results = results.map(|(index, result)| format!("`{index}` = {result}"));
        format!(
            "{}IN LET {{ build = FUNCTION ... IN LET {{ {} }} IN {{\n{}\n}} }} \
             IN LET {env}$default() IN build()",
            self.sections(),
            self.settings(flag).join("; "),
            results.collect::<Vec<_>>().join(",\n")
        )
    }

    pub(super) fn model(&self, plan: &Plan) -> String {
        let sections = self.sections();
        let definitions = self.definitions(plan);
        let results = self.results(plan).join(",\n    ");
        let tests = self.tests(plan);
        let env = self.unused_name("env");
        format!(
            "\
{sections}IN {{
  // It takes the compiler and its options from its caller, so another model can use others.
  build = FUNCTION ... IN {definitions}{{
    {results}
  }};
{tests}  LET {env}$default() IN build()
}}
"
        )
    }

    fn sections(&self) -> String {
        let entries = wrapped_list(self.entries.iter().map(|name| quote_name(name)), "  ");
        let env = self.unused_name("env");
        format!(
            "DIRECTORY {entries}\nIMPORT {env} = \"{}\"\n",
            self.environment
        )
    }

    /// The definitions of `C-Includes` and `C-Options`, if they differ from the caller's.
    fn settings(&self, flag: Option<&str>) -> Vec<String> {
        let list = |words: Vec<&[u8]>| wrapped_list(words.into_iter().map(quote_text), "      ");
        let includes: Vec<_> = self
            .search_path
            .includes
            .iter()
            .map(Vec::as_slice)
            .collect();
        let mut options: Vec<_> = self.search_path.options.iter().map(Vec::as_slice).collect();
        options.extend(self.has_common_variables.then_some(&b"-fcommon"[..]));
        options.extend(flag.map(str::as_bytes));

        let mut settings = Vec::new();
        if !includes.is_empty() {
            settings.push(format!("C-Includes = ({})", list(includes)));
        }
        if !options.is_empty() {
            settings.push(format!("C-Options = (C-Options, {})", list(options)));
        }
        settings
    }

    /// A `LET` for the settings and the library, or nothing if there are neither.
    fn definitions(&self, plan: &Plan) -> String {
        let mut definitions = self.settings(None);
        let compiles = |paths| self.compile_all(paths).join(",\n      ");
        if !plan.library.is_empty() {
            let (name, c) = (self.unused_name("library"), self.functions());
            let compiles = compiles(plan.library.iter());
            definitions.push(format!("{name} = {c}$Lib((\n      {compiles}\n    ))"));
        }
        if !plan.self_starting.is_empty() && !plan.programs.is_empty() {
            definitions.push(format!(
                "// Nothing refers to these, so a linker would not take them from the library.\n    \
                 {} = (\n      {}\n    )",
                self.unused_name("self-starting"),
                compiles(plan.self_starting.iter())
            ));
        }
        if definitions.is_empty() {
            return String::new();
        }
        format!("LET {{\n    {}\n  }} IN ", definitions.join(";\n    "))
    }

    /// As few calls as will do. The sources of one call have one directory and the same flags.
    fn compile_all<'a>(&self, paths: impl Iterator<Item = &'a Vec<u8>>) -> Vec<String> {
        let mut calls: BTreeMap<_, Vec<&[u8]>> = BTreeMap::new();
        for path in paths {
            let alone = self.namesakes.contains(path).then_some(path);
            let call = (split_path(path).0, self.flags.get(path), alone);
            calls.entry(call).or_default().push(path);
        }
        calls.values().map(|paths| self.compile(paths)).collect()
    }

    fn compile(&self, paths: &[&[u8]]) -> String {
        let c = self.functions();
        let sources = match paths {
            [path] => self.source(path),
            _ => {
                let sources = paths.iter().map(|path| self.source(path));
                format!("({})", wrapped_list(sources, "        "))
            }
        };
        match self.flags.get(paths[0]) {
            Some(flag) => {
                format!(
                    "{c}$Compile{{ C-Source = {sources}, C-Options = (C-Options, \"{flag}\") }}"
                )
            }
            None => format!("{c}$Compile({sources})"),
        }
    }

    /// `src$a.c` for `src/a.c`. A namesake is wrapped in its directories, so that its object keeps
    /// them, and so do the files that are named after the object, such as counts of coverage.
    fn source(&self, path: &[u8]) -> String {
        let names: Vec<_> = names(path).map(quote_name).collect();
        let file = names.join("$");
        // In a binding, only the common suffixes make a file a source.
        let can_nest = names.len() > 1 && paths::has_suffix(path, "c cc cpp cxx s S");
        if !(can_nest && self.namesakes.contains(path)) {
            return file;
        }
        let wrap = |inner, name| format!("{{ {name} = {inner} }}");
        names.iter().rev().fold(file, wrap)
    }

    /// The programs, and the library itself unless a program is what the project is about.
    fn results(&self, plan: &Plan) -> Vec<String> {
        let mut results = Vec::new();
        if !plan.library.is_empty() && plan.programs.iter().all(|it| paths::is_aside(&it.main)) {
            let archive = quote_name(&[b"lib", &self.package[..], b".a"].concat());
            results.push(format!("{archive} = {}", self.unused_name("library")));
        }
        for (name, program) in self.named_programs(plan) {
            let mut inputs = vec![self.compile(&[&program.main])];
            inputs.extend(self.compile_all(program.helpers.iter()));
            if !plan.self_starting.is_empty() && !program.reaches_wide {
                inputs.push(self.unused_name("self-starting"));
            }
            if !plan.library.is_empty() {
                inputs.push(self.unused_name("library"));
            }
            inputs.push(self.system_libraries(program.reaches_wide));
            let (name, c) = (quote_name(&name), self.functions());
            let inputs = wrapped_list(inputs.into_iter(), "      ");
            results.push(format!("{name} = {c}$Prog(({inputs}))"));
        }
        results
    }

    fn system_libraries(&self, needs_more: bool) -> String {
        let more = MORE_LIBRARIES.iter().filter(|_| needs_more);
        let more = more.map(|name| format!(", {}$SystemLib(\"{name}\")", self.functions()));
        format!("libm.a{}", more.collect::<String>())
    }

    /// The definition of `tests`, or nothing if no program is a test.
    fn tests(&self, plan: &Plan) -> String {
        let mut tests = Vec::new();
        for (name, program) in self.named_programs(plan) {
            if program.is_test {
                let name = quote_name(&name);
                tests.push(format!("{name} = {}$Test(built${name})", self.functions()));
            }
        }
        if tests.is_empty() {
            return String::new();
        }
        let env = self.unused_name("env");
        let scope = format!("LET {{ {env}$default(); built = build() }}");
        let tests = tests.join(",\n    ");
        format!("  tests = FUNCTION IN {scope} IN {{\n    {tests}\n  }},\n")
    }

    /// The only program is named after the package, and one of several after its source.
    pub(super) fn named_programs<'a>(&self, plan: &'a Plan) -> Vec<(Vec<u8>, &'a Program)> {
        let stems = tally(plan.programs.iter().map(|program| stem(&program.main)));
        let mut taken = BTreeSet::new();
        let mut name_for = |path: &[u8]| {
            let mut name = if plan.programs.len() == 1 && !paths::is_test(path) {
                self.package.clone()
            } else if stems[stem(path)] > 1 {
                names(split_suffix(path).0).collect::<Vec<_>>().join(&b'-')
            } else {
                stem(path).to_vec()
            };
            // These names would hide the model's own functions.
            if matches!(&name[..], b"tests" | b"build") {
                name = [&self.package[..], b"-", &name].concat();
            }
            while name.is_empty() || !taken.insert(name.clone()) {
                name.push(b'_');
            }
            name
        };
        let programs = plan.programs.iter();
        programs.map(|it| (name_for(&it.main), it)).collect()
    }

    /// The binding with `Compile` and the rest. A directory named `C` hides the usual one.
    fn functions(&self) -> String {
        match self.entries.contains(&b"C"[..]) {
            true => format!("{}$default()$C", self.unused_name("env")),
            false => "C".into(),
        }
    }

    /// `wanted`, with as many underscores added as it takes for no entry to have that name.
    fn unused_name(&self, wanted: &str) -> String {
        let mut name = wanted.to_owned();
        while self.entries.contains(name.as_bytes()) {
            name.push('_');
        }
        name
    }
}

/// How often each of `names` occurs.
fn tally<'a>(names: impl Iterator<Item = &'a [u8]>) -> HashMap<&'a [u8], usize> {
    let mut counts = HashMap::new();
    for name in names {
        *counts.entry(name).or_default() += 1;
    }
    counts
}

/// `items` with commas between them. Each line after the first starts with `indent`.
fn wrapped_list(items: impl Iterator<Item = String>, indent: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        match lines.last_mut() {
            Some(line) if line.len() + item.len() < LIST_WIDTH => *line += &format!(", {item}"),
            _ => lines.push(item),
        }
    }
    lines.join(&format!(",\n{indent}"))
}
