//! Runs the user's command on one version's result, for `vesta bisect`.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::process::{Command, ExitStatus};

use super::start;
use crate::error::ClientError;

/// Runs the command that a [`vesta::protocol::Tag::Judge`] asks for. The user is in `directory`.
pub(super) fn run(request: &[u8], directory: &Path) -> Result<ExitStatus, ClientError> {
    let mut words = request.split(|&byte| byte == 0).map(OsStr::from_bytes);
    let [version, result, program] = [(); 3].map(|()| words.next().unwrap_or_default());
    let mut command = Command::new(program);
    command
        .args(words)
        .current_dir(result)
        .env("PWD", result)
        .env("OLDPWD", directory)
        .env("VESTA_VERSION", version)
        // Standard output is kept for the name of the version that is found.
        .stdout(io::stderr());
    let status = start(&mut command).and_then(|mut process| process.wait());
    status.map_err(|cause| {
        ClientError::new(
            format!("cannot run {program:?}: {cause}"),
            "name a program on your PATH, or give a path such as ./app; a script must be executable",
        )
    })
}
