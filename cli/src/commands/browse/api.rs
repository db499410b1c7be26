//! Routes the page's questions, and reads their parameters.

use std::collections::HashMap;
use std::str::FromStr;

use hyper::StatusCode;
use serde_json::{Value as Json, json};
use vesta_engine::Invocation;
use vesta_engine::internal::browsing::{BuildReader, Side};
use vesta_store::{Error, Result};

use super::http::Reply;
use super::{builds, versions};

/// The parameters of one question.
pub(super) struct Query(HashMap<String, String>);

impl Query {
    /// A parameter that is left out is empty.
    pub(super) fn text(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub(super) fn number<T: FromStr>(&self, name: &str) -> Result<T> {
        let number = self.text(name).parse();
        number.map_err(|_| Error::new(format!("the address has no number for `{name}`")))
    }

    /// The name of a version has a slash, and the number of a build has none.
    pub(super) fn side(&self, name: &str) -> Side<'_> {
        match self.text(name) {
            "" => Side::Nothing,
            text => text.parse().map_or(Side::Version(text), Side::Build),
        }
    }
}

pub(super) fn answer(
    invocation: &Invocation,
    reader: &BuildReader,
    question: &str,
    query: &str,
) -> Reply {
    let query = Query(
        form_urlencoded::parse(query.as_bytes())
            .into_owned()
            .collect(),
    );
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
