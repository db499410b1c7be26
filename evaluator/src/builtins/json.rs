//! `from-json`.

use serde_json::Value as Json;
use vesta_store::text::decode;

use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::values::{Binding, Thunk, Value};

pub(super) fn parse(bytes: &[u8]) -> Eval<Value> {
    let decoded = decode(bytes);
    if !decoded.undecodable.is_empty() {
        return Err(Failure::new("from-json is given a text that is not UTF-8")
            .hint("save it as UTF-8")
            .into());
    }
    match serde_json::from_str(&decoded.text) {
        Ok(json) => to_value(json),
        Err(cause) => fail(format!(
            "from-json is given a text that is not JSON: {cause}"
        )),
    }
}

fn to_value(json: Json) -> Eval<Value> {
    Ok(match json {
        Json::Null => Value::Err,
        Json::Bool(bool) => Value::Bool(bool),
        Json::Number(number) => Value::Int(number.as_i64().ok_or_else(|| {
            Failure::new(format!(
                "from-json met {number}, which is not a 64-bit integer"
            ))
            .hint("pass it as a string")
        })?),
        Json::String(text) => Value::text(text),
        Json::Array(items) => {
            Value::list(items.into_iter().map(to_value).collect::<Eval<Vec<_>>>()?)
        }
        Json::Object(members) => {
            let member = |(name, json): (String, Json)| {
                Ok((name.as_str().into(), Thunk::ready(to_value(json)?)))
            };
            Value::Binding(Binding::record(
                members.into_iter().map(member).collect::<Eval<Vec<_>>>()?,
            ))
        }
    })
}
