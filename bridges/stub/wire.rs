//! What a stub and the server say to each other. Both are compiled from this file.
//!
//! Everything is a *word*: its length in eight bytes, and then its bytes. A list is the number of
//! its words, and then those.
//!
//! The stub sends three lists: its working directory, its command, and its variables' names and
//! values in turn. The server answers with records, each a list of a tag and a text.

use std::io::{self, Read, Write};

/// The abstract address at which the server listens in a delegating tool's sandbox.
pub(crate) const ADDRESS: &str = "vesta-delegation";

/// What is added to the name of the program that a stub has replaced.
pub(crate) const REAL_SUFFIX: &str = ".real";

/// The tags of the server's records.
pub(crate) mod tag {
    /// The stub is to run the real program itself. Nothing follows.
    pub(crate) const RUN_HERE: u8 = b'h';
    /// The text is a directory to make.
    pub(crate) const DIRECTORY: u8 = b'd';
    /// The text is the path of a file to write, and a word with its contents follows.
    pub(crate) const PLAIN: u8 = b'f';
    pub(crate) const EXECUTABLE: u8 = b'x';
    pub(crate) const LINK: u8 = b'l';
    /// A word with what the command printed follows.
    pub(crate) const STDOUT: u8 = b'1';
    pub(crate) const STDERR: u8 = b'2';
    /// The text is one byte, the status to exit with. Nothing follows.
    pub(crate) const STATUS: u8 = b'=';
}

/// The most that one list may take. Linux gives a program at most 6 MiB of words and variables, so
/// this only keeps a tool from filling the server's memory.
const MAX_LIST_BYTES: u64 = 16 << 20;

pub(crate) fn write_length(to: &mut impl Write, length: u64) -> io::Result<()> {
    to.write_all(&length.to_le_bytes())
}

pub(crate) fn read_length(from: &mut impl Read) -> io::Result<u64> {
    let mut bytes = [0; size_of::<u64>()];
    from.read_exact(&mut bytes)?;
    Ok(u64::from_le_bytes(bytes))
}

pub(crate) fn write_list(to: &mut impl Write, words: &[impl AsRef<[u8]>]) -> io::Result<()> {
    write_length(to, words.len() as u64)?;
    for word in words {
        write_length(to, word.as_ref().len() as u64)?;
        to.write_all(word.as_ref())?;
    }
    Ok(())
}

pub(crate) fn read_list(from: &mut impl Read) -> io::Result<Vec<Vec<u8>>> {
    let mut from = from.take(MAX_LIST_BYTES);
    let mut words = Vec::new();
    for _ in 0..read_length(&mut from)? {
        let mut word = Vec::new();
        copy_word(&mut from, &mut word)?;
        words.push(word);
    }
    Ok(words)
}

pub(crate) fn copy_word(from: &mut impl Read, to: &mut impl Write) -> io::Result<()> {
    let length = read_length(from)?;
    if io::copy(&mut from.take(length), to)? < length {
        return Err(io::ErrorKind::UnexpectedEof.into());
    }
    Ok(())
}
