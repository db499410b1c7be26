//! Changes to files, in words and in JSON.

use std::collections::HashMap;

use serde_json::{Value as Json, json};
use vesta_engine::versions::{Difference, differences};
use vesta_store::text::show;
use vesta_store::{Change, Node, Rename, RenameHandling};

use super::colour::{Colour, Painter};

/// What the flag `--no-renames` asks for.
pub(crate) fn rename_handling(no_renames: bool) -> RenameHandling {
    if no_renames {
        RenameHandling::Ignore
    } else {
        RenameHandling::Follow
    }
}

/// A line for each change, with one line for the two changes of a rename.
pub(crate) fn change_lines(
    changes: &[Change],
    renames: &[Rename],
    painter: Painter,
) -> Vec<String> {
    let line = |difference| {
        let (word, colour) = match difference {
            Difference::Rename(_) => ("renamed", Colour::Cyan),
            Difference::Change(change) => change_word(change),
        };
        let mut text = format!("{word:<9} {}", difference_paths(difference));
        if let Difference::Rename(rename) = difference
            && rename.before != rename.after
        {
            text += " (and changed)";
        }
        format!("  {}", painter.paint(colour, &text))
    };
    differences(changes, renames)
        .into_iter()
        .map(line)
        .collect()
}

pub(crate) fn difference_paths(difference: Difference) -> String {
    match difference {
        Difference::Change(change) => changed_path(change),
        Difference::Rename(rename) => format!("{} -> {}", show(&rename.from), show(&rename.to)),
    }
}

/// An object for each change, in order. Scripts that know nothing of renames rely on a removal and
/// an addition, so a rename only adds fields to those two.
pub(crate) fn changes_json(changes: &[Change], renames: &[Rename]) -> Vec<Json> {
    let mut other_ends = HashMap::new();
    for rename in renames {
        other_ends.insert(&rename.from, ("renamed_to", &rename.to, rename.similarity));
        other_ends.insert(
            &rename.to,
            ("renamed_from", &rename.from, rename.similarity),
        );
    }
    let describe = |change: &Change| {
        let mut json = json!({"path": changed_path(change), "change": change_word(change).0});
        if let Some((field, other_path, similarity)) = other_ends.get(&change.path) {
            json[field] = show(other_path).into();
            json["similarity"] = (*similarity).into();
        }
        json
    };
    changes.iter().map(describe).collect()
}

pub(crate) fn change_word(change: &Change) -> (&'static str, Colour) {
    match (change.before, change.after) {
        (None, _) => ("added", Colour::Green),
        (_, None) => ("removed", Colour::Red),
        _ => ("changed", Colour::Yellow),
    }
}

/// Only an empty directory is a change by itself. Its path ends in `/`.
fn changed_path(change: &Change) -> String {
    if is_of_file(change) {
        show(&change.path)
    } else {
        show(&change.path) + "/"
    }
}

pub(crate) fn is_of_file(change: &Change) -> bool {
    let is_file = |side| matches!(side, Some(Node::File(..)));
    is_file(change.before) || is_file(change.after)
}
