//! The other repository's `vesta`, in a push or a pull. The client starts it, since ssh may ask the user something.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};

use vesta::arguments::{self, Transfer};

use crate::Problem;
use crate::conversation::send_input;

pub(crate) struct Peer(Child);

/// The host and the path, if `name` has a colon before any slash.
fn host_and_path(name: &[u8]) -> Option<(&[u8], &[u8])> {
    let colon = name
        .iter()
        .position(|&b| b == b':')
        .filter(|&colon| colon > 0 && !name[..colon].contains(&b'/'))?;
    Some((&name[..colon], &name[colon + 1..]))
}

fn quoted(word: &[u8]) -> Vec<u8> {
    [
        b"'",
        &word
            .split(|&b| b == b'\'')
            .collect::<Vec<_>>()
            .join(&br"'\''"[..])[..],
        b"'",
    ]
    .concat()
}

fn command(
    Transfer {
        other,
        ssh,
        program,
        ..
    }: &Transfer,
    last_words: &[&str],
) -> Result<Command, Problem> {
    let Some((host, path)) = host_and_path(other.as_bytes()) else {
        let mut command = Command::new(std::env::current_exe().unwrap_or_default());
        command
            .arg("--repo")
            .arg(std::path::Path::new(".").join(other))
            .args(last_words);
        return Ok(command);
    };
    if path.starts_with(b"//") || host.starts_with(b"-") {
        return Err(Problem::new(
            format!("{other:?} names no repository"),
            "write a path, or [USER@]HOST:[PATH]; --ssh 'ssh -p PORT' gives a port",
        ));
    }
    // The other side starts in the home directory.
    let repository =
        (!path.is_empty()).then(|| [b"--repo=", path.strip_prefix(b"~/").unwrap_or(path)].concat());
    let words = [program.as_bytes()]
        .into_iter()
        .chain(repository.as_deref())
        .chain(last_words.iter().map(|word| word.as_bytes()));
    let line = words.map(quoted).collect::<Vec<_>>().join(&b' ');
    let mut script = ssh
        .clone()
        .or(std::env::var_os("VESTA_SSH").filter(|ssh| !ssh.is_empty()))
        .unwrap_or(OsString::from("ssh"));
    script.push(" \"$@\"");
    let mut command = Command::new("sh");
    command
        .arg("-c")
        .arg(script)
        .arg("ssh")
        .args([host, &line].map(OsStr::from_bytes));
    Ok(command)
}

impl Peer {
    /// `None` if the command needs none.
    pub(crate) fn of(wanted: &arguments::Command) -> Result<Option<Peer>, Problem> {
        let mut command = match wanted {
            arguments::Command::Push(transfer) => command(transfer, &["exchange"])?,
            arguments::Command::Pull(transfer) => command(transfer, &["exchange", "--existing"])?,
            _ => return Ok(None),
        };
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        spawned
            .map(|child| Some(Peer(child)))
            .map_err(|cause| Problem {
                message: format!("cannot reach the other repository: {cause}"),
                hint: None,
            })
    }

    pub(crate) fn relay(&mut self, server: &UnixStream, bytes: &[u8]) -> io::Result<()> {
        if let Some(output) = self.0.stdout.take() {
            let server = server.try_clone()?;
            std::thread::Builder::new().spawn(move || send_input(&server, output))?;
        }
        // If it has ended, the server hears of that from its output.
        self.0
            .stdin
            .take_if(|input| input.write_all(bytes).is_err());
        Ok(())
    }
}

impl Drop for Peer {
    /// The end of its input ends it.
    fn drop(&mut self) {
        self.0.stdout.take();
        let _ = self.0.wait();
    }
}
