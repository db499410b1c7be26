//! Routes the page's questions.

use hyper::StatusCode;
use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::internal::browsing::BuildReader;
use vesta_store::{Error, Result};

use super::http::Reply;
use super::query::Query;
use super::{builds, versions};

pub(super) fn answer(
    invocation: &Invocation,
    reader: &BuildReader,
    question: &str,
    query: &str,
) -> Reply {
    let query = Query::parse(query);
    let (status, json) = match route(invocation, reader, question, &query) {
        Ok(json) => (StatusCode::OK, json),
        Err(Error { message, hint }) => (
            StatusCode::BAD_REQUEST,
            json!({"message": message, "hint": hint}),
        ),
    };
    Reply {
        status,
        media_type: "application/json",
        body: json.to_string().into_bytes().into(),
    }
}

fn route(
    invocation: &Invocation,
    reader: &BuildReader,
    question: &str,
    query: &Query,
) -> Result<Json> {
    match question {
        "builds" => builds::list(invocation, reader),
        "build" => builds::timeline(invocation, reader, query),
        "calls" => builds::calls(invocation, reader, query),
        "tool" => builds::tool(invocation, reader, query),
        "comparison" => builds::comparison(invocation, reader, query),
        "question" => builds::question(invocation, reader, query),
        "packages" => versions::packages(invocation),
        "history" => versions::history(invocation, query),
        "version" => versions::version(invocation, query),
        "file" => versions::file(invocation, query),
        "blame" => versions::blame(invocation, query),
        "changes" => versions::changes(invocation, query),
        "imports" => versions::imports(invocation, query),
        _ => Err(Error::new("there is no such question")),
    }
}
