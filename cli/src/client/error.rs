//! The client's own errors. It cannot use the store's type for them, since it does not link that.

use std::fmt::Display;

/// What went wrong, and what the user can do about it.
pub(crate) struct ClientError {
    pub message: String,
    pub hint: Option<String>,
}

impl ClientError {
    pub(crate) fn new(message: impl Into<String>, hint: impl Into<String>) -> ClientError {
        ClientError {
            message: message.into(),
            hint: Some(hint.into()),
        }
    }

    /// "cannot ACTION: CAUSE", with no hint.
    pub(crate) fn cannot(action: &str, cause: impl Display) -> ClientError {
        ClientError {
            message: format!("cannot {action}: {cause}"),
            hint: None,
        }
    }
}
