//! The repository's settings, which `vesta config` reads and writes.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use vesta::arguments::{Setting, parse_size};
use vesta_bridges::Access;
use vesta_store::{Error, Result, Store, Table};

const RECORD: &[u8] = b"settings";

/// Each as the user wrote it, by name.
pub(crate) fn all(store: &Store) -> Result<BTreeMap<String, String>> {
    Ok(store.get(Table::Server, RECORD)?.unwrap_or_default())
}

/// Checks a value that the user gave in `directory`, and makes any path in it absolute.
pub(crate) fn checked(setting: Setting, value: &str, directory: &Path) -> Result<String> {
    let absolute = |path: &str| directory.join(path).to_string_lossy().into_owned();
    let refuse =
        |wanted: &str| Error::new(format!("{} takes {wanted}, not {value:?}", setting.name()));
    match setting {
        Setting::MaxSize => _ = parse_size(value).map_err(Error::new)?,
        Setting::RemoteCache | Setting::RemoteExec => {
            Access::check_url(value)?;
            if let Some(path) = value.strip_prefix("unix:") {
                return Ok(format!(
                    "unix:{}",
                    absolute(path.strip_prefix("//").unwrap_or(path))
                ));
            }
        }
        Setting::RemoteReadOnly => {
            _ = value.parse::<bool>().map_err(|_| refuse("true or false"))?
        }
        Setting::RemoteHeader => value.lines().try_for_each(Access::check_header)?,
        Setting::RemoteInstance => {}
        Setting::RemotePlatform => value
            .lines()
            .all(|line| line.contains('='))
            .then_some(())
            .ok_or_else(|| refuse("NAME=VALUE"))?,
        Setting::RemoteJobs => {
            _ = value
                .parse()
                .ok()
                .filter(|jobs| (1..=4096_usize).contains(jobs))
                .ok_or_else(|| refuse("a number from 1 to 4096"))?
        }
        Setting::RemoteTimeout => {
            let is_sensible =
                |time: &Duration| !time.is_zero() && *time <= Duration::from_hours(24);
            humantime::parse_duration(value)
                .ok()
                .filter(is_sensible)
                .ok_or_else(|| refuse("a time of up to a day, such as 30s"))?;
        }
        Setting::TlsCertificate | Setting::TlsClientCertificate | Setting::TlsClientKey => {
            return Ok(absolute(value));
        }
    }
    Ok(value.into())
}

/// The value must have been checked.
pub(crate) fn set(store: &Store, setting: Setting, value: Option<String>) -> Result<()> {
    let mut settings = all(store)?;
    settings.remove(&setting.name());
    settings.extend(value.map(|value| (setting.name(), value)));
    store
        .put(Table::Server, RECORD, &settings)
        .and_then(|()| store.sync())
}

pub(crate) fn max_size(store: &Store) -> Option<u64> {
    parse_size(all(store).ok()?.get(&Setting::MaxSize.name())?).ok()
}
