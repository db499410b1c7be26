//! The rules for the built-ins on lists.
//!
//! A list that is written out has a tuple type, with a type for each element. `cons`, `append` and
//! `map` keep that precision. The others give a list type, whose elements have one type in common.

use std::rc::Rc;
use std::slice;

use super::signatures::BuiltinTy;
use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::identity::{NO_ID, id_of};
use crate::check::ty::{Literal, Ty, TyKind};
use crate::diagnostics::failure::Failure;

impl Checker<'_> {
    /// The type of an arbitrary element of `list`.
    fn element_of(&self, list: &Ty) -> Ty {
        let mut types = Vec::new();
        for alternative in self.alternatives(list) {
            match alternative.kind(self) {
                TyKind::List(element) => types.push(self.fresh_instance_of(&element, "an element")),
                TyKind::Tuple(items) => types.extend_from_slice(&items),
                _ => types.push(Ty::any()),
            }
        }
        if types.len() == 1 {
            return types.remove(0);
        }
        self.union_of(types)
    }

    /// The type of a list of `element` that is made from the lists `sources`.
    ///
    /// If a source is unknown, it may be a tuple, and so may the result. The result then gets no
    /// identity, which makes it assignable to tuples. Without that, taking an annotation away from
    /// a correct model could make it fail the check.
    fn list_made_from(&self, element: Ty, sources: &[Ty]) -> Ty {
        let is_unknown = |ty: Ty| match ty.kind(self) {
            TyKind::List(_) => ty.force(self).id == NO_ID,
            _ => ty.is_any(self),
        };
        let mut alternatives = sources.iter().flat_map(|list| self.alternatives(list));
        if alternatives.any(is_unknown) {
            Ty::anonymous(TyKind::List(element))
        } else {
            self.evident(TyKind::List(element))
        }
    }

    /// The type of a list of some of the elements of `list`, in any order.
    pub(super) fn list_like(&self, list: &Ty) -> Ty {
        self.list_made_from(self.element_of(list), slice::from_ref(list))
    }

    /// The rule for `nth`, whose `index` may be a constant or not.
    pub(super) fn element_at(&self, list: &Ty, index: &Ty, call: &CallSyntax) -> Option<Ty> {
        match index.as_literal(self) {
            Some(Literal::Int(index)) => self.nth(list, index, call),
            _ => Some(self.element_of(list)),
        }
    }

    /// The type of the element at a known `index`.
    pub(super) fn nth(&self, list: &Ty, index: i64, call: &CallSyntax) -> Option<Ty> {
        match list.kind(self) {
            TyKind::List(element) => {
                // The same element of the same list has the same opaque types each time.
                let id = id_of((self.value_identity(list), index));
                Some(self.instance_of(&element, id, &format!("element {index}")))
            }
            TyKind::Tuple(items) => {
                let item = usize::try_from(index).ok().and_then(|at| items.get(at));
                if item.is_none() {
                    self.report_misuse(list, call.env, call.span, || {
                        Failure::new(format!("{} has no element {index}", self.describe(list)))
                    });
                }
                item.cloned()
            }
            _ => Some(self.element_of(list)),
        }
    }

    pub(super) fn sort(&self, list: &Ty, call: &CallSyntax) -> Ty {
        let texts = BuiltinTy::TextList.to_ty(self);
        let ints = BuiltinTy::IntList.to_ty(self);
        let sortable = self.union_of([texts, ints]);
        self.check_operand(list, &sortable, "sort", call.env, call.span);
        self.list_like(list)
    }

    pub(super) fn cons(&self, first: &Ty, rest: &Ty) -> Ty {
        if let Some(rest) = rest.as_tuple(self) {
            let items = std::iter::once(first).chain(rest.iter()).cloned();
            return self.evident(TyKind::Tuple(items.collect()));
        }
        let element = self.union_of([first.clone(), self.element_of(rest)]);
        self.list_made_from(element, slice::from_ref(rest))
    }

    pub(super) fn append(&self, lists: &[Ty]) -> Ty {
        let tuples: Option<Vec<_>> = lists.iter().map(|list| list.as_tuple(self)).collect();
        if let Some(tuples) = tuples {
            return self.evident(TyKind::Tuple(tuples.concat().into()));
        }
        let element = self.union_of(lists.iter().map(|list| self.element_of(list)));
        self.list_made_from(element, lists)
    }

    pub(super) fn map(&self, function: &Ty, list: &Ty, call: &CallSyntax) -> Ty {
        if let Some(items) = list.as_tuple(self) {
            let results = items
                .iter()
                .map(|item| self.call_back(function, [item.clone()], call));
            return self.evident(TyKind::Tuple(results.collect()));
        }
        let result = self.call_back(function, [self.element_of(list)], call);
        self.list_made_from(result, slice::from_ref(list))
    }

    pub(super) fn filter(&self, function: &Ty, list: &Ty, call: &CallSyntax) -> Ty {
        let result = self.call_back(function, [self.element_of(list)], call);
        let boolean = BuiltinTy::Bool.to_ty(self);
        self.check_operand(&result, &boolean, "filter", call.env, call.span);
        self.list_like(list)
    }

    /// The function is applied twice, to check that it takes both `start` and its own result. The
    /// list may be empty, so the whole may also be just `start`.
    pub(super) fn fold(&self, function: &Ty, start: &Ty, list: &Ty, call: &CallSyntax) -> Ty {
        let once = self.call_back(function, [start.clone(), self.element_of(list)], call);
        let twice = self.call_back(function, [once.clone(), self.element_of(list)], call);
        self.union_of([start.clone(), twice, once])
    }

    /// Checks a call that a built-in makes of the `function` that it was given.
    fn call_back(&self, function: &Ty, actuals: impl Into<Rc<[Ty]>>, call: &CallSyntax) -> Ty {
        self.apply(function, &self.evident(TyKind::Tuple(actuals.into())), call)
    }
}
