//! Functions that stand for others: one that guards a `PROC` type, and one with some formals supplied.

use std::sync::Arc;

use vesta_store::Fingerprint;

use super::cast::Parties;
use super::interface::{Declared, instantiate};
use super::{Cast, Interface, Type, has_type, internal};
use crate::builtins::Args;
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::expressions::{eval, select};
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Fallback, Form, Lambda, Signature};
use crate::values::{Binding, Closure, Function, List, Name, Thunk, Value};

/// What a wrapper keeps. No model can write these names.
const FUNCTION: &str = "`function";
const TYPE: &str = "`type";
const STAMP: &str = "`stamp";
const GIVEN: &str = "`given";

/// The body of such a function.
pub(crate) enum Wrapper {
    Guard(Vec<Name>, Parties),
    Curried(Vec<Name>),
}

/// What stands for a formal that is to take its default.
pub(crate) fn missing() -> Value {
    Value::Opaque(
        internal(Form::Any, "missing actual".into()),
        Thunk::ready(Value::Err),
    )
}

pub(crate) fn is_missing(value: &Value) -> bool {
    matches!(value, Value::Opaque(kind, _) if super::form_of(kind) == Some(Form::Any))
}

pub(super) fn formals_of(cx: &Cx, proc: &Binding) -> Eval<Vec<Name>> {
    let names = select(cx, proc, &"formals".into())?.to_list(cx, "a type")?;
    names
        .iter()
        .map(|name| name.force(cx)?.to_bytes(cx, "a type").map(Name))
        .collect()
}

fn wrap(
    wrapper: Wrapper,
    fallbacks: Vec<Fallback>,
    kept: Vec<(&str, Thunk)>,
    env: &Env,
    span: Span,
) -> Value {
    let (Wrapper::Guard(formals, _) | Wrapper::Curried(formals)) = &wrapper;
    let parties = if let Wrapper::Guard(_, parties) = &wrapper {
        Some((&parties.subject, parties.is_outward))
    } else {
        None
    };
    let code = Fingerprint::new("wrapper")
        .bytes(vesta_store::codec::encode(&(formals, &fallbacks, parties)))
        .finish();
    let lambda = Lambda {
        formal_spans: vec![span; formals.len()],
        signature: Arc::new(Signature {
            code,
            formals: formals.clone(),
            fallbacks,
            takes_scope: true,
        }),
        body: Arc::new(Expr {
            kind: ExprKind::Wrapper(wrapper),
            span,
        }),
        kept: Arc::default(),
        annotations: None,
    };
    let kept = Binding::record(kept.into_iter().map(|(name, value)| (name.into(), value)));
    Value::Function(Function::Closure(Arc::new(Closure::unnamed(
        Arc::new(lambda),
        kept,
        env,
    ))))
}

pub(super) fn guard(cx: &Cx, function: Value, proc: &Binding, cast: &Cast) -> Eval<Value> {
    let formals = formals_of(cx, proc)?;
    let fallbacks = vesta_store::codec::decode(
        &select(cx, proc, &"fallbacks".into())?.to_bytes(cx, "a type")?,
    )?;
    let mut kept = vec![
        (FUNCTION, Thunk::ready(function)),
        (TYPE, Thunk::ready(Value::Binding(proc.clone()))),
    ];
    kept.extend(cast.hiding.clone().map(|stamp| (STAMP, stamp)));
    Ok(wrap(
        Wrapper::Guard(formals, cast.parties.clone()),
        fallbacks,
        kept,
        &cast.env,
        cast.span,
    ))
}

fn closure_of(args: &Args) -> Eval<Arc<Closure>> {
    match args.callee(0)? {
        Function::Closure(closure) => Ok(closure),
        Function::Native(_) => Err(Failure::new(format!(
            "{} needs a function with named formals",
            args.function
        ))
        .hint("put the built-in in a FUNCTION")
        .into()),
    }
}

pub(crate) fn curry(args: &Args) -> Eval<Value> {
    let (signature, given) = (closure_of(args)?.signature.clone(), args.binding(1)?);
    let mut rest = Vec::new();
    for (name, fallback) in signature.formals.iter().zip(&signature.fallbacks) {
        rest.extend(
            given
                .get(args.cx, name)?
                .is_none()
                .then(|| (name.clone(), fallback.clone())),
        );
    }
    let (formals, fallbacks) = rest.into_iter().unzip();
    let kept = vec![
        (FUNCTION, args.actuals[0].clone()),
        (GIVEN, args.actuals[1].clone()),
    ];
    Ok(wrap(
        Wrapper::Curried(formals),
        fallbacks,
        kept,
        &args.caller.env,
        args.caller.span,
    ))
}

impl Wrapper {
    pub(crate) fn evaluate(&self, cx: &Cx, env: &Env, span: Span) -> Eval<Value> {
        let kept = |name: &str| select(cx, &env.statics, &name.into());
        let (Wrapper::Guard(formals, _) | Wrapper::Curried(formals)) = self;
        let Value::Function(function) = kept(FUNCTION)? else {
            return fail("a function is malformed");
        };
        let actuals = env
            .statics
            .clone()
            .only(Arc::new(formals.iter().cloned().collect()));
        let call = |actual: Value, dynamic: Binding| {
            let env = Env {
                statics: Binding::empty(),
                dynamic,
                frame: env.frame.clone(),
            };
            apply(
                cx,
                &function,
                Thunk::ready(actual),
                &Caller {
                    env,
                    span,
                    callee: span,
                    within: "".into(),
                },
            )
        };
        let Wrapper::Guard(_, parties) = self else {
            return call(
                Value::Binding(kept(GIVEN)?.to_binding("curry")?.over(actuals)),
                env.dynamic.clone(),
            );
        };
        let (proc, hiding) = (
            kept(TYPE)?.to_binding("a type")?,
            env.statics.get(cx, &STAMP.into())?,
        );
        let cast = Cast {
            parties: parties.clone(),
            hiding,
            env: env.clone(),
            span,
        };
        let parameters = Interface(select(cx, &proc, &"parameters".into())?.to_binding("a type")?);
        let checked = |name: &Name| {
            let (parameters, formal, actuals, env) = (
                parameters.clone(),
                name.clone(),
                actuals.clone(),
                env.clone(),
            );
            let actual = actuals
                .get(cx, name)?
                .unwrap_or_else(|| Thunk::ready(Value::Err));
            let subject = format!("{}({name})", parties.subject);
            Ok(cast.reversed(subject).lazily(&actual, move |cx| {
                parameter_type(cx, &parameters, &formal, &actuals, &env)
            }))
        };
        let part = |name: &str| {
            proc.value(cx, &name.into())?
                .map(|code| Type::of(cx, &instantiate(cx, &code, &actuals, env)?.1))
                .transpose()
        };
        // A formal that the PROC hides takes its default, whatever the caller happens to have in scope.
        let hidden = match &function {
            Function::Closure(closure) if proc.get(cx, &"needs".into())?.is_none() => {
                let further = closure
                    .signature
                    .formals
                    .iter()
                    .zip(&closure.signature.fallbacks)
                    .skip(formals.len());
                further
                    .filter(|(_, fallback)| matches!(fallback, Fallback::Default))
                    .map(|(name, _)| name.clone())
                    .collect()
            }
            _ => Default::default(),
        };
        let scope = Value::Binding(env.dynamic.clone().without(Arc::new(hidden)));
        let scope = part("needs")?.map_or(Ok(scope.clone()), |needs| {
            cast.reversed(format!("{}(...)", parties.subject))
                .apply(cx, scope, &needs)
        })?;
        let result = call(
            Value::List(formals.iter().map(checked).collect::<Eval<List>>()?),
            scope.to_binding("a scope")?,
        )?;
        cast.of_result(actuals.clone()).apply(
            cx,
            result,
            &part("result")?.unwrap_or(Type::Simple(Form::Any)),
        )
    }
}

fn parameter_type(
    cx: &Cx,
    parameters: &Interface,
    name: &Name,
    actuals: &Binding,
    env: &Env,
) -> Eval<Type> {
    match parameters.declared(cx, name, actuals, env)? {
        Declared::Of(wanted) => Ok(wanted),
        Declared::Constant(_) => fail("a type is malformed"),
    }
}

/// The declared type of a closure's formal, given those before it.
fn formal_type(
    cx: &Cx,
    closure: &Closure,
    index: usize,
    earlier: &Binding,
    caller: &Caller,
) -> Eval<Option<Type>> {
    let (code, name) = (closure.code.force(cx)?, &closure.signature.formals[index]);
    let kept = |name: &str| select(cx, &closure.kept, &name.into());
    match &code.lambda.body.kind {
        ExprKind::Wrapper(Wrapper::Guard(..)) => {
            let parameters = select(cx, &kept(TYPE)?.to_binding("a type")?, &"parameters".into())?;
            let wanted = parameter_type(
                cx,
                &Interface(parameters.to_binding("a type")?),
                name,
                earlier,
                &caller.env,
            )?;
            Ok(Some(if let Type::Sealing(name, stamp, _) = wanted {
                Type::Abstract(name, stamp)
            } else {
                wanted
            }))
        }
        ExprKind::Wrapper(Wrapper::Curried(_)) => {
            let Value::Function(Function::Closure(inner)) = kept(FUNCTION)? else {
                return Ok(None);
            };
            let index = inner
                .signature
                .formals
                .iter()
                .position(|formal| formal == name)
                .unwrap_or_default();
            formal_type(
                cx,
                &inner,
                index,
                &kept(GIVEN)?.to_binding("curry")?.over(earlier.clone()),
                caller,
            )
        }
        _ => {
            let written = code
                .lambda
                .annotations
                .as_ref()
                .and_then(|annotations| annotations.formals[index].wanted.as_ref());
            let env = Env::of_call(
                code.model.clone(),
                earlier.clone().over(closure.kept.clone()),
                caller,
            );
            written
                .map(|written| Type::of(cx, &eval(cx, written, &env)?))
                .transpose()
        }
    }
}

pub(crate) fn by_type(args: &Args) -> Eval<Value> {
    let (cx, closure, values) = (
        args.cx,
        closure_of(args)?,
        args.cx.force_all(&args.list(1)?)?,
    );
    let mut takers: Vec<Option<Name>> = vec![None; values.len()];
    let actuals = |takers: &[Option<Name>]| {
        Binding::record(
            takers
                .iter()
                .zip(&values)
                .filter_map(|(name, value)| Some((name.clone()?, Thunk::ready(value.clone())))),
        )
    };
    for (index, name) in closure.signature.formals.iter().enumerate() {
        let earlier = actuals(&takers).over(args.caller.env.whole_scope().only(Arc::new(
            closure.signature.formals[..index].iter().cloned().collect(),
        )));
        let Some(wanted) = formal_type(cx, &closure, index, &earlier, args.caller)? else {
            continue;
        };
        for (position, value) in values.iter().enumerate() {
            if !has_type(cx, value, &wanted, &args.caller.env)? {
                continue;
            }
            if let Some(other) = &takers[position] {
                return Err(ambiguous(format!(
                    "value {position} would do for both `{other}` and `{name}`"
                ))
                .into());
            } else if takers.contains(&Some(name.clone())) {
                return Err(ambiguous(format!("more than one value would do for `{name}`")).into());
            }
            takers[position] = Some(name.clone());
        }
    }
    if let Some(position) = takers.iter().position(Option::is_none) {
        return fail(format!(
            "by-type finds no formal for value {position}, which is {}",
            values[position].describe()
        ));
    }
    apply(
        cx,
        &Function::Closure(closure),
        Thunk::ready(Value::Binding(actuals(&takers))),
        args.caller,
    )
}

pub(crate) fn ambiguous(how: String) -> Failure {
    Failure::new(format!("by-type is ambiguous: {how}"))
        .hint("give one of them by name, with curry")
}
