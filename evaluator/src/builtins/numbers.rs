//! The built-ins for arithmetic, and for the order of integers and of texts.

use std::cmp::Ordering;
use std::sync::Arc;

use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, fail};
use crate::values::Value;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin::new("plus", 2, |args| arithmetic(args, i128::checked_add)),
    Builtin::new("minus", 2, |args| arithmetic(args, i128::checked_sub)),
    Builtin::new("times", 2, |args| arithmetic(args, i128::checked_mul)),
    Builtin::new("div", 2, |args| arithmetic(args, divide_down)),
    Builtin::new("mod", 2, |args| arithmetic(args, remainder)),
    Builtin::new("lt", 2, |args| compare(args, Ordering::is_lt)),
    Builtin::new("le", 2, |args| compare(args, Ordering::is_le)),
    Builtin::new("gt", 2, |args| compare(args, Ordering::is_gt)),
    Builtin::new("ge", 2, |args| compare(args, Ordering::is_ge)),
];

/// Applies `operation` to two integers.
///
/// It works in 128 bits, where nothing that is done to two 64-bit integers can overflow. So `None`
/// can only mean a division by zero, and overflow is found once, when the result is narrowed.
fn arithmetic(args: &Args, operation: fn(i128, i128) -> Option<i128>) -> Eval<Value> {
    // Both operands are forced together first, so that any tools behind them run in parallel.
    args.all()?;
    let a = args.int(0)?;
    let b = args.int(1)?;
    let name = args.function;
    let Some(wide) = operation(a.into(), b.into()) else {
        return fail(format!("{name}({a}, 0) is a division by zero"));
    };
    match i64::try_from(wide) {
        Ok(result) => Ok(Value::Int(result)),
        Err(_) => fail(format!("{name}({a}, {b}) overflows 64 bits")),
    }
}

/// Divides, rounding towards minus infinity. Euclidean division does that if the divisor is
/// positive, so the divisor's sign is first moved to the dividend.
fn divide_down(a: i128, b: i128) -> Option<i128> {
    (a * b.signum()).checked_div_euclid(b.abs())
}

/// What [`divide_down`] leaves over. It is zero, or has the sign of `b`.
fn remainder(a: i128, b: i128) -> Option<i128> {
    Some(a - b * divide_down(a, b)?)
}

/// Whether the order of the two actuals is one that `holds` accepts.
fn compare(args: &Args, holds: fn(Ordering) -> bool) -> Eval<Value> {
    let keys = sort_keys(args, &args.all()?)?;
    Ok(Value::Bool(holds(keys[0].cmp(&keys[1]))))
}

/// A value that has an order. Texts are in the order of their bytes.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum SortKey {
    Int(i64),
    Text(Arc<[u8]>),
}

/// The key of each of `values`. They must be all integers or all texts, and the first decides
/// which.
pub(super) fn sort_keys(args: &Args, values: &[Value]) -> Eval<Vec<SortKey>> {
    let key = |value: &Value| match values[0] {
        Value::Int(_) => value.to_int(args.function).map(SortKey::Int),
        Value::Text(_) => value.to_bytes(args.cx, args.function).map(SortKey::Text),
        _ => Err(value.is_not("ints or texts", args.function)),
    };
    values.iter().map(key).collect()
}
