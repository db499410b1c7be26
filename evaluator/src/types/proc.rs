//! `PROC` types, and how they are laid out as values.

use std::collections::BTreeSet;

use vesta_store::codec;

use super::interface::{Requirement, declaration, decode_names, instantiate};
use super::{Interface, Type};
use crate::diagnostics::failure::{Eval, fail};
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::eval::expressions::select;
use crate::syntax::ast::{Fallback, MemberRole, ProcType};
use crate::values::{Binding, Name, Thunk, Value};

/// The names of the formals, as a list in their order.
const FORMALS: &str = "formals";
/// The [`Fallback`] of each formal, encoded as one text.
const FALLBACKS: &str = "fallbacks";
/// The declarations of the formals, laid out as in an [`Interface`].
const PARAMETERS: &str = "parameters";
/// The declaration of the caller's scope. It is there only if the type has `...`.
const NEEDS: &str = "needs";
/// The declaration of the result.
const RESULT: &str = "result";

/// A `PROC` type, as a binding with the names above.
#[derive(Clone)]
pub(crate) struct Proc(pub(super) Binding);

/// The declarations of the formals of a `PROC` type.
#[derive(Clone)]
pub(super) struct FormalTypes(Interface);

impl Type {
    /// The value of `PROC(…) -> …`. Each declaration sees the formals before it.
    pub(crate) fn of_proc(written: &ProcType, env: &Env) -> Type {
        let mut earlier = BTreeSet::new();
        let mut parameters = Vec::new();
        for (name, code) in &written.formals {
            parameters.push((
                name.clone(),
                declaration(MemberRole::Typed, code, &earlier, env),
            ));
            earlier.insert(name.clone());
        }
        let formals = Value::list(written.formals.iter().map(|(name, _)| Value::text(name)));
        let fallbacks = Value::text(codec::encode(&written.fallbacks));
        let parameters = Value::Binding(Binding::record(parameters));
        let result = declaration(MemberRole::Typed, &written.result, &earlier, env);
        let parts = [
            (FORMALS.into(), Thunk::ready(formals)),
            (FALLBACKS.into(), Thunk::ready(fallbacks)),
            (PARAMETERS.into(), Thunk::ready(parameters)),
            (RESULT.into(), result),
        ];
        let needs = written.needs.as_ref().map(|code| {
            (
                NEEDS.into(),
                declaration(MemberRole::Typed, code, &earlier, env),
            )
        });
        Type::Proc(Proc(Binding::record(parts.into_iter().chain(needs))))
    }
}

impl Proc {
    pub(super) fn formals(&self, cx: &Cx) -> Eval<Vec<Name>> {
        decode_names(cx, &select(cx, &self.0, &FORMALS.into())?)
    }

    pub(super) fn fallbacks(&self, cx: &Cx) -> Eval<Vec<Fallback>> {
        let encoded = select(cx, &self.0, &FALLBACKS.into())?.to_bytes(cx, "a type")?;
        Ok(codec::decode(&encoded)?)
    }

    pub(super) fn formal_types(&self, cx: &Cx) -> Eval<FormalTypes> {
        let declarations = select(cx, &self.0, &PARAMETERS.into())?.to_binding("a type")?;
        Ok(FormalTypes(Interface(declarations)))
    }

    /// Whether the type has `...`.
    pub(super) fn takes_scope(&self, cx: &Cx) -> Eval<bool> {
        Ok(self.0.get(cx, &NEEDS.into())?.is_some())
    }

    /// The type of the caller's scope in a call with these `actuals`, if the type has `...`.
    pub(super) fn scope_type(&self, cx: &Cx, actuals: &Binding, env: &Env) -> Eval<Option<Type>> {
        self.declared_type(cx, NEEDS, actuals, env)
    }

    /// The type of the result of a call with these `actuals`.
    pub(super) fn result_type(&self, cx: &Cx, actuals: &Binding, env: &Env) -> Eval<Option<Type>> {
        self.declared_type(cx, RESULT, actuals, env)
    }

    fn declared_type(
        &self,
        cx: &Cx,
        part: &str,
        actuals: &Binding,
        env: &Env,
    ) -> Eval<Option<Type>> {
        let Some(declaration) = self.0.value(cx, &part.into())? else {
            return Ok(None);
        };
        let (_, value) = instantiate(cx, &declaration, actuals, env)?;
        Type::of(cx, &value).map(Some)
    }
}

impl FormalTypes {
    /// The type of the formal `name`, in a call whose earlier formals have these `actuals`.
    pub(super) fn get(&self, cx: &Cx, name: &Name, actuals: &Binding, env: &Env) -> Eval<Type> {
        match self.0.requirement(cx, name, actuals, env)? {
            Requirement::Typed(wanted) => Ok(wanted),
            Requirement::Constant(_) => fail("a type is malformed"),
        }
    }
}
