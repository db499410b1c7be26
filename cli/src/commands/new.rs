//! `vesta new`: a first model, for the sources that are there.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use regex::bytes::Regex;
use serde_json::json;
use vesta_bridges::{C_TOOLS, STANDARD_C};
use vesta_evaluator::{MAIN_MODEL, quote_name, quote_text};
use vesta_store::text::show_path;
use vesta_store::{Context, Error, FileKind, Node, Result, Store, join_path, split_path};

use crate::connection::Client;
use crate::server::Server;
use crate::server::subject::working_directory;

const SOURCE_SUFFIXES: [&str; 6] = [".c", ".cc", ".cpp", ".cxx", ".s", ".S"];
const HEADER_SUFFIXES: [&str; 8] = [".h", ".hh", ".hpp", ".hxx", ".inc", ".inl", ".ipp", ".def"];
const MAX_SCANNED_BYTES: usize = 16 << 20;
const LINE_WIDTH: usize = 90;
const FIRST_SOURCE: &str =
    "#include <stdio.h>\n\nint main(void) {\n    puts(\"Hello, world!\");\n    return 0;\n}\n";

static COMMENT: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?s-u)/\*.*?\*/|//[^\n]*").expect("valid"));
static MAIN: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"(?m-u)^[ \t]*((int|void|auto)\s+)?main\s*\([^;{]*\{").expect("valid")
});
static DIRECTIVE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?m-u)^\s*#\s*(\w+)").expect("valid"));
static TEST: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i-u)(^|[/_-])(unit)?tests?[/_.-]").expect("valid"));
static INCLUDE: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r#"(?m-u)^\s*#\s*include\s*(["<])([^">\n]+)"#).expect("valid"));

/// What the sources in a directory amount to.
#[derive(Default)]
struct Survey {
    /// The top-level names that hold the sources and headers.
    entries: BTreeSet<Vec<u8>>,
    include_directories: BTreeSet<Vec<u8>>,
    mains: Vec<Vec<u8>>,
    others: Vec<Vec<u8>>,
}

pub(super) fn run(server: &Server, client: &Client, directory: &Path) -> Result<()> {
    let (store, path) = (&*server.store, client.path(directory));
    let (environment, _) = store.version_named(&format!("{STANDARD_C}/latest"))?;
    let model = path.join(MAIN_MODEL);
    if model.symlink_metadata().is_ok() {
        return Err(Error::new(format!("{} exists already", show_path(&model)))
            .hint("edit it, or delete it to start again"));
    }
    fs::create_dir_all(&path).at("create", &path)?;
    let path = working_directory(server, &path)?.path().to_owned();
    let mut found = survey(store, &path)?;
    if found.mains.is_empty()
        && found.others.is_empty()
        && path.join("main.c").symlink_metadata().is_err()
    {
        fs::write(path.join("main.c"), FIRST_SOURCE).at("write in", &path)?;
        found = survey(store, &path)?;
    }
    let name = path.file_name().unwrap_or_default().as_encoded_bytes();
    fs::write(&model, found.model(name, &environment.name.to_string())).at("write", &model)?;
    client.report(json!({"ok": true, "model": model.to_string_lossy()}), []);
    client.say(format!(
        "wrote {}; `vesta build {}` builds it",
        show_path(&directory.join(MAIN_MODEL)),
        show_path(directory)
    ));
    Ok(())
}

fn has_suffix(path: &[u8], suffixes: &[&str]) -> bool {
    suffixes
        .iter()
        .any(|suffix| path.ends_with(suffix.as_bytes()))
}

/// One inside `#if` is mostly a library's own little test.
fn has_main(code: &[u8]) -> bool {
    let count = |before: &[u8], word: &[u8]| {
        DIRECTIVE
            .captures_iter(before)
            .filter(|found| found[1].starts_with(word))
            .count()
    };
    let mains: Vec<_> = MAIN
        .find_iter(code)
        .map(|main| &code[..main.start()])
        .collect();
    mains.len() > 1
        || mains
            .iter()
            .any(|before| count(before, b"if") == count(before, b"endif"))
}

fn survey(store: &Store, directory: &Path) -> Result<Survey> {
    let mut files = store.walk(store.snapshot(directory)?)?;
    // CMake leaves programs of its own there.
    files.retain(|(path, node)| {
        node.contents().is_some() && !path.split(|&b| b == b'/').any(|name| name == b"CMakeFiles")
    });
    files.sort_by(|a, b| a.0.cmp(&b.0));
    let mut survey = Survey::default();
    let mut included = BTreeSet::new();
    for (path, node) in files.iter().filter(|(path, _)| {
        has_suffix(path, &SOURCE_SUFFIXES) || has_suffix(path, &HEADER_SUFFIXES)
    }) {
        survey.declare(path);
        let Node::File(FileKind::Plain | FileKind::Executable, contents) = *node else {
            continue;
        };
        let text = store.read_range(contents, 0, MAX_SCANNED_BYTES)?;
        let code = COMMENT.replace_all(
            text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text),
            &b" "[..],
        );
        for include in INCLUDE.captures_iter(&code) {
            let beside = join_path(split_path(path).0, &include[2]);
            let is_beside =
                &include[1] == b"\"" && files.binary_search_by(|file| file.0.cmp(&beside)).is_ok();
            included.insert((
                if is_beside {
                    beside
                } else {
                    include[2].to_vec()
                },
                is_beside,
            ));
        }
        if has_suffix(path, &SOURCE_SUFFIXES) {
            (if has_main(&code) {
                &mut survey.mains
            } else {
                &mut survey.others
            })
            .push(path.clone());
        }
    }
    let toolchain = store.version_named(&format!("{C_TOOLS}/latest"))?.0.tree;
    for (name, is_beside) in included {
        // A stand-in for another platform must not hide the system's own header.
        if !is_beside
            && store
                .node_at(toolchain, &join_path(b"usr/include", &name))?
                .is_some()
        {
            continue;
        }
        let ending = [b"/", &name[..]].concat();
        let matches = files
            .iter()
            .map(|file| &file.0)
            .filter(|path| **path == name || (!is_beside && path.ends_with(&ending)));
        let Some(path) = matches.min_by_key(|path| path.len()) else {
            continue;
        };
        survey.declare(path);
        survey
            .include_directories
            .extend(path.strip_suffix(&ending[..]).map(Vec::from));
        // A source that another includes is no unit of its own.
        survey.others.retain(|other| other != path);
    }
    Ok(survey)
}

/// `src/a.c` as `src$a.c`.
fn selection(path: &[u8]) -> String {
    path.split(|&b| b == b'/')
        .map(quote_name)
        .collect::<Vec<_>>()
        .join("$")
}

/// Items with commas between them, on as many lines as they need.
fn wrapped(items: impl IntoIterator<Item = String>, indent: &str) -> String {
    let mut lines = vec![String::new()];
    for item in items {
        match lines
            .last_mut()
            .filter(|line| line.is_empty() || line.len() + item.len() < LINE_WIDTH)
        {
            Some(line) if line.is_empty() => *line = item,
            Some(line) => *line += &format!(", {item}"),
            None => lines.push(item),
        }
    }
    lines.join(&format!(",\n{indent}"))
}

impl Survey {
    fn declare(&mut self, path: &[u8]) {
        self.entries
            .extend(path.split(|&b| b == b'/').next().map(Vec::from));
    }

    /// `wanted`, or a name like it that no entry has.
    fn free_name(&self, wanted: &str) -> String {
        let mut names =
            std::iter::successors(Some(wanted.to_owned()), |name| Some(format!("{name}_")));
        names
            .find(|name| !self.entries.contains(name.as_bytes()))
            .unwrap_or_default()
    }

    fn model(&self, package: &[u8], environment: &str) -> String {
        let (env, library) = (self.free_name("env"), self.free_name("library"));
        let mut bindings = Vec::new();
        if !self.include_directories.is_empty() {
            let directories = wrapped(
                self.include_directories.iter().map(|path| quote_text(path)),
                "      ",
            );
            bindings.push(format!("C-Includes = ({directories})"));
        }
        if !self.others.is_empty() {
            // One call a directory, since objects' names must not clash within a call.
            let mut sources: Vec<_> = self.others.iter().collect();
            sources.sort_by_key(|path| split_path(path));
            let calls = sources
                .chunk_by(|a, b| split_path(a).0 == split_path(b).0)
                .map(|paths| {
                    format!(
                        "C$Compile(({}))",
                        wrapped(paths.iter().map(|path| selection(path)), "        ")
                    )
                });
            bindings.push(format!(
                "{library} = C$Lib((\n      {}\n    ))",
                calls.collect::<Vec<_>>().join(",\n      ")
            ));
        }
        let also = if self.others.is_empty() {
            String::new()
        } else {
            format!("{library}, ")
        };
        let program = |path: &Vec<u8>| {
            format!(
                "{} = C$Prog((C$Compile({}), {also}libm.a))",
                quote_name(&self.program_name(path, package)),
                selection(path)
            )
        };
        let mut results: Vec<_> = self.mains.iter().map(program).collect();
        if results.is_empty() && !self.others.is_empty() {
            results.push(format!(
                "{} = {library}",
                quote_name(&[b"lib", package, b".a"].concat())
            ));
        }
        let scope = if bindings.is_empty() {
            String::new()
        } else {
            format!("LET {{\n    {}\n  }} IN ", bindings.join(";\n    "))
        };
        let test = |path| {
            format!(
                "{0} = C$Test(built${0})",
                quote_name(&self.program_name(path, package))
            )
        };
        let tests: Vec<_> = self
            .mains
            .iter()
            .filter(|path| TEST.is_match(path))
            .map(|path| test(path))
            .collect();
        let tests = match tests.join(",\n    ") {
            none if none.is_empty() => none,
            all => {
                format!(
                    "  tests = FUNCTION IN LET {{ {env}$default(); built = build() }} IN {{\n    {all}\n  }},\n"
                )
            }
        };
        let is_writable = |name: &[u8]| {
            str::from_utf8(name)
                .is_ok_and(|name| !name.contains(|c: char| c == '`' || c.is_control()))
        };
        format!(
            "DIRECTORY {}\nIMPORT {env} = \"{environment}\"\nIN {{\n  \
             // It takes the compiler and its options from its caller, so another model can use others.\n  \
             build = FUNCTION ... IN {scope}{{\n    {}\n  }};\n{tests}  LET {env}$default() IN build()\n}}\n",
            wrapped(
                self.entries
                    .iter()
                    .filter(|name| is_writable(name))
                    .map(|name| quote_name(name)),
                "  "
            ),
            results.join(",\n    "),
        )
    }

    /// The only program is named after the package; one of several, after its source.
    fn program_name(&self, path: &[u8], package: &[u8]) -> Vec<u8> {
        let stem = |path: &[u8]| {
            path[..path.iter().rposition(|&b| b == b'.').unwrap_or(path.len())].to_vec()
        };
        let namesakes = self
            .mains
            .iter()
            .filter(|other| stem(split_path(other).1) == stem(split_path(path).1))
            .count();
        match (self.mains.len(), namesakes) {
            (1, _) if !TEST.is_match(path) => package.to_vec(),
            // Such a name would hide a function of the model's.
            (_, 1) if matches!(&stem(split_path(path).1)[..], b"tests" | b"build") => {
                [package, b"-", &stem(split_path(path).1)].concat()
            }
            (_, 1) => stem(split_path(path).1),
            _ => stem(path)
                .iter()
                .map(|&b| if b == b'/' { b'-' } else { b })
                .collect(),
        }
    }
}
