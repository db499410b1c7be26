//! `bridge("tool")`, whose one function `Run` runs a program in the sandbox.
//!
//! `Run` is not an ordinary built-in, because it reaches outside the evaluator and must tell the
//! function cache that it did. It has its own variant of [`Native`], and its code is in
//! [`crate::tools`].

use super::{NativeBridge, binding_of};
use crate::values::{Native, Value};

pub(super) const BRIDGE: NativeBridge = NativeBridge {
    name: "tool",
    value,
    builtins: &[],
};

fn value() -> Value {
    binding_of([("Run", Native::Run)])
}
