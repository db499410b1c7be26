//! Finds what is known of a value in one arm of a CASE.
//!
//! An arm's type often names only a tag, but evaluation gives the arm the whole value.

use super::Checker;
use super::ty::{Ty, TyKind};

impl Checker<'_> {
    /// The alternatives of `found` that the last of `arms` takes, and no earlier one. Returns
    /// `None` if it may also take a part of some other alternative, so that only its own type is
    /// sure.
    pub(super) fn taken_by_last(&self, found: &Ty, arms: &[Ty]) -> Option<Ty> {
        let (arm, earlier) = arms.split_last()?;
        let mut taken = Vec::new();
        for alternative in self.alternatives(found) {
            let fits = |arm: &Ty| self.assignable(&alternative, arm).is_ok();
            if alternative.is_any(self) {
                return None;
            }
            // An evident type may have parts that are `ANY`, and so fit an arm that misses it.
            if alternative.is_declared(self) && earlier.iter().any(fits) {
                continue;
            }
            if fits(arm) {
                taken.push(alternative);
            } else if self.may_overlap(&alternative, arm) {
                return None;
            }
        }
        match taken.len() {
            0 => None,
            1 => taken.pop(),
            _ => Some(Ty::declared(
                TyKind::Union(taken.into()),
                self.fresh_id(),
                found.declared_at(self),
            )),
        }
    }

    /// Whether a value may have both types. Two bindings may, unless some member tells them apart.
    fn may_overlap(&self, a: &Ty, b: &Ty) -> bool {
        let are_related =
            |a: &Ty, b: &Ty| self.assignable(a, b).is_ok() || self.assignable(b, a).is_ok();
        match (self.scope_of(a), self.scope_of(b)) {
            (Some(a), Some(b)) => a.known_names().names.iter().all(|name| {
                let [a, b] = [&a, &b].map(|members| members.find(self, name).or_any());
                let is_constant = |member: &Ty| member.as_literal(self).is_some();
                !(is_constant(&a) || is_constant(&b)) || are_related(&a, &b)
            }),
            _ => {
                let is_list = |ty: &Ty| matches!(ty.kind(self), TyKind::List(_) | TyKind::Tuple(_));
                are_related(a, b) || is_list(a) && is_list(b)
            }
        }
    }
}
