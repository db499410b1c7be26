//! The database, its tables, and the journal beside it. Only this folder calls RocksDB.
//!
//! The database has two column families. One maps digests to the records of objects. The other has
//! all the tables, and there the first byte of a key says which table a row is in.
//!
//! - [`table`] lists the tables, and [`schema`] declares the key and value types of those that the
//!   store owns. Start there to find out what is stored.
//! - [`public_table`] names those tables for programs outside the store.
//! - [`typed_table`] is how a declared table is read and written. It encodes keys with [`keys`],
//!   and values with [`crate::codec`].
//! - [`database`] reads and writes the resulting bytes.
//! - [`short_uids`] and [`version_groups`] have compact forms for the most numerous rows.
//! - [`open`] has RocksDB's settings, and [`salvage`] makes a new database from a damaged one.
//! - [`journal`] commits versions, tags and written UIDs, which must survive the database, and
//!   [`journal_packing`] keeps that small.

pub(crate) mod database;
pub(crate) mod journal;
mod journal_packing;
pub(crate) mod keys;
mod open;
pub(crate) mod public_table;
pub(crate) mod salvage;
pub(crate) mod schema;
pub(crate) mod short_uids;
pub(crate) mod table;
pub(crate) mod typed_table;
pub(crate) mod version_groups;
