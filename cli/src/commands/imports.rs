//! `vesta imports`: prints the tree of a model's imports.

use std::path::Path;

use vesta_engine::Invocation;
use vesta_engine::explaining::{Import, import_tree};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};
use crate::output::imports::import_tree_json;

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    input: &Path,
) -> CommandResult {
    let tree = import_tree(invocation, input)?;

    let mut lines = vec![tree.sources.name()];
    add_lines(&mut lines, &tree.imports, 1);
    for (package, versions) in &tree.repeated {
        let names: Vec<_> = versions.iter().map(ToString::to_string).collect();
        let count = names.len();
        lines.push(format!(
            "this system has {count} versions of {package}: {}",
            names.join(", ")
        ));
    }
    client.report(import_tree_json(&tree), lines);
    Ok(Exit::SUCCESS)
}

fn add_lines(lines: &mut Vec<String>, imports: &[Import], depth: usize) {
    for import in imports {
        let mut line = "  ".repeat(depth) + &show(import.name.as_bytes());
        if let Some(newer) = &import.newer {
            line += &format!("  (newer: {newer})");
        }
        if import.is_listed_above {
            line += "  (as above)";
        }
        lines.push(line);
        if let Some(its_imports) = &import.imports {
            add_lines(lines, its_imports, depth + 1);
        }
    }
}
