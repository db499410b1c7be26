//! The names that the repository gives to what it stores: UIDs, models and versions.
//!
//! - [`uid`] has the UID, a name that is bound once and for ever, and [`uid_table`] records what
//!   each is bound to.
//! - [`model`] is the record of a model, which names its sources and imports by their UIDs.
//! - [`names`] has the names of packages and versions, such as `hello/3`. [`version`] makes and
//!   finds versions, [`tags`] gives them further names, and [`results`] notes what the last build
//!   of each made.
//! - [`ancestry`] finds the version that two others have in common, and [`merge`] joins two
//!   directories that both come from it. [`line_merge`] joins two texts, by their [`hunks`].
//! - [`renames`] finds the files that have moved, by their [`similarity`], and
//!   [`directory_renames`] the directories. [`merge_renames`] lets a merge follow both, by making
//!   [`tree_edits`] beforehand.

mod ancestry;
pub(crate) mod directory_renames;
mod hunks;
pub(crate) mod line_merge;
pub(crate) mod merge;
pub(crate) mod merge_renames;
pub(crate) mod model;
pub(crate) mod names;
pub(crate) mod renames;
pub(crate) mod results;
mod similarity;
pub(crate) mod tags;
pub(crate) mod tree_edits;
pub(crate) mod uid;
pub(crate) mod uid_table;
pub(crate) mod version;
