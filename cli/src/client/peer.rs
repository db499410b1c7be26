//! Starts the other repository's `vesta exchange`, for a push or a pull.
//!
//! The client does this, and not the server, because ssh may have to ask the user for a password.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use vesta::arguments::{self, TransferArgs};

use crate::error::ClientError;
use crate::input::send_input_in_background;

/// The process that speaks for the other repository: its `vesta`, or the ssh that reaches it.
pub(crate) struct OtherRepository {
    process: Child,
}

impl OtherRepository {
    /// Starts it if `command` is a push or a pull.
    pub(crate) fn start_for(command: &arguments::Command) -> Result<Option<Self>, ClientError> {
        let mut command = match command {
            arguments::Command::Push(args) => command_there(args, &["exchange"])?,
            arguments::Command::Pull(args) => command_there(args, &["exchange", "--existing"])?,
            _ => return Ok(None),
        };
        let process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .map_err(|cause| ClientError::cannot("reach the other repository", cause))?;
        Ok(Some(OtherRepository { process }))
    }

    /// Passes on `bytes` from our server. The first call also starts to pass back the answers.
    pub(crate) fn relay(&mut self, server: &UnixStream, bytes: &[u8]) -> io::Result<()> {
        if let Some(answers) = self.process.stdout.take() {
            send_input_in_background(server, answers)?;
        }
        // If the process has ended, our server learns that from the end of its answers.
        if let Some(input) = &mut self.process.stdin
            && input.write_all(bytes).is_err()
        {
            self.process.stdin = None;
        }
        Ok(())
    }
}

impl Drop for OtherRepository {
    fn drop(&mut self) {
        self.process.stdout = None;
        // This closes the process's input first, which is what ends it.
        let _ = self.process.wait();
    }
}

/// The command that runs `vesta` with `words` on the other repository.
fn command_there(args: &TransferArgs, words: &[&str]) -> Result<Command, ClientError> {
    let Some((host, path)) = host_and_path(args.other.as_bytes()) else {
        let mut command = Command::new(std::env::current_exe().unwrap_or_default());
        // The leading `./` keeps a path that starts with a dash from looking like an option.
        command
            .arg("--repo")
            .arg(Path::new(".").join(&args.other))
            .args(words);
        return Ok(command);
    };
    // The first is a URL, and ssh would take the second for an option.
    if path.starts_with(b"//") || host.starts_with(b"-") {
        return Err(ClientError::new(
            format!("{:?} names no repository", args.other),
            "write a path, or [USER@]HOST:[PATH]; --ssh 'ssh -p PORT' gives a port",
        ));
    }
    // The user's ssh command may have arguments of its own, so a shell splits it.
    let mut script = ssh_command(args);
    script.push(" \"$@\"");
    let mut command = Command::new("sh");
    command
        .arg("-c")
        .arg(script)
        .arg("ssh")
        .arg(OsStr::from_bytes(host));
    command.arg(OsStr::from_bytes(&remote_line(&args.program, path, words)));
    Ok(command)
}

/// The host and the path, if `name` has a colon before any slash. That is how scp tells them too.
fn host_and_path(name: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = name.iter().position(|&byte| byte == b':')?;
    let host = &name[..colon];
    if host.is_empty() || host.contains(&b'/') {
        return None;
    }
    Some((host, &name[colon + 1..]))
}

fn ssh_command(args: &TransferArgs) -> OsString {
    let from_environment = std::env::var_os("VESTA_SSH").filter(|ssh| !ssh.is_empty());
    args.ssh
        .clone()
        .or(from_environment)
        .unwrap_or("ssh".into())
}

/// The line for the shell on the other host. An empty `path` means the default repository there.
fn remote_line(program: &OsStr, path: &[u8], words: &[&str]) -> Vec<u8> {
    let mut line = vec![program.as_bytes().to_vec()];
    if !path.is_empty() {
        // Quoted, `~/` would not be expanded. It is not needed, as ssh starts in the home
        // directory.
        line.push([b"--repo=", path.strip_prefix(b"~/").unwrap_or(path)].concat());
    }
    line.extend(words.iter().map(|word| word.as_bytes().to_vec()));
    shlex::bytes::try_join(line.iter().map(Vec::as_slice)).expect("no argument holds a zero byte")
}
