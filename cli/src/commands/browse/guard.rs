//! Decides which requests are answered. The pages show all of a user's sources.
//!
//! Other users of the machine can reach the port, so every path starts with a secret token. It is
//! not a cookie, since browsers send those to every port of a host. A page from elsewhere can have
//! its own name resolve to this machine, so the name in the `Host` header must be a local one too.

use std::net::SocketAddr;

use hyper::http::uri::Authority;
use hyper::{Method, StatusCode, header};
use subtle::ConstantTimeEq;

use super::http::{Reply, Request};

/// Any port will do, so that ssh can forward the pages to another.
const LOCAL_NAMES: [&str; 3] = ["127.0.0.1", "localhost", "[::1]"];

pub(super) struct Guard {
    token: String,
}

impl Guard {
    /// The token has 122 bits from the system's source of randomness.
    pub(super) fn new() -> Guard {
        let token = uuid::Uuid::new_v4().simple().to_string();
        Guard { token }
    }

    pub(super) fn url(&self, address: SocketAddr) -> String {
        format!("http://{address}/{}/", self.token)
    }

    /// Returns the request's path after the token, or else the refusal.
    pub(super) fn admit<'a>(&self, request: &'a Request) -> Result<&'a str, Reply> {
        let hosts: Vec<_> = request.headers.get_all(header::HOST).iter().collect();
        let is_local =
            |host: Authority| LOCAL_NAMES.contains(&host.host()) && !host.as_str().contains('@');
        if !matches!(hosts[..], [host] if Authority::try_from(host.as_bytes()).is_ok_and(is_local))
        {
            let message = "These pages answer only to the names 127.0.0.1 and localhost.";
            return Err(Reply::text(StatusCode::FORBIDDEN, message));
        }
        let whole = request.uri.path().trim_start_matches('/');
        let (token, path) = whole.split_once('/').unwrap_or((whole, ""));
        if !bool::from(token.as_bytes().ct_eq(self.token.as_bytes())) {
            let message =
                "Open the whole address that `vesta browse` printed. It changes each time.";
            return Err(Reply::text(StatusCode::FORBIDDEN, message));
        }
        if !matches!(request.method, Method::GET | Method::HEAD) {
            return Err(Reply::text(
                StatusCode::METHOD_NOT_ALLOWED,
                "These pages change nothing.",
            ));
        }
        // The pages refer to one another by relative addresses, which need the last slash.
        if token == whole {
            return Err(Reply::redirection(format!("/{}/", self.token)));
        }
        Ok(path)
    }
}
