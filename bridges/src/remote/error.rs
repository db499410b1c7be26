//! The error of an operation that involves both a server and the local repository.

use tonic::Code;

pub(super) type RemoteResult<T> = Result<T, RemoteError>;

/// Says which side failed, because only the server's failures are a reason to stop using it.
#[derive(Debug, thiserror::Error)]
pub(super) enum RemoteError {
    /// The server refused, failed, or is no longer in use. The message is fit to be shown.
    #[error("{message}")]
    Server { code: Code, message: String },
    /// The server failed in a way that may be over in a moment. `retry.rs` deals with it.
    #[error("{reason}")]
    Passing { code: Code, reason: String },
    /// The repository failed, or this one piece of work is not suited to a server.
    #[error(transparent)]
    Local(#[from] vesta_store::Error),
}

impl RemoteError {
    pub(super) fn server(code: Code, message: impl Into<String>) -> RemoteError {
        RemoteError::Server {
            code,
            message: message.into(),
        }
    }

    /// The server was given up earlier, or the command has been cancelled.
    pub(super) fn not_in_use() -> RemoteError {
        RemoteError::server(Code::Unavailable, "it is not in use")
    }

    /// The gRPC status code, if it is the server that failed.
    pub(super) fn code(&self) -> Option<Code> {
        match self {
            RemoteError::Server { code, .. } | RemoteError::Passing { code, .. } => Some(*code),
            RemoteError::Local(_) => None,
        }
    }
}

/// A local error comes out as it went in, and so keeps its kind.
impl From<RemoteError> for vesta_store::Error {
    fn from(error: RemoteError) -> vesta_store::Error {
        match error {
            RemoteError::Local(error) => error,
            other => vesta_store::Error::new(other.to_string()),
        }
    }
}
