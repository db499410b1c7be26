//! Everything between a model and a real tool. It knows nothing of the terminal.
//!
//! When a model calls `Run`, the evaluator hands the call to this crate through its trait `Tools`:
//!
//! - `run/` answers it from the tool cache, or has the tool run. Start there, at [`ToolRunner`].
//! - `sandbox/` runs a tool on this machine, where it sees only what the call declares.
//! - `remote/` shares results and runs tools through a server of the Remote Execution API. On that
//!   server's workers, the separate program in `tracer/` reports what each tool looks at.
//!
//! The rest gets tools into the repository in the first place:
//!
//! - `capture/` copies programs and libraries from this machine.
//! - `install/` makes the standard packages from such programs and from the models in `std/`.
//! - `adoption/` finds out what an existing project needs, and makes a package of that.

mod adoption;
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

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::adoption::{
        BuildSystem, Lock, Taken, TakenKind, Trial, Visibility, package_with,
    };
    pub use crate::capture::installed::{Installed, installed_header, installed_library};
    pub use crate::capture::trying::try_programs;
    pub use crate::capture::{ProjectMachine, capture_c_tools};
    pub use crate::run::memory::machine_memory;
}
