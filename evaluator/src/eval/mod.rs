//! Evaluates a model, on as many threads as it takes to keep its tools running.
//!
//! An evaluation passes through the files in this order:
//!
//! - `session.rs` has the [`Session`](session::Session), which all threads of one evaluation share.
//!   `options.rs` has its settings, and `session_log.rs` what it reports.
//! - `goal.rs` finds the part of the model that is wanted, and `testing.rs` runs a model's tests.
//!   `project.rs` finds the targets of an adopted project. `probe.rs` answers the mount's questions
//!   about single paths.
//! - `expressions.rs` gives each kind of expression its value, in the scopes that `env.rs` defines.
//! - `apply.rs` applies functions, by way of the function cache.
//!
//! Beneath those lies what lazy, parallel evaluation needs:
//!
//! - `context.rs` has one thread's state, the `cx` that nearly every function takes.
//! - `scheduler.rs` starts further threads, and limits how many tools run at once. `slots.rs`
//!   has the order in which they start, and `shared_slots.rs` the limit for all builds together.
//! - `cycles.rs` makes recursive bindings, and finds a value that needs itself.
//! - `stack.rs` grows the stack for deep recursion, and `memory.rs` limits the heap.

pub(crate) mod apply;
pub(crate) mod context;
pub(crate) mod cycles;
pub(crate) mod env;
pub(crate) mod expressions;
pub(crate) mod goal;
pub(crate) mod memory;
pub(crate) mod options;
pub(crate) mod probe;
pub(crate) mod project;
pub(crate) mod scheduler;
pub(crate) mod session;
pub(crate) mod session_log;
pub(crate) mod shared_slots;
mod slots;
pub(crate) mod stack;
pub(crate) mod testing;
