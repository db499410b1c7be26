//! Carries messages over a stream of bytes.
//!
//! Each end first sends the greeting. After that, each message is a frame: the body's length in 4
//! bytes, the body's checksum, and the body. A body is an encoded [`Body`], so that an end which
//! fails can send its error in place of whatever was expected.

use std::io::{self, Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::messages::{Extension, garbled};
use crate::digest::{CHECKSUM_BYTES, checksum};
use crate::text::show;
use crate::{Error, Result, codec};

/// Its number is the version of the protocol.
const GREETING: &[u8] = b"vesta exchange 1\n";

/// Bounds the memory that the other end can make this one use for a frame. Contents come in small
/// chunks, so this round figure has only to admit the longest offer and the largest directory.
const MAX_FRAME_BYTES: u32 = 512 << 20;

/// What a frame holds. The order of the variants is part of the protocol.
#[derive(Serialize, Deserialize)]
enum Body<T> {
    Message(T),
    /// An error's message and its hint.
    Error(String, Option<String>),
    /// It comes before the message that was expected.
    Extension(Extension),
}

/// Both directions of the connection to the other repository.
pub(super) struct FrameStream<'a> {
    input: &'a mut dyn Read,
    output: &'a mut dyn Write,
    /// The extension, once the other end has sent one.
    pub extension: Option<Extension>,
}

impl<'a> FrameStream<'a> {
    pub(super) fn new(input: &'a mut dyn Read, output: &'a mut dyn Write) -> Self {
        FrameStream {
            input,
            output,
            extension: None,
        }
    }

    /// Fails unless the other end speaks the same protocol.
    pub(super) fn greet(&mut self) -> Result<()> {
        let Ok(theirs) = self.swap_greetings() else {
            return Err(Error::new("the other repository does not answer")
                .hint("check its name; over ssh, --program says where `vesta` is"));
        };
        if theirs != GREETING {
            let theirs = show(&theirs);
            let message =
                format!("the other side says \"{theirs}\", which this Vesta does not understand");
            return Err(Error::new(message).hint(
                "use the same release on both sides, and keep login scripts from printing anything",
            ));
        }
        Ok(())
    }

    fn swap_greetings(&mut self) -> io::Result<[u8; GREETING.len()]> {
        self.output.write_all(GREETING)?;
        self.output.flush()?;
        let mut theirs = [0; GREETING.len()];
        self.input.read_exact(&mut theirs)?;
        Ok(theirs)
    }

    /// Sends a message. It may wait in a buffer until the next read or flush.
    pub(super) fn write<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<()> {
        self.write_frame(&Body::Message(message))
    }

    pub(super) fn write_extension(&mut self, extension: Extension) -> Result<()> {
        self.write_frame(&Body::<()>::Extension(extension))
    }

    /// Makes the other end's next read fail with `error`.
    pub(super) fn write_error(&mut self, error: &Error) -> Result<()> {
        self.write_frame(&Body::<()>::Error(
            error.message.clone(),
            error.hint.clone(),
        ))?;
        self.flush()
    }

    pub(super) fn flush(&mut self) -> Result<()> {
        self.output.flush().map_err(cut_short)
    }

    /// Waits for the next message, having first sent all that was written.
    pub(super) fn read<T: DeserializeOwned>(&mut self) -> Result<T> {
        self.flush()?;
        let body = self.read_frame()?;
        match codec::decode::<Body<T>>(&body) {
            Ok(Body::Message(message)) => Ok(message),
            Ok(Body::Extension(extension)) if self.extension.is_none() => {
                self.extension = Some(extension);
                self.read()
            }
            // The words come from another machine, and will be shown on a terminal.
            Ok(Body::Error(message, hint)) => Err(Error {
                message: format!("the other repository says: {}", show(message.as_bytes())),
                hint: hint.map(|hint| show(hint.as_bytes())),
            }),
            // The codec's own error would say that this repository is damaged.
            Ok(Body::Extension(_)) | Err(_) => Err(garbled()),
        }
    }

    fn write_frame(&mut self, message: &impl Serialize) -> Result<()> {
        let body = codec::encode(message);
        let length = (body.len() as u32).to_le_bytes();
        for part in [&length[..], &checksum(&body), &body] {
            self.output.write_all(part).map_err(cut_short)?;
        }
        Ok(())
    }

    /// Returns the body of the next frame, once its checksum has matched.
    fn read_frame(&mut self) -> Result<Vec<u8>> {
        let mut length = [0; 4];
        let mut expected = [0; CHECKSUM_BYTES];
        self.input.read_exact(&mut length).map_err(cut_short)?;
        self.input.read_exact(&mut expected).map_err(cut_short)?;
        let length = u32::from_le_bytes(length);
        if length > MAX_FRAME_BYTES {
            return Err(garbled());
        }
        // The body grows as its bytes come, so a damaged length alone allocates nothing.
        let mut body = Vec::new();
        let mut frame = (&mut self.input).take(length.into());
        frame.read_to_end(&mut body).map_err(cut_short)?;
        if body.len() < length as usize {
            return Err(cut_short(io::ErrorKind::UnexpectedEof.into()));
        }
        if checksum(&body) != expected {
            return Err(garbled());
        }
        Ok(body)
    }
}

fn cut_short(_: io::Error) -> Error {
    Error::new("the connection to the other repository ended early")
        .hint("the same command goes on from here")
}
