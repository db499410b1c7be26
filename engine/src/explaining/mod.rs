//! Answers to questions about builds: why tools ran, why a path in the mount failed, where a name
//! got its value, what a file was made from, and what a model imports.

mod imports;
mod mounted;
mod name_origins;
pub(crate) mod outside;
mod provenance;
mod why;

pub(crate) use imports::import_tree_of;
pub use imports::{Import, ImportTree, import_tree};
pub use mounted::{MountBuild, mount_build};
pub use name_origins::{NameOrigin, name_origins};
pub use provenance::{Provenance, Toolchain, provenance};
pub use why::{LastBuild, last_build};
