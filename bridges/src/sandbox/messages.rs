//! Messages between the server and the sandbox's processes.
//!
//! Both ends are always the same executable, so these types can change freely. The exchanges are:
//!
//! | From | To | Message | Descriptors |
//! |---|---|---|---|
//! | helper | server | a [`Greeting`] or a [`SetupError`], once | the FUSE device |
//! | server | helper | to have an init forked, the traces of any clean network namespace | that init's socket, and that namespace |
//! | server | init | a [`RunSpec`] | the tool's standard input, output and error, and perhaps a jobserver's pipe or a socket for delegation |
//! | init | server | `()`, on that socket | a listener for the tool's stubs, and the directory of its outputs |
//! | init | server | a [`Report`] | the directory of the tool's outputs, and its network namespace if that is clean |

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, Read, Write};
use std::os::fd::{BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Error, codec};

use super::syscalls;

/// Says that the helper is ready to fork inits.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    /// Whether a tmpfs can be an overlay's upper layer, which it cannot before Linux 6.6.
    pub can_work_in_memory: bool,
}

/// What an init is to run.
#[derive(Serialize, Deserialize)]
pub(super) struct RunSpec {
    /// If this is empty, init sets the sandbox up and runs nothing.
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    /// Where the tool starts, as a path under `/build`.
    pub directory: Vec<u8>,
    /// The directory of the FUSE filesystem that becomes the tool's `/`.
    pub tools_view: String,
    /// The directory of the FUSE filesystem that becomes the tool's `/build`.
    pub build_view: String,
    /// The run's directory in the repository's scratch space, or `None` to work in memory.
    pub on_disk: Option<OsString>,
    pub has_jobserver: bool,
}

/// An init's last message.
#[derive(Serialize, Deserialize)]
pub(super) struct Report {
    pub termination: Termination,
    /// That field of the [`CleanNetwork`](super::network::CleanNetwork), if there is one.
    pub traces: Option<Digest>,
}

impl Report {
    pub(super) fn of_failure(error: Error) -> Report {
        Report {
            termination: Termination::Failed(error.into()),
            traces: None,
        }
    }
}

/// How a tool ended.
#[derive(Serialize, Deserialize)]
pub(super) enum Termination {
    /// With its status, and the most bytes of memory that one of its processes took.
    Exited(i32, u64),
    Signalled(i32),
    /// The sandbox could not be set up, or could not start the tool or wait for it.
    Failed(SetupError),
}

/// An [`Error`] on its way to the server. The hint goes along, and with it the error's kind.
#[derive(Serialize, Deserialize)]
pub(super) struct SetupError {
    message: String,
    hint: Option<String>,
}

impl From<Error> for SetupError {
    fn from(Error { message, hint }: Error) -> SetupError {
        SetupError { message, hint }
    }
}

impl From<SetupError> for Error {
    fn from(SetupError { message, hint }: SetupError) -> Error {
        Error { message, hint }
    }
}

/// Sends the message's length and then the message. The descriptors travel with the first byte.
pub(super) fn send<T: Serialize>(
    mut socket: &UnixStream,
    message: &T,
    fds: &[BorrowedFd],
) -> io::Result<()> {
    let body = codec::encode(message);
    let length = (body.len() as u64).to_le_bytes();
    let frame = [&length[..], &body].concat();
    let sent = syscalls::send_with_fds(socket, &frame, fds)?;
    socket.write_all(&frame[sent..])
}

/// Waits for a message from [`send`], and returns it with its descriptors.
pub(super) fn receive<T: DeserializeOwned>(
    mut socket: &UnixStream,
) -> io::Result<(T, Vec<OwnedFd>)> {
    let mut length = [0; size_of::<u64>()];
    let (received, fds) = syscalls::receive_with_fds(socket, &mut length)?;
    socket.read_exact(&mut length[received..])?;

    let mut body = vec![0; u64::from_le_bytes(length) as usize];
    socket.read_exact(&mut body)?;
    let message = codec::decode(&body).map_err(io::Error::other)?;
    Ok((message, fds))
}
