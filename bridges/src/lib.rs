//! Everything between a model and a real tool: the sandbox, the tool cache, capture and the standard models.
//!
//! It knows nothing of the terminal.

mod capture;
mod causes;
mod flights;
mod observe;
mod outputs;
mod runner;
mod sandbox;
mod standard;

pub use capture::{Machine, capture};
pub use runner::Toolbox;
pub use sandbox::{ALLOW_FUSE, HELPER_FLAG, Scratch, helper_main};
pub use standard::{STANDARD_C, install_standard};
