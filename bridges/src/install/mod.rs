//! Installs the standard packages in a repository, for `vesta init`.
//!
//! Each standard bridge is two packages. `std/NAME-tools` holds programs that are captured from
//! this machine. `std/NAME` holds a model from `bridges/std/`, which is compiled into Vesta, and
//! which imports those programs.
//!
//! To add a standard bridge, put its model in `bridges/std/`, have it import `std/NAME-tools/1`,
//! and add it to the list in [`install_standard`] with a function that captures its programs.

use std::ffi::OsStr;

use vesta_evaluator::{Failure, FailureKind, MAIN_MODEL, Resolver};
use vesta_store::{Digest, Draft, Error, ErrorKind, Imports, Result, Store, TreeBuilder, Version};

use crate::capture::{Machine, capture_c_tools, capture_make_tools};

/// The package of the bridge to C and C++.
pub const STANDARD_C: &str = "std/c";
/// The package of that bridge's toolchain.
pub const C_TOOLS: &str = "std/c-tools";

/// A package's newest version, and whether it has just been made.
type Advanced = (Version, bool);

struct StandardBridge {
    package: &'static str,
    /// What it is a bridge to, for the messages of its versions.
    purpose: &'static str,
    model: &'static str,
    /// The directory of its captured programs.
    programs: Digest,
}

/// Captures this machine's programs, and advances each standard package that has changed.
///
/// `compiler` names the C compiler, if it is not to be the machine's default. Returns the newest
/// version of each package, and whether that version is new.
pub fn install_standard(
    store: &Store,
    machine: &Machine,
    compiler: Option<&OsStr>,
) -> Result<Vec<(Version, bool)>> {
    let bridges = [
        StandardBridge {
            package: STANDARD_C,
            purpose: "C and C++",
            model: include_str!("../../std/c.ves"),
            programs: capture_c_tools(store, machine, compiler)?,
        },
        StandardBridge {
            package: "std/make",
            purpose: "make and CMake",
            model: include_str!("../../std/make.ves"),
            programs: capture_make_tools(store, machine)?,
        },
    ];
    let mut installed = Vec::new();
    for bridge in bridges {
        let tools = bridge.install_tools(store)?;
        let model = bridge.install_model(store, &tools.0)?;
        installed.extend([tools, model]);
    }
    Ok(installed)
}

impl StandardBridge {
    fn install_tools(&self, store: &Store) -> Result<Advanced> {
        let package = format!("{}-tools", self.package);
        let message = format!("The programs for {}", self.purpose);
        advance(store, &package, self.programs, Imports::new(), message)
    }

    /// Installs the model, changed to import the version `tools` in place of the first.
    fn install_model(&self, store: &Store, tools: &Version) -> Result<Advanced> {
        let first_tools = format!("\"{}-tools/1\"", self.package);
        let newest_tools = format!("\"{}\"", tools.name);
        let model = self.model.replace(&first_tools, &newest_tools);
        let model = store.put_bytes(model.as_bytes())?;

        let mut tree = TreeBuilder::default();
        tree.add(MAIN_MODEL.as_bytes(), model.into());
        let tree = tree.finish(store)?;

        let mut resolver = Resolver::of_snapshot(store, tree, None);
        resolver.model(MAIN_MODEL.as_bytes()).map_err(to_error)?;
        let imports = resolver.imports().clone();
        let message = format!("The bridge to {}", self.purpose);
        advance(store, self.package, tree, imports, message)
    }
}

fn advance(
    store: &Store,
    package: &str,
    tree: Digest,
    imports: Imports,
    message: String,
) -> Result<Advanced> {
    let draft = Draft::new(tree, imports, "vesta init".into(), message);
    store.advance(&package.parse()?, draft, |_| Ok(()))
}

/// Damage keeps its hint, and so its kind. Other hints are for a model's author, and the user did
/// not write these models.
fn to_error(failure: Failure) -> Error {
    if failure.kind() == FailureKind::System(ErrorKind::Damaged) {
        failure.to_error()
    } else {
        Error::new(failure.message())
    }
}
