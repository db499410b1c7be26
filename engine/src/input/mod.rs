//! From what the user names to something that can be evaluated.
//!
//! An argument such as `.`, `lib/x.ves` or `hello/3` is first classified ([`Argument`]). Then its
//! files are snapshotted and its model is resolved, which gives a [`BuildInput`]. The [`Sources`]
//! in that remember where the files came from, so that messages can point at them. A version
//! without a model takes a [`LentModel`].

mod argument;
mod build_input;
mod lent_models;
mod sources;

pub(crate) use argument::{
    Argument, directory_with_base, enclosing_directory, whole_version, working_directory,
};
pub(crate) use build_input::{BuildInput, goal_for, nearest_with_model};
pub(crate) use lent_models::{Lenders, LentModel, has_model};
pub use sources::Sources;
