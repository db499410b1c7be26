//! Vesta's model language: its syntax, its values, its type checker and its function cache.
//!
//! To build a model, find its UID with a [`Resolver`], name what is wanted of it in a [`Goal`], and
//! pass that to [`Session::evaluate`]. The result is a [`Data`], or a list of [`Failure`]s that a
//! [`Reporter`] puts into words. The crate knows nothing of FUSE, processes or sockets. It reaches
//! tools through the trait [`Tools`], which its user implements.
//!
//! A model passes through the modules in this order:
//!
//! | Module        | What it does                                                            |
//! |---------------|-------------------------------------------------------------------------|
//! | `syntax`      | Parses a model's text, and formats it                                   |
//! | `load`        | Resolves a model's sources and imports to UIDs, and a UID to a value    |
//! | `check`       | Evaluates a model with types in place of values, before any tool runs   |
//! | `eval`        | Evaluates it lazily, on as many threads as keep the tools busy          |
//! | `values`      | Has the texts, lists, bindings and functions that evaluation makes      |
//! | `builtins`    | Has the functions that every model can call                             |
//! | `types`       | Has types as values, and tests values against them during evaluation    |
//! | `cache`       | Records what each call depends on, and skips calls made before          |
//! | `tools`       | Turns a call of `Run` into a request to [`Tools`]                       |
//! | `ninja`       | Builds a Ninja manifest, with a call of `Run` for each edge             |
//! | `graph`       | Goes from changed files to the tools that read them, without evaluating |
//! | `inspect`     | Looks into evaluations, for the debugger, the editor and the browser    |
//! | `diagnostics` | Describes failures, with their places in the text and hints             |

mod builtins;
mod cache;
mod check;
mod compat;
mod diagnostics;
mod eval;
mod graph;
mod inspect;
mod load;
mod ninja;
mod syntax;
#[cfg(test)]
mod tests;
mod tools;
mod types;
mod values;

pub use builtins::builtin_names;
pub use check::{Checked, check};
#[allow(deprecated)]
pub use compat::{Test, Verdict};
pub use diagnostics::failure::{Failure, FailureKind};
pub use diagnostics::locations::Locations;
pub use diagnostics::report::Reporter;
pub use eval::session::{Caching, Counts, Goal, NameUse, Options, Progress, Session, Wanted};
pub use eval::testing::{TestOutcome, TestResult};
pub use load::resolve::{MAIN_MODEL, Resolver, WrittenImport};
pub use syntax::{Place, Root, lay_out};
pub use tools::job::{Input, Job};
pub use tools::{
    CallRecord, Difference, Interrupted, SharedCalls, ToolCall, ToolError, ToolOutput, ToolRecord,
    ToolResult, Tools,
};
pub use values::data::Data;
pub use values::print::{quote_name, quote_text, shell_words};
pub use values::shipment::Shipment;

/// What only Vesta's own crates need. Any release may change it.
#[doc(hidden)]
pub mod internal {
    pub use crate::builtins::name_matches;
    pub use crate::cache::processor_kind;
    pub use crate::check::{Review, review};
    pub use crate::diagnostics::failure::Site;
    pub use crate::diagnostics::missing::{Lacking, OutsideWorld, missing_header};
    pub use crate::eval::memory::note_allocated;
    pub use crate::eval::probe::{Part, Probe};
    pub use crate::eval::project::{INSTALLED, ProjectTarget};
    pub use crate::eval::session::take_ended_calls;
    pub use crate::eval::shared_slots::{BuildOrigin, SharedSlots};
    pub use crate::eval::testing::SKIPPED_STATUS;
    pub use crate::graph::{BuildGraph, GraphBudget};
    pub use crate::inspect::debugger::{
        DebugEvent, Debugger, NameStep, NameStepKind, Resume, ScopeNames, StackFrame, StopReason,
        ToolPermission,
    };
    pub use crate::inspect::editing::{
        Analysis, COMPLETION_MARK, Completion, CompletionKind, Completions, Definition, Draft, Fix,
        Hover, OutlineItem, OutlineKind, Problem, Severity, ShownValue, Surroundings, ValueContext,
    };
    pub use crate::inspect::trace::{
        BuildTrace, ToolEnding, ToolRole, TracedCall, TracedTool, TracedTools,
    };
    pub use crate::load::resolve::ADOPTED_PREFIX;
    pub use crate::ninja::fuzz_manifest;
    pub use crate::syntax::LineIndex;
    pub use crate::tools::EndedCall;
    pub use crate::tools::compiler_command::{
        CompilerCommand, FIXED_DATE_OPTIONS, is_shared_library,
    };
    pub use crate::tools::delegation::{Delegate, DelegatedCommand, JOBS_VARIABLE};
    pub use crate::tools::known_inputs::KnownInputs;
    pub use crate::tools::live_files::{InputQuestion, Written, WrittenFiles};
    pub use crate::tools::settings::{RunSetting, path_in_build, working_directory};
}
