//! Decides when two values are sure to be equal, which is what tells opaque types apart.
//!
//! Two calls of a function give the same opaque types only if their inputs are equal. The checker
//! has no values to compare, so each type carries a hash of where its value came from. Equal
//! hashes mean equal values, but equal values may have different hashes. The checker is therefore
//! stricter than evaluation, which compares the values themselves.

use std::hash::{DefaultHasher, Hash, Hasher};

use super::Checker;
use super::ty::{Ty, TyKind};
use crate::syntax::ast::Form;

/// Identifies a value. It is never stored, so the hash function may change.
pub(super) type ValueId = u64;

/// Stands where no particular value is known. A list type with this identity was made from a value
/// of type `ANY`, and so may really be a tuple.
pub(super) const NO_ID: ValueId = 0;

/// How many levels of a value or a type are compared by their structure. Both may be recursive, so
/// there must be a limit. Below it they are compared by their origins, which is only stricter.
const MAX_STRUCTURAL_DEPTH: u32 = 4;

pub(super) fn id_of(parts: impl Hash) -> ValueId {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

impl Checker<'_> {
    /// Identifies the value that has the type `ty`. Lists and bindings that are written out are
    /// identified by their parts, so `(1, 2)` is the same wherever it stands.
    pub(super) fn value_identity(&self, ty: &Ty) -> ValueId {
        self.value_identity_at(ty, 0)
    }

    fn value_identity_at(&self, ty: &Ty, depth: u32) -> ValueId {
        let resolved = ty.force(self);
        let of_part = |part: &Ty| self.value_identity_at(part, depth + 1);
        match &resolved.kind {
            // Two values of which nothing is known must not be taken for equal.
            TyKind::Simple(Form::Any) | TyKind::List(_) if resolved.id == NO_ID => self.fresh_id(),
            TyKind::Is(inner) => id_of(("type", self.type_identity(inner, 0))),
            // A declared type may leave out parts of the value.
            _ if depth > MAX_STRUCTURAL_DEPTH || resolved.declared.is_some() => resolved.id,
            TyKind::Tuple(items) => id_of(items.iter().map(of_part).collect::<Vec<_>>()),
            TyKind::Record(members) => {
                let known = members.known_names();
                if !known.is_complete {
                    return resolved.id;
                }
                let mut parts = Vec::new();
                for name in &known.names {
                    if let Some(member) = members.find(self, name).present() {
                        parts.push(of_part(&member));
                    }
                }
                id_of((id_of(parts), known.names))
            }
            _ => resolved.id,
        }
    }

    /// Identifies the type `ty` itself, for where a type is passed as a value.
    fn type_identity(&self, ty: &Ty, depth: u32) -> ValueId {
        let resolved = ty.force(self);
        let of_part = |part: &Ty| self.type_identity(part, depth + 1);
        let of_parts = |parts: &[Ty]| parts.iter().map(of_part).collect::<Vec<_>>();
        match &resolved.kind {
            TyKind::Simple(form) => id_of(form),
            TyKind::Abstract(id, _) => *id,
            TyKind::Bridged(kind) => id_of(kind),
            _ if depth > MAX_STRUCTURAL_DEPTH => resolved.id,
            TyKind::List(element) => id_of(("list", of_part(element))),
            TyKind::Tuple(parts) => id_of(("tuple", of_parts(parts))),
            TyKind::Union(parts) => id_of(("union", of_parts(parts))),
            _ => resolved.id,
        }
    }
}
