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
mod values;

use std::rc::Rc;

use self::signatures::{BuiltinTy, RUN, exact_signature, signature};
use super::Checker;
use super::calls::CallSyntax;
use super::identity::NO_ID;
use super::scope::Scope;
use super::ty::{Literal, Ty, TyKind};
use crate::builtins::DECLARE;
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;
use crate::values::Name;

/// These bound the combinations that [`Checker::result_for_each_shape`] goes through.
const MAX_LISTS_SPLIT: usize = 3;
const MAX_SHAPES: usize = 4;

impl Checker<'_> {
    /// Checks a call of the built-in `name`, and returns the type of its result.
    pub(super) fn apply_builtin(&self, name: &Name, actual: &Ty, call: &CallSyntax) -> Ty {
        let Some(actuals) = self
            .builtin_actuals(actual)
            .or_else(|| self.spread(name, actual))
        else {
            return match self.is_exact() {
                true => exact_signature(&name.to_string()).1.to_ty(self),
                false => Ty::any(),
            };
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
        let (formals, result) = match self.is_exact() {
            true => exact_signature(&name),
            false => signature(&name),
        };
        for (actual, wanted) in actuals.iter().zip(formals.iter().cycle()) {
            if *wanted != BuiltinTy::Any {
                self.defer_check_actual(actual, *wanted, &name, call);
            }
        }
        self.result_by_rule(&name, &actuals, call)
            .unwrap_or_else(|| result.to_ty(self))
    }

    fn result_by_rule(&self, name: &str, actuals: &[Ty], call: &CallSyntax) -> Option<Ty> {
        let exact = || {
            let result = self.exact_result(name, actuals, call);
            result.or_else(|| self.result_for_each_shape(name, actuals, call))
        };
        let exact = self.is_exact().then(exact).flatten();
        exact.or_else(|| self.precise_result(name, actuals, call))
    }

    /// For a built-in that keeps the shape of a tuple, and a list that has one of several shapes.
    /// Taken together, they would lose which element is where.
    fn result_for_each_shape(&self, name: &str, actuals: &[Ty], call: &CallSyntax) -> Option<Ty> {
        let first_list = match name {
            "tail" | "reverse" | "append" if actuals.len() <= MAX_LISTS_SPLIT => 0,
            "cons" | "map" => 1,
            _ => return None,
        };
        let is_union = |at: &usize| matches!(actuals[*at].kind(self), TyKind::Union(_));
        let at = (first_list..actuals.len()).find(is_union)?;
        let mut shapes = self.alternatives(&actuals[at]);
        if shapes.len() > MAX_SHAPES || shapes.iter().all(|one| one.as_tuple(self).is_none()) {
            return None;
        }
        if name == "tail" {
            shapes.retain(|one| one.as_tuple(self).is_none_or(|items| !items.is_empty()));
        }
        let result_for = |shape| {
            let mut actuals = actuals.to_vec();
            actuals[at] = shape;
            self.result_by_rule(name, &actuals, call)
        };
        let results: Option<Vec<_>> = shapes.into_iter().map(result_for).collect();
        Some(self.union_of(results?))
    }

    /// The separate actuals that `actual` gives a built-in, if it is known how many there are.
    fn builtin_actuals(&self, actual: &Ty) -> Option<Rc<[Ty]>> {
        match actual.kind(self) {
            TyKind::Tuple(items) => Some(items),
            TyKind::Simple(Form::Any) | TyKind::List(_) | TyKind::Union(_) | TyKind::Never => None,
            _ => Some([actual.clone()].into()),
        }
    }

    /// The actuals that a list of unknown length must have, if the built-in `name` is to take it.
    fn spread(&self, name: &Name, list: &Ty) -> Option<Rc<[Ty]>> {
        let is_known = matches!(list.kind(self), TyKind::List(_)) && list.force(self).id != NO_ID;
        let count = crate::builtins::arity(name).unwrap_or(1);
        // One element stands for all that a variadic built-in gets, but says little of its result.
        let result_is_fixed = crate::builtins::arity(name).is_some() || &name[..] == b"concat";
        (self.is_exact() && is_known && result_is_fixed)
            .then(|| (0..count).map(|_| self.element_of(list)).collect())
    }

    fn defer_check_actual(&self, actual: &Ty, wanted: BuiltinTy, name: &str, call: &CallSyntax) {
        let span = actual.expression().map_or(call.span, |site| site.span);
        let actual = actual.clone();
        let name = name.to_owned();
        let env = call.env.clone();
        self.defer(call.env, move |checker| {
            checker.check_operand(&actual, &wanted.to_ty(checker), &name, &env, span);
            for alternative in checker.alternatives(&actual) {
                if let Some(needed) = wanted.unmet_by(&alternative.kind(checker)) {
                    checker.report_misuse(&alternative, &env, span, || {
                        let found = checker.describe(&alternative);
                        Failure::new(format!("{name} needs {needed}, not {found}"))
                    });
                }
            }
        });
    }

    /// Applies a rule that the first release lacked, or had in a rougher form.
    fn exact_result(&self, name: &str, actuals: &[Ty], call: &CallSyntax) -> Option<Ty> {
        match (name, actuals) {
            ("head", [list]) => self.nth_of_each(list, 0, call),
            ("nth", [list, index]) => match index.as_literal(self)? {
                Literal::Int(index) => self.nth_of_each(list, index, call),
                _ => None,
            },
            ("tail", [list]) => self.tail(list, call),
            ("reverse", [list]) => {
                let items = list.as_tuple(self)?.iter().rev().cloned().collect();
                Some(self.evident(TyKind::Tuple(items)))
            }
            ("flatten", [list]) => Some(self.flatten(list)),
            ("fold", [function, start, list]) => self.fold_each(function, start, list, call),

            ("names", [whole]) => self.names_of(whole),
            ("values", [binding]) => self.values_of(binding),
            ("map-binding", [function, binding]) => self.map_binding(function, binding, call),
            ("merge", operands) => self.merge(operands),
            ("only" | "without", [whole, names]) => {
                let some_binding = || {
                    self.scope_of(whole)
                        .map(|_| BuiltinTy::SomeBinding.to_ty(self))
                };
                self.restrict(name, whole, names, call)
                    .or_else(some_binding)
            }
            ("caller-scope", []) => {
                let names = call.env.dynamic.clone().over(Scope::open());
                Some(self.evident(TyKind::Record(names)))
            }
            ("bridge", [name]) if name.as_text(self).is_some_and(|name| &name[..] == b"tool") => {
                let run = self.evident(TyKind::Builtin(RUN.into()));
                Some(self.evident(TyKind::Record(Scope::single("Run".into(), run))))
            }
            _ => None,
        }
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
