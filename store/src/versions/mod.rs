//! UIDs, models and versions.

pub(crate) mod merge;
pub(crate) mod model;
pub(crate) mod names;
pub(crate) mod uid;
pub(crate) mod uid_table;
pub(crate) mod version;
