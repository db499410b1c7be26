//! `vesta config`: shows or changes the repository's settings.

use serde_json::json;
use vesta::arguments::{self, ConfigArgs};
use vesta_engine::Invocation;
use vesta_engine::settings::{self, Setting};
use vesta_store::text::show;

use super::support::CommandResult;
use crate::connection::{ClientConnection, Exit};

pub(super) fn run(
    invocation: &Invocation,
    client: &ClientConnection,
    args: &ConfigArgs,
) -> CommandResult {
    let setting = args.name.map(engine_setting);
    if let Some(setting) = setting
        && (args.value.is_some() || args.unset)
    {
        settings::set(invocation, setting, args.value.as_deref())?;
    }
    let mut values = settings::list(invocation)?;
    if let Some(setting) = setting {
        values.retain(|name, _| name == setting.name());
    }
    let lines = values
        .iter()
        .map(|(name, value)| format!("{name} = {}", show(value.as_bytes())));
    client.report(json!({"ok": true, "settings": values}), lines);
    Ok(Exit::SUCCESS)
}

/// The command line has its own list of the settings, because the client does not link the engine.
fn engine_setting(setting: arguments::Setting) -> Setting {
    match setting {
        arguments::Setting::MaxSize => Setting::MaxSize,
        arguments::Setting::RemoteCache => Setting::RemoteCache,
        arguments::Setting::RemoteExec => Setting::RemoteExec,
        arguments::Setting::RemoteReadOnly => Setting::RemoteReadOnly,
        arguments::Setting::RemoteHeader => Setting::RemoteHeader,
        arguments::Setting::RemoteInstance => Setting::RemoteInstance,
        arguments::Setting::RemotePlatform => Setting::RemotePlatform,
        arguments::Setting::RemoteJobs => Setting::RemoteJobs,
        arguments::Setting::RemoteTimeout => Setting::RemoteTimeout,
        arguments::Setting::TlsCertificate => Setting::TlsCertificate,
        arguments::Setting::TlsClientCertificate => Setting::TlsClientCertificate,
        arguments::Setting::TlsClientKey => Setting::TlsClientKey,
        arguments::Setting::MaxEvaluationMemory => Setting::MaxEvaluationMemory,
        arguments::Setting::MaxToolMemory => Setting::MaxToolMemory,
        arguments::Setting::MaxGraphMemory => Setting::MaxGraphMemory,
    }
}

#[cfg(test)]
mod tests {
    use clap::ValueEnum;

    use super::*;

    #[test]
    fn the_command_line_and_the_engine_call_each_setting_the_same() {
        for &setting in arguments::Setting::value_variants() {
            assert_eq!(engine_setting(setting).name(), setting.name());
        }
    }
}
