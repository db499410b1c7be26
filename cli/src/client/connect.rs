//! Reaches the repository's server, starting it if there is none.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Command, Stdio};

use vesta::protocol::{self, Tag};

use crate::Problem;

/// Other clients may be stopping or replacing the server at the same time.
const ATTEMPTS: usize = 20;

/// Returns the connection, and the server's process ID.
pub(crate) fn connect(repository: &Path) -> Result<(UnixStream, String), Problem> {
    let program = std::env::current_exe()
        .unwrap_or_default()
        .with_file_name("vestad");
    let missing = |cause: io::Error| {
        Problem::new(
            format!("cannot run {}: {cause}", program.display()),
            "vestad must be installed beside vesta",
        )
    };
    let expected = protocol::identify(&program).map_err(missing)?;
    if repository
        .metadata()
        .is_ok_and(|found| found.uid() != nix::unistd::geteuid().as_raw())
    {
        let message = format!("the repository {repository:?} belongs to another user");
        return Err(Problem::new(
            message,
            "each user has a repository of their own; name yours with --repo or VESTA_REPO",
        ));
    }
    for _ in 0..ATTEMPTS {
        match greet(repository, &expected) {
            Ok(connected) => return Ok(connected),
            Err(_) => start(&program, repository).map_err(missing)??,
        }
    }
    let log = repository.join(protocol::LOG);
    Err(Problem::new(
        "the server does not answer",
        format!("{} may say why", log.display()),
    ))
}

fn greet(repository: &Path, expected: &str) -> io::Result<(UnixStream, String)> {
    let mut server = UnixStream::connect(protocol::socket_path(&File::open(repository)?))?;
    protocol::send(&mut server, Tag::Hello, expected.as_bytes())?;
    match protocol::receive(&mut server)? {
        (Tag::Accepted, pid) => Ok((server, String::from_utf8_lossy(&pid).into())),
        _ => {
            // The old server finishes the commands that it has begun, and closes this as it ends.
            let _ = server.read(&mut [0]);
            Err(io::ErrorKind::ConnectionReset.into())
        }
    }
}

/// Returns when a server is ready, or has said why it cannot be.
fn start(program: &Path, repository: &Path) -> io::Result<Result<(), Problem>> {
    let (mut reader, writer) = io::pipe()?;
    let mut command = Command::new(program);
    command
        .arg(repository)
        .current_dir("/")
        .stdin(Stdio::null())
        .stdout(writer.try_clone()?)
        .stderr(writer)
        .spawn()?;
    drop(command);
    let mut said = Vec::new();
    reader.read_to_end(&mut said)?;
    let said = String::from_utf8_lossy(&said);
    let (message, hint) = said.split_once('\n').unwrap_or((&said, ""));
    Ok(match &*said {
        protocol::READY => Ok(()),
        "" => Err(Problem::new(
            "the server ended as it started",
            "run the command again",
        )),
        _ => Err(Problem {
            message: message.into(),
            hint: Some(hint.trim().to_owned()).filter(|hint| !hint.is_empty()),
        }),
    })
}
