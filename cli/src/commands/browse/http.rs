//! Speaks HTTP, through hyper.
//!
//! The engine blocks, and is borrowed from the server. So each connection has a thread, with a
//! runtime of its own, and all of them have ended when [`serve`] returns.

use std::borrow::Cow;
use std::convert::Infallible;
use std::io;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::AsFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread::ScopedJoinHandle;
use std::time::Duration;

use http_body_util::Full;
use hyper::body::Bytes;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode, header};
use hyper_util::rt::{TokioIo, TokioTimer};
use nix::poll::{PollFd, PollFlags, poll};
use vesta_engine::internal::STACK_BYTES;

/// A browser opens six connections to a host. Past this many, the oldest is closed.
const MAX_CONNECTIONS: usize = 64;
/// How long a connection may take to send its next request.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);
/// How often the listener looks whether it is to end.
const CHECK_MILLISECONDS: u16 = 50;

/// The page may load nothing from elsewhere, run no script but its own files, and be in no frame.
/// Trusted types make any assignment of a string as HTML an error.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

pub(super) type Request = hyper::http::request::Parts;
type Answer<'a> = &'a (dyn Fn(&Request) -> Reply + Sync);

pub(super) struct Reply {
    pub status: StatusCode,
    pub media_type: &'static str,
    pub body: Cow<'static, [u8]>,
}

impl Reply {
    pub(super) fn text(status: StatusCode, text: &'static str) -> Reply {
        Reply {
            status,
            media_type: "text/plain; charset=utf-8",
            body: text.as_bytes().into(),
        }
    }

    /// Sends the browser to `path`, which is the body too.
    pub(super) fn redirection(path: String) -> Reply {
        Reply {
            body: path.into_bytes().into(),
            ..Reply::text(StatusCode::FOUND, "")
        }
    }

    fn into_response(self) -> Response<Full<Bytes>> {
        let mut response = Response::builder()
            .status(self.status)
            .header(header::CONTENT_TYPE, self.media_type)
            .header(header::CONTENT_SECURITY_POLICY, POLICY)
            .header(header::X_CONTENT_TYPE_OPTIONS, "nosniff")
            .header(header::REFERRER_POLICY, "no-referrer")
            .header(header::CACHE_CONTROL, "no-store")
            .header(header::ALLOW, "GET, HEAD")
            .header("cross-origin-resource-policy", "same-origin");
        if self.status.is_redirection() {
            response = response.header(header::LOCATION, &self.body[..]);
        }
        response
            .body(self.body.into())
            .expect("the headers are valid")
    }
}

/// Has `answer` reply to each request, until `must_end` says so.
pub(super) fn serve(
    listener: &TcpListener,
    answer: Answer,
    must_end: impl Fn() -> bool,
) -> io::Result<()> {
    listener.set_nonblocking(true)?;
    std::thread::scope(|scope| {
        let mut connections: Vec<(TcpStream, ScopedJoinHandle<_>)> = Vec::new();
        while !must_end() {
            let mut descriptors = [PollFd::new(listener.as_fd(), PollFlags::POLLIN)];
            let _ = poll(&mut descriptors, CHECK_MILLISECONDS);
            connections.retain(|(_, thread)| !thread.is_finished());
            let started = listener.accept().and_then(|(stream, _)| {
                let handle = stream.try_clone()?;
                let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
                Ok((
                    handle,
                    thread.spawn_scoped(scope, move || serve_connection(stream, answer))?,
                ))
            });
            match started {
                Ok(connection) => connections.push(connection),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                // Descriptors or threads have run out, and may be free again soon.
                Err(_) => std::thread::sleep(Duration::from_millis(CHECK_MILLISECONDS.into())),
            }
            if connections.len() > MAX_CONNECTIONS {
                let _ = connections.remove(0).0.shutdown(Shutdown::Both);
            }
        }
        for (stream, _) in connections {
            let _ = stream.shutdown(Shutdown::Both);
        }
    });
    Ok(())
}

fn serve_connection(stream: TcpStream, answer: Answer) -> io::Result<()> {
    stream.set_nonblocking(true)?;
    stream.set_nodelay(true)?;
    let closer = stream.try_clone()?;
    let service = service_fn(|request: hyper::Request<_>| async move {
        let (request, _) = request.into_parts();
        let reply = catch_unwind(AssertUnwindSafe(|| answer(&request))).unwrap_or_else(|_| {
            let message = "Vesta met a bug in itself. The repository's server.log has the details.";
            Reply::text(StatusCode::INTERNAL_SERVER_ERROR, message)
        });
        Ok::<_, Infallible>(reply.into_response())
    });
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    let served = runtime.block_on(async {
        let stream = TokioIo::new(tokio::net::TcpStream::from_std(stream)?);
        let mut builder = http1::Builder::new();
        builder
            .timer(TokioTimer::new())
            .header_read_timeout(IDLE_TIMEOUT);
        builder
            .serve_connection(stream, service)
            .await
            .map_err(io::Error::other)
    });
    // The listener's thread has a handle too, which would keep the connection open.
    closer.shutdown(Shutdown::Both).and(served)
}
