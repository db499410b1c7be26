//! One build's connection to one server. No call waits for ever, and after a server's first fault none is made.

use std::future::Future;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::runtime::Runtime;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;
use tonic::{Code, Request, Status};
use vesta_store::text::show;
use vesta_store::{Error, Result};

use super::access::Access;

const CANCEL_CHECK: Duration = Duration::from_millis(50);
/// A call gets a second more for each so many bytes that it carries.
const SLOWEST_BYTES_PER_SECOND: u64 = 100_000;
const MAX_COMPLAINT_BYTES: usize = 300;
pub(crate) const MAX_REPLY_BYTES: usize = 64 << 20;

static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    builder
        .worker_threads(2)
        .thread_name("remote")
        .enable_all()
        .build()
        .expect("threads can be started")
});

/// What the connections of one build share.
#[derive(Default)]
pub(crate) struct Account {
    pub is_cancelled: AtomicBool,
    pub warnings: Mutex<Vec<String>>,
    pub requests: AtomicU64,
    pub bytes_sent: AtomicU64,
    pub bytes_received: AtomicU64,
    pub files_fetched: AtomicU64,
}

pub(crate) struct Connection {
    pub access: Access,
    pub account: Arc<Account>,
    channel: Channel,
    headers: MetadataMap,
    is_broken: AtomicBool,
}

/// A server's complaint, or a fault of the local repository.
pub(crate) enum Fault {
    Remote(Code, String),
    Local(Error),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Fault {
        Fault::Local(error)
    }
}

impl std::fmt::Display for Fault {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Fault::Remote(_, complaint) => complaint.fmt(f),
            Fault::Local(error) => error.fmt(f),
        }
    }
}

pub(crate) type Reply<T> = Result<T, Fault>;

fn root_cause(error: &dyn std::error::Error) -> String {
    std::iter::successors(Some(error), |error| error.source())
        .last()
        .map(ToString::to_string)
        .unwrap_or_default()
}

impl Connection {
    /// Nothing is sent until the first call.
    pub(crate) fn new(access: Access, account: Arc<Account>) -> Result<Connection> {
        let (_entered, mut endpoint) = (RUNTIME.enter(), Access::endpoint(&access.url)?);
        if access.url.starts_with("grpcs:") {
            let unusable = |cause| {
                Error::new(format!("cannot set TLS up: {}", root_cause(&cause)))
                    .hint("check the files that the --tls options name")
            };
            endpoint = endpoint.tls_config(access.tls()?).map_err(unusable)?;
        }
        let mut headers = MetadataMap::new();
        for header in &access.headers {
            Access::header(header).map(|(name, value)| headers.append(name, value))?;
        }
        let channel = endpoint
            .connect_timeout(access.timeout)
            .tcp_nodelay(true)
            .http2_adaptive_window(true)
            .connect_lazy();
        Ok(Connection {
            access,
            account,
            channel,
            headers,
            is_broken: false.into(),
        })
    }

    pub(crate) fn is_usable(&self) -> bool {
        !self.is_broken.load(Relaxed) && !self.account.is_cancelled.load(Relaxed)
    }

    /// Says, if the server has not been given up, what is wrong with it.
    pub(crate) fn warn(&self, complaint: &str) {
        if self.is_usable() {
            self.account
                .warnings
                .lock()
                .push(format!("{} {complaint}", show(self.access.url.as_bytes())));
        }
    }

    pub(crate) fn give_up(&self, complaint: &str) -> Fault {
        let mut warnings = self.account.warnings.lock();
        if self.is_usable() {
            warnings.push(format!(
                "{} {complaint}; going on without it",
                show(self.access.url.as_bytes())
            ));
        }
        self.is_broken.store(true, Relaxed);
        Fault::Remote(Code::Unavailable, complaint.into())
    }

    pub(crate) fn wrong_bytes(&self) -> Fault {
        self.give_up("returns wrong bytes")
    }

    /// A server's words, fit to be shown. It may have repeated a secret.
    pub(crate) fn quote(&self, words: &str) -> String {
        let secrets = self.headers.iter().filter_map(|header| match header {
            tonic::metadata::KeyAndValueRef::Ascii(_, value) => value
                .to_str()
                .ok()?
                .split(' ')
                .next_back()
                .filter(|secret| !secret.is_empty()),
            tonic::metadata::KeyAndValueRef::Binary(..) => None,
        });
        let words = secrets.fold(words.to_owned(), |words, secret| words.replace(secret, "…"));
        show(&words.as_bytes()[..words.floor_char_boundary(MAX_COMPLAINT_BYTES)])
    }

    /// The server is given up, unless `status` is about the one request.
    pub(crate) fn judge(&self, status: &Status) -> Fault {
        let words = self
            .quote(&std::error::Error::source(status).map_or(status.message().into(), root_cause));
        match status.code() {
            Code::Unauthenticated => {
                self.give_up(&format!("does not accept the credentials ({words})"))
            }
            Code::DeadlineExceeded => self.give_up(&format!(
                "does not answer within {} s",
                self.access.timeout.as_secs_f64()
            )),
            Code::Unavailable
            | Code::Unknown
            | Code::Cancelled
            | Code::Internal
            | Code::DataLoss => self.give_up(&format!("fails ({words})")),
            code => Fault::Remote(code, format!("{code:?}: {words}")),
        }
    }

    pub(crate) fn patience(&self, bytes: u64) -> Duration {
        self.access.timeout + Duration::from_secs(bytes / SLOWEST_BYTES_PER_SECOND)
    }

    /// `None` if `future` is still not done after `patience`.
    pub(crate) fn wait<T>(
        &self,
        patience: Duration,
        future: impl Future<Output = T>,
    ) -> Reply<Option<T>> {
        let deadline = Instant::now() + patience;
        RUNTIME.block_on(async {
            let mut future = pin!(future);
            while self.is_usable() {
                match tokio::time::timeout(CANCEL_CHECK, &mut future).await {
                    Err(_) if Instant::now() < deadline => {}
                    outcome => return Ok(outcome.ok()),
                }
            }
            Err(Fault::Remote(Code::Unavailable, "it is not in use".into()))
        })
    }

    /// Waits for something that carries about so many `bytes`.
    pub(crate) fn finish<T>(
        &self,
        bytes: u64,
        future: impl Future<Output = Result<T, Status>>,
    ) -> Reply<T> {
        let outcome = self
            .wait(self.patience(bytes), future)?
            .unwrap_or_else(|| Err(Status::deadline_exceeded("")));
        outcome.map_err(|status| self.judge(&status))
    }

    /// `bytes` is about how many go or come.
    pub(crate) fn call<M, T, F>(
        &self,
        message: M,
        bytes: u64,
        method: impl FnOnce(Channel, Request<M>) -> F,
    ) -> Reply<T>
    where
        F: Future<Output = Result<tonic::Response<T>, Status>>,
    {
        let mut request = Request::new(message);
        *request.metadata_mut() = self.headers.clone();
        self.account
            .requests
            .fetch_add(self.is_usable().into(), Relaxed);
        self.finish(bytes, method(self.channel.clone(), request))
            .map(tonic::Response::into_inner)
    }
}

/// `rpc!(connection, Client::method, message, bytes)` makes one call.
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
pub(crate) use rpc;
