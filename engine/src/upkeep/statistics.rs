//! How large the repository is, and how well its caches work.

use vesta_store::{Result, Store, Table};

use crate::Invocation;
use crate::building::records::Totals;

#[non_exhaustive]
pub struct Statistics {
    pub packages: u64,
    pub versions: u64,
    /// How many files and directories are stored, and the size of their contents.
    pub objects: u64,
    pub object_bytes: u64,
    pub disk_bytes: u64,
    /// How many builds there have been.
    pub builds: u64,
    pub tool_cache: CacheStatistics,
    pub function_cache: CacheStatistics,
}

/// One cache's size today, and its lookups over all builds.
#[non_exhaustive]
pub struct CacheStatistics {
    pub records: u64,
    pub bytes: u64,
    pub hits: u64,
    pub misses: u64,
}

impl CacheStatistics {
    fn of(store: &Store, table: Table, hits: u64, misses: u64) -> Result<CacheStatistics> {
        let (records, bytes) = store.table_usage(table)?;
        Ok(CacheStatistics {
            records,
            bytes,
            hits,
            misses,
        })
    }

    /// From 0 to 1. `None` if there has been no lookup.
    pub fn hit_rate(&self) -> Option<f64> {
        match self.hits + self.misses {
            0 => None,
            lookups => Some(self.hits as f64 / lookups as f64),
        }
    }
}

/// It reads every object's record, so its time grows with the repository.
pub fn statistics(invocation: &Invocation) -> Result<Statistics> {
    let store = invocation.store;
    let (packages, _) = store.table_usage(Table::Packages)?;
    let (versions, _) = store.table_usage(Table::Versions)?;
    let (objects, object_bytes) = store.object_usage()?;
    let Totals { builds, counts } = Totals::read(store)?;
    Ok(Statistics {
        packages,
        versions,
        objects,
        object_bytes,
        disk_bytes: store.disk_usage(),
        builds,
        tool_cache: CacheStatistics::of(
            store,
            Table::ToolCache,
            counts.tools_cached,
            counts.tools_run,
        )?,
        function_cache: CacheStatistics::of(
            store,
            Table::FunctionCache,
            counts.calls_cached,
            counts.calls_evaluated,
        )?,
    })
}
