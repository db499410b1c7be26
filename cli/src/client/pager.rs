//! Shows a command's output in the user's pager.
//!
//! The output is collected until the command has ended, and then the pager takes the place of this
//! process. So a user who reads for an hour keeps no command running in the server, and the keys,
//! Ctrl-C among them, are the pager's own affair.

use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Seek, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::memfd::{MFdFlags, memfd_create};
use nix::sys::signal::{SigSet, Signal};

const DEFAULT_PAGER: &str = "less";

/// As git sets them, unless the user has. With these, `less` shows colours, ends at once if all
/// fits on the screen, and leaves its last page there.
const PAGER_SETTINGS: [(&str, &str); 2] = [("LESS", "FRX"), ("LV", "-c")];

/// A pager's command line with one of these is run by the shell.
const SHELL_CHARACTERS: &[u8] = b"|&;<>()$`\\\"'\n*?[#~=";

pub(crate) struct Pager {
    /// `None` if the user has not chosen one.
    chosen: Option<OsString>,
    pub output: Vec<u8>,
}

impl Pager {
    /// The pager of `VESTA_PAGER`, or else of `PAGER`, or else `less`. An empty one means none.
    pub(crate) fn of_user() -> Option<Pager> {
        let chosen = std::env::var_os("VESTA_PAGER").or_else(|| std::env::var_os("PAGER"));
        if (chosen.as_ref())
            .is_some_and(|line| matches!(line.as_bytes().trim_ascii(), b"" | b"cat"))
        {
            return None;
        }
        Some(Pager {
            chosen,
            output: Vec::new(),
        })
    }

    /// Replaces this process with the pager. It returns only if that fails, with a warning for the
    /// user unless they never asked for a pager.
    pub(crate) fn take_over(&self) -> Option<String> {
        let line = self.chosen.as_deref().unwrap_or(OsStr::new(DEFAULT_PAGER));
        let mut command = command_for(line);
        for (name, value) in PAGER_SETTINGS {
            if std::env::var_os(name).is_none() {
                command.env(name, value);
            }
        }
        let cause = match self.output_as_file() {
            Ok(file) => {
                // The pager would inherit the block that lets this process wait for Ctrl-C.
                let _ = SigSet::from(Signal::SIGINT).thread_unblock();
                command.stdin(file).exec()
            }
            Err(cause) => cause,
        };
        self.chosen.as_ref()?;
        Some(format!(
            "warning: cannot run the pager {line:?}: {}; set VESTA_PAGER, or give --no-pager\n",
            cause.kind()
        ))
    }

    /// The file is in memory, and is gone once the pager has ended.
    fn output_as_file(&self) -> io::Result<File> {
        let mut file = File::from(memfd_create("vesta-output", MFdFlags::MFD_CLOEXEC)?);
        file.write_all(&self.output)?;
        file.rewind()?;
        Ok(file)
    }
}

/// Plain words are run without a shell, so that a missing program is noticed in time to print the
/// output after all.
fn command_for(line: &OsStr) -> Command {
    let bytes = line.as_bytes();
    if bytes.iter().any(|byte| SHELL_CHARACTERS.contains(byte)) {
        // The trap keeps the shell waiting for the pager after Ctrl-C.
        let mut script = OsString::from("trap : INT; ");
        script.push(line);
        let mut command = Command::new("/bin/sh");
        command.arg("-c").arg(script);
        return command;
    }
    let words = bytes.split(u8::is_ascii_whitespace);
    let mut words = words.filter(|word| !word.is_empty()).map(OsStr::from_bytes);
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words);
    command
}
