//! Which servers a command uses: those of the settings, unless its options say otherwise.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use vesta::arguments::{self, Setting};
use vesta_bridges::{Access, Remote};
use vesta_store::{Error, Result, Store};

use crate::connection::Client;
use crate::server::Server;
use crate::server::settings;

const DEFAULT_JOBS: usize = 64;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(20);

/// The options that were given, as settings.
fn given(client: &Client) -> Result<BTreeMap<String, String>> {
    let arguments::Remote {
        remote_cache,
        remote_exec,
        remote_instance,
        remote_jobs,
        remote_timeout,
        ..
    } = client.remote.clone();
    let arguments::Remote {
        tls_certificate,
        tls_client_certificate,
        tls_client_key,
        mut remote_header,
        ..
    } = client.remote.clone();
    remote_header.extend(
        client
            .variables(&["VESTA_REMOTE_HEADER"])
            .iter()
            .map(|(_, value)| value.to_string_lossy().into()),
    );
    let lines = |values: &[String]| {
        Some(values.join("\n").trim().to_owned()).filter(|lines| !lines.is_empty())
    };
    let values = [
        (Setting::RemoteCache, remote_cache),
        (Setting::RemoteExec, remote_exec),
        (
            Setting::RemoteReadOnly,
            client.remote.remote_read_only.then(|| true.to_string()),
        ),
        (Setting::RemoteHeader, lines(&remote_header)),
        (Setting::RemoteInstance, remote_instance),
        (
            Setting::RemotePlatform,
            lines(&client.remote.remote_platform),
        ),
        (Setting::RemoteJobs, remote_jobs),
        (Setting::RemoteTimeout, remote_timeout),
        (Setting::TlsCertificate, tls_certificate),
        (Setting::TlsClientCertificate, tls_client_certificate),
        (Setting::TlsClientKey, tls_client_key),
    ];
    let given = values
        .into_iter()
        .filter_map(|(setting, value)| Some((setting, value?)));
    given
        .map(|(setting, value)| {
            Ok((
                setting.name(),
                settings::checked(setting, &value, &client.directory)?,
            ))
        })
        .collect()
}

pub(crate) fn chosen(store: &Store, client: &Client) -> Result<Option<Remote>> {
    let (mut values, given) = (settings::all(store)?, given(client)?);
    let urls = [Setting::RemoteCache, Setting::RemoteExec].map(Setting::name);
    let usual: Vec<_> = urls
        .iter()
        .filter_map(|name| values.get(name).cloned())
        .collect();
    // A stored token is for the stored servers.
    if !usual.is_empty()
        && urls
            .iter()
            .filter_map(|name| given.get(name))
            .any(|url| !usual.contains(url))
    {
        values.remove(&Setting::RemoteHeader.name());
    }
    values.extend(given);
    if client.remote.no_remote {
        Ok(None)
    } else {
        described(&values)
    }
}

fn described(values: &BTreeMap<String, String>) -> Result<Option<Remote>> {
    let value = |setting: Setting| values.get(&setting.name());
    let Some(cache) = value(Setting::RemoteCache).or(value(Setting::RemoteExec)) else {
        return Ok(None);
    };
    let lines = |setting| value(setting).into_iter().flat_map(|lines| lines.lines());
    let [authority, certificate, key] = [
        Setting::TlsCertificate,
        Setting::TlsClientCertificate,
        Setting::TlsClientKey,
    ]
    .map(|setting| value(setting).map(PathBuf::from));
    if certificate.is_some() != key.is_some() {
        return Err(Error::new("a client's certificate goes with its key")
            .hint("give both tls-client-certificate and tls-client-key"));
    }
    let access = |url: &String| Access {
        url: url.clone(),
        instance: value(Setting::RemoteInstance).cloned().unwrap_or_default(),
        headers: lines(Setting::RemoteHeader).map(String::from).collect(),
        timeout: value(Setting::RemoteTimeout)
            .and_then(|time| humantime::parse_duration(time).ok())
            .unwrap_or(DEFAULT_TIMEOUT),
        authority: authority.clone(),
        identity: certificate.clone().zip(key.clone()),
    };
    Ok(Some(Remote {
        cache: access(cache),
        execution: value(Setting::RemoteExec).map(access),
        is_read_only: value(Setting::RemoteReadOnly).is_some_and(|value| value == "true"),
        platform: lines(Setting::RemotePlatform)
            .filter_map(|line| line.split_once('='))
            .map(|(name, value)| (name.into(), value.into()))
            .collect(),
        jobs: value(Setting::RemoteJobs)
            .and_then(|jobs| jobs.parse().ok())
            .unwrap_or(DEFAULT_JOBS),
    }))
}

/// Lets the mount fetch, from the cache in the settings, what an earlier server was promised.
pub(crate) fn lend_to_the_mount(server: &Server) {
    if let Ok(Some(remote)) = settings::all(&server.store).and_then(|values| described(&values)) {
        server.toolbox.fetch_from(remote.cache);
    }
}
