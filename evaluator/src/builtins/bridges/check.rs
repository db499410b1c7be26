//! `bridge("check")`, whose one function `Declare(value, type)` tells the checker a value's type.
//!
//! Unlike `AS`, it neither checks nor hides anything during evaluation. That suits a bridge that
//! checks its own actuals, such as `std/c`.

use super::{NativeBridge, binding_of};
use crate::builtins::{Args, Builtin};
use crate::diagnostics::failure::Eval;
use crate::values::{Native, Value};

/// The hidden name of `Declare`, by which the checker and the function cache know it.
pub(crate) const DECLARE: &str = "`Declare";

pub(super) const BRIDGE: NativeBridge = NativeBridge {
    name: "check",
    value,
    builtins: &[Builtin::new(DECLARE, 2, declare)],
};

fn value() -> Value {
    binding_of([("Declare", Native::Builtin(DECLARE.into()))])
}

/// Returns the value as it is. The type is never evaluated.
fn declare(args: &Args) -> Eval<Value> {
    args.value(0)
}
