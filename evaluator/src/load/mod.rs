//! From a file in a package to a model that can be evaluated.

pub(crate) mod models;
pub(crate) mod resolve;
