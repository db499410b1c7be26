//! A proxy in front of a real server, which lets a test decide what becomes of each gRPC call.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use http::{HeaderMap, Request, Response};
use tempfile::TempDir;
use tokio::net::{UnixListener, UnixStream};
use tokio::runtime::Runtime;

/// Each message starts with a byte for its compression and four for its length.
const MESSAGE_PREFIX_BYTES: usize = 5;

/// One call, as the client has sent it.
pub struct GrpcCall {
    /// Its name without the service, such as `Execute`.
    pub method: String,
    pub headers: HeaderMap,
    /// Its first message.
    pub message: Bytes,
}

/// What becomes of a call.
pub enum Treatment {
    Pass,
    /// It fails with this gRPC status code, and the server never sees it.
    Fail(u32),
    /// It is passed on, but its stream is reset if it still lasts after this time.
    CutAfter(Duration),
    /// It succeeds with this message, and the server never sees it.
    Reply(Vec<u8>),
    /// It is passed on, and fails with `NOT_FOUND` if this is true of the server's reply.
    HideIf(Box<ReplyTest>),
}

type ReplyTest = dyn Fn(&[u8]) -> bool + Send + Sync;
type Policy = dyn Fn(&GrpcCall) -> Treatment + Send + Sync;
type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Dropping it ends it.
pub struct GrpcProxy {
    _runtime: Runtime,
    directory: TempDir,
}

impl GrpcProxy {
    pub fn start(
        server: &Path,
        policy: impl Fn(&GrpcCall) -> Treatment + Send + Sync + 'static,
    ) -> GrpcProxy {
        let directory = TempDir::with_prefix("vesta-proxy-").unwrap();
        let runtime = Runtime::new().unwrap();
        let listener =
            runtime.block_on(async { UnixListener::bind(directory.path().join("socket")) });
        let listener = listener.unwrap();
        let server = server.to_owned();
        let policy: Arc<Policy> = Arc::new(policy);
        runtime.spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(serve(client, server.clone(), policy.clone()));
            }
        });
        GrpcProxy {
            _runtime: runtime,
            directory,
        }
    }

    pub fn url(&self) -> String {
        format!("unix:{}/socket", self.directory.path().display())
    }
}

async fn serve(client: UnixStream, server: PathBuf, policy: Arc<Policy>) -> Result<(), Failure> {
    let (upstream, connection) = h2::client::handshake(UnixStream::connect(server).await?).await?;
    tokio::spawn(connection);
    let mut calls = h2::server::handshake(client).await?;
    while let Some((request, respond)) = calls.accept().await.transpose()? {
        tokio::spawn(treat(request, respond, upstream.clone(), policy.clone()));
    }
    Ok(())
}

async fn treat(
    request: Request<RecvStream>,
    mut respond: SendResponse<Bytes>,
    upstream: h2::client::SendRequest<Bytes>,
    policy: Arc<Policy>,
) -> Result<(), Failure> {
    let (head, mut body) = request.into_parts();
    let body = read_all(&mut body).await?;
    let length = body.get(1..MESSAGE_PREFIX_BYTES).ok_or("no message")?;
    let end = MESSAGE_PREFIX_BYTES + u32::from_be_bytes(length.try_into()?) as usize;
    let treatment = policy(&GrpcCall {
        method: head
            .uri
            .path()
            .rsplit('/')
            .next()
            .unwrap_or_default()
            .into(),
        headers: head.headers.clone(),
        message: body.slice(MESSAGE_PREFIX_BYTES..end),
    });
    let send = async move {
        let request = Request::from_parts(head, ());
        let (response, mut sender) = upstream.ready().await?.send_request(request, false)?;
        sender.send_data(body, true)?;
        response.await
    };
    match treatment {
        Treatment::Fail(code) => fail(&mut respond, code),
        Treatment::Reply(message) => reply(&mut respond, &message),
        Treatment::Pass => pass_on(send.await?, &mut respond).await,
        Treatment::CutAfter(time) => {
            let whole = async { pass_on(send.await?, &mut respond).await };
            if tokio::time::timeout(time, whole).await.is_err() {
                respond.send_reset(Reason::INTERNAL_ERROR);
            }
            Ok(())
        }
        Treatment::HideIf(is_hidden) => {
            const NOT_FOUND: u32 = 5;
            match read_all(send.await?.body_mut())
                .await?
                .get(MESSAGE_PREFIX_BYTES..)
            {
                Some(message) if !is_hidden(message) => reply(&mut respond, message),
                _ => fail(&mut respond, NOT_FOUND),
            }
        }
    }
}

async fn read_all(stream: &mut RecvStream) -> Result<Bytes, Failure> {
    let mut all = Vec::new();
    while let Some(piece) = stream.data().await.transpose()? {
        stream.flow_control().release_capacity(piece.len())?;
        all.extend(piece);
    }
    Ok(all.into())
}

async fn pass_on(
    response: Response<RecvStream>,
    respond: &mut SendResponse<Bytes>,
) -> Result<(), Failure> {
    let (head, mut body) = response.into_parts();
    let is_whole = body.is_end_stream();
    let mut sender = respond.send_response(Response::from_parts(head, ()), is_whole)?;
    while let Some(piece) = body.data().await.transpose()? {
        body.flow_control().release_capacity(piece.len())?;
        sender.send_data(piece, false)?;
    }
    if let Some(trailers) = body.trailers().await? {
        sender.send_trailers(trailers)?;
    }
    Ok(())
}

fn grpc_response() -> http::response::Builder {
    Response::builder().header("content-type", "application/grpc")
}

fn fail(respond: &mut SendResponse<Bytes>, code: u32) -> Result<(), Failure> {
    respond.send_response(grpc_response().header("grpc-status", code).body(())?, true)?;
    Ok(())
}

fn reply(respond: &mut SendResponse<Bytes>, message: &[u8]) -> Result<(), Failure> {
    let mut sender = respond.send_response(grpc_response().body(())?, false)?;
    let length = (message.len() as u32).to_be_bytes();
    sender.send_data([&[0], &length[..], message].concat().into(), false)?;
    sender.send_trailers(HeaderMap::from_iter([("grpc-status".parse()?, 0.into())]))?;
    Ok(())
}
