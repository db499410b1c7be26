//! Failures, and how they are put into words.

pub(crate) mod failure;
pub(crate) mod hints;
pub(crate) mod locations;
pub(crate) mod report;
