//! Checks the calls of built-in functions.
//!
//! A call is first checked against the fixed signature in [`signatures`]. Many results depend on
//! the actuals, as that of `head` does, and for those a rule in [`scalars`], [`lists`],
//! [`bindings`], [`functions`] or [`bridges`] gives a more precise type. A rule that knows too
//! little about its actuals returns `None`, and then the signature's result stands.

mod bindings;
mod bridges;
mod functions;
mod lists;
mod scalars;
mod signatures;

use std::rc::Rc;

use self::signatures::{BuiltinTy, signature};
use super::Checker;
use super::calls::CallSyntax;
use super::ty::{Ty, TyKind};
use crate::builtins::DECLARE;
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;
use crate::values::Name;

impl Checker<'_> {
    /// Checks a call of the built-in `name`, and returns the type of its result.
    pub(super) fn apply_builtin(&self, name: &Name, actual: &Ty, call: &CallSyntax) -> Ty {
        let Some(actuals) = self.builtin_actuals(actual) else {
            return Ty::any();
        };
        if let Some(arity) = crate::builtins::arity(name)
            && arity != actuals.len()
        {
            self.report_misuse(actual, call.env, call.span, || {
                let given = actuals.len();
                Failure::new(format!("`{name}` takes {arity} actuals, not {given}"))
            });
            return Ty::any();
        }
        let name = name.to_string();
        let (formals, result) = signature(&name);
        for (actual, wanted) in actuals.iter().zip(formals.iter().cycle()) {
            if *wanted != BuiltinTy::Any {
                self.defer_check_actual(actual, *wanted, &name, call);
            }
        }
        self.precise_result(&name, &actuals, call)
            .unwrap_or_else(|| result.to_ty(self))
    }

    /// The separate actuals that `actual` gives a built-in, if it is known how many there are.
    fn builtin_actuals(&self, actual: &Ty) -> Option<Rc<[Ty]>> {
        match actual.kind(self) {
            TyKind::Tuple(items) => Some(items),
            TyKind::Simple(Form::Any) | TyKind::List(_) | TyKind::Union(_) | TyKind::Never => None,
            _ => Some([actual.clone()].into()),
        }
    }

    fn defer_check_actual(&self, actual: &Ty, wanted: BuiltinTy, name: &str, call: &CallSyntax) {
        let span = actual.expression().map_or(call.span, |site| site.span);
        let actual = actual.clone();
        let wanted = wanted.to_ty(self);
        let name = name.to_owned();
        let env = call.env.clone();
        self.defer(call.env, move |checker| {
            checker.check_operand(&actual, &wanted, &name, &env, span);
        });
    }

    /// Applies the rule for the built-in `name`, if it has one.
    fn precise_result(&self, name: &str, actuals: &[Ty], call: &CallSyntax) -> Option<Ty> {
        match (name, actuals) {
            ("error", _) => Some(self.evident(TyKind::Never)),
            ("assert", [_, _, value]) => Some(value.clone()),

            ("eq" | "ne" | "plus" | "minus" | "times", [a, b]) => self.fold_constants(name, a, b),
            ("lt" | "le" | "gt" | "ge", [a, b]) => self.comparison(name, a, b, call),

            ("head", [list]) => self.nth(list, 0, call),
            ("nth", [list, index]) => self.element_at(list, index, call),
            ("tail" | "reverse", [list]) => Some(self.list_like(list)),
            ("sort", [list]) => Some(self.sort(list, call)),
            ("cons", [first, rest]) => Some(self.cons(first, rest)),
            ("append", lists) => Some(self.append(lists)),
            ("map", [function, list]) => Some(self.map(function, list, call)),
            ("filter", [function, list]) => Some(self.filter(function, list, call)),
            ("fold", [function, start, list]) => Some(self.fold(function, start, list, call)),

            ("get", [binding, member]) => self.get(binding, member, call),
            ("bind", [member, value]) => self.bind(member, value),
            ("union" | "override", operands) => self.combine(name, operands, call),
            ("only" | "without", [whole, names]) => self.restrict(name, whole, names, call),

            ("curry", [function, given]) => self.curry(function, given, call),
            ("by-type", [function, values]) => self.by_type(function, values, call),

            ("bridge", [definition]) => self.bridge(definition, call),
            (DECLARE, [value, wanted]) => self.declare(value, wanted, call),
            _ => None,
        }
    }
}
