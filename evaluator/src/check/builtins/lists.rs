//! The rules for the built-ins on lists.
//!
//! A list that is written out has a tuple type, with a type for each element. Most built-ins keep
//! that precision. `filter` and `sort` give a list type, whose elements have one type in common.

use std::collections::HashSet;
use std::rc::Rc;
use std::slice;

use super::signatures::BuiltinTy;
use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::identity::{NO_ID, id_of};
use crate::check::ty::{Literal, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;

/// How many types `flatten` and `fold` go through one by one. A type may be recursive, and the
/// round figure is more than a list that is written by hand has.
const MAX_ITEMS_FOLLOWED: usize = 200;

impl Checker<'_> {
    /// The type of an arbitrary element of `list`.
    pub(super) fn element_of(&self, list: &Ty) -> Ty {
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

    /// Like [`Checker::nth`], for each alternative of a union by itself.
    pub(super) fn nth_of_each(&self, list: &Ty, index: i64, call: &CallSyntax) -> Option<Ty> {
        let TyKind::Union(_) = list.kind(self) else {
            return None;
        };
        // One that is too short may have been ruled out by a test of its length.
        let is_too_short = |one: &Ty| {
            one.as_tuple(self)
                .is_some_and(|items| items.len() as i64 <= index)
        };
        let alternatives = self.alternatives(list);
        let items = alternatives.iter().filter(|one| !is_too_short(one));
        Some(self.union_of(items.filter_map(|one| self.nth(one, index, call))))
    }

    /// The rule for `tail`, where every alternative of `list` is a tuple.
    pub(super) fn tail(&self, list: &Ty, call: &CallSyntax) -> Option<Ty> {
        let mut tails = Vec::new();
        for alternative in self.alternatives(list) {
            if let Some((_, rest)) = alternative.as_tuple(self)?.split_first() {
                let declared = alternative.declared_at(self);
                tails.push(Ty::declared(
                    TyKind::Tuple(rest.into()),
                    self.fresh_id(),
                    declared,
                ));
            }
        }
        match tails.len() {
            0 => self.nth(list, 0, call),
            1 => tails.pop(),
            _ => Some(self.union_of(tails)),
        }
    }

    pub(super) fn flatten(&self, list: &Ty) -> Ty {
        let mut leaves = Vec::new();
        let mut is_tuple = true;
        let mut is_known = true;
        let mut seen = HashSet::new();
        let mut pending = vec![list.clone()];
        for _ in 0..MAX_ITEMS_FOLLOWED {
            let Some(next) = pending.pop() else { break };
            let resolved = next.force(self);
            match &resolved.kind {
                TyKind::Tuple(items) => pending.extend(items.iter().rev().cloned()),
                TyKind::List(_) | TyKind::Union(_) if !seen.insert(Rc::as_ptr(&resolved)) => {}
                TyKind::List(element) => {
                    is_known &= resolved.id != NO_ID;
                    pending.push(self.fresh_instance_of(element, "an element"));
                }
                TyKind::Union(parts) => pending.extend(parts.iter().cloned()),
                TyKind::Simple(Form::Any) => is_known = false,
                _ => leaves.push(next.clone()),
            }
            // A binding that may be empty may also be the empty list, and so leave nothing.
            is_tuple &= match &resolved.kind {
                TyKind::Record(members) => !members.known_names().names.is_empty(),
                other => !matches!(other, TyKind::List(_) | TyKind::Union(_)),
            };
        }
        if !is_known || !pending.is_empty() {
            leaves.push(Ty::any());
            return Ty::anonymous(TyKind::List(self.union_of(leaves)));
        }
        match is_tuple {
            true => self.evident(TyKind::Tuple(leaves.into())),
            false => self.evident(TyKind::List(self.union_of(leaves))),
        }
    }

    /// The rule for `fold` over a tuple, which makes the very calls that evaluation does.
    pub(super) fn fold_each(
        &self,
        function: &Ty,
        start: &Ty,
        list: &Ty,
        call: &CallSyntax,
    ) -> Option<Ty> {
        let items = list
            .as_tuple(self)
            .filter(|items| items.len() <= MAX_ITEMS_FOLLOWED)?;
        let step = |so_far, item: &Ty| self.call_back(function, [so_far, item.clone()], call);
        Some(items.iter().fold(start.clone(), step))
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
    pub(super) fn call_back(
        &self,
        function: &Ty,
        actuals: impl Into<Rc<[Ty]>>,
        call: &CallSyntax,
    ) -> Ty {
        self.apply(function, &self.evident(TyKind::Tuple(actuals.into())), call)
    }
}
