//! Tells the compiler where the project's headers are, without hiding any of the system's.

use std::collections::{BTreeSet, HashSet};

use vesta_bridges::C_TOOLS;
use vesta_store::{Result, Store, join_path};

use super::paths::names;
use super::survey::Survey;

/// What to do about a directory that has a file with the name of a system header. Such a file may
/// be a stand-in for another platform, or may be meant. Only compiling tells which.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Caution {
    /// The system's header wins if some `#include <…>` of the project has that name.
    IfNamed,
    Never,
    /// It wins even if only the system's own headers include it.
    Always,
}

/// The ways of giving some directories to the compiler.
#[derive(Clone, Default, PartialEq)]
pub(super) struct SearchPath {
    /// For `C-Includes`, which come before the system's directories.
    pub includes: Vec<Vec<u8>>,
    /// For `C-Options`.
    pub options: Vec<Vec<u8>>,
}

/// The names by which `#include` finds the headers of the default toolchain.
pub(super) struct SystemHeaders(HashSet<Vec<u8>>);

impl SystemHeaders {
    pub(super) fn read(store: &Store) -> Result<SystemHeaders> {
        let (toolchain, _) = store.version_named(&format!("{C_TOOLS}/latest"))?;
        let mut headers = HashSet::new();
        for (path, node) in store.walk(toolchain.tree)? {
            let names: Vec<_> = names(&path).collect();
            let start = names.iter().rposition(|name| name == b"include");
            let (Some(start), Some(_)) = (start, node.contents()) else {
                continue;
            };
            let mut below = &names[start + 1..];
            // The compiler also searches a directory for its target, such as `x86_64-linux-gnu`.
            if let [target, rest @ ..] = below
                && target.iter().filter(|&&byte| byte == b'-').count() >= 2
            {
                below = rest;
            }
            if let [b"c++", _version, rest @ ..] = below {
                below = rest;
            }
            headers.insert(below.join(&b'/'));
        }
        Ok(SystemHeaders(headers))
    }

    pub(super) fn has(&self, name: &[u8]) -> bool {
        self.0.contains(name)
    }

    /// How to search `directories`, in that order, and then the model's own directory.
    pub(super) fn search_path(
        &self,
        survey: &Survey,
        directories: &[Vec<u8>],
        caution: Caution,
    ) -> SearchPath {
        let has = |directory: &[u8], name: &[u8]| survey.has_file(&join_path(directory, name));
        let (of_system, of_project): (BTreeSet<_>, BTreeSet<_>) =
            survey.in_brackets.iter().partition(|name| self.has(name));
        let hides = |directory: &[u8]| match caution {
            Caution::IfNamed => of_system.iter().any(|name| has(directory, name)),
            Caution::Never => false,
            Caution::Always => self.0.iter().any(|name| has(directory, name)),
        };

        let mut path = SearchPath::default();
        for directory in directories {
            let word = as_word(directory);
            if !hides(directory) {
                path.includes.push(word);
            } else if of_project.iter().any(|name| has(directory, name)) {
                path.options.extend([b"-idirafter".into(), word]);
            } else {
                path.options.extend([b"-iquote".into(), word]);
            }
        }
        // Given both, a compiler drops the `-I.` that every compile has.
        if hides(b"") {
            path.options.extend([b"-idirafter".into(), b".".into()]);
        }
        path
    }
}

/// A compiler would give these first characters a meaning.
fn as_word(directory: &[u8]) -> Vec<u8> {
    match directory {
        [b'-' | b'@' | b'=' | b'$', ..] => [b"./", directory].concat(),
        _ => directory.to_vec(),
    }
}
