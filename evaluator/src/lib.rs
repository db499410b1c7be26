//! The model language: syntax, values, built-ins and the function cache.
//!
//! It knows nothing of FUSE, processes or sockets, and reaches tools through [`Tools`].

mod apply;
mod bridge;
mod builtins;
mod cache;
mod check;
mod context;
mod cycles;
mod data;
mod env;
mod eval;
mod failure;
mod glimpse;
mod hints;
mod job;
mod load;
mod locations;
mod print;
mod report;
mod resolve;
mod run;
mod scheduler;
mod session;
mod stack;
mod syntax;
mod testing;
#[cfg(test)]
mod tests;
mod tools;
mod types;
mod values;

pub use builtins::builtin_names;
pub use check::{Checked, check};
pub use data::{Data, Shipment};
pub use failure::Failure;
pub use job::{Input, Job};
pub use locations::Locations;
pub use print::{quote_name, quote_text, shell_words};
pub use report::Reporter;
pub use resolve::{MAIN_MODEL, Resolver, WrittenImport};
pub use session::{Caching, Counts, Goal, NameUse, Options, Progress, Session, Wanted};
pub use syntax::{Place, Root, lay_out};
pub use testing::{Test, Verdict};
pub use tools::{
    CallRecord, Difference, Interrupted, SharedCalls, ToolCall, ToolError, ToolOutput, ToolRecord,
    ToolResult, Tools,
};
