//! The database, its tables and the journal.

pub(crate) mod journal;
pub(crate) mod open;
pub(crate) mod table;
pub(crate) mod typed_table;
