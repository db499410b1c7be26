//! Copies versions from one repository to another, over any stream.
//!
//! The sender offers versions. The receiver works out what it lacks, asks for that level by level, and
//! checks each answer. The two take turns, so neither can block the other.

mod numbering;
mod receiving;
mod sending;

use std::io::{Read, Write};

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::text::show;
use crate::{Blob, Error, Model, Node, Result, Store, Uid, Version, VersionName, codec};

const GREETING: &[u8] = b"vesta exchange 1\n";
const MAX_FRAME_BYTES: u32 = 1 << 29;

/// One end of a conversation between two repositories.
pub struct Exchange<'a> {
    store: &'a Store,
    input: &'a mut dyn Read,
    output: &'a mut dyn Write,
    /// Told how many objects and bytes have passed.
    progress: &'a dyn Fn(u64, u64),
    outcome: Transferred,
}

#[derive(Default, Clone, Serialize, Deserialize)]
pub struct Transferred {
    /// What the versions that were asked for are called where they arrived.
    pub asked: Vec<VersionName>,
    /// All that the receiver did not have.
    pub new: Vec<VersionName>,
    /// Imports that arrived by UID alone, since their names mean something else there.
    pub unnamed: Vec<VersionName>,
    pub objects: u64,
    pub bytes: u64,
}

#[derive(Serialize, Deserialize)]
enum Request {
    /// With the package's name at the receiver, if that is another.
    Receive(Option<String>),
    Send(Vec<String>),
}

#[derive(Serialize, Deserialize)]
struct Offer {
    asked: Vec<VersionName>,
    /// The versions of each package, from the first on.
    packages: Vec<Vec<Version>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
enum Item {
    Node(Node),
    Uid(Uid),
}

#[derive(Serialize, Deserialize)]
enum Turn {
    Want(Vec<Item>),
    Done(Transferred),
}

/// What a UID is bound to.
#[derive(Serialize, Deserialize)]
enum Meaning {
    Node(Node),
    Model(Model),
    Written(Blob),
}

fn cut_short(_: std::io::Error) -> Error {
    Error::new("the connection to the other repository ended early")
        .hint("the same command goes on from here")
}

fn garbled() -> Error {
    Error::new("the other repository sent something that does not match its digest")
        .hint("nothing wrong was kept. Run the command again; if it fails again, run `vesta verify` there")
}

impl<'a> Exchange<'a> {
    pub fn new(
        store: &'a Store,
        input: &'a mut dyn Read,
        output: &'a mut dyn Write,
        progress: &'a dyn Fn(u64, u64),
    ) -> Self {
        Exchange {
            store,
            input,
            output,
            progress,
            outcome: Transferred::default(),
        }
    }

    pub fn push(self, names: &[String], rename: Option<&str>) -> Result<Transferred> {
        self.conduct(|this| {
            this.write(&Request::Receive(rename.map(String::from)))
                .and_then(|()| this.send(names))
        })
    }

    pub fn pull(self, names: &[String], rename: Option<&str>) -> Result<Transferred> {
        self.conduct(|this| {
            this.write(&Request::Send(names.into()))
                .and_then(|()| this.receive(rename))
        })
    }

    /// Takes the other part in a push or a pull.
    pub fn answer(self) -> Result<Transferred> {
        self.conduct(|this| match this.read()? {
            Request::Receive(rename) => this.receive(rename.as_deref()),
            Request::Send(names) => this.send(&names),
        })
    }

    fn conduct(mut self, part: impl FnOnce(&mut Self) -> Result<()>) -> Result<Transferred> {
        self.greet()?;
        if let Err(error) = part(&mut self) {
            let _ = self
                .write_frame(&Err::<(), _>((&error.message, &error.hint)))
                .map(|()| self.output.flush());
            return Err(error);
        }
        self.output
            .flush()
            .map_err(cut_short)
            .map(|()| self.outcome)
    }

    fn greet(&mut self) -> Result<()> {
        let mut greeting = [0; GREETING.len()];
        let heard = self
            .output
            .write_all(GREETING)
            .and_then(|()| self.output.flush())
            .and_then(|()| self.input.read_exact(&mut greeting));
        heard.map_err(|_| {
            Error::new("the other repository does not answer")
                .hint("check its name; over ssh, --program says where `vesta` is")
        })?;
        if greeting != GREETING {
            return Err(Error::new(format!(
                "the other side says \"{}\", which this Vesta does not understand",
                show(&greeting)
            ))
            .hint(
                "use the same release on both sides, and keep login scripts from printing anything",
            ));
        }
        Ok(())
    }

    fn write<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<()> {
        self.write_frame(&Ok::<_, ()>(message))
    }

    /// A length, a checksum and a body.
    fn write_frame(&mut self, message: &impl Serialize) -> Result<()> {
        let body = codec::encode(message);
        let parts = [
            &(body.len() as u32).to_le_bytes()[..],
            &crate::digest::checksum(&body),
            &body,
        ];
        parts
            .iter()
            .try_for_each(|part| self.output.write_all(part))
            .map_err(cut_short)
    }

    fn read<T: DeserializeOwned>(&mut self) -> Result<T> {
        let (mut length, mut sum, mut body) =
            ([0; 4], [0; crate::digest::CHECKSUM_BYTES], Vec::new());
        self.output
            .flush()
            .and_then(|()| self.input.read_exact(&mut length))
            .and_then(|()| self.input.read_exact(&mut sum))
            .map_err(cut_short)?;
        let length = Some(u32::from_le_bytes(length))
            .filter(|length| *length <= MAX_FRAME_BYTES)
            .ok_or_else(garbled)?;
        if (&mut self.input)
            .take(length.into())
            .read_to_end(&mut body)
            .map_err(cut_short)?
            < length as usize
        {
            return Err(cut_short(std::io::ErrorKind::UnexpectedEof.into()));
        }
        let message = codec::decode::<Result<T, (String, Option<String>)>>(&body)
            .ok()
            .filter(|_| crate::digest::checksum(&body) == sum);
        message
            .ok_or_else(garbled)?
            .map_err(|(message, hint)| Error {
                message: format!("the other repository says: {}", show(message.as_bytes())),
                hint: hint.map(|hint| show(hint.as_bytes())),
            })
    }

    fn count(&mut self, objects: u64, bytes: usize) {
        (self.outcome.objects, self.outcome.bytes) = (
            self.outcome.objects + objects,
            self.outcome.bytes + bytes as u64,
        );
        (self.progress)(self.outcome.objects, self.outcome.bytes);
    }
}
