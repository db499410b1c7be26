//! `vesta browse`: serves pages about the repository's builds and versions, until Ctrl-C.
//!
//! - `http.rs` takes connections, and `guard.rs` decides which requests are answered.
//! - `pages.rs` has the files of the one page, which are built into the program. They are in
//!   `pages/`, and `pages/app.js` says how they fit together.
//! - `api.rs` routes the page's questions, which `builds.rs` and `versions.rs` answer in JSON.
//!   That JSON is for the page alone, and may change in any release.

mod api;
mod builds;
mod guard;
mod http;
mod pages;
mod query;
mod versions;

use std::net::{Ipv4Addr, TcpListener};
use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::json;
use vesta_engine::internal::browsing::BuildReader;
use vesta_engine::{Engine, Observer, User};
use vesta_store::{Context, Error, Result};

use self::guard::Guard;
use self::http::{Reply, Request};
use super::support::ServerControl;
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::server_was_stopped;

pub(super) fn run(
    server: &dyn ServerControl,
    engine: &Engine,
    user: &User,
    client: &ClientConnection,
    port: u16,
) -> Result<Exit> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|cause| {
        Error::new(format!("cannot listen on port {port}: {cause}"))
            .hint("choose another, or leave --port out to get a free one")
    })?;
    let site = Site {
        engine,
        user,
        guard: Guard::new(),
        builds: BuildReader::default(),
        is_closing: AtomicBool::new(false),
    };
    let url = site.guard.url(listener.local_addr().doing("listen")?);
    client.report(json!({"ok": true, "url": url}), [url.clone()]);
    client.say("open that in a browser on this machine; Ctrl-C ends it");

    let must_end = || {
        let must_end = client.has_hung_up() || engine.is_stopping() || server.is_replaced();
        site.is_closing.fetch_or(must_end, Ordering::Relaxed);
        must_end
    };
    http::serve(&listener, &|request| site.answer(request), must_end).doing("take connections")?;
    if engine.is_stopping() {
        return Err(server_was_stopped());
    }
    if client.has_hung_up() {
        return Ok(Exit::INTERRUPTED);
    }
    client.say("the server has been replaced, so the pages have a new address");
    client.run_again(&[]);
    Ok(Exit::SUCCESS)
}

struct Site<'a> {
    engine: &'a Engine,
    user: &'a User,
    guard: Guard,
    builds: BuildReader,
    is_closing: AtomicBool,
}

impl Site<'_> {
    fn answer(&self, request: &Request) -> Reply {
        let path = match self.guard.admit(request) {
            Ok(path) => path,
            Err(refusal) => return refusal,
        };
        let Some(question) = path.strip_prefix("api/") else {
            return pages::file(path);
        };
        // Each question has an invocation of its own, so that no lease is held between them.
        let invocation = self.engine.invoke(self.user, self);
        api::answer(
            &invocation,
            &self.builds,
            question,
            request.uri.query().unwrap_or_default(),
        )
    }
}

impl Observer for Site<'_> {
    fn is_cancelled(&self) -> bool {
        self.is_closing.load(Ordering::Relaxed)
    }
}
