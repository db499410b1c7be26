//! Messages between the server and the sandbox's processes, which run the same program.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vesta_store::{Error, codec};

use super::syscalls;

/// What `init` is to run.
#[derive(Serialize, Deserialize)]
pub(super) struct Spec {
    /// Without one, it only sets the sandbox up.
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    /// The names of its `/` and its `/build` among the views.
    pub tools: String,
    pub build: String,
    /// The name of its directory in the repository's scratch space, unless it works in memory.
    pub on_disk: Option<OsString>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Ending {
    Exited(i32),
    Signalled(i32),
    /// The tool never started.
    Refused(Refusal),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Refusal(String, Option<String>);

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal(error.message, error.hint)
    }
}

impl From<Refusal> for Error {
    fn from(Refusal(message, hint): Refusal) -> Error {
        Error { message, hint }
    }
}

/// Sends a length, with the descriptors attached, and then the message.
pub(super) fn send<T: Serialize>(
    mut socket: &UnixStream,
    message: &T,
    fds: &[BorrowedFd],
) -> io::Result<()> {
    let body = codec::encode(message);
    let frame = [&(body.len() as u64).to_le_bytes()[..], &body].concat();
    let sent = syscalls::send_with_fds(socket, &frame, fds)?;
    socket.write_all(&frame[sent..])
}

pub(super) fn receive<T: DeserializeOwned>(
    mut socket: &UnixStream,
) -> io::Result<(T, Vec<OwnedFd>)> {
    let mut length = [0; 8];
    let (received, fds) = syscalls::receive_with_fds(socket, &mut length)?;
    socket.read_exact(&mut length[received..])?;
    let mut body = vec![0; u64::from_le_bytes(length) as usize];
    socket.read_exact(&mut body)?;
    Ok((codec::decode(&body).map_err(io::Error::other)?, fds))
}
