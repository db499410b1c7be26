//! Copies a stream, such as standard input, to the server.

use std::io::{self, Read};
use std::os::unix::net::UnixStream;

use vesta::protocol::{self, Tag};

/// The most that goes into one frame. It is twice what a pipe holds, so a read takes all there is.
const CHUNK_BYTES: usize = 128 << 10;

/// Sends all of `input`, and then an empty frame for its end. It fails only if `input` does.
pub(crate) fn send_input(mut server: &UnixStream, mut input: impl Read) -> io::Result<()> {
    let mut chunk = vec![0; CHUNK_BYTES];
    loop {
        let length = input.read(&mut chunk)?;
        let sent = protocol::send(&mut server, Tag::Input, &chunk[..length]);
        // If the server has stopped listening, it is about to say why.
        if sent.is_err() || length == 0 {
            return Ok(());
        }
    }
}

/// Like [`send_input`], but on a thread of its own, so that the server's replies can be read too.
pub(crate) fn send_input_in_background(
    server: &UnixStream,
    input: impl Read + Send + 'static,
) -> io::Result<()> {
    let server = server.try_clone()?;
    std::thread::Builder::new().spawn(move || send_input(&server, input))?;
    Ok(())
}
