//! The one error type: a cause, and the way out where there is one.

use std::path::Path;
use std::{fmt, io};

use crate::text::show_path;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, Clone)]
pub struct Error {
    pub message: String,
    pub hint: Option<String>,
}

const DISK_FULL: &str = "free some space on that disk, as `vesta weed --max-size 0` does on the repository's; then run the command again";
const DAMAGED: &str = "the repository is damaged";

impl Error {
    pub fn new(message: impl Into<String>) -> Self {
        Error {
            message: message.into(),
            hint: None,
        }
    }

    pub fn hint(mut self, hint: impl Into<String>) -> Self {
        self.hint = Some(hint.into());
        self
    }

    pub(crate) fn damaged(what: impl fmt::Display) -> Self {
        Error::new(format!("{DAMAGED}: {what}"))
            .hint("`vesta verify` finds all damage, and repairs what it can")
    }

    pub fn is_damage(&self) -> bool {
        self.message.contains(DAMAGED)
    }

    pub(crate) fn is_full_disk(&self) -> bool {
        self.hint.as_deref() == Some(DISK_FULL)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

impl From<rocksdb::Error> for Error {
    fn from(error: rocksdb::Error) -> Self {
        let failure = Error::new(format!("the repository's database failed: {error}"));
        match error.kind() {
            _ if ["No space left", "quota"]
                .iter()
                .any(|words| error.as_ref().contains(words)) =>
            {
                failure.hint(DISK_FULL)
            }
            rocksdb::ErrorKind::Corruption => Error::damaged(error),
            _ if error.as_ref().contains("No such file") => Error::damaged(error),
            _ => failure,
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
            let text = text.split(" (os error").next().unwrap_or_default();
            let error = Error::new(format!("cannot {action}: {text}"));
            match cause.kind() {
                io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => error.hint(DISK_FULL),
                _ => error,
            }
        })
    }
}
