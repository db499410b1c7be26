//! The bridges that models define with `bridge{ name = …, version = …, define = … }`.
//!
//! Such a bridge has opaque values of its own, such as the C bridge's objects. Its `define`
//! function is called with the operations that make and open those, and whatever that returns is
//! the bridge. An opaque value carries its bridge's name and version, and its kind within the
//! bridge. Nothing else identifies it, so it can be cached and opened again in a later build.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::binding_of;
use crate::builtins::{Args, NamedArgs};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::types::Type;
use crate::values::{List, Name, Native, OpaqueKind, Thunk, Value};

/// The identity of a bridge that a model defines. The function cache stores it, so the order of the
/// fields is part of the repository's format.
#[derive(Serialize, Deserialize)]
pub(crate) struct Bridge {
    name: Name,
    version: i64,
    /// The other versions of the bridge whose opaque values this one can open.
    accepts: Vec<i64>,
}

/// A function that a bridge's `define` is given. The order of the variants is stored too.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Operation {
    /// `seal(kind, value)` makes an opaque value.
    Seal,
    /// `unseal(kind, opaque)` gives back what was sealed.
    Unseal,
    /// `kind-of(value)` is the kind of one of the bridge's values, and `ERR` for any other value.
    KindOf,
    /// `type(kind)` is the type of the bridge's values of that kind.
    Type,
}

impl Operation {
    const ALL: [Operation; 4] = [
        Operation::Seal,
        Operation::Unseal,
        Operation::KindOf,
        Operation::Type,
    ];

    fn name(self) -> &'static str {
        match self {
            Operation::Seal => "seal",
            Operation::Unseal => "unseal",
            Operation::KindOf => "kind-of",
            Operation::Type => "type",
        }
    }

    fn arity(self) -> usize {
        match self {
            Operation::Seal | Operation::Unseal => 2,
            Operation::KindOf | Operation::Type => 1,
        }
    }
}

/// Evaluates `bridge{…}`, by calling its `define` with the new bridge's operations by name.
pub(super) fn define(args: &Args) -> Eval<Value> {
    let cx = args.cx;
    let known = ["name", "version", "define", "accepts"];
    let actuals = NamedArgs::new(cx, "bridge", &args.actuals, &known)?;
    let bridge = Arc::new(Bridge::from_actuals(cx, &actuals)?);
    let define = match actuals.required("define")?.force(cx)? {
        Value::Function(define) => define,
        other => return Err(other.is_not("a function", "a bridge's `define`")),
    };
    let operations = binding_of(Operation::ALL.map(|operation| {
        let native = Native::Bridge(operation, bridge.clone());
        (operation.name(), native)
    }));
    apply(cx, &define, Thunk::ready(operations), args.caller)
}

impl Bridge {
    fn from_actuals(cx: &Cx, actuals: &NamedArgs) -> Eval<Bridge> {
        let accepts = match actuals.value("accepts")? {
            Some(list) => list.to_list(cx, "a bridge's `accepts`")?,
            None => List::default(),
        };
        let name = actuals.required("name")?.force(cx)?;
        let name = Name(name.to_bytes(cx, "a bridge's `name`")?);
        let version = actuals.required("version")?.force(cx)?;
        let version = version.to_int("a bridge's `version`")?;
        let accepts = accepts
            .iter()
            .map(|version| version.force(cx)?.to_int("`accepts`"))
            .collect::<Eval<_>>()?;
        // The empty name marks the evaluator's own opaque values, which no model may forge.
        if name.is_empty() {
            return fail("a bridge's `name` cannot be empty");
        }
        Ok(Bridge {
            name,
            version,
            accepts,
        })
    }

    /// Applies one of this bridge's operations to `actuals`.
    pub(crate) fn call(
        &self,
        cx: &Cx,
        operation: Operation,
        actuals: List,
        caller: &Caller,
    ) -> Eval<Value> {
        let arity = Some(operation.arity());
        let args = Args::new(cx, operation.name(), arity, actuals, caller)?;
        match operation {
            Operation::Seal => {
                let kind = self.kind(args.name(0)?);
                Ok(Value::Opaque(kind, args.actuals[1].clone()))
            }
            Operation::Unseal => {
                let wanted = self.kind(args.name(0)?);
                self.unseal(cx, &wanted, args.value(1)?)
            }
            Operation::KindOf => match args.value(0)? {
                Value::Opaque(kind, _) if self.can_open(&kind) => Ok(Value::text(&kind.name)),
                _ => Ok(Value::Err),
            },
            Operation::Type => {
                let kind = self.kind(args.name(0)?);
                Ok(Type::Bridged(kind).into_value())
            }
        }
    }

    /// This bridge's kind of value that is called `name`.
    fn kind(&self, name: Name) -> Arc<OpaqueKind> {
        Arc::new(OpaqueKind {
            bridge: self.name.clone(),
            version: self.version,
            name,
        })
    }

    /// Whether values of `kind` come from this bridge, in a version that it accepts.
    fn can_open(&self, kind: &OpaqueKind) -> bool {
        kind.bridge == self.name
            && (kind.version == self.version || self.accepts.contains(&kind.version))
    }

    /// Forces what `value` holds, if it is of the `wanted` kind in a version that is accepted.
    fn unseal(&self, cx: &Cx, wanted: &OpaqueKind, value: Value) -> Eval<Value> {
        match value {
            Value::Opaque(kind, payload)
                if kind.bridge == self.name && kind.name == wanted.name =>
            {
                if !self.can_open(&kind) {
                    return Err(wrong_version(wanted, &kind).into());
                }
                payload.force(cx)
            }
            other => {
                let found = other.describe();
                fail(format!("expected an opaque {wanted}, not {found}"))
            }
        }
    }
}

/// The failure for a value of the right kind, which another version of the bridge has made.
fn wrong_version(wanted: &OpaqueKind, found: &OpaqueKind) -> Failure {
    let ours = wanted.version;
    let theirs = found.version;
    let message = format!("expected an opaque {wanted} of version {ours}, not of version {theirs}");
    let hint = format!("use one version of the bridge throughout, or give it accepts = ({theirs})");
    Failure::new(message).hint(hint)
}
