//! `bridge`: the native tool bridge, and users' bridges with their opaque values.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::builtins::{self, Args, Named};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::values::{Binding, Function, Kind, List, Name, Native, Thunk, Value};

#[derive(Serialize, Deserialize)]
pub(crate) struct Bridge {
    name: Name,
    version: i64,
    /// The earlier versions whose values it takes.
    accepts: Vec<i64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Operation {
    Seal,
    Unseal,
    KindOf,
    Type,
}

impl Operation {
    const ALL: [Operation; 4] = [
        Operation::Seal,
        Operation::Unseal,
        Operation::KindOf,
        Operation::Type,
    ];

    fn name_and_arity(self) -> (&'static str, usize) {
        match self {
            Operation::Seal => ("seal", 2),
            Operation::Unseal => ("unseal", 2),
            Operation::KindOf => ("kind-of", 1),
            Operation::Type => ("type", 1),
        }
    }
}

fn natives<'a>(functions: impl IntoIterator<Item = (&'a str, Native)>) -> Value {
    let bind = |(name, native): (&str, _)| {
        (
            name.into(),
            Thunk::ready(Value::Function(Function::Native(native))),
        )
    };
    Value::Binding(Binding::record(functions.into_iter().map(bind)))
}

pub(crate) fn bridge(args: &Args) -> Eval<Value> {
    let cx = args.cx;
    if let Value::Text(name) = args.value(0)? {
        return match &name.bytes(cx)?[..] {
            b"tool" => Ok(natives([("Run", Native::Run)])),
            b"check" => Ok(natives([("Declare", Native::Builtin(builtins::DECLARE.into()))])),
            other => Err(Failure::new(format!("there is no native bridge `{}`", Name::from(other)))
                .hint("the native ones are \"tool\" and \"check\"; define your own with bridge{ name = …, version = …, define = … }")
                .into()),
        };
    }
    let named = Named::new(
        cx,
        "bridge",
        &args.actuals,
        &["name", "version", "define", "accepts"],
    )?;
    let accepts = named
        .value("accepts")?
        .map_or(Ok(List::default()), |list| {
            list.to_list(cx, "a bridge's `accepts`")
        })?;
    let bridge = Arc::new(Bridge {
        name: Name(
            named
                .required("name")?
                .force(cx)?
                .to_bytes(cx, "a bridge's `name`")?,
        ),
        version: named
            .required("version")?
            .force(cx)?
            .to_int("a bridge's `version`")?,
        accepts: accepts
            .iter()
            .map(|version| version.force(cx)?.to_int("`accepts`"))
            .collect::<Eval<_>>()?,
    });
    if bridge.name.is_empty() {
        return fail("a bridge's `name` cannot be empty");
    }
    let operations =
        Operation::ALL.map(|op| (op.name_and_arity().0, Native::Bridge(op, bridge.clone())));
    match named.required("define")?.force(cx)? {
        Value::Function(define) => {
            apply(cx, &define, Thunk::ready(natives(operations)), args.caller)
        }
        other => Err(other.is_not("a function", "a bridge's `define`")),
    }
}

impl Bridge {
    fn owns(&self, kind: &Kind) -> bool {
        kind.bridge == self.name
            && (kind.version == self.version || self.accepts.contains(&kind.version))
    }

    pub(crate) fn call(
        &self,
        cx: &Cx,
        operation: Operation,
        actuals: List,
        caller: &Caller,
    ) -> Eval<Value> {
        let (name, arity) = operation.name_and_arity();
        let args = Args::new(cx, name, Some(arity), actuals, caller)?;
        let kind = || {
            Eval::Ok(Arc::new(Kind {
                bridge: self.name.clone(),
                version: self.version,
                name: args.name(0)?,
            }))
        };
        match operation {
            Operation::Seal => Ok(Value::Opaque(kind()?, args.actuals[1].clone())),
            Operation::Type => Ok(crate::types::Type::Bridged(kind()?).into_value()),
            Operation::KindOf => Ok(match args.value(0)? {
                Value::Opaque(kind, _) if self.owns(&kind) => Value::text(&kind.name),
                _ => Value::Err,
            }),
            Operation::Unseal => {
                match (kind()?, args.value(1)?) {
                    (wanted, Value::Opaque(kind, payload))
                        if self.owns(&kind) && kind.name == wanted.name =>
                    {
                        payload.force(cx)
                    }
                    (wanted, Value::Opaque(kind, _))
                        if kind.bridge == self.name && kind.name == wanted.name =>
                    {
                        let (ours, theirs) = (self.version, kind.version);
                        Err(Failure::new(format!("expected an opaque {wanted} of version {ours}, not of version {theirs}"))
                        .hint(format!("use one version of the bridge throughout, or give it accepts = ({theirs})"))
                        .into())
                    }
                    (wanted, other) => fail(format!(
                        "expected an opaque {wanted}, not {}",
                        other.describe()
                    )),
                }
            }
        }
    }
}
