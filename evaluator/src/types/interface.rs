//! Interfaces, and the declarations that both they and `PROC` types are made of.
//!
//! A declaration may use earlier names, as `zero: T` does in `INTERFACE { T: TYPE; zero: T }`. So
//! it is kept as code, and is evaluated anew for each binding that is checked against it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::Type;
use crate::builtins;
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::expressions::{eval, select};
use crate::syntax::Span;
use crate::syntax::ast::{Form, Lambda, Member, MemberRole};
use crate::values::{Binding, Closure, Code, Function, Name, Thunk, Value};

/// An interface, as a binding from each name to its [`declaration`]. That is why `union` and the
/// other operations on bindings work on interfaces.
#[derive(Clone)]
pub(crate) struct Interface(pub Binding);

/// What an interface requires of one member of a binding.
pub(super) enum Requirement {
    /// The member may be any value of this type.
    Typed(Type),
    /// The member must be this value.
    Constant(Value),
}

/// Encodes a declaration as a list of three values: the number of its role, a closure whose body
/// is its `code`, and those of the `earlier` names that the code uses.
pub(super) fn declaration(
    role: MemberRole,
    code: &Arc<Lambda>,
    earlier: &BTreeSet<Name>,
    env: &Env,
) -> Thunk {
    // Unlike a function, a declaration also keeps dynamic names. They all become static names of
    // the closure, so those that a built-in hides here must be left out.
    let dynamic_names = code
        .kept
        .iter()
        .filter(|name| builtins::named(name).is_none())
        .cloned()
        .collect();
    let statics = env.statics.clone().only(code.kept.clone());
    let dynamic = env.dynamic.clone().only(Arc::new(dynamic_names));
    let closure = Closure::unnamed(code.clone(), statics.over(dynamic), env);
    Thunk::ready(Value::list([
        Value::Int(role as i64),
        Value::Function(Function::Closure(Arc::new(closure))),
        Value::list(earlier.intersection(&code.kept).map(Value::text)),
    ]))
}

/// Evaluates the code of a [`declaration`], taking the earlier names from `members`. Returns the
/// number of the declaration's role, and the value of its code.
pub(super) fn instantiate(
    cx: &Cx,
    declaration: &Value,
    members: &Binding,
    env: &Env,
) -> Eval<(i64, Value)> {
    let parts = cx.force_all(&declaration.to_list(cx, "a type")?)?;
    let [role, Value::Function(Function::Closure(closure)), uses] = &parts[..] else {
        return fail("a type is malformed");
    };
    let uses = decode_names(cx, uses)?;
    let Code { lambda, model } = closure.code.force(cx)?;
    let earlier = members.clone().only(Arc::new(uses));
    let statics = earlier.over(closure.kept.clone());
    // No call is written anywhere, so the caller has an empty span.
    let nowhere = Span { start: 0, end: 0 };
    let inner = Env::of_call(model, statics, &unwritten_call(env.clone(), nowhere));
    let role = role.to_int("a type")?;
    let value = cx.deeper(|| eval(cx, &lambda.body, &inner))?;
    Ok((role, value))
}

/// The names in a list of texts that is part of a type.
pub(super) fn decode_names<C: FromIterator<Name>>(cx: &Cx, list: &Value) -> Eval<C> {
    list.to_list(cx, "a type")?
        .iter()
        .map(|name| name.force(cx)?.to_bytes(cx, "a type").map(Name))
        .collect()
}

/// The caller of a call that the evaluator makes by itself. Its failures are shown at `span`.
pub(super) fn unwritten_call(env: Env, span: Span) -> Caller {
    Caller {
        env,
        span,
        callee: span,
        within: "".into(),
    }
}

impl Interface {
    /// The value of `INTERFACE { … }`. Each group, up to a `;`, sees the names of those before it.
    pub(crate) fn written(cx: &Cx, groups: &[Vec<Member>], env: &Env) -> Eval<Interface> {
        let mut declarations: BTreeMap<Name, Thunk> = BTreeMap::new();
        for group in groups {
            let earlier: BTreeSet<Name> = declarations.keys().cloned().collect();
            for member in group {
                let declared = declaration(member.role, &member.code, &earlier, env);
                if let Some((name, _)) = &member.name {
                    declarations.insert(name.clone(), declared);
                    continue;
                }
                // Each name of an included interface is declared by the inclusion as a whole.
                let included = Interface::included(cx, &declared, &earlier, env)?;
                for name in included.0.names(cx)?.iter() {
                    declarations.insert(name.clone(), declared.clone());
                }
            }
        }
        Ok(Interface(Binding::record(declarations)))
    }

    /// The interface that the declaration `inclusion` includes, with `ANY` for each of the
    /// `earlier` names. That is good enough for finding out which names it has.
    fn included(
        cx: &Cx,
        inclusion: &Thunk,
        earlier: &BTreeSet<Name>,
        env: &Env,
    ) -> Eval<Interface> {
        let any = Thunk::ready(Type::Simple(Form::Any).into_value());
        let stand_ins = Binding::record(earlier.iter().map(|name| (name.clone(), any.clone())));
        let (_, value) = instantiate(cx, &inclusion.force(cx)?, &stand_ins, env)?;
        Interface::of(cx, &value)
    }

    /// Decodes `value`, which must be an interface.
    pub(crate) fn of(cx: &Cx, value: &Value) -> Eval<Interface> {
        match Type::of(cx, value)? {
            Type::Interface(interface) => Ok(interface),
            other => {
                let found = other.describe(cx)?;
                fail(format!("an interface is needed here, not {found}"))
            }
        }
    }

    /// What this interface requires of `name`, in a binding that has these `members`.
    pub(super) fn requirement(
        &self,
        cx: &Cx,
        name: &Name,
        members: &Binding,
        env: &Env,
    ) -> Eval<Requirement> {
        let (role, value) = instantiate(cx, &select(cx, &self.0, name)?, members, env)?;
        if role == MemberRole::Typed as i64 {
            Ok(Requirement::Typed(Type::of(cx, &value)?))
        } else if role == MemberRole::Constant as i64 {
            Ok(Requirement::Constant(value))
        } else {
            // The value is an included interface, which has the name's real declaration.
            cx.deeper(|| Interface::of(cx, &value)?.requirement(cx, name, members, env))
        }
    }

    /// The first name that this interface declares and `binding` does not have.
    pub(super) fn first_missing_name(&self, cx: &Cx, binding: &Binding) -> Eval<Option<Name>> {
        for name in self.0.names(cx)?.iter() {
            if binding.get(cx, name)?.is_none() {
                return Ok(Some(name.clone()));
            }
        }
        Ok(None)
    }

    /// The value of `I$name`, which must be a constant. With no binding at hand, any earlier names
    /// that it uses must be constants too.
    pub(crate) fn constant(&self, cx: &Cx, name: &Name, env: &Env) -> Eval<Value> {
        let lazy_constant = |name: Name| {
            let interface = self.clone();
            let env = env.clone();
            Thunk::new(move |cx| interface.constant(cx, &name, &env))
        };
        let names = self.0.names(cx)?;
        let constants = names
            .iter()
            .map(|name| (name.clone(), lazy_constant(name.clone())));
        match self.requirement(cx, name, &Binding::record(constants), env)? {
            Requirement::Constant(value) => Ok(value),
            Requirement::Typed(_) => {
                let message = format!("the interface gives `{name}` a type, and no value");
                let hint = "select it from a binding that has the interface";
                Err(Failure::new(message).hint(hint).into())
            }
        }
    }
}
