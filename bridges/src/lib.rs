//! Everything between a model and a real tool: the sandbox, the tool cache, remote servers, capture and the standard models.
//!
//! It knows nothing of the terminal.

mod capture;
mod causes;
mod flights;
mod observe;
mod outputs;
mod remote;
mod runner;
mod sandbox;
mod shell;
mod stamps;
mod standard;

pub use capture::{Machine, Wishes, capture, capture_library};
pub use remote::{Access, Remote, Sharing, Traffic};
pub use runner::Toolbox;
pub use sandbox::{ALLOW_FUSE, HELPER_FLAG, Scratch, helper_main};
pub use shell::{Shell, ShellRequest};
pub use standard::{C_TOOLS, STANDARD_C, install_standard};
