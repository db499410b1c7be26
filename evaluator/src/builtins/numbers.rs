//! Built-ins for integers, and the order of integers and of texts.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, fail};
use crate::values::Value;

pub(super) const ALL: &[Builtin] = &[
    ("plus", Some(2), |args| arithmetic(args, |a, b| Some(a + b))),
    ("minus", Some(2), |args| {
        arithmetic(args, |a, b| Some(a - b))
    }),
    ("times", Some(2), |args| {
        arithmetic(args, |a, b| Some(a * b))
    }),
    ("div", Some(2), |args| arithmetic(args, divide_down)),
    ("mod", Some(2), |args| {
        arithmetic(args, |a, b| Some(a - b * divide_down(a, b)?))
    }),
    ("lt", Some(2), |args| compare(args, Ordering::is_lt)),
    ("le", Some(2), |args| compare(args, Ordering::is_le)),
    ("gt", Some(2), |args| compare(args, Ordering::is_gt)),
    ("ge", Some(2), |args| compare(args, Ordering::is_ge)),
];

fn divide_down(a: i128, b: i128) -> Option<i128> {
    (a * b.signum()).checked_div_euclid(b.abs())
}

/// `operation` has room to spare, and gives `None` for a division by zero.
fn arithmetic(args: &Args, operation: fn(i128, i128) -> Option<i128>) -> Eval<Value> {
    args.all()?;
    let (name, a, b) = (args.function, args.int(0)?, args.int(1)?);
    match operation(a.into(), b.into()).map(i64::try_from) {
        Some(Ok(result)) => Ok(Value::Int(result)),
        Some(Err(_)) => fail(format!("{name}({a}, {b}) overflows 64 bits")),
        None => fail(format!("{name}({a}, 0) is a division by zero")),
    }
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SortKey {
    Int(i64),
    Text(Arc<[u8]>),
}

/// `values` must be all integers or all texts.
pub(super) fn sort_keys(args: &Args, values: &[Value]) -> Eval<Vec<SortKey>> {
    let key = |value: &Value| match values[0] {
        Value::Int(_) => value.to_int(args.function).map(SortKey::Int),
        Value::Text(_) => value.to_bytes(args.cx, args.function).map(SortKey::Text),
        _ => Err(value.is_not("ints or texts", args.function)),
    };
    values.iter().map(key).collect()
}

fn compare(args: &Args, holds: fn(Ordering) -> bool) -> Eval<Value> {
    let keys = sort_keys(args, &args.all()?)?;
    Ok(Value::Bool(holds(keys[0].cmp(&keys[1]))))
}
