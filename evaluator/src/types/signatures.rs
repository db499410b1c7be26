//! Tells functions apart by the types that they declare.
//!
//! Whether a value has a `PROC` type is otherwise decided by its number of formals alone. That is
//! too little for `by-type` to choose between two instances of one generic module.

use super::by_type::formal_type;
use super::guard::guarded_type;
use super::interface::{Requirement, unwritten_call};
use super::proc::Proc;
use super::{Type, Wrapper};
use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::eval::expressions::type_of;
use crate::syntax::ast::{ExprKind, Form};
use crate::values::{Binding, Closure, Thunk};

/// Types may be recursive. Those that agree this far down are taken to agree.
const MAX_DEPTH: usize = 6;

/// Compares declared types. Where it cannot tell, its answer is yes.
pub(super) struct Signatures<'a> {
    pub cx: &'a Cx,
    pub env: &'a Env,
}

impl Signatures<'_> {
    /// Whether what `closure` declares allows it to have the type `wanted`.
    pub(super) fn may_have_type(&self, closure: &Closure, wanted: &Proc) -> Eval<bool> {
        let cx = self.cx;
        let code = closure.code.force(cx)?;
        let caller = unwritten_call(self.env.clone(), code.lambda.body.span);
        let nothing = Binding::empty();
        let mut formals = Vec::new();
        for index in 0..closure.signature.formals.len() {
            formals.push(self.or_any(formal_type(cx, closure, index, &nothing, &caller))?);
        }
        let written = code
            .lambda
            .annotations
            .as_ref()
            .and_then(|all| all.result.as_ref());
        let result = match (&code.lambda.body.kind, written) {
            (ExprKind::Wrapper(Wrapper::Guard { .. }), _) => {
                guarded_type(cx, &closure.kept)?.result_type(cx, &nothing, self.env)
            }
            (_, Some(written)) => {
                let env = Env::of_call(code.model.clone(), closure.kept.clone(), &caller);
                type_of(cx, written, &env).map(Some)
            }
            _ => Ok(None),
        };
        self.may_serve_as(&formals, &self.or_any(result)?, wanted, 0)
    }

    fn may_serve_as(
        &self,
        formals: &[Type],
        result: &Type,
        wanted: &Proc,
        depth: usize,
    ) -> Eval<bool> {
        let (wanted_formals, wanted_result) = self.parts_of(wanted)?;
        for (given, taken) in wanted_formals.iter().zip(formals) {
            if !self.may_flow(given, taken, depth)? {
                return Ok(false);
            }
        }
        self.may_flow(result, &wanted_result, depth)
    }

    fn parts_of(&self, proc: &Proc) -> Eval<(Vec<Type>, Type)> {
        let Signatures { cx, env } = *self;
        let nothing = Binding::empty();
        let types = proc.formal_types(cx)?;
        let formal = |name| self.or_any(types.get(cx, name, &nothing, env).map(Some));
        let names = proc.formals(cx)?;
        let formals = names.iter().map(formal).collect::<Eval<_>>()?;
        Ok((formals, self.or_any(proc.result_type(cx, &nothing, env))?))
    }

    /// Whether every value of the type `from` may have the type `to`.
    fn may_flow(&self, from: &Type, to: &Type, depth: usize) -> Eval<bool> {
        let cx = self.cx;
        let parts = |a: &Thunk, b: &Thunk| {
            self.may_flow(&Type::force(cx, a)?, &Type::force(cx, b)?, depth + 1)
        };
        let is_plain = |ty: &Type| match ty {
            Type::Simple(form) => *form != Form::Any,
            other => matches!(
                other,
                Type::List(_) | Type::Interface(_) | Type::Proc(_) | Type::Bridged(_)
            ),
        };
        match (from, to) {
            _ if depth > MAX_DEPTH => Ok(true),
            (Type::Tuple(a), Type::Tuple(b)) => {
                let mut pairs = a.iter().zip(b.iter());
                pairs.try_fold(a.len() == b.len(), |so_far, (a, b)| {
                    Ok(so_far && parts(a, b)?)
                })
            }
            _ if !is_plain(from) || !is_plain(to) => Ok(true),
            (Type::Simple(a), Type::Simple(b)) => Ok(a == b),
            (Type::Bridged(a), Type::Bridged(b)) => Ok(a == b),
            (Type::List(a), Type::List(b)) => parts(a, b),
            (Type::Proc(a), Type::Proc(b)) => {
                let (formals, result) = self.parts_of(a)?;
                self.may_serve_as(&formals, &result, b, depth + 1)
            }
            (Type::Interface(a), Type::Interface(b)) => {
                for name in b.0.names(cx)?.iter() {
                    if a.0.get(cx, name)?.is_none() {
                        return Ok(false);
                    }
                    let [a, b] = [a, b].map(|interface| {
                        let required = interface.requirement(cx, name, &Binding::empty(), self.env);
                        self.or_any(required.map(|required| match required {
                            Requirement::Typed(ty) => Some(ty),
                            Requirement::Constant(_) => None,
                        }))
                    });
                    if !self.may_flow(&a?, &b?, depth + 1)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            _ => Ok(false),
        }
    }

    /// A type that depends on a value cannot be worked out without one, and counts as `ANY`.
    fn or_any(&self, ty: Eval<Option<Type>>) -> Eval<Type> {
        let known = match ty {
            Err(Halt::Failed(_)) if !self.cx.is_speculating() => {
                if let Some(call) = &self.env.frame.recorded {
                    call.note_caught_failure();
                }
                None
            }
            other => other?,
        };
        Ok(known.unwrap_or(Type::Simple(Form::Any)))
    }
}
