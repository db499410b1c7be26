//! The error type of the store, and of the crates above it: what went wrong, and the way out.
//!
//! Code that must react to an error matches on its [`ErrorKind`]. It never looks at the message,
//! because messages quote file names and models, and so can say anything.

use std::path::Path;
use std::{fmt, io};

use crate::text::show_path;

/// The result of anything in the store that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why an operation failed, in words for the user.
///
/// It cannot gain a field. Released programs construct it as `Error { message, hint }`, and the
/// same pair is what `push` and `pull` send to other releases. The kind is therefore carried by the
/// hint: each kind has exactly one way out, a constant that quotes nothing from the user, and
/// [`Error::kind`] tells which of those constants the hint is.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Error {
    /// The cause, without a full stop.
    pub message: String,
    /// What the user can do about it.
    pub hint: Option<String>,
}

/// The errors that code reacts to. Add a kind when a caller needs to tell another error apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// Something in the repository is missing, or is not what was written. A repair may help.
    Damaged,
    /// A disk or a quota is full.
    DiskFull,
    /// Any other error. It can only be reported.
    Other,
}

// Do not reword these two. `kind` compares them, and they are sent between releases.
const DAMAGED_HINT: &str = "`vesta verify` finds all damage, and repairs what it can";
const DISK_FULL_HINT: &str = "free some space on that disk, as `vesta weed --max-size 0` does on \
    the repository's; then run the command again";

impl Error {
    /// An error of the kind [`ErrorKind::Other`], without a hint.
    pub fn new(message: impl Into<String>) -> Self {
        Error {
            message: message.into(),
            hint: None,
        }
    }

    /// Gives the error a way out. Damage keeps its own, since only a repair can help there.
    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        if self.kind() != ErrorKind::Damaged {
            self.hint = Some(hint.into());
        }
        self
    }

    /// Tells which kind of error this is, from its hint.
    pub fn kind(&self) -> ErrorKind {
        match self.hint.as_deref() {
            Some(DAMAGED_HINT) => ErrorKind::Damaged,
            Some(DISK_FULL_HINT) => ErrorKind::DiskFull,
            _ => ErrorKind::Other,
        }
    }

    /// Whether its kind is [`ErrorKind::Damaged`].
    pub fn is_damage(&self) -> bool {
        self.kind() == ErrorKind::Damaged
    }

    /// An error of the kind [`ErrorKind::Damaged`]. `what` says what is wrong.
    pub(crate) fn damaged(what: impl fmt::Display) -> Self {
        Error::new(format!("the repository is damaged: {what}")).hint(DAMAGED_HINT)
    }

    pub(crate) fn disk_full(message: String) -> Self {
        Error::new(message).hint(DISK_FULL_HINT)
    }
}

/// RocksDB's C interface gives a status as text alone, with the `strerror` of any failed system
/// call in it. This is the one place that reads that text, and turns it into a kind.
impl From<rocksdb::Error> for Error {
    fn from(error: rocksdb::Error) -> Self {
        let status = error.as_ref();
        let message = format!("the repository's database failed: {status}");
        if status.contains("No space left") || status.contains("quota") {
            Error::disk_full(message)
        } else if error.kind() == rocksdb::ErrorKind::Corruption || status.contains("No such file")
        {
            Error::damaged(status)
        } else {
            Error::new(message)
        }
    }
}

/// Says what was being done when a system call failed.
pub trait Context<T>: Sized {
    /// Fails with "cannot ACTION: CAUSE".
    fn doing(self, action: impl fmt::Display) -> Result<T>;

    /// Fails with "cannot VERB PATH: CAUSE".
    fn at(self, verb: &str, path: &Path) -> Result<T> {
        self.doing(fmt::from_fn(|f| write!(f, "{verb} {}", show_path(path))))
    }
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn doing(self, action: impl fmt::Display) -> Result<T> {
        self.map_err(|cause| {
            let cause: io::Error = cause.into();
            let text = cause.to_string();
            // The number of the error means nothing to a user.
            let text = text.split(" (os error").next().unwrap_or_default();
            let message = format!("cannot {action}: {text}");
            match cause.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => {
                    Error::disk_full(message)
                }
                // The mount answers so to the server's own threads.
                io::ErrorKind::Deadlock => Error::new(message).hint(
                    "Vesta's own commands cannot read the mount's `build`; copy the files out first",
                ),
                _ => Error::new(message),
            }
        })
    }
}
