//! Tells a failure's report what lies on the user's machine, outside the build's sources.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_bridges::internal::{installed_header, installed_library};
use vesta_evaluator::internal::{Lacking, OutsideWorld};
use vesta_store::text::{show, show_path};
use vesta_store::{Store, WorkingDirectory};

use crate::User;

pub(crate) struct UsersMachine<'a> {
    pub store: &'a Store,
    pub user: &'a User,
    /// The working directory that was built, if one was.
    pub directory: Option<PathBuf>,
}

impl OutsideWorld for UsersMachine<'_> {
    fn why_left_out(&self, path: &[u8]) -> Option<String> {
        let mut directory = WorkingDirectory::open(self.directory.as_ref()?).ok()?;
        directory.set_git_environment(self.user.git_environment());
        let relative = Path::new(OsStr::from_bytes(path));
        let rule = directory.rule_against(self.store, relative).ok()??;
        let way_out = if rule.is_vestas() {
            "change that line".into()
        } else {
            let below = if directory.path().join(relative).is_dir() {
                "/**"
            } else {
                ""
            };
            format!(
                "to keep it, add `!/{}{below}` to .vestaignore, or have git track it",
                show(path)
            )
        };
        Some(format!(
            "{} is there, but line {} of {} ignores it; {way_out}",
            show(path),
            rule.line,
            show_path(self.user.relative(&rule.file))
        ))
    }

    fn how_to_capture(&self, lacking: Lacking) -> Option<String> {
        let machine = self.user.machine();
        let installed = match lacking {
            Lacking::Header(name) => installed_header(&machine, OsStr::from_bytes(name)),
            Lacking::Library(name) => installed_library(&machine, OsStr::from_bytes(name)),
        }?;
        let path = show_path(&installed.path);
        let way_out = match installed.pkg_config_name {
            Some(name) => {
                let name = show(name.as_bytes());
                format!(
                    "run `vesta capture system/{name} --pkg-config {name}`, IMPORT that version, \
                     and put its build() in scope"
                )
            }
            None => {
                format!("add it to a toolchain with `vesta capture tools cc --shell --path {path}`")
            }
        };
        Some(format!(
            "{path} is installed, but tools see only what the model names; {way_out}"
        ))
    }
}
