//! Finds the sources and headers in a directory, and what their text alone says of them.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_evaluator::internal::path_in_build;
use vesta_store::{Blob, Digest, FileKind, Node, Result, Store, split_path};

use super::Reasons;
use super::paths::{self, has_suffix, names, pattern};

/// What `C$Compile` takes.
const SOURCE_SUFFIXES: &str = "c i s S sx cc cpp cxx c++ cp C CC CPP CXX C++ ii m M mm";
const HEADER_SUFFIXES: &str = "h H hh hp hpp HPP hxx h++ tcc inc inl ipp def";
/// Sources that need more than `C$Compile`, and what to tell the user of them.
const OTHER_SOURCES: [(&str, &str); 3] = [
    (
        "cppm ccm cxxm c++m ixx",
        "a C++ module, which the model has to name with C$Module",
    ),
    (
        "y yy ypp l ll lpp",
        "input for a generator, which the model has to run as a tool",
    ),
    (
        "cu hip cl f for ftn fpp f90 f95 f03 f08 F FOR F90 F95 F03 F08 adb ads",
        "in a language that std/c does not compile",
    ),
];
/// How much of a file is read. It bounds memory, and still covers an amalgamation such as SQLite's.
const MAX_SCANNED_BYTES: usize = 16 << 20;

static COMMENT: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?s-u)/\*.*?\*/|//[^\n]*"));
/// A definition of `main`, and not just a declaration.
static MAIN: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?m-u)(^|[;}])[ \t]*((int|void|auto)\s+)?main\s*\([^;{]*\{"));
/// It captures the directive's name.
static DIRECTIVE: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?m-u)^\s*#\s*(\w+)"));
/// It captures the opening quote or bracket, and the header's name.
static INCLUDE: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"(?m-u)^\s*#\s*include\s*(["<])([^">\n]+)"#));

/// Paths are relative to the directory that was surveyed.
#[derive(Default)]
pub(super) struct Survey {
    /// The path of each file, under the last name in it.
    files: HashMap<Vec<u8>, Vec<Vec<u8>>>,
    /// The top-level names that hold the sources, the headers and whatever those include.
    pub entries: BTreeSet<Vec<u8>>,
    /// Each source, and whether its text seems to define `main`.
    pub sources: BTreeMap<Vec<u8>, bool>,
    /// The sources that a first model cannot name.
    pub unusable: Reasons,
    /// The names in `#include <…>`.
    pub in_brackets: BTreeSet<Vec<u8>>,
    /// Each name that an `#include` has to search for, and a file that has that `#include`.
    pub searched: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The files that `#include "…"` finds beside the file that has it.
    pub included_beside: BTreeSet<Vec<u8>>,
}

impl Survey {
    pub(super) fn of(store: &Store, snapshot: Digest) -> Result<Survey> {
        let mut files = store.walk(snapshot)?;
        files.retain(|(path, node)| node.contents().is_some() && !is_left_by_cmake(path));
        files.sort_by(|(a, _), (b, _)| a.cmp(b));

        let mut survey = Survey::default();
        for (path, _) in &files {
            let namesakes = survey.files.entry(split_path(path).1.to_vec());
            namesakes.or_default().push(path.clone());
        }
        for (path, node) in &files {
            survey.scan(store, path, *node)?;
        }
        let searched = survey.searched.iter();
        let found = searched.filter_map(|(name, includer)| survey.find_header(name, includer));
        let included = found.chain(survey.included_beside.iter().map(Vec::as_slice));
        let tops: Vec<_> = included.filter_map(top_name).collect();
        survey.entries.extend(tops);
        Ok(survey)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.sources.is_empty() && self.unusable.is_empty()
    }

    pub(super) fn has_file(&self, path: &[u8]) -> bool {
        let namesakes = self.files.get(split_path(path).1);
        namesakes.is_some_and(|paths| paths.binary_search_by(|it| it[..].cmp(path)).is_ok())
    }

    /// The file that `includer` most likely means by `name`. One in a directory for another
    /// platform is never taken: a `config.h` from there may well compile, and be wrong.
    pub(super) fn find_header(&self, name: &[u8], includer: &[u8]) -> Option<&[u8]> {
        let ending = [b"/", name].concat();
        let namesakes = self.files.get(split_path(name).1)?.iter();
        let fitting = namesakes.filter(|path| match path.strip_suffix(&ending[..]) {
            Some(directory) => !paths::is_for_other_platform(directory),
            None => *path == name,
        });
        let best = fitting.min_by_key(|path| {
            let is_off_the_way = paths::is_aside(path) && paths::nearness(path, includer).0 == 0;
            let distance = std::cmp::Reverse(paths::nearness(path, includer).0);
            (is_off_the_way, distance, path.len())
        });
        best.map(Vec::as_slice)
    }

    fn scan(&mut self, store: &Store, path: &[u8], node: Node) -> Result<()> {
        let is_source = has_suffix(path, SOURCE_SUFFIXES);
        if let Some((_, reason)) = OTHER_SOURCES.iter().find(|(it, _)| has_suffix(path, it)) {
            self.unusable.insert(path.to_vec(), (*reason).into());
        } else if is_source && !names(path).all(can_be_written) {
            let reason =
                "its path has a backquote, a control character or bytes that are not UTF-8";
            self.unusable.insert(path.to_vec(), reason.into());
        } else if is_source || has_suffix(path, HEADER_SUFFIXES) {
            self.entries.extend(top_name(path));
            let code = match node {
                Node::File(FileKind::Plain | FileKind::Executable, contents) => {
                    code_without_comments(store, contents)?
                }
                _ => Vec::new(),
            };
            self.note_includes(path, &code);
            if is_source {
                self.sources.insert(path.to_vec(), has_main(&code));
            }
        }
        Ok(())
    }

    fn note_includes(&mut self, path: &[u8], code: &[u8]) {
        for found in INCLUDE.captures_iter(code) {
            let name = found[2].to_vec();
            let beside = path_in_build(split_path(path).0, &name);
            if &found[1] == b"<" {
                self.in_brackets.insert(name.clone());
            } else if let Some(beside) = beside.filter(|path| self.has_file(path)) {
                self.included_beside.insert(beside);
                continue;
            }
            self.searched.entry(name).or_insert_with(|| path.to_vec());
        }
    }
}

/// The entry of a `DIRECTORY` that covers `path`, if one can be written.
pub(super) fn top_name(path: &[u8]) -> Option<Vec<u8>> {
    let top = names(path).next();
    top.filter(|name| can_be_written(name)).map(Vec::from)
}

/// Whether a model can have `name` in its text, between backquotes if need be.
fn can_be_written(name: &[u8]) -> bool {
    str::from_utf8(name).is_ok_and(|name| !name.contains(|c: char| c == '`' || c.is_control()))
}

/// CMake leaves programs of its own in a build directory.
fn is_left_by_cmake(path: &[u8]) -> bool {
    names(path).any(|name| name == b"CMakeFiles")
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
