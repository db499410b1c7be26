//! Takes a model from a file in a package to a value.
//!
//! That is done in two steps, of which only the first depends on where the model lies.
//!
//! 1. [`resolve`] reads a model's header, finds what each entry names, and so gives the model its
//!    UID. It runs before evaluation, and uses [`paths`] for the paths that entries hold.
//! 2. [`models`] turns a UID into the model's value, when evaluation first needs that.

pub(crate) mod models;
pub(crate) mod paths;
pub(crate) mod resolve;
