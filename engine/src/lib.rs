//! What Vesta's commands do, as a library: building, testing, explaining, repairing, importing and
//! writing models.
//!
//! Nothing here parses a command line or prints. A front end, such as the command line, opens one
//! [`Engine`] for a repository. For each thing that its user asks for, it starts an [`Invocation`]
//! and passes that to one of the functions in the modules below. The function returns its result as
//! a value. While it works, it reports progress and warnings to the front end's [`Observer`], which
//! can also cancel it.

pub mod building;
mod engine;
mod error;
mod evaluation;
pub mod explaining;
pub mod importing;
mod input;
mod mounts;
mod observer;
pub mod settings;
pub mod upkeep;
mod user;
pub mod versions;

pub use engine::{Engine, Invocation};
pub use error::{EngineError, FailedEvaluation, UnresolvedModel};
pub use evaluation::EvaluationOptions;
pub use input::Sources;
pub use mounts::Mounts;
pub use observer::{Notice, Observer, Silent};
pub use user::User;

/// What only Vesta's own server needs. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::building::shell::{FailedTool, ShellConsole};
    pub use crate::evaluation::threads::start_thread;
    pub use crate::upkeep::size_limit::keep_to_size_limit;
}
