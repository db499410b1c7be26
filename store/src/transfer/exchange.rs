//! One end of a conversation between two repositories: how it starts, and how it ends.

use std::io::{Read, Write};

use serde::{Deserialize, Serialize};

use super::frames::FrameStream;
use super::messages::OpeningRequest;
use crate::{Result, Store, VersionName};

/// One end of a conversation between two repositories. It serves for one transfer.
pub struct Exchange<'a> {
    pub(super) store: &'a Store,
    pub(super) stream: FrameStream<'a>,
    progress: &'a dyn Fn(u64, u64),
    pub(super) on_tag: &'a dyn Fn(&str, Option<&str>),
    /// What has happened so far.
    pub(super) outcome: Transferred,
}

/// What a transfer did. The receiver sends it last, so both ends report the same.
#[derive(Default, Clone, Serialize, Deserialize)]
pub struct Transferred {
    /// The versions that were asked for, by the names that they have at the receiver.
    pub asked: Vec<VersionName>,
    /// All the versions that the receiver did not have.
    pub new: Vec<VersionName>,
    /// Imports that arrived by UID alone, since their names mean something else at the receiver.
    pub unnamed: Vec<VersionName>,
    /// How many files and directories were sent.
    pub objects: u64,
    /// The total size of those files, and not that of the compact form in which they travelled.
    pub bytes: u64,
}

impl<'a> Exchange<'a> {
    /// `input` and `output` lead to the other repository. `progress` is told, again and again, how
    /// many objects and how many bytes have passed so far.
    pub fn new(
        store: &'a Store,
        input: &'a mut dyn Read,
        output: &'a mut dyn Write,
        progress: &'a dyn Fn(u64, u64),
    ) -> Self {
        Exchange {
            store,
            stream: FrameStream::new(input, output),
            progress,
            on_tag: &|_, _| (),
            outcome: Transferred::default(),
        }
    }

    /// Has `on_tag` told of each tag that the receiver lacked: its whole name, and why it was left
    /// out if it was. Both may come from the other repository, and so may hold any characters.
    #[doc(hidden)]
    pub fn reporting_tags_to(mut self, on_tag: &'a dyn Fn(&str, Option<&str>)) -> Self {
        self.on_tag = on_tag;
        self
    }

    /// Sends the versions `names`, where a package stands for its newest version. `rename` is the
    /// name that their package is to have at the receiver.
    pub fn push(self, names: &[String], rename: Option<&str>) -> Result<Transferred> {
        self.converse(|exchange| {
            let request = OpeningRequest::Receive(rename.map(String::from));
            exchange.stream.write(&request)?;
            exchange.send(names)
        })
    }

    /// Like [`Exchange::push`], but this end is the receiver.
    pub fn pull(self, names: &[String], rename: Option<&str>) -> Result<Transferred> {
        self.converse(|exchange| {
            exchange.stream.write(&OpeningRequest::Send(names.into()))?;
            exchange.receive(rename)
        })
    }

    /// Takes the other part in a push or a pull that the other repository starts.
    pub fn answer(self) -> Result<Transferred> {
        self.converse(|exchange| match exchange.stream.read()? {
            OpeningRequest::Receive(rename) => exchange.receive(rename.as_deref()),
            OpeningRequest::Send(names) => exchange.send(&names),
        })
    }

    /// Greets the other end, and plays `part`. If that fails, the other end is told why.
    fn converse(mut self, part: impl FnOnce(&mut Self) -> Result<()>) -> Result<Transferred> {
        self.stream.greet()?;
        if let Err(error) = part(&mut self) {
            // The connection itself may be what failed.
            let _ = self.stream.write_error(&error);
            return Err(error);
        }
        self.stream.flush()?;
        Ok(self.outcome)
    }

    pub(super) fn count_object(&mut self) {
        self.outcome.objects += 1;
        self.report_progress();
    }

    pub(super) fn count_bytes(&mut self, bytes: usize) {
        self.outcome.bytes += bytes as u64;
        self.report_progress();
    }

    fn report_progress(&self) {
        (self.progress)(self.outcome.objects, self.outcome.bytes);
    }
}
