//! Guesses how a directory of C or C++ sources is meant to be built: which files are programs,
//! which make up a library, and where the headers are.
//!
//! It matches patterns in the text and runs no preprocessor. The user can mend a wrong guess in the
//! model that is written from it.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_bridges::C_TOOLS;
use vesta_store::{Blob, FileKind, Node, Result, Store, join_path, split_path};

const SOURCE_SUFFIXES: [&str; 6] = [".c", ".cc", ".cpp", ".cxx", ".s", ".S"];
const HEADER_SUFFIXES: [&str; 8] = [".h", ".hh", ".hpp", ".hxx", ".inc", ".inl", ".ipp", ".def"];
/// How much of a file is read. It bounds memory, and still covers an amalgamation such as SQLite's.
const MAX_SCANNED_BYTES: usize = 16 << 20;

static COMMENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?s-u)/\*.*?\*/|//[^\n]*"));
/// A definition of `main`, and not just a declaration.
static MAIN: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?m-u)^[ \t]*((int|void|auto)\s+)?main\s*\([^;{]*\{"));
/// It captures the directive's name.
static DIRECTIVE: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?m-u)^\s*#\s*(\w+)"));
/// It captures the opening quote or bracket, and the header's name.
static INCLUDE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?m-u)^\s*#\s*include\s*(["<])([^">\n]+)"#));
static TEST_PATH: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i-u)(^|[/_-])(unit)?tests?[/_.-]"));

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

/// What the sources in a directory amount to. Paths are relative to that directory.
#[derive(Default)]
pub(super) struct Survey {
    /// The top-level names that hold the sources and the headers.
    pub entries: BTreeSet<Vec<u8>>,
    pub include_directories: BTreeSet<Vec<u8>>,
    /// The sources that define `main`. Each becomes a program.
    pub programs: Vec<Vec<u8>>,
    /// All other sources.
    pub library: Vec<Vec<u8>>,
}

/// What an `#include` asks for.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Include {
    /// The path of a file that was found beside the one that includes it.
    Beside(Vec<u8>),
    /// A name that has to be searched for in the include directories.
    Searched(Vec<u8>),
}

/// Files with their paths, sorted by path.
type Files = [(Vec<u8>, Node)];

impl Survey {
    pub(super) fn of(store: &Store, directory: &Path) -> Result<Survey> {
        let mut files = store.walk(store.snapshot(directory)?)?;
        files.retain(|(path, node)| node.contents().is_some() && !is_left_by_cmake(path));
        files.sort_by(|(a, _), (b, _)| a.cmp(b));

        let mut survey = Survey::default();
        let includes = survey.scan_sources(store, &files)?;
        survey.find_included_files(store, &files, includes)?;
        Ok(survey)
    }

    pub(super) fn has_sources(&self) -> bool {
        !self.programs.is_empty() || !self.library.is_empty()
    }

    /// Sorts the sources into programs and library. Returns what they and the headers include.
    fn scan_sources(&mut self, store: &Store, files: &Files) -> Result<BTreeSet<Include>> {
        let mut includes = BTreeSet::new();
        for (path, node) in files {
            let is_source = has_suffix(path, &SOURCE_SUFFIXES);
            if !is_source && !has_suffix(path, &HEADER_SUFFIXES) {
                continue;
            }
            self.declare(path);
            let Node::File(FileKind::Plain | FileKind::Executable, contents) = *node else {
                continue;
            };
            let code = code_without_comments(store, contents)?;
            for found in INCLUDE.captures_iter(&code) {
                let name = &found[2];
                let is_quoted = &found[1] == b"\"";
                let beside = join_path(split_path(path).0, name);
                if is_quoted
                    && files
                        .binary_search_by(|(path, _)| path.cmp(&beside))
                        .is_ok()
                {
                    includes.insert(Include::Beside(beside));
                } else {
                    includes.insert(Include::Searched(name.to_vec()));
                }
            }
            if is_source && has_main(&code) {
                self.programs.push(path.clone());
            } else if is_source {
                self.library.push(path.clone());
            }
        }
        Ok(includes)
    }

    /// Declares each included file, whatever its suffix, and finds the include directories.
    fn find_included_files(
        &mut self,
        store: &Store,
        files: &Files,
        includes: BTreeSet<Include>,
    ) -> Result<()> {
        let (toolchain, _) = store.version_named(&format!("{C_TOOLS}/latest"))?;
        for include in includes {
            let found = match include {
                Include::Beside(path) => Some(path),
                Include::Searched(name) => {
                    // A project's stand-in for another platform must not hide the system's header.
                    let system_path = join_path(b"usr/include", &name);
                    if store.node_at(toolchain.tree, &system_path)?.is_some() {
                        continue;
                    }
                    self.search_for_header(files, &name)
                }
            };
            if let Some(path) = found {
                self.declare(&path);
                // A source that another one includes is not compiled by itself.
                self.library.retain(|source| *source != path);
            }
        }
        Ok(())
    }

    /// Returns the shortest path that ends in `name`, and makes its start an include directory.
    fn search_for_header(&mut self, files: &Files, name: &[u8]) -> Option<Vec<u8>> {
        let ending = [b"/", name].concat();
        let paths = files.iter().map(|(path, _)| path);
        let path = paths
            .filter(|path| *path == name || path.ends_with(&ending))
            .min_by_key(|path| path.len())?;
        if let Some(directory) = path.strip_suffix(&ending[..]) {
            self.include_directories.insert(directory.to_vec());
        }
        Some(path.clone())
    }

    /// Makes sure that the model's `DIRECTORY` covers `path`.
    fn declare(&mut self, path: &[u8]) {
        if let Some(top) = path.split(|&byte| byte == b'/').next() {
            self.entries.insert(top.to_vec());
        }
    }
}

/// Whether the program whose source is at `path` looks like a test.
pub(super) fn is_test(path: &[u8]) -> bool {
    TEST_PATH.is_match(path)
}

/// CMake leaves programs of its own in a build directory.
fn is_left_by_cmake(path: &[u8]) -> bool {
    path.split(|&byte| byte == b'/')
        .any(|name| name == b"CMakeFiles")
}

fn has_suffix(path: &[u8], suffixes: &[&str]) -> bool {
    suffixes
        .iter()
        .any(|suffix| path.ends_with(suffix.as_bytes()))
}

fn code_without_comments(store: &Store, contents: Blob) -> Result<Vec<u8>> {
    let text = store.read_range(contents, 0, MAX_SCANNED_BYTES)?;
    let text = text.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&text);
    Ok(COMMENT.replace_all(text, &b" "[..]).into_owned())
}

/// Whether `code` is a program. A single `main` inside `#if` is mostly a library's own little test,
/// and does not count. Several are taken to be alternatives, of which one is always compiled.
fn has_main(code: &[u8]) -> bool {
    let mains: Vec<_> = MAIN.find_iter(code).collect();
    let [main] = mains[..] else {
        return mains.len() > 1;
    };
    let mut open_conditionals = 0;
    for directive in DIRECTIVE.captures_iter(&code[..main.start()]) {
        if directive[1].starts_with(b"if") {
            open_conditionals += 1;
        } else if directive[1].starts_with(b"endif") {
            open_conditionals -= 1;
        }
    }
    open_conditionals == 0
}
