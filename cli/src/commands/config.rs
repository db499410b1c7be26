//! `vesta config`: the repository's settings.

use serde_json::json;
use vesta::arguments::{Config, Setting};
use vesta_store::Result;
use vesta_store::text::show;

use crate::connection::Client;
use crate::server::Server;
use crate::server::{remote, settings};

pub(super) fn run(server: &Server, client: &Client, arguments: &Config) -> Result<()> {
    let store = &*server.store;
    if let Some(setting) = arguments
        .name
        .filter(|_| arguments.value.is_some() || arguments.unset)
    {
        let value = arguments
            .value
            .as_ref()
            .map(|value| settings::checked(setting, value, &client.directory));
        settings::set(store, setting, value.transpose()?)?;
        remote::lend_to_the_mount(server);
    }
    let mut shown = settings::all(store)?;
    if let Some(headers) = shown.get_mut(&Setting::RemoteHeader.name()) {
        *headers = headers
            .lines()
            .flat_map(|header| header.split('=').next())
            .map(|name| format!("{name}=…"))
            .collect::<Vec<_>>()
            .join(", ");
    }
    shown.retain(|name, _| arguments.name.is_none_or(|wanted| wanted.name() == *name));
    client.report(
        json!({"ok": true, "settings": shown}),
        shown
            .iter()
            .map(|(name, value)| format!("{name} = {}", show(value.as_bytes()))),
    );
    Ok(())
}
