//! Talks to `vesta browse` without a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value as Json;
use vesta_tests::browser::Pages;

/// Sends one request as it is written, and returns the whole response.
pub(super) fn raw_request(pages: &Pages, request: &str) -> String {
    let address = pages.url.split('/').nth(2).unwrap();
    let mut stream = TcpStream::connect(address).unwrap();
    write!(stream, "{request}\r\nConnection: close\r\n\r\n").unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    response
}

pub(super) fn token_of(pages: &Pages) -> &str {
    pages.url.split('/').nth(3).unwrap()
}

/// Asks what the page would.
pub(super) fn ask(pages: &Pages, question: &str) -> Json {
    let token = token_of(pages);
    let request = format!("GET /{token}/api/{question} HTTP/1.1\r\nHost: localhost");
    let response = raw_request(pages, &request);
    serde_json::from_str(response.split_once("\r\n\r\n").unwrap().1).unwrap()
}

/// The number of a kept build, where the latest has the age 0.
pub(super) fn build_id(pages: &Pages, age: usize) -> String {
    ask(pages, "builds")[age]["id"].as_str().unwrap().into()
}

/// Asks about the latest build.
pub(super) fn question(pages: &Pages, kind: &str, about: &str) -> Json {
    let id = build_id(pages, 0);
    ask(
        pages,
        &format!("question?id={id}&kind={kind}&about={about}"),
    )
}
