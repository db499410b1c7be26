//! What Vesta's commands do, as a library: building, testing, explaining, repairing, importing and
//! writing models.
//!
//! Nothing here parses a command line or prints. A front end, such as the command line, opens one
//! [`Engine`] for a repository. For each thing that its user asks for, it starts an [`Invocation`]
//! and passes that to one of the functions in the modules below. The function returns its result as
//! a value. While it works, it reports progress and warnings to the front end's [`Observer`], which
//! can also cancel it.
//!
//! | Module | What a user does with it |
//! |---|---|
//! | [`adopting`] | Lets a project be built from the CMake, Meson or make files that it has |
//! | [`building`] | Builds, tests and runs; watches a directory; writes `compile_commands.json` |
//! | [`bisecting`] | Finds the first version at which tests or a command fail |
//! | [`explaining`] | Asks why tools ran, where a name was bound, and what a file was made from |
//! | [`versions`] | Advances, branches, merges and compares versions |
//! | [`importing`] | Brings in a git history, or the machine's programs |
//! | [`exporting`] | Makes git commits of versions |
//! | [`models`] | Writes, formats, updates, checks and evaluates models |
//! | [`upkeep`] | Repairs, weeds and measures the repository, and checks the machine |
//! | [`settings`] | Reads and changes the repository's settings |
//!
//! Two private modules serve them all. `input` turns what the user named into a model to evaluate,
//! and `evaluation` evaluates it while keeping the observer informed. A third, `git`, has what
//! importing and exporting share. And `on_demand` builds what programs look at in the [`Mounts`].
//! `editing`, `debugging` and `browsing` are behind `vesta lsp`, `vesta debug` and `vesta browse`.
//!
//! ```
//! use std::sync::Arc;
//!
//! use vesta_engine::models::{self, Question};
//! use vesta_engine::{Engine, EvaluationOptions, Silent, User};
//!
//! let repository = tempfile::tempdir()?;
//! let store = Arc::new(vesta_store::Store::open(repository.path())?);
//! let engine = Engine::new(store, vesta_bridges::Scratch::Memory);
//! let user = User::new(std::env::current_dir()?);
//!
//! let invocation = engine.invoke(&user, &Silent);
//! let question = Question::Expression(b"plus(1, 2)");
//! let value = models::evaluate(&invocation, question, &EvaluationOptions::default())?;
//! assert_eq!(value.to_json(engine.store())?, 3);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! Requests and results are `#[non_exhaustive]`, so that a later release can add to them without
//! breaking a front end. Make a request with its `new` or `default`, and then set the fields that
//! you need.
//!
//! The sandbox starts its helper by running the current program again. So a program that runs tools
//! must call [`vesta_bridges::helper_main`] when its only argument is
//! [`vesta_bridges::HELPER_FLAG`].

pub mod adopting;
pub mod bisecting;
mod browsing;
pub mod building;
mod debugging;
mod editing;
mod engine;
mod error;
mod evaluation;
pub mod explaining;
pub mod exporting;
mod git;
pub mod importing;
mod input;
pub mod models;
mod mounts;
mod observer;
mod on_demand;
pub mod settings;
pub mod upkeep;
mod user;
pub mod versions;

pub use engine::{Engine, Invocation};
pub use error::{EngineError, FailedEvaluation, UnresolvedModel};
pub use evaluation::EvaluationOptions;
pub use evaluation::graphs::GraphStatistics;
pub use input::Sources;
pub use mounts::Mounts;
pub use observer::{Notice, Observer, Silent};
pub use user::User;

/// What only Vesta's own server needs. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub mod browsing {
        pub use crate::browsing::*;
    }
    pub use crate::building::shell::{FailedTool, ShellConsole};
    pub use crate::debugging::{DebugRequest, DebugSession};
    pub use crate::editing::{Document, FilePosition, OpenModel};
    pub use crate::evaluation::threads::{STACK_BYTES, start_thread};
    pub use crate::upkeep::size_limit::keep_to_size_limit;
}
