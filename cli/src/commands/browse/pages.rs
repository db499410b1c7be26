//! The files of the page. They are built into the program, so there is nothing else to install.

use hyper::StatusCode;

use super::http::Reply;

macro_rules! files {
    ($($name:literal),*) => {
        &[$(($name, include_bytes!(concat!("pages/", $name)))),*]
    };
}

const FILES: &[(&str, &[u8])] = files!(
    "index.html",
    "icon.svg",
    "style.css",
    "api.js",
    "app.js",
    "build.js",
    "build-list.js",
    "calls.js",
    "changes.js",
    "chart.js",
    "comparison.js",
    "dom.js",
    "files.js",
    "format.js",
    "history.js",
    "imports.js",
    "packages.js",
    "questions.js",
    "timeline.js",
    "tool.js",
    "version.js"
);

pub(super) fn file(path: &str) -> Reply {
    let path = if path.is_empty() { "index.html" } else { path };
    let Some((_, contents)) = FILES.iter().find(|(name, _)| *name == path) else {
        return Reply::text(StatusCode::NOT_FOUND, "There is no such page.");
    };
    Reply {
        status: StatusCode::OK,
        media_type: match path.rsplit('.').next() {
            Some("html") => "text/html; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/javascript; charset=utf-8",
        },
        body: (*contents).into(),
    }
}
