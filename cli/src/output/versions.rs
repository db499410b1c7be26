//! Versions, in words and in JSON.

use serde_json::{Value as Json, json};
use vesta_engine::versions::SavedVersion;
use vesta_store::{Uid, Version};

use super::wording::json_array;
use crate::connection::ClientConnection;

/// Prints the name of a version that was made, or that held the same already.
pub(crate) fn report_saved(client: &ClientConnection, saved: &SavedVersion) {
    let name = &saved.version.name;
    client.report(saved_json(saved), [name.to_string()]);
    if !saved.is_new {
        client.say(format!("nothing has changed since {name}"));
    }
}

pub(crate) fn saved_json(saved: &SavedVersion) -> Json {
    json!({
        "ok": true,
        "version": saved.version.name.to_string(),
        "uid": saved.version.uid.to_string(),
        "new": saved.is_new,
    })
}

/// When the version was made, in RFC 3339's form and in UTC.
pub(crate) fn time_of(version: &Version) -> String {
    match jiff::Timestamp::from_second(version.time) {
        Ok(time) => time.to_string(),
        Err(_) => String::new(),
    }
}

pub(crate) fn version_json(version: &Version) -> Json {
    json!({
        "version": version.name.to_string(),
        "uid": version.uid.to_string(),
        "parents": json_array(&version.parents, Uid::to_string),
        "author": version.author,
        "time": time_of(version),
        "message": version.message,
        "commit": version.commit,
    })
}

/// The start of `uid`, for a command that the user is to type. Its 16 digits are as good as sure to
/// stay unambiguous, even among billions of UIDs.
pub(crate) fn short_uid(uid: Uid) -> String {
    let mut text = uid.to_string();
    text.truncate("src-".len() + 16);
    text
}
