//! Small pieces of wording that many commands need.

use serde_json::Value as Json;

/// A number with its noun: "1 tool", "2 tools".
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let ending = if count == 1 { "" } else { "s" };
    format!("{count} {noun}{ending}")
}

/// A number of bytes for people to read, such as "1.50 MiB".
pub(crate) fn size(bytes: u64) -> String {
    indicatif::BinaryBytes(bytes).to_string()
}

/// What follows a tool's label to say which part of the result it ran for. A tool that ran for the
/// whole result has an empty target, and gets nothing.
pub(crate) fn for_target(target: &str) -> String {
    if target.is_empty() {
        return String::new();
    }
    format!(", for {}", vesta_store::text::show(target.as_bytes()))
}

/// A JSON array of what `describe` makes of each item.
pub(crate) fn json_array<T, D: Into<Json>>(
    items: impl IntoIterator<Item = T>,
    describe: impl FnMut(T) -> D,
) -> Json {
    items.into_iter().map(describe).collect()
}
