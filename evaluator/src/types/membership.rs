//! Decides whether a value has a type, and which alternative of a union it has.
//!
//! Looking into a value evaluates it, which may run a tool. So the tests go from cheap to costly:
//! first the outermost level, then an interface's constants, and only then all the rest.

use std::sync::Arc;

use super::cast::CastDirection;
use super::interface::Requirement;
use super::signatures::Signatures;
use super::{Interface, Type};
use crate::builtins::equal;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::syntax::ast::Form;
use crate::values::{Function, Thunk, Value};

/// Two types that agree this many levels down are taken to agree. Types may be recursive, so there
/// must be a limit. It is a round figure, and the work may grow exponentially with it.
const MAX_DEPTH_COMPARED: usize = 8;

/// Whether `value` has the type `wanted`, as `CASE` and `by-type` ask. This evaluates as much of
/// `value` as the answer takes. A function has any `PROC` type that it has enough formals for.
pub(crate) fn has_type(cx: &Cx, value: &Value, wanted: &Type, env: &Env) -> Eval<bool> {
    test_type(cx, value, wanted, env, false)
}

/// Like [`has_type`], but a function must not declare anything that rules the type out.
pub(super) fn has_declared_type(cx: &Cx, value: &Value, wanted: &Type, env: &Env) -> Eval<bool> {
    test_type(cx, value, wanted, env, true)
}

fn test_type(
    cx: &Cx,
    value: &Value,
    wanted: &Type,
    env: &Env,
    compares_signatures: bool,
) -> Eval<bool> {
    if let Type::Inferred(inferred) = wanted {
        return test_type(
            cx,
            value,
            &Type::force(cx, inferred)?,
            env,
            compares_signatures,
        );
    }
    let test = TypeTest {
        cx,
        env,
        direction: CastDirection::Outward,
        compares_signatures,
    };
    test.matches(value, wanted)
}

/// What stays the same while a value and its parts are tested against a type.
pub(super) struct TypeTest<'a> {
    pub cx: &'a Cx,
    /// The environment from which an interface's declarations are evaluated.
    pub env: &'a Env,
    /// Says whether a value of a [`Type::Sealing`] is yet to be sealed, or is sealed already.
    pub direction: CastDirection,
    pub compares_signatures: bool,
}

impl TypeTest<'_> {
    /// The type to check `value` against: `wanted` itself, or one of its alternatives if it is a
    /// union. Returns `None` if not even the outermost level of `value` matches.
    ///
    /// This looks inside the value only if a union leaves a choice. The last candidate is chosen
    /// without a test, so the caller must still check the value's parts.
    pub(super) fn choose(&self, value: &Value, wanted: &Type) -> Eval<Option<Type>> {
        let mut candidates = self.candidates(value, wanted)?;
        if candidates.len() > 1 {
            // A constant that serves as a tag settles most choices without evaluating the rest.
            let mut tagged = Vec::new();
            for candidate in &candidates {
                if self.constants_match(value, candidate)? {
                    tagged.push(candidate.clone());
                }
            }
            if !tagged.is_empty() {
                candidates = tagged;
            }
        }
        let last = candidates.pop();
        for candidate in candidates {
            if self.parts_match(value, &candidate)? {
                return Ok(Some(candidate));
            }
        }
        Ok(last)
    }

    /// Whether `value` has the type `wanted` throughout.
    fn matches(&self, value: &Value, wanted: &Type) -> Eval<bool> {
        match self.choose(value, wanted)? {
            Some(chosen) => self.cx.deeper(|| self.parts_match(value, &chosen)),
            None => Ok(false),
        }
    }

    /// The alternatives of `wanted` that the outermost level of `value` matches. None is a union.
    fn candidates(&self, value: &Value, wanted: &Type) -> Eval<Vec<Type>> {
        let cx = self.cx;
        let among = |part: &Thunk| cx.deeper(|| self.candidates(value, &Type::force(cx, part)?));
        let matches = match (wanted, value) {
            (Type::Union(parts), _) => {
                let mut candidates = Vec::new();
                for part in parts.iter() {
                    candidates.extend(among(part)?);
                }
                return Ok(candidates);
            }
            (Type::Simple(Form::Any) | Type::Inferred(_), _)
            | (Type::Simple(Form::Bool), Value::Bool(_))
            | (Type::Simple(Form::Int), Value::Int(_))
            | (Type::Simple(Form::Text), Value::Text(_))
            | (Type::Simple(Form::Type), Value::Type(..))
            | (Type::List(_), Value::List(_))
            | (Type::Proc(_), Value::Function(Function::Native(_))) => true,
            (Type::Tuple(parts), Value::List(items)) => items.len() == parts.len(),
            // The empty binding is also the empty list.
            (Type::List(_), Value::Binding(binding)) => binding.is_empty(cx)?,
            (Type::Tuple(parts), Value::Binding(binding)) => {
                parts.is_empty() && binding.is_empty(cx)?
            }
            (Type::Interface(interface), _) => match value.as_binding() {
                Some(binding) => interface.first_missing_name(cx, &binding)?.is_none(),
                None => false,
            },
            (Type::Proc(proc), Value::Function(Function::Closure(closure))) => {
                closure.signature.formals.len() >= proc.formals(cx)?.len()
                    && (!self.compares_signatures
                        || Signatures { cx, env: self.env }.may_have_type(closure, proc)?)
            }
            (Type::Sealing(_, hidden), _) if self.direction == CastDirection::Outward => {
                !among(hidden)?.is_empty()
            }
            (Type::Abstract(opaque) | Type::Sealing(opaque, _), _) => {
                opaque.unseal(cx, value)?.is_some()
            }
            // The bridge itself decides which of its versions it accepts.
            (Type::Bridged(wanted), Value::Opaque(kind, _)) => {
                kind.bridge == wanted.bridge && kind.name == wanted.name
            }
            _ => false,
        };
        Ok(if matches {
            vec![wanted.clone()]
        } else {
            Vec::new()
        })
    }

    /// Whether the parts of `value` match those of `wanted`, which is one of its candidates.
    fn parts_match(&self, value: &Value, wanted: &Type) -> Eval<bool> {
        match wanted {
            Type::List(element) => self.items_match(value, std::iter::repeat(element)),
            Type::Tuple(parts) => self.items_match(value, parts.iter()),
            Type::Interface(interface) => {
                if !self.constants_match(value, wanted)? {
                    return Ok(false);
                }
                for (member, requirement) in &self.requirements(value, interface)? {
                    if let Requirement::Typed(wanted) = requirement
                        && !self.part_matches(member, wanted)?
                    {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            _ => Ok(true),
        }
    }

    fn items_match<'t>(&self, list: &Value, types: impl Iterator<Item = &'t Thunk>) -> Eval<bool> {
        let items = list.to_list(self.cx, "a list")?;
        for (item, wanted) in items.iter().zip(types) {
            if !self.part_matches(item, &Type::force(self.cx, wanted)?)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// A part whose type is `ANY` is not evaluated.
    fn part_matches(&self, part: &Thunk, wanted: &Type) -> Eval<bool> {
        match wanted {
            Type::Simple(Form::Any) => Ok(true),
            _ => self.matches(&part.force(self.cx)?, wanted),
        }
    }

    /// Whether `value` has the constants that `wanted` declares, if that is an interface.
    fn constants_match(&self, value: &Value, wanted: &Type) -> Eval<bool> {
        let Type::Interface(interface) = wanted else {
            return Ok(true);
        };
        for (member, requirement) in &self.requirements(value, interface)? {
            if let Requirement::Constant(constant) = requirement
                && !is_constant(self.cx, &member.force(self.cx)?, constant)?
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Each member of the binding `value` that `interface` declares, with what is required of it.
    fn requirements(
        &self,
        value: &Value,
        interface: &Interface,
    ) -> Eval<Vec<(Thunk, Requirement)>> {
        let cx = self.cx;
        let binding = value.to_binding("an interface")?;
        let declared = Arc::new(interface.0.names(cx)?.iter().cloned().collect());
        let members = binding.clone().only(declared).entries(cx)?;
        let mut requirements = Vec::new();
        for (name, member) in members {
            requirements.push((
                member,
                interface.requirement(cx, &name, &binding, self.env)?,
            ));
        }
        Ok(requirements)
    }
}

/// Whether `value` is the `constant` that an interface declares.
pub(super) fn is_constant(cx: &Cx, value: &Value, constant: &Value) -> Eval<bool> {
    if let (Value::Type(..), Value::Type(..)) = (value, constant) {
        return may_be_same(cx, &Type::of(cx, value)?, &Type::of(cx, constant)?, 0);
    }
    let value = Thunk::ready(value.clone());
    let constant = Thunk::ready(constant.clone());
    equal(cx, &value, &constant)
}

/// Whether a binding's type `found` may be the type `wanted` that its interface gives as a
/// constant. Unions, interfaces and `PROC`s can be written in many ways, so this errs towards yes,
/// and only the checker compares those in full.
fn may_be_same(cx: &Cx, found: &Type, wanted: &Type, depth: usize) -> Eval<bool> {
    if depth > MAX_DEPTH_COMPARED {
        return Ok(true);
    }
    let compare_parts = |a: &Thunk, b: &Thunk| {
        may_be_same(cx, &Type::force(cx, a)?, &Type::force(cx, b)?, depth + 1)
    };
    match (found, wanted) {
        (Type::Abstract(a), Type::Abstract(b) | Type::Sealing(b, _)) if a.name == b.name => {
            equal(cx, &a.identity, &b.identity)
        }
        (_, Type::Sealing(_, hidden)) => {
            may_be_same(cx, found, &Type::force(cx, hidden)?, depth + 1)
        }
        (Type::Inferred(_) | Type::Union(_), _)
        | (_, Type::Inferred(_) | Type::Union(_))
        | (Type::Proc(_), Type::Proc(_)) => Ok(true),
        (Type::Simple(a), Type::Simple(b)) => Ok(a == b),
        (Type::List(a), Type::List(b)) => compare_parts(a, b),
        (Type::Tuple(a), Type::Tuple(b)) if a.len() == b.len() => {
            for (a, b) in a.iter().zip(b.iter()) {
                if !compare_parts(a, b)? {
                    return Ok(false);
                }
            }
            Ok(true)
        }
        (Type::Interface(a), Type::Interface(b)) => Ok(a.0.names(cx)? == b.0.names(cx)?),
        (Type::Bridged(a), Type::Bridged(b)) => Ok(a == b),
        _ => Ok(false),
    }
}
