//! Evaluating a model, on as many threads as its tools need.

pub(crate) mod apply;
pub(crate) mod context;
pub(crate) mod cycles;
pub(crate) mod env;
pub(crate) mod expressions;
pub(crate) mod scheduler;
pub(crate) mod session;
pub(crate) mod stack;
pub(crate) mod testing;
