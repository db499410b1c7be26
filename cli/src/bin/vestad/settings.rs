//! The repository's settings, which `vesta config` reads and writes.

use std::collections::BTreeMap;

use vesta::arguments::{Setting, parse_size};
use vesta_store::{Error, Result, Store, Table};

const RECORD: &[u8] = b"settings";

/// Each as the user wrote it, by name.
pub(crate) fn all(store: &Store) -> Result<BTreeMap<String, String>> {
    Ok(store.get(Table::Server, RECORD)?.unwrap_or_default())
}

pub(crate) fn set(store: &Store, setting: Setting, value: Option<&str>) -> Result<()> {
    let mut settings = all(store)?;
    settings.remove(&setting.name());
    if let Some(value) = value {
        match setting {
            Setting::MaxSize => parse_size(value).map_err(Error::new)?,
        };
        settings.insert(setting.name(), value.into());
    }
    store.put(Table::Server, RECORD, &settings).and_then(|()| store.sync())
}

pub(crate) fn max_size(store: &Store) -> Option<u64> {
    parse_size(all(store).ok()?.get(&Setting::MaxSize.name())?).ok()
}
