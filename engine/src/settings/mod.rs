//! The repository's settings, which `vesta config` reads and writes.
//!
//! Each is stored as text, by name, and is checked when it is set. `remote` turns those for remote
//! servers into the servers that an evaluation uses.

pub(crate) mod remote;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::LazyLock;
use std::time::Duration;

use nix::sys::resource::{Resource, getrlimit};
use vesta_bridges::Access;
use vesta_bridges::internal::machine_memory;
use vesta_store::internal::NamedRecord;
use vesta_store::{Error, Result, Store};

use crate::Invocation;

/// Values by the names of their settings.
type SettingValues = BTreeMap<String, String>;

const SETTINGS: NamedRecord<SettingValues> = NamedRecord::new("settings");

/// Each remote job can occupy a thread here, so there is a limit, well above what servers offer.
const MAX_REMOTE_JOBS: usize = 4096;
/// A longer wait for one answer can only be a slip, such as a wrong unit.
const MAX_REMOTE_TIMEOUT: Duration = Duration::from_hours(24);

/// It is a round figure, enough for the graph of a build with 100,000 files.
const MAX_DEFAULT_GRAPH_MEMORY: u64 = 1 << 30;

/// A setting of the repository. The manual describes each under its [`Setting::name`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    MaxSize,
    RemoteCache,
    RemoteExec,
    RemoteReadOnly,
    RemoteHeader,
    RemoteInstance,
    RemotePlatform,
    RemoteJobs,
    RemoteTimeout,
    TlsCertificate,
    TlsClientCertificate,
    TlsClientKey,
    MaxEvaluationMemory,
    MaxToolMemory,
    MaxGraphMemory,
}

impl Setting {
    /// The name that users write, and that the value is stored under.
    pub fn name(self) -> &'static str {
        match self {
            Setting::MaxSize => "max-size",
            Setting::RemoteCache => "remote-cache",
            Setting::RemoteExec => "remote-exec",
            Setting::RemoteReadOnly => "remote-read-only",
            Setting::RemoteHeader => "remote-header",
            Setting::RemoteInstance => "remote-instance",
            Setting::RemotePlatform => "remote-platform",
            Setting::RemoteJobs => "remote-jobs",
            Setting::RemoteTimeout => "remote-timeout",
            Setting::TlsCertificate => "tls-certificate",
            Setting::TlsClientCertificate => "tls-client-certificate",
            Setting::TlsClientKey => "tls-client-key",
            Setting::MaxEvaluationMemory => "max-evaluation-memory",
            Setting::MaxToolMemory => "max-tool-memory",
            Setting::MaxGraphMemory => "max-graph-memory",
        }
    }

    /// Checks a value that the user gave in `directory`, and returns it as it is to be stored: with
    /// any path in it made absolute.
    fn check(self, value: &str, directory: &Path) -> Result<String> {
        let absolute = |path: &str| directory.join(path).to_string_lossy().into_owned();
        let require = |is_valid: bool, wanted: &str| {
            if is_valid {
                return Ok(());
            }
            let name = self.name();
            Err(Error::new(format!("{name} takes {wanted}, not {value:?}")))
        };
        match self {
            Setting::MaxSize
            | Setting::MaxEvaluationMemory
            | Setting::MaxToolMemory
            | Setting::MaxGraphMemory => {
                parse_size(value)?;
            }
            Setting::RemoteCache | Setting::RemoteExec => {
                Access::check_url(value)?;
                if let Some(path) = value.strip_prefix("unix:") {
                    let path = path.strip_prefix("//").unwrap_or(path);
                    return Ok(format!("unix:{}", absolute(path)));
                }
            }
            Setting::RemoteReadOnly => require(value.parse::<bool>().is_ok(), "true or false")?,
            Setting::RemoteHeader => {
                for header in value.lines() {
                    Access::check_header(header)?;
                }
            }
            Setting::RemoteInstance => {}
            Setting::RemotePlatform => {
                require(value.lines().all(|line| line.contains('=')), "NAME=VALUE")?;
            }
            Setting::RemoteJobs => {
                let is_valid = matches!(value.parse(), Ok(1..=MAX_REMOTE_JOBS));
                require(is_valid, &format!("a number from 1 to {MAX_REMOTE_JOBS}"))?;
            }
            Setting::RemoteTimeout => {
                let is_valid = humantime::parse_duration(value)
                    .is_ok_and(|time| !time.is_zero() && time <= MAX_REMOTE_TIMEOUT);
                require(is_valid, "a time of up to a day, such as 30s")?;
            }
            Setting::TlsCertificate | Setting::TlsClientCertificate | Setting::TlsClientKey => {
                return Ok(absolute(value));
            }
        }
        Ok(value.into())
    }
}

/// Checks and stores a setting's value, or removes the setting if there is none.
pub fn set(invocation: &Invocation, setting: Setting, value: Option<&str>) -> Result<()> {
    let store = invocation.store;
    let checked = match value {
        Some(value) => Some(setting.check(value, &invocation.user.directory)?),
        None => None,
    };
    let mut values = stored_values(store)?;
    if matches!(setting, Setting::RemoteCache | Setting::RemoteExec)
        && values.contains_key(Setting::RemoteHeader.name())
        && let (Some(old), Some(new)) = (values.get(setting.name()), &checked)
        && old != new
    {
        invocation.warn(
            "the stored remote-header will now go to this server; if it is not meant to, run \
             `vesta config remote-header --unset`",
        );
    }
    match checked {
        Some(value) => values.insert(setting.name().into(), value),
        None => values.remove(setting.name()),
    };
    SETTINGS.put(store, &values)?;
    store.sync()?;
    remote::fetch_from_configured_cache(invocation.engine);
    invocation.engine.on_demand.answers.forget_failures(None);
    if setting == Setting::MaxGraphMemory {
        invocation.engine.graphs.clear();
    }
    Ok(())
}

/// The settings that have values, by name. Headers hold tokens, so only their names are given.
pub fn list(invocation: &Invocation) -> Result<BTreeMap<String, String>> {
    let mut values = stored_values(invocation.store)?;
    if let Some(headers) = values.get_mut(Setting::RemoteHeader.name()) {
        let mut hidden = Vec::new();
        for header in headers.lines() {
            let name = header.split_once('=').map_or(header, |(name, _)| name);
            hidden.push(format!("{name}=…"));
        }
        *headers = hidden.join(", ");
    }
    Ok(values)
}

fn stored_values(store: &Store) -> Result<SettingValues> {
    Ok(SETTINGS.get(store)?.unwrap_or_default())
}

/// The size in bytes that the repository is to be kept under, if one is set and can be read.
pub(crate) fn max_size(store: &Store) -> Option<u64> {
    size_of(store, Setting::MaxSize)
}

/// How many bytes of memory evaluating may take, and how many the tools may.
pub(crate) fn memory_limits(store: &Store) -> (u64, u64) {
    static MEMORY: LazyLock<u64> = LazyLock::new(machine_memory);
    // Under a limit on its addresses, the server's threads and libraries take much of that.
    let own_limits = [Resource::RLIMIT_AS, Resource::RLIMIT_DATA].map(getrlimit);
    let own_limit = own_limits.iter().flatten().map(|(soft, _)| soft / 4).min();
    let for_evaluating = own_limit.unwrap_or(u64::MAX).min(*MEMORY / 2);
    (
        size_of(store, Setting::MaxEvaluationMemory).unwrap_or(for_evaluating),
        size_of(store, Setting::MaxToolMemory).unwrap_or(*MEMORY / 4 * 3),
    )
}

/// How many bytes of memory the build graphs may take together.
pub(crate) fn max_graph_memory(store: &Store) -> u64 {
    // A recording counts as evaluating, and must leave most of that to the builds.
    let default = || (memory_limits(store).0 / 4).min(MAX_DEFAULT_GRAPH_MEMORY);
    size_of(store, Setting::MaxGraphMemory).unwrap_or_else(default)
}

fn size_of(store: &Store, setting: Setting) -> Option<u64> {
    parse_size(stored_values(store).ok()?.get(setting.name())?).ok()
}

/// Reads a size such as `20G`, as the command line does for `--max-size`. Units are powers of 1024.
fn parse_size(text: &str) -> Result<u64> {
    let parser = parse_size::Config::new().with_binary();
    parser.parse_size(text).map_err(|_| {
        Error::new(format!(
            "{text:?} is not a size; write a number of bytes, or one such as 500M or 20G"
        ))
    })
}
