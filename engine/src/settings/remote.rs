//! Which remote servers an evaluation uses: those of the settings, unless the user says otherwise.

use std::path::PathBuf;
use std::time::Duration;

use vesta_bridges::{Access, Remote};
use vesta_store::{Error, Result};

use super::{Setting, SettingValues, stored_values};
use crate::{Engine, Invocation};

/// How many tools may run remotely at once. It is a round figure that keeps a small cluster busy,
/// and a server queues what it cannot start.
const DEFAULT_JOBS: usize = 64;
/// How long a server may take to answer. A loaded server answers well within this, and a build
/// loses no more than this to one that is down.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(20);

/// The servers for this user's evaluations, or `None` to build on this machine alone.
pub(crate) fn chosen_servers(invocation: &Invocation) -> Result<Option<Remote>> {
    let user = invocation.user;
    let mut values = stored_values(invocation.store)?;
    let mut given = SettingValues::new();
    for (setting, value) in &user.remote_settings {
        given.insert(
            setting.name().into(),
            setting.check(value, &user.directory)?,
        );
    }

    if user.no_remote {
        return Ok(None);
    }
    let header = Setting::RemoteHeader.name();
    let has_stored_header = values.contains_key(header) && !given.contains_key(header);
    let stored_urls: Vec<String> = urls_in(&values).into_iter().cloned().collect();
    values.extend(given);
    let Some(mut remote) = servers_in(&values)? else {
        return Ok(None);
    };

    // A stored header holds a token for the stored servers, which no other server may see.
    for access in std::iter::once(&mut remote.cache).chain(&mut remote.execution) {
        if has_stored_header && !stored_urls.contains(&access.url) {
            access.headers.clear();
        }
    }
    if has_stored_header && stored_urls.is_empty() {
        invocation.warn(
            "the stored remote-header goes only to a server that the settings name; name it with \
             `vesta config remote-cache URL`, or set VESTA_REMOTE_HEADER",
        );
    }
    Ok(Some(remote))
}

/// Lets the store download remote blobs from the cache in the settings. The mount needs this to
/// read a result that an earlier server's build left in that cache.
pub(crate) fn fetch_from_configured_cache(engine: &Engine) {
    if let Ok(values) = stored_values(&engine.store)
        && let Ok(Some(remote)) = servers_in(&values)
    {
        engine.tool_runner.fetch_from(remote.cache);
    }
}

fn urls_in(values: &SettingValues) -> Vec<&String> {
    let settings = [Setting::RemoteCache, Setting::RemoteExec];
    settings
        .iter()
        .filter_map(|setting| values.get(setting.name()))
        .collect()
}

/// The servers that `values` describe. Each value has been checked by itself already.
fn servers_in(values: &SettingValues) -> Result<Option<Remote>> {
    let value = |setting: Setting| values.get(setting.name()).map(String::as_str);
    let lines = |setting| value(setting).unwrap_or_default().lines();

    // A server that runs tools is the cache too, unless another is named.
    let Some(cache_url) = value(Setting::RemoteCache).or(value(Setting::RemoteExec)) else {
        return Ok(None);
    };
    let certificate = value(Setting::TlsClientCertificate);
    let identity = match (certificate, value(Setting::TlsClientKey)) {
        (Some(certificate), Some(key)) => Some((PathBuf::from(certificate), PathBuf::from(key))),
        (None, None) => None,
        _ => {
            return Err(Error::new("a client's certificate goes with its key")
                .hint("give both tls-client-certificate and tls-client-key"));
        }
    };
    let timeout = value(Setting::RemoteTimeout)
        .and_then(|time| humantime::parse_duration(time).ok())
        .unwrap_or(DEFAULT_TIMEOUT);
    let access = |url: &str| Access {
        url: url.into(),
        instance: value(Setting::RemoteInstance).unwrap_or_default().into(),
        headers: lines(Setting::RemoteHeader).map(String::from).collect(),
        timeout,
        authority: value(Setting::TlsCertificate).map(PathBuf::from),
        identity: identity.clone(),
    };
    let platform = lines(Setting::RemotePlatform)
        .filter_map(|line| line.split_once('='))
        .map(|(name, value)| (name.into(), value.into()))
        .collect();
    let jobs = value(Setting::RemoteJobs).and_then(|jobs| jobs.parse().ok());
    Ok(Some(Remote {
        cache: access(cache_url),
        execution: value(Setting::RemoteExec).map(access),
        is_read_only: value(Setting::RemoteReadOnly) == Some("true"),
        platform,
        jobs: jobs.unwrap_or(DEFAULT_JOBS),
    }))
}
