//! Everything between a model and a real tool: the sandbox, the tool cache, remote servers, capture and the standard models.
//!
//! It knows nothing of the terminal.

mod capture;
mod compat;
mod install;
mod remote;
mod run;
mod sandbox;

pub use capture::{CaptureOptions, Machine, capture, capture_library};
#[allow(deprecated)]
pub use compat::{Sharing, Toolbox, Wishes};
pub use install::{C_TOOLS, STANDARD_C, install_standard};
pub use remote::{Access, Remote, RemoteSession, Traffic};
pub use run::ToolRunner;
pub use run::shell::{Shell, ShellRequest};
pub use sandbox::{ALLOW_FUSE, HELPER_FLAG, Scratch, helper_main};
