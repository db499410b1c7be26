//! Reads `.gitmodules`, the file that gives each submodule's name and URL.

use std::collections::BTreeMap;

use super::process::run_with_input;
use super::repository::GitRepository;

pub(crate) const MODULES_FILE: &[u8] = b".gitmodules";

#[derive(Clone, Default)]
pub(crate) struct Submodule {
    pub name: String,
    pub path: Vec<u8>,
    pub url: Option<String>,
}

/// The submodules that `text` declares. Text that git cannot parse declares none.
pub(crate) fn declared_in(repository: &GitRepository, text: &[u8]) -> Vec<Submodule> {
    let mut git = repository.git(&["config", "--no-includes", "--file=-", "--list", "-z"]);
    let settings = run_with_input(&mut git, text, "read .gitmodules").unwrap_or_default();

    let mut submodules: BTreeMap<String, Submodule> = BTreeMap::new();
    // Each setting is `submodule.NAME.KEY`, a line end and the value. A name may hold dots.
    for setting in settings.split(|&byte| byte == 0) {
        let Some(line_end) = setting.iter().position(|&byte| byte == b'\n') else {
            continue;
        };
        let full_key = String::from_utf8_lossy(&setting[..line_end]);
        let value = &setting[line_end + 1..];
        let rest = full_key.strip_prefix("submodule.");
        let Some((name, key)) = rest.and_then(|rest| rest.rsplit_once('.')) else {
            continue;
        };
        let submodule = submodules.entry(name.into()).or_default();
        submodule.name = name.into();
        match key {
            "path" => submodule.path = value.into(),
            "url" => submodule.url = Some(String::from_utf8_lossy(value).into()),
            _ => {}
        }
    }
    // A name becomes a path below `.git/modules`, so git ignores one that would lead out of there.
    submodules.retain(|name, _| !name.split(['/', '\\']).any(|part| part == ".."));
    submodules.into_values().collect()
}
