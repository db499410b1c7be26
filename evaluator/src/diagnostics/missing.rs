//! Finds the real reason why a file that a model or a tool wanted is not there.

use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_store::split_path;
use vesta_store::text::show;

use super::failure::Details;
use super::locations::{Locations, excerpt};
use crate::load::paths::relative_to;
use crate::syntax::{Place, Root};
use crate::values::print::{quote_name, quote_text};

/// How many models of a chain of calls are searched. The first few are the user's own.
const MAX_MODELS_SEARCHED: usize = 12;

/// What a tool has said that it lacks.
pub enum Lacking<'a> {
    /// As an `#include` names it.
    Header(&'a [u8]),
    /// The `NAME` of `libNAME.so` or `libNAME.a`.
    Library(&'a [u8]),
}

/// What lies outside a build's sources, and may be why something is missing from them. Each method
/// returns a hint.
pub trait OutsideWorld {
    /// For a `path` in the working directory that its snapshot lacks.
    fn why_left_out(&self, path: &[u8]) -> Option<String>;

    /// For something that is installed on the machine.
    fn how_to_capture(&self, lacking: Lacking) -> Option<String>;
}

/// How gcc and clang say that a header is missing, and how linkers and the dynamic loader say that
/// a library is.
static HEADER: LazyLock<Regex> = LazyLock::new(|| {
    pattern(r"(?-u)fatal error: (?:([^\n']+): No such file|'([^\n']+)' file not found)")
});
static LIBRARY: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?-u)(?:cannot find|unable to find library) -l([^\s:]+)|shared libraries: lib(\S+?)\.so",
    )
});

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

fn first_capture<'a>(pattern: &Regex, text: &'a [u8]) -> Option<&'a [u8]> {
    let captures = pattern.captures(text)?;
    Some(captures.iter().skip(1).flatten().next()?.as_bytes())
}

/// The header that a compiler which printed `stderr` could not find.
pub fn missing_header(stderr: &[u8]) -> Option<&[u8]> {
    first_capture(&HEADER, stderr)
}

/// The hint for a failure that passed through `models`, if a missing file is sure to be its cause.
pub(super) fn hint(locations: &Locations, details: &Details, models: &[&Place]) -> Option<String> {
    let models = &models[..models.len().min(MAX_MODELS_SEARCHED)];
    let outside = locations.outside.as_deref();
    if let Some(path) = &details.not_in_snapshot {
        return outside?.why_left_out(path);
    }
    for model in models {
        for path in &details.missing {
            if locations.lies_beside(model, path) {
                let entry = if path.contains(&b'/') {
                    quote_text(path)
                } else {
                    quote_name(path)
                };
                let model = show(&locations.path_of(model));
                return Some(format!(
                    "{entry} lies beside {model} but is not in its DIRECTORY; add it there"
                ));
            }
            if model.root == Root::WorkingDirectory
                && let Some(path) = relative_to(model.directory(), path)
                && let Some(hint) = outside.and_then(|outside| outside.why_left_out(&path))
            {
                return Some(hint);
            }
        }
    }
    if details.hint.is_some() {
        return None;
    }

    let stderr = excerpt(locations.store(), *details.output.as_ref()?.streams.last()?).ok()?;
    if let Some(header) = missing_header(&stderr) {
        return elsewhere_in_sources(locations, header, models)
            .or_else(|| outside?.how_to_capture(Lacking::Header(header)));
    }
    outside?.how_to_capture(Lacking::Library(first_capture(&LIBRARY, &stderr)?))
}

/// The hint for a `header` that lies in a directory which the compiler did not search.
fn elsewhere_in_sources(locations: &Locations, header: &[u8], models: &[&Place]) -> Option<String> {
    let ending = [b"/", header].concat();
    let model = models.first()?;
    let paths = locations.paths_beside(model).into_iter();
    let path = paths
        .filter(|path| path.ends_with(&ending))
        .min_by_key(Vec::len)?;
    let directory = path.strip_suffix(&ending[..])?;
    let top = directory.split(|&byte| byte == b'/').next()?;
    Some(format!(
        "{} lies in {}; add {} to C-Includes, and have {} in DIRECTORY",
        show(split_path(header).1),
        show(split_path(&path).0),
        quote_text(directory),
        quote_name(top)
    ))
}
