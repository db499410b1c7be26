//! One session's connection to one server, with blocking calls.
//!
//! Two rules keep a bad server from holding a build up. No call waits for ever. And a
//! lasting failure of the whole server gives it up: the user gets one warning, the calls under
//! way return, and every later call fails at once.

use std::error::Error as _;
use std::future::Future;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tonic::metadata::{KeyAndValueRef, MetadataMap};
use tonic::transport::Channel;
use tonic::{Code, Request, Status};
use vesta_store::text::show;
use vesta_store::{Error, Result};

use super::access::{self, Access};
use super::error::{RemoteError, RemoteResult};

/// How often a waiting call checks whether it is still wanted. A user hardly notices this delay
/// after Ctrl-C.
const CANCEL_CHECK_INTERVAL: Duration = Duration::from_millis(50);

/// A call gets one more second for each so many bytes that it carries. The round figure is a little
/// under 1 Mbit/s, so that a slow link is not taken for a dead server.
const SLOWEST_BYTES_PER_SECOND: u64 = 100_000;

/// How much of a server's message a warning quotes: a few lines, where a server may send pages.
const MAX_QUOTED_BYTES: usize = 300;

/// The largest reply that is decoded. It is far above gRPC's default of 4 MiB, since a server may
/// put a large cache record in its reply, yet it bounds the memory that a bad reply can take.
pub(super) const MAX_REPLY_BYTES: usize = 64 << 20;

/// The runtime's threads mostly move bytes, while the callers' own threads do the hashing and
/// storing. So a small number serves all connections.
const RUNTIME_THREADS: usize = 2;

/// Drives all connections. It starts on first use, so a server without remotes never pays for it.
static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(RUNTIME_THREADS)
        .thread_name("remote")
        .enable_all()
        .build()
        .expect("threads can be started")
});

/// What the connections of one session share. The counts end up in [`super::Traffic`].
#[derive(Default)]
pub(super) struct SessionStatus {
    pub is_cancelled: AtomicBool,
    pub warnings: Mutex<Vec<String>>,
    pub requests: AtomicU64,
    pub bytes_sent: AtomicU64,
    pub bytes_received: AtomicU64,
    pub files_fetched: AtomicU64,
}

pub(super) struct Connection {
    pub access: Access,
    pub status: Arc<SessionStatus>,
    channel: Channel,
    headers: MetadataMap,
    is_given_up: AtomicBool,
    has_answered: AtomicBool,
    /// Whether it was given up because an answer did not come in time.
    pub was_silent: AtomicBool,
    /// See [`super::cas`], which asks the server for this when it first matters.
    pub max_message_bytes: OnceLock<u64>,
}

impl Connection {
    /// Checks `access`, and reads its certificates. Nothing is sent until the first call.
    pub(super) fn new(access: Access, status: Arc<SessionStatus>) -> Result<Connection> {
        // Making a channel spawns a task.
        let _in_runtime = RUNTIME.enter();
        let mut endpoint = access::parse_url(&access.url)?;
        if access.url.starts_with("grpcs:") {
            endpoint = endpoint.tls_config(access.tls_config()?).map_err(|cause| {
                Error::new(format!("cannot set TLS up: {}", root_cause(&cause)))
                    .hint("check the files that the --tls options name")
            })?;
        }
        let mut headers = MetadataMap::new();
        for header in &access.headers {
            let (name, value) = access::parse_header(header)?;
            headers.append(name, value);
        }
        let channel = endpoint
            .connect_timeout(access.timeout)
            .tcp_nodelay(true)
            .http2_adaptive_window(true)
            .connect_lazy();
        Ok(Connection {
            access,
            status,
            channel,
            headers,
            is_given_up: AtomicBool::new(false),
            has_answered: AtomicBool::new(false),
            was_silent: AtomicBool::new(false),
            max_message_bytes: OnceLock::new(),
        })
    }

    pub(super) fn is_usable(&self) -> bool {
        !self.is_given_up.load(Relaxed) && !self.status.is_cancelled.load(Relaxed)
    }

    /// Whether any reply has come, even if only an error from a proxy.
    pub(super) fn has_answered(&self) -> bool {
        self.has_answered.load(Relaxed)
    }

    /// The instance name, which almost every request must carry.
    pub(super) fn instance_name(&self) -> String {
        self.access.instance.clone()
    }

    pub(super) fn count_sent(&self, bytes: u64) {
        self.status.bytes_sent.fetch_add(bytes, Relaxed);
    }

    pub(super) fn count_received(&self, bytes: u64) {
        self.status.bytes_received.fetch_add(bytes, Relaxed);
    }

    /// Warns the user, unless the server has been given up. `problem` follows the server's URL.
    pub(super) fn warn(&self, problem: &str) {
        if self.is_usable() {
            let url = show(self.access.url.as_bytes());
            self.status.warnings.lock().push(format!("{url} {problem}"));
        }
    }

    /// Stops using the server, with a warning that says why. Returns the error for this call.
    pub(super) fn give_up(&self, problem: &str) -> RemoteError {
        // Many calls may fail at once. The lock is held to the end, so that only one of them warns.
        let mut warnings = self.status.warnings.lock();
        if self.is_usable() {
            let url = show(self.access.url.as_bytes());
            warnings.push(format!("{url} {problem}; going on without it"));
        }
        self.is_given_up.store(true, Relaxed);
        RemoteError::server(Code::Unavailable, problem)
    }

    /// Gives the server up because a reply was malformed, or did not match its digest.
    pub(super) fn reject_reply(&self) -> RemoteError {
        self.give_up("returns wrong bytes")
    }

    /// Makes a server's text fit to be shown: short, escaped, and without any secret of a header.
    pub(super) fn quote(&self, text: &str) -> String {
        let mut text = text.to_owned();
        for header in self.headers.iter() {
            // The secret is the last word of the value, as in "Bearer TOKEN".
            if let KeyAndValueRef::Ascii(_, value) = header
                && let Ok(value) = value.to_str()
                && let Some(secret) = value.split(' ').next_back()
                && !secret.is_empty()
            {
                text = text.replace(secret, "…");
            }
        }
        show(&text.as_bytes()[..text.floor_char_boundary(MAX_QUOTED_BYTES)])
    }

    /// Turns a failed call's status into an error. It gives the server up, unless the status
    /// may pass, or concerns only that one request.
    pub(super) fn handle_failure(&self, status: &Status) -> RemoteError {
        let reason = match status.source() {
            Some(source) => self.quote(&root_cause(source)),
            None => {
                self.has_answered.store(true, Relaxed);
                self.quote(status.message())
            }
        };
        match status.code() {
            Code::Unauthenticated => {
                self.give_up(&format!("does not accept the credentials ({reason})"))
            }
            Code::Unavailable
            | Code::Unknown
            | Code::Cancelled
            | Code::Internal
            | Code::DeadlineExceeded
            | Code::ResourceExhausted
            | Code::Aborted => RemoteError::Passing {
                code: status.code(),
                reason,
            },
            Code::DataLoss => self.give_up(&format!("fails ({reason})")),
            code => RemoteError::server(code, format!("{code:?}: {reason}")),
        }
    }

    /// Gives the server up because an answer has not come in time.
    pub(super) fn give_up_waiting(&self) -> RemoteError {
        self.was_silent.store(true, Relaxed);
        let seconds = self.access.timeout.as_secs_f64();
        self.give_up(&format!("does not answer within {seconds} s"))
    }

    /// How long a transfer of so many `bytes` may take.
    pub(super) fn time_limit(&self, bytes: u64) -> Duration {
        self.access.timeout + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND)
    }

    /// Blocks on `future`, and returns `None` if it is still not done after `limit`. It fails as
    /// soon as the connection is no longer usable.
    pub(super) fn wait_at_most<T>(
        &self,
        limit: Duration,
        future: impl Future<Output = T>,
    ) -> RemoteResult<Option<T>> {
        let deadline = Instant::now() + limit;
        RUNTIME.block_on(async {
            let mut future = pin!(future);
            while self.is_usable() {
                if let Ok(done) = tokio::time::timeout(CANCEL_CHECK_INTERVAL, &mut future).await {
                    return Ok(Some(done));
                }
                if Instant::now() >= deadline {
                    return Ok(None);
                }
            }
            Err(RemoteError::not_in_use())
        })
    }

    /// Blocks on a reply that involves about so many `bytes`. A late reply gives the server up.
    pub(super) fn wait_for_reply<T>(
        &self,
        bytes: u64,
        reply: impl Future<Output = Result<T, Status>>,
    ) -> RemoteResult<T> {
        match self.wait_at_most(self.time_limit(bytes), reply)? {
            Some(Ok(reply)) => Ok(reply),
            Some(Err(status)) => Err(self.handle_failure(&status)),
            None => Err(self.give_up_waiting()),
        }
    }

    /// Makes a request of `message`, with the user's headers, and counts it as sent.
    pub(super) fn request<M>(&self, message: M) -> (Channel, Request<M>) {
        let mut request = Request::new(message);
        *request.metadata_mut() = self.headers.clone();
        if self.is_usable() {
            self.status.requests.fetch_add(1, Relaxed);
        }
        (self.channel.clone(), request)
    }

    /// Sends `message` by `method`, once. `bytes` is about how many go or come. Callers use
    /// [`retried_rpc!`], or [`rpc!`] within [`Connection::retrying`].
    pub(super) fn call<M, T, F>(
        &self,
        message: M,
        bytes: u64,
        method: impl FnOnce(Channel, Request<M>) -> F,
    ) -> RemoteResult<T>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let (channel, request) = self.request(message);
        let response = self.wait_for_reply(bytes, method(channel, request))?;
        self.has_answered.store(true, Relaxed);
        Ok(response.into_inner())
    }
}

/// The innermost error's message. The outer ones say no more than "transport error".
fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// `rpc!(connection, Client::method, message, bytes)` makes one [`Connection::call`]. It is a macro
/// because the generated clients have no trait in common.
macro_rules! rpc {
    ($connection:expr, $client:ident::$method:ident, $message:expr, $bytes:expr) => {
        $connection.call($message, $bytes, |channel, request| async move {
            $client::new(channel)
                .max_decoding_message_size($crate::remote::connection::MAX_REPLY_BYTES)
                .$method(request)
                .await
        })
    };
}
pub(super) use rpc;

/// Like [`rpc!`] within [`Connection::retrying`], for a call that is all there is to try again.
macro_rules! retried_rpc {
    ($connection:expr, $client:ident::$method:ident, $message:expr, $bytes:expr) => {
        $connection.retrying(|| {
            $crate::remote::connection::rpc!(
                $connection,
                $client::$method,
                $message.clone(),
                $bytes
            )
        })
    };
}
pub(super) use retried_rpc;
