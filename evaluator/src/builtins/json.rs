//! The built-ins that convert between values and JSON.

use serde_json::Value as Json;
use vesta_store::text::decode;

use super::Args;
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::values::data::settle;
use crate::values::{Binding, Thunk, Value};

/// `to-json(value)` evaluates all of the value. It fails on a part that JSON cannot hold, such as a
/// function.
pub(super) fn to_json(args: &Args) -> Eval<Value> {
    let data = settle(args.cx, args.value(0)?)?;
    let json = data.strict_json(args.cx.store())?;
    Ok(Value::text(json.to_string()))
}

/// `from-json(text)` takes the same encodings as a model may have, since the text is often a file.
pub(super) fn from_json(args: &Args) -> Eval<Value> {
    let decoded = decode(&args.bytes(0)?);
    if !decoded.undecodable.is_empty() {
        let failure = Failure::new("from-json is given a text that is not UTF-8");
        return Err(failure.hint("save it as UTF-8").into());
    }
    match serde_json::from_str(&decoded.text) {
        Ok(json) => to_value(json),
        Err(cause) => fail(format!(
            "from-json is given a text that is not JSON: {cause}"
        )),
    }
}

/// Converts parsed JSON. `null` becomes `ERR`, and a number must be an integer. The recursion is
/// bounded, because `serde_json` refuses input that nests deeply.
fn to_value(json: Json) -> Eval<Value> {
    match json {
        Json::Null => Ok(Value::Err),
        Json::Bool(bool) => Ok(Value::Bool(bool)),
        Json::Number(number) => {
            let Some(int) = number.as_i64() else {
                let message = format!("from-json met {number}, which is not a 64-bit integer");
                return Err(Failure::new(message).hint("pass it as a string").into());
            };
            Ok(Value::Int(int))
        }
        Json::String(text) => Ok(Value::text(text)),
        Json::Array(items) => {
            let items: Vec<_> = items.into_iter().map(to_value).collect::<Eval<_>>()?;
            Ok(Value::list(items))
        }
        Json::Object(members) => {
            let mut entries = Vec::new();
            for (name, member) in members {
                entries.push((name.as_str().into(), Thunk::ready(to_value(member)?)));
            }
            Ok(Value::Binding(Binding::record(entries)))
        }
    }
}
