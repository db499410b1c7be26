//! `vesta config`: the repository's settings.

use serde_json::json;
use vesta::arguments::Config;
use vesta_store::{Result, Store};

use crate::client::Client;
use crate::settings;

pub(super) fn run(store: &Store, client: &Client, arguments: &Config) -> Result<()> {
    if let Some(setting) = arguments.name.filter(|_| arguments.value.is_some() || arguments.unset) {
        settings::set(store, setting, arguments.value.as_deref())?;
    }
    let mut shown = settings::all(store)?;
    shown.retain(|name, _| arguments.name.is_none_or(|wanted| wanted.name() == *name));
    client
        .report(json!({"ok": true, "settings": shown}), shown.iter().map(|(name, value)| format!("{name} = {value}")));
    Ok(())
}
