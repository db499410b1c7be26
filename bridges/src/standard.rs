//! Installs the standard packages: the machine's compiler, and the C environment that imports it.

use std::ffi::OsStr;

use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::{Digest, Draft, Error, FileKind, Imports, Node, Result, Store, TreeBuilder, Version};

use crate::capture::{Machine, capture_c_tools};

/// The package of the C environment.
pub const STANDARD_C: &str = "std/c";
const C_TOOLS: &str = "std/c-tools";
const C_MODEL: &str = include_str!("../std/c.ves");

/// Returns the newest version of each package, and whether it is new.
pub fn install_standard(store: &Store, machine: &Machine, compiler: Option<&OsStr>) -> Result<Vec<(Version, bool)>> {
    let advance = |package: &str, tree: Digest, imports: Imports, message: &str| {
        let draft = Draft::new(tree, imports, "vesta init".into(), message.into());
        store.advance(&package.parse()?, draft, |_| Ok(()))
    };
    let tools = advance(C_TOOLS, capture_c_tools(store, machine, compiler)?, Imports::new(), "Capture the C compiler")?;

    let model = C_MODEL.replace(&format!("\"{C_TOOLS}/1\""), &format!("\"{}\"", tools.0.name));
    let mut tree = TreeBuilder::default();
    tree.add(MAIN_MODEL.as_bytes(), Node::File(FileKind::Plain, store.put_bytes(model.as_bytes())?));
    let tree = tree.finish(store)?;
    let mut resolver = Resolver::of_snapshot(store, tree, None);
    resolver.model(MAIN_MODEL.as_bytes()).map_err(|failure| Error::new(failure.message()))?;
    let environment = advance(STANDARD_C, tree, resolver.imports().clone(), "Install the C environment")?;
    Ok(vec![tools, environment])
}
