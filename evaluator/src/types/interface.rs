//! Interfaces and `PROC` types. A declaration may use earlier names, so it is code that waits for their values.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Type;
use crate::builtins;
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::expressions::{eval, select};
use crate::syntax::Span;
use crate::syntax::ast::{Form, Lambda, Member, ProcType, Role};
use crate::values::{Binding, Closure, Code, Function, Lazy, Name, Thunk, Value};

/// By name, each declaration: its role, its code, and the names that it sees.
#[derive(Clone)]
pub(crate) struct Interface(pub Binding);

pub(crate) enum Declared {
    Of(Type),
    Constant(Value),
}

fn declaration(role: Role, code: &Arc<Lambda>, sees: &BTreeSet<Name>, env: &Env) -> Thunk {
    let dynamic = code
        .kept
        .iter()
        .filter(|name| builtins::named(name).is_none())
        .cloned()
        .collect();
    let kept = env
        .statics
        .clone()
        .only(code.kept.clone())
        .over(env.dynamic.clone().only(Arc::new(dynamic)));
    let closure = Closure::unnamed(code.clone(), kept, env);
    let seen = Value::list(sees.intersection(&code.kept).map(Value::text));
    Thunk::ready(Value::list([
        Value::Int(role as i64),
        Value::Function(Function::Closure(Arc::new(closure))),
        seen,
    ]))
}

/// The role of `declaration`, and the value of its code among `members`.
pub(super) fn instantiate(
    cx: &Cx,
    declaration: &Value,
    members: &Binding,
    env: &Env,
) -> Eval<(i64, Value)> {
    let [role, Value::Function(Function::Closure(closure)), sees] =
        &cx.force_all(&declaration.to_list(cx, "a type")?)?[..]
    else {
        return fail("a type is malformed");
    };
    let sees = sees
        .to_list(cx, "a type")?
        .iter()
        .map(|name| name.force(cx)?.to_bytes(cx, "a type").map(Name))
        .collect::<Eval<_>>()?;
    let Code { lambda, model } = closure.code.force(cx)?;
    let (statics, span) = (
        members
            .clone()
            .only(Arc::new(sees))
            .over(closure.kept.clone()),
        Span { start: 0, end: 0 },
    );
    let inner = Env::of_call(
        model,
        statics,
        &Caller {
            env: env.clone(),
            span,
            callee: span,
            within: "".into(),
        },
    );
    Ok((
        role.to_int("a type")?,
        cx.deeper(|| eval(cx, &lambda.body, &inner))?,
    ))
}

impl Interface {
    pub(crate) fn written(cx: &Cx, groups: &[Vec<Member>], env: &Env) -> Eval<Interface> {
        let mut all: BTreeMap<Name, Thunk> = BTreeMap::new();
        for group in groups {
            let earlier: BTreeSet<Name> = all.keys().cloned().collect();
            for Member { name, role, code } in group {
                let declared = declaration(*role, code, &earlier, env);
                let names = match name {
                    Some((name, _)) => [name.clone()].into(),
                    None => {
                        // Any types will do for finding out which names it has.
                        let any = Thunk::ready(Type::Simple(Form::Any).into_value());
                        let stand_ins =
                            Binding::record(earlier.iter().map(|name| (name.clone(), any.clone())));
                        Interface::of(
                            cx,
                            &instantiate(cx, &declared.force(cx)?, &stand_ins, env)?.1,
                        )?
                        .0
                        .names(cx)?
                    }
                };
                all.extend(names.iter().map(|name| (name.clone(), declared.clone())));
            }
        }
        Ok(Interface(Binding::record(all)))
    }

    pub(crate) fn of(cx: &Cx, value: &Value) -> Eval<Interface> {
        match Type::of(cx, value)? {
            Type::Interface(interface) => Ok(interface),
            other => fail(format!(
                "an interface is needed here, not {}",
                other.describe(cx)?
            )),
        }
    }

    /// What it says of `name`, for a binding with these `members`.
    pub(crate) fn declared(
        &self,
        cx: &Cx,
        name: &Name,
        members: &Binding,
        env: &Env,
    ) -> Eval<Declared> {
        let (role, value) = instantiate(cx, &select(cx, &self.0, name)?, members, env)?;
        match role {
            _ if role == Role::Typed as i64 => Type::of(cx, &value).map(Declared::Of),
            _ if role == Role::Constant as i64 => Ok(Declared::Constant(value)),
            _ => cx.deeper(|| Interface::of(cx, &value)?.declared(cx, name, members, env)),
        }
    }

    /// `I$name`.
    pub(crate) fn constant(&self, cx: &Cx, name: &Name, env: &Env) -> Eval<Value> {
        let member = |other: &Name| {
            let (interface, other, env) = (self.clone(), other.clone(), env.clone());
            (
                other.clone(),
                Lazy::new(move |cx| interface.constant(cx, &other, &env)),
            )
        };
        match self.declared(
            cx,
            name,
            &Binding::record(self.0.names(cx)?.iter().map(member)),
            env,
        )? {
            Declared::Constant(value) => Ok(value),
            Declared::Of(_) => Err(Failure::new(format!(
                "the interface gives `{name}` a type, and no value"
            ))
            .hint("select it from a binding that has the interface")
            .into()),
        }
    }
}

impl Type {
    pub(crate) fn of_proc(
        ProcType {
            formals,
            fallbacks,
            needs,
            result,
        }: &ProcType,
        env: &Env,
    ) -> Type {
        let (mut earlier, mut parameters) = (BTreeSet::new(), Vec::new());
        for (name, code) in formals {
            parameters.push((name.clone(), declaration(Role::Typed, code, &earlier, env)));
            earlier.insert(name.clone());
        }
        let parts = [
            (
                "formals",
                Some(Thunk::ready(Value::list(
                    formals.iter().map(|(name, _)| Value::text(name)),
                ))),
            ),
            (
                "fallbacks",
                Some(Thunk::ready(Value::text(vesta_store::codec::encode(
                    fallbacks,
                )))),
            ),
            (
                "parameters",
                Some(Thunk::ready(Value::Binding(Binding::record(parameters)))),
            ),
            (
                "needs",
                needs
                    .as_ref()
                    .map(|code| declaration(Role::Typed, code, &earlier, env)),
            ),
            (
                "result",
                Some(declaration(Role::Typed, result, &earlier, env)),
            ),
        ];
        Type::Proc(Binding::record(
            parts
                .into_iter()
                .filter_map(|(name, part)| Some((name.into(), part?))),
        ))
    }
}
