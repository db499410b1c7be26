//! The model language: syntax, values, built-ins and the function cache.
//!
//! It knows nothing of FUSE, processes or sockets, and reaches tools through [`Tools`].

mod builtins;
mod cache;
mod check;
mod compat;
mod diagnostics;
mod eval;
mod load;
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
pub use values::data::{Data, Shipment};
pub use values::print::{quote_name, quote_text, shell_words};
