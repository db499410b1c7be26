//! The meaning of each kind of expression.

use std::sync::Arc;

use crate::builtins;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::diagnostics::hints;
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::stack::with_room;
use crate::syntax::Span;
use crate::syntax::ast::{Arm, Expr, ExprKind, Form, Lambda, Part};
use crate::types::{self, Cast, Interface, Type};
use crate::values::{
    Binding, Closure, Code, Function, Identity, Lazy, List, Name, Origin, Text, Thunk, Value,
};

pub(crate) fn eval(cx: &Cx, expr: &Expr, env: &Env) -> Eval<Value> {
    let value = with_room(|| match &expr.kind {
        ExprKind::Variable(name) => variable(cx, name, env, expr.span),
        ExprKind::Int(int) => Ok(Value::Int(*int)),
        ExprKind::Text(text) => Ok(Value::Text(Text::new(text.clone()))),
        ExprKind::List(items) => Ok(Value::List(
            items.iter().map(|item| delay(item, env)).collect(),
        )),
        ExprKind::Block(groups) => block(cx, groups, env),
        ExprKind::Let(binding, body) => {
            let binding = eval(cx, binding, env)?
                .to_binding("LET")
                .map_err(|halt| halt.at(env, binding.span))?;
            eval(cx, body, &extended(env, binding))
        }
        ExprKind::If(arms, otherwise) => {
            for (test, branch) in arms {
                if eval(cx, test, env)?
                    .to_bool("IF")
                    .map_err(|halt| halt.at(env, test.span))?
                {
                    return eval(cx, branch, env);
                }
            }
            eval(cx, otherwise, env)
        }
        ExprKind::Function(lambda) => Ok(closure(lambda, env, expr.span)),
        ExprKind::Select(operand, name, span) => {
            let selected = match eval(cx, operand, env)? {
                interface @ Value::Type(..) => {
                    Interface::of(cx, &interface)?.constant(cx, name, env)
                }
                other => select(
                    cx,
                    &other
                        .to_binding("`$`")
                        .map_err(|halt| halt.at(env, operand.span))?,
                    name,
                ),
            };
            selected.map_err(|halt| halt.at(env, *span))
        }
        ExprKind::Apply {
            function,
            actual,
            within,
        } => match eval(cx, function, env)? {
            Value::Function(callee) => {
                let caller = Caller {
                    env: env.clone(),
                    span: expr.span,
                    callee: function.span,
                    within: within.clone(),
                };
                apply(cx, &callee, delay(actual, env), &caller)
            }
            other => Err(hints::not_a_function(&other, actual, env).into()),
        },
        ExprKind::Type(form, parts) => {
            let parts: List = parts.iter().map(|part| delay(part, env)).collect();
            let written = match form {
                Form::List => Type::List(parts[0].clone()),
                Form::Tuple => Type::Tuple(parts),
                Form::Union => Type::Union(parts),
                simple => Type::Simple(*simple),
            };
            Ok(written.into_value())
        }
        ExprKind::Interface(groups) => {
            Ok(Type::Interface(Interface::written(cx, groups, env)?).into_value())
        }
        ExprKind::Proc(proc) => Ok(Type::of_proc(proc, env).into_value()),
        ExprKind::As(value, wanted, sealing) => {
            let inputs = match env.frame.caller {
                // The model's UID settles them all, so none need be evaluated.
                None => Binding::record(
                    env.frame
                        .model
                        .uid
                        .map(|uid| ("".into(), Thunk::ready(Value::text(uid.to_string())))),
                ),
                Some(_) => env
                    .whole_scope()
                    .only(sealing.inputs.clone())
                    .without(Arc::new(["SOURCES".into()].into())),
            };
            let cast = Cast::hiding(
                &sealing.subject,
                types::stamp(Some(sealing.site), inputs),
                env,
                wanted.span,
            );
            cast.apply(cx, eval(cx, value, env)?, &type_of(cx, wanted, env)?)
        }
        ExprKind::Rec(parts) => Ok(Value::Binding(
            cx.session()
                .cycles
                .tie(|whole| named(parts, &extended(env, whole))),
        )),
        ExprKind::Case(value, arms) => case(cx, eval(cx, value, env)?, arms, env),
        ExprKind::But(value, name, otherwise) => but(cx, value, name, otherwise, env),
        ExprKind::Wrapper(wrapper) => wrapper.evaluate(cx, env, expr.span),
    });
    value.map_err(|halt| halt.at(env, expr.span))
}

pub(crate) fn type_of(cx: &Cx, expr: &Expr, env: &Env) -> Eval<Type> {
    Type::of(cx, &eval(cx, expr, env)?).map_err(|halt| halt.at(env, expr.span))
}

fn case(cx: &Cx, value: Value, arms: &[Arm], env: &Env) -> Eval<Value> {
    for Arm { name, wanted, body } in arms {
        if types::has_type(cx, &value, &type_of(cx, wanted, env)?, env)? {
            return eval(
                cx,
                body,
                &extended(env, Binding::record([(name.clone(), Thunk::ready(value))])),
            );
        }
    }
    Err(
        Failure::new(format!("no arm of this CASE takes {}", value.describe()))
            .hint("an arm of type ANY takes the rest")
            .into(),
    )
}

fn but(cx: &Cx, value: &Expr, name: &Option<Name>, otherwise: &Expr, env: &Env) -> Eval<Value> {
    let outcome = cx.catch(|| eval(cx, value, env));
    let Err(Halt::Failed(Failure(details))) = &outcome else {
        return outcome;
    };
    let Some(message) = &details.raised else {
        return outcome;
    };
    env.frame
        .recorded
        .iter()
        .for_each(|call| call.note_caught_failure());
    eval(
        cx,
        otherwise,
        &extended(
            env,
            Binding::record(
                name.clone()
                    .map(|name| (name, Thunk::ready(Value::text(message)))),
            ),
        ),
    )
}

fn named(parts: &[Part], env: &Env) -> Binding {
    Binding::written(parts.iter().filter_map(|part| {
        let (name, span) = part.name.as_ref()?;
        Some((name.clone(), delay(&part.value, env), Some(env.site(*span))))
    }))
}

fn delay(expr: &Arc<Expr>, env: &Env) -> Thunk {
    match &expr.kind {
        ExprKind::Int(int) => Thunk::ready(Value::Int(*int)),
        ExprKind::Text(text) => Thunk::ready(Value::Text(Text::new(text.clone()))),
        ExprKind::List(items) if items.len() < 8 => with_room(|| {
            Thunk::ready(Value::List(
                items.iter().map(|item| delay(item, env)).collect(),
            ))
        }),
        _ => {
            let (expr, env) = (expr.clone(), env.clone());
            Thunk::new(move |cx| eval(cx, &expr, &env))
        }
    }
}

fn extended(env: &Env, binding: Binding) -> Env {
    Env {
        statics: binding.over(env.statics.clone()),
        ..env.clone()
    }
}

fn variable(cx: &Cx, name: &Name, env: &Env, span: Span) -> Eval<Value> {
    let statically = match env.statics.value(cx, name)? {
        Some(Value::Err) => Some(Value::Err),
        Some(value) => return Ok(value),
        None => None,
    };
    if let Some(builtin) = builtins::named(name) {
        return Ok(builtin);
    }
    let Some(dynamically) = env.dynamic.value(cx, name)? else {
        return statically.ok_or_else(|| hints::unbound(cx, name, env).into());
    };
    cx.took_from_scope(name, &env.dynamic, env, span)?;
    Ok(dynamically)
}

pub(crate) fn select(cx: &Cx, binding: &Binding, name: &Name) -> Eval<Value> {
    binding
        .value(cx, name)?
        .ok_or_else(|| hints::no_such_name(cx, name, binding).into())
}

fn block(cx: &Cx, groups: &[Vec<Part>], env: &Env) -> Eval<Value> {
    if let [group] = groups
        && let [Part { name: None, value }] = &group[..]
    {
        return eval(cx, value, env);
    }
    let mut whole: Option<Binding> = None;
    for parts in groups {
        whole = Some(match whole {
            None => group(cx, parts, env)?,
            Some(earlier) => group(cx, parts, &extended(env, earlier.clone()))?.over(earlier),
        });
    }
    Ok(whole.map_or(Value::List(List::default()), Value::Binding))
}

fn group(cx: &Cx, parts: &[Part], env: &Env) -> Eval<Binding> {
    let mut layers = Vec::new();
    for run in parts.chunk_by(|a, b| a.name.is_some() && b.name.is_some()) {
        layers.push(match run {
            [Part { name: None, value }] => {
                let (expr, env) = (value.clone(), env.clone());
                Lazy::new(move |cx| {
                    let value = eval(cx, &expr, &env)?;
                    value.as_binding().ok_or_else(|| {
                        let message = format!(
                            "a part without a name must be a binding, not {}",
                            value.describe()
                        );
                        let failure = Failure::new(message)
                            .hint("write name = value; a list goes in round brackets");
                        Halt::from(failure).at(&env, expr.span)
                    })
                })
            }
            parts => Lazy::ready(named(parts, env)),
        });
    }
    Ok(Binding::overriding(cx.force_all(&layers)?))
}

fn closure(lambda: &Arc<Lambda>, env: &Env, span: Span) -> Value {
    let kept = env.statics.clone().only(lambda.kept.clone());
    let model = env.frame.model.clone();
    let defining_model = model.uid.filter(|_| env.frame.caller.is_none());
    let identity = defining_model.map(|model| Identity {
        origin: Origin {
            model,
            position: span.start,
        },
        kept: Lazy::ready(kept.clone()),
    });
    Value::Function(Function::Closure(Arc::new(Closure {
        signature: lambda.signature.clone(),
        kept,
        code: Lazy::ready(Code {
            lambda: lambda.clone(),
            model,
        }),
        defining_model,
        identity: Lazy::ready(identity),
    })))
}
