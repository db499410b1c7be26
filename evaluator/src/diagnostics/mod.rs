//! Failures, from the moment that they arise to the report that the user reads.
//!
//! 1. [`failure`] has the types that carry a failure up through the evaluator.
//! 2. [`hints`] makes the failures about names, whose likely cause takes a search of the scope.
//! 3. [`report`] puts a failure into words once evaluation is over. It asks [`locations`] for paths
//!    that an editor can open.
//!
//! A failure holds the facts, such as its site and its chain of calls, and not the finished report.
//! The evaluator does not know where the user is, nor whether text or JSON is wanted.

pub(crate) mod failure;
pub(crate) mod hints;
pub(crate) mod locations;
pub(crate) mod missing;
pub(crate) mod report;
