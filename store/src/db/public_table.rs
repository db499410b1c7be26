//! The names by which a program outside the store can ask about a table.
//!
//! This enum is released, and a program may match all its variants, so it can never gain one. The
//! store itself goes by [`TableId`], which can.

use super::table::TableId;
use crate::{Result, Store};

/// A table of format 1. `docs/formats.md` says what each holds.
#[derive(Debug, Clone, Copy)]
#[repr(u8)]
pub enum Table {
    Uids = TableId::Uids as u8,
    DerivedNames = TableId::DerivedNames as u8,
    Versions = TableId::Versions as u8,
    Packages = TableId::Packages as u8,
    Results = TableId::Results as u8,
    StatCache = TableId::StatCache as u8,
    Shipments = TableId::Shipments as u8,
    Resolutions = TableId::Resolutions as u8,
    ToolCache = TableId::ToolCache as u8,
    FunctionCache = TableId::FunctionCache as u8,
    LastRuns = TableId::LastRuns as u8,
    Snapshots = TableId::Snapshots as u8,
    Builds = TableId::Builds as u8,
    Uses = TableId::Uses as u8,
    Addresses = TableId::Addresses as u8,
    Promises = TableId::RemoteBlobs as u8,
    Server = TableId::Server as u8,
}

impl Table {
    pub(crate) fn id(self) -> TableId {
        match self {
            Table::Uids => TableId::Uids,
            Table::DerivedNames => TableId::DerivedNames,
            Table::Versions => TableId::Versions,
            Table::Packages => TableId::Packages,
            Table::Results => TableId::Results,
            Table::StatCache => TableId::StatCache,
            Table::Shipments => TableId::Shipments,
            Table::Resolutions => TableId::Resolutions,
            Table::ToolCache => TableId::ToolCache,
            Table::FunctionCache => TableId::FunctionCache,
            Table::LastRuns => TableId::LastRuns,
            Table::Snapshots => TableId::Snapshots,
            Table::Builds => TableId::Builds,
            Table::Uses => TableId::Uses,
            Table::Addresses => TableId::Addresses,
            Table::Promises => TableId::RemoteBlobs,
            Table::Server => TableId::Server,
        }
    }
}

impl Store {
    /// Returns how many records `table` has, and the total size of their keys and values.
    pub fn table_usage(&self, table: Table) -> Result<(u64, u64)> {
        let mut count = 0;
        let mut bytes = 0;
        let compact_form = match table {
            Table::Uids => Some(TableId::ShortUids),
            Table::Versions => Some(TableId::VersionGroups),
            _ => None,
        };
        for id in [table.id()].into_iter().chain(compact_form) {
            id.untyped().for_each(self, |row| {
                count += 1;
                bytes += (row.key_bytes().len() + row.value_bytes().len()) as u64;
                Ok(())
            })?;
        }
        if let Table::Versions = table {
            // A row may hold many.
            count = 0;
            self.for_each_version(|_| {
                count += 1;
                Ok(())
            })?;
        }
        Ok((count, bytes))
    }
}
