//! Words the model that `vesta new` writes for a [`Survey`].
//!
//! The model has a function `build`, which links each program with one library of all other
//! sources, and a function `tests` if some programs look like tests.

use vesta_evaluator::{quote_name, quote_text};
use vesta_store::{VersionName, split_path};

use super::survey::{Survey, is_test};

/// Where lists are wrapped. With the deepest indentation, lines then come to about 100 columns.
const LIST_WIDTH: usize = 90;

/// The text of the model for the package `package`, which imports `environment` as its `std/c`.
pub(super) fn first_model(survey: &Survey, package: &[u8], environment: &VersionName) -> String {
    let writer = FirstModel {
        survey,
        package,
        env: unused_name(survey, "env"),
        library: unused_name(survey, "library"),
    };
    let entries = writer.entries();
    let definitions = writer.definitions();
    let results = writer.results();
    let tests = writer.tests();
    let env = &writer.env;
    format!(
        "\
DIRECTORY {entries}
IMPORT {env} = \"{environment}\"
IN {{
  // It takes the compiler and its options from its caller, so another model can use others.
  build = FUNCTION ... IN {definitions}{{
    {results}
  }};
{tests}  LET {env}$default() IN build()
}}
"
    )
}

/// Each method gives one part of the model's text.
struct FirstModel<'a> {
    survey: &'a Survey,
    package: &'a [u8],
    /// The model's names for `std/c` and for the library.
    env: String,
    library: String,
}

impl FirstModel<'_> {
    fn entries(&self) -> String {
        let names = self
            .survey
            .entries
            .iter()
            .filter(|name| can_be_written(name));
        wrapped_list(names.map(|name| quote_name(name)), "  ")
    }

    /// A `LET` for the include directories and the library, or nothing if there are neither.
    fn definitions(&self) -> String {
        let mut definitions = Vec::new();
        if !self.survey.include_directories.is_empty() {
            let texts = self
                .survey
                .include_directories
                .iter()
                .map(|path| quote_text(path));
            definitions.push(format!("C-Includes = ({})", wrapped_list(texts, "      ")));
        }
        if !self.survey.library.is_empty() {
            let name = &self.library;
            let compiles = self.library_compiles().join(",\n      ");
            definitions.push(format!("{name} = C$Lib((\n      {compiles}\n    ))"));
        }
        if definitions.is_empty() {
            return String::new();
        }
        format!("LET {{\n    {}\n  }} IN ", definitions.join(";\n    "))
    }

    /// One call for each directory, since the objects of one call must have different names.
    fn library_compiles(&self) -> Vec<String> {
        let mut sources: Vec<_> = self.survey.library.iter().collect();
        sources.sort_by_key(|path| split_path(path));
        let mut calls = Vec::new();
        for paths in sources.chunk_by(|a, b| split_path(a).0 == split_path(b).0) {
            let files = wrapped_list(paths.iter().map(|path| selection(path)), "        ");
            calls.push(format!("C$Compile(({files}))"));
        }
        calls
    }

    /// The programs, or the library itself if there are none.
    fn results(&self) -> String {
        let has_library = !self.survey.library.is_empty();
        if self.survey.programs.is_empty() && has_library {
            let archive = quote_name(&[b"lib", self.package, b".a"].concat());
            return format!("{archive} = {}", self.library);
        }
        let libraries = if has_library {
            format!("{}, libm.a", self.library)
        } else {
            "libm.a".into()
        };
        let mut results = Vec::new();
        for path in &self.survey.programs {
            let name = quote_name(&self.program_name(path));
            let source = selection(path);
            results.push(format!(
                "{name} = C$Prog((C$Compile({source}), {libraries}))"
            ));
        }
        results.join(",\n    ")
    }

    /// The definition of `tests`, or nothing if no program looks like a test.
    fn tests(&self) -> String {
        let mut tests = Vec::new();
        for path in self.survey.programs.iter().filter(|path| is_test(path)) {
            let name = quote_name(&self.program_name(path));
            tests.push(format!("{name} = C$Test(built${name})"));
        }
        if tests.is_empty() {
            return String::new();
        }
        let scope = format!("LET {{ {}$default(); built = build() }}", self.env);
        let tests = tests.join(",\n    ");
        format!("  tests = FUNCTION IN {scope} IN {{\n    {tests}\n  }},\n")
    }

    /// The only program is named after the package, and one of several after its source.
    fn program_name(&self, path: &[u8]) -> Vec<u8> {
        let programs = &self.survey.programs;
        if programs.len() == 1 && !is_test(path) {
            return self.package.to_vec();
        }
        let name = file_stem(path);
        let namesakes = programs.iter().filter(|other| file_stem(other) == name);
        if namesakes.count() > 1 {
            let slash_to_dash = |&byte: &u8| if byte == b'/' { b'-' } else { byte };
            return without_suffix(path).iter().map(slash_to_dash).collect();
        }
        // These names would hide the model's own functions.
        if name == b"tests" || name == b"build" {
            return [self.package, b"-", name].concat();
        }
        name.to_vec()
    }
}

/// `wanted`, with as many underscores added as it takes for no entry to have that name.
fn unused_name(survey: &Survey, wanted: &str) -> String {
    let mut name = wanted.to_owned();
    while survey.entries.contains(name.as_bytes()) {
        name.push('_');
    }
    name
}

/// Whether a model can have `name` in its text, between backquotes if need be.
fn can_be_written(name: &[u8]) -> bool {
    str::from_utf8(name).is_ok_and(|name| !name.contains(|c: char| c == '`' || c.is_control()))
}

/// The expression that selects a file: `src$a.c` for `src/a.c`.
fn selection(path: &[u8]) -> String {
    let names: Vec<_> = path.split(|&byte| byte == b'/').map(quote_name).collect();
    names.join("$")
}

fn file_stem(path: &[u8]) -> &[u8] {
    let (_, name) = split_path(path);
    without_suffix(name)
}

fn without_suffix(path: &[u8]) -> &[u8] {
    match path.iter().rposition(|&byte| byte == b'.') {
        Some(dot) => &path[..dot],
        None => path,
    }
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
