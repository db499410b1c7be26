//! Installs the standard packages: the machine's programs, and the models that import them.

use std::ffi::OsStr;

use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::{Digest, Draft, Error, Imports, Result, Store, TreeBuilder, Version};

use crate::capture::{Machine, capture_c_tools, capture_make_tools};

/// The package of the C environment.
pub const STANDARD_C: &str = "std/c";
/// The package of its toolchain.
pub const C_TOOLS: &str = "std/c-tools";

/// Returns the newest version of each package, and whether it is new.
pub fn install_standard(
    store: &Store,
    machine: &Machine,
    compiler: Option<&OsStr>,
) -> Result<Vec<(Version, bool)>> {
    let advance = |package: &str, tree: Digest, imports: Imports, message: String| {
        store.advance(
            &package.parse()?,
            Draft::new(tree, imports, "vesta init".into(), message),
            |_| Ok(()),
        )
    };
    let mut installed = Vec::new();
    for (package, model, programs, what) in [
        (
            STANDARD_C,
            include_str!("../../std/c.ves"),
            capture_c_tools(store, machine, compiler)?,
            "C and C++",
        ),
        (
            "std/make",
            include_str!("../../std/make.ves"),
            capture_make_tools(store, machine)?,
            "make and CMake",
        ),
    ] {
        let tools = advance(
            &format!("{package}-tools"),
            programs,
            Imports::new(),
            format!("The programs for {what}"),
        )?;
        let model = model.replace(
            &format!("\"{package}-tools/1\""),
            &format!("\"{}\"", tools.0.name),
        );
        let mut tree = TreeBuilder::default();
        tree.add(
            MAIN_MODEL.as_bytes(),
            store.put_bytes(model.as_bytes())?.into(),
        );
        let tree = tree.finish(store)?;
        let mut resolver = Resolver::of_snapshot(store, tree, None);
        resolver
            .model(MAIN_MODEL.as_bytes())
            .map_err(|failure| Error::new(failure.message()))?;
        installed.extend([
            tools,
            advance(
                package,
                tree,
                resolver.imports().clone(),
                format!("The bridge to {what}"),
            )?,
        ]);
    }
    Ok(installed)
}
