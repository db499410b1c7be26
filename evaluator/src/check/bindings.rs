//! The types of bindings: making one in braces, finding its names, and selecting one with `$`.

use std::sync::Arc;

use super::Checker;
use super::env::TypeEnv;
use super::errors::quote_code;
use super::identity::ValueId;
use super::scope::{NameLookup, Scope};
use super::ty::{Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::syntax::Span;
use crate::syntax::ast::{BlockPart, Expr, Form};
use crate::values::Name;

/// The longest expression that a message quotes as the owner of a missing name. It is a round
/// figure that leaves room on one line for the name.
const MAX_QUOTED_OWNER_BYTES: usize = 40;

impl Checker<'_> {
    /// The type of an expression in braces. Each group, up to a `;`, sees the groups before it.
    pub(super) fn block(&self, groups: &[Vec<BlockPart>], env: &TypeEnv, id: ValueId) -> Ty {
        if groups.is_empty() {
            return Ty::new(TyKind::Tuple([].into()), id);
        }
        // Braces around a single part without a name only group it.
        if let [group] = groups
            && let [BlockPart { name: None, value }] = &group[..]
        {
            return self.infer(value, env);
        }
        let mut names = Scope::default();
        for parts in groups {
            names = self.group(parts, &env.with(names.clone())).over(names);
        }
        Ty::new(TyKind::Record(names), id)
    }

    /// The type of a REC, whose parts all see one another.
    pub(super) fn recursive_block(&self, parts: &[BlockPart], env: &TypeEnv, id: ValueId) -> Ty {
        let names = Scope::recursive(self, |whole| self.group(parts, &env.with(whole)));
        Ty::new(TyKind::Record(names), id)
    }

    /// The names that `parts` bind. A part without a name adds all the names of its value.
    fn group(&self, parts: &[BlockPart], env: &TypeEnv) -> Scope {
        self.check_setting_names(parts, env);
        let mut layers = Vec::new();
        for neighbours in parts.chunk_by(|a, b| a.name.is_some() && b.name.is_some()) {
            if let [BlockPart { name: None, value }] = neighbours {
                layers.push(self.infer_binding(value, env, "a part without a name"));
            } else {
                layers.push(Scope::of(neighbours.iter().filter_map(|part| {
                    let (name, _) = part.name.as_ref()?;
                    Some((name.clone(), self.infer_lazily(&part.value, env)))
                })));
            }
        }
        Scope::stacked(layers)
    }

    /// The names in the value of `expr`, which the construct `user` needs to be a binding.
    pub(super) fn infer_binding(&self, expr: &Arc<Expr>, env: &TypeEnv, user: &str) -> Scope {
        let ty = self.infer(expr, env);
        self.expect_binding(&ty, user, env, expr.span)
    }

    /// Like [`Checker::scope_of`], but if `ty` is no binding, that is a misuse by `user`. The
    /// result is then open, so that no further errors follow from this one.
    pub(super) fn expect_binding(&self, ty: &Ty, user: &str, env: &TypeEnv, span: Span) -> Scope {
        if let Some(scope) = self.scope_of(ty) {
            return scope;
        }
        self.report_misuse(ty, env, span, || {
            Failure::new(format!("{user} needs a binding, not {}", self.describe(ty)))
        });
        Scope::open()
    }

    /// The names in a value of type `ty`, or `None` if that type is not one of bindings.
    pub(super) fn scope_of(&self, ty: &Ty) -> Option<Scope> {
        match ty.kind(self) {
            TyKind::Record(scope) => Some(scope),
            // NIL is both the empty list and the empty binding.
            TyKind::Tuple(items) if items.is_empty() => Some(Scope::default()),
            TyKind::Simple(Form::Any) | TyKind::Never => Some(Scope::open()),
            TyKind::Interface(_) => self.scope_of(&self.fresh_instance_of(ty, "")),
            TyKind::Union(_) => self.common_scope(ty),
            _ => None,
        }
    }

    /// The names that every alternative of `union` has, each with the union of its types.
    fn common_scope(&self, union: &Ty) -> Option<Scope> {
        let mut scopes = Vec::new();
        for alternative in self.alternatives(union) {
            scopes.push(self.scope_of(&alternative)?);
        }
        let known: Vec<_> = scopes.iter().map(Scope::known_names).collect();

        // If the alternatives have different opaque types, the members of any one go together,
        // but a union for each member cannot say so. It would refuse correct code, so use `ANY`.
        let opaque_types_differ = scopes
            .windows(2)
            .any(|pair| self.opaque_types(&pair[0]) != self.opaque_types(&pair[1]));
        if opaque_types_differ && let Some(interface) = self.common_interface(union) {
            // Whichever it is, its opaque types are its own.
            return self.scope_of(&self.instance_of(&interface, self.value_identity(union), ""));
        }
        let member_type = |name: &Name| {
            if opaque_types_differ {
                return Ty::any();
            }
            let found = scopes.iter().map(|scope| scope.find(self, name));
            self.union_of(found.filter_map(NameLookup::present))
        };
        let mut members = Vec::new();
        if let Some(first) = known.first() {
            for name in &first.names {
                if known.iter().all(|other| other.names.contains(name)) {
                    members.push((name.clone(), member_type(name)));
                }
            }
        }
        let common = Scope::of(members);

        // A name that only some alternatives have is absent from a declared union. Unannotated
        // code may test for it first, so for an evident union the scope stays open.
        let are_complete = known.iter().all(|names| names.is_complete);
        let are_alike = !known.is_empty() && known.iter().all(|names| *names == known[0]);
        if (union.is_declared(self) || are_alike) && are_complete {
            Some(common)
        } else {
            Some(common.over(Scope::open()))
        }
    }

    /// The interface that every alternative of `union` is an instance of, if there is one.
    fn common_interface(&self, union: &Ty) -> Option<Ty> {
        let interface_of = |alternative: &Ty| {
            let id = alternative.force(self).id;
            self.interfaces.borrow().get(&id).cloned()
        };
        let alternatives = self.alternatives(union);
        let first = interface_of(alternatives.first()?)?;
        let is_same = |other: Ty| {
            self.assignable(&other, &first).is_ok() && self.assignable(&first, &other).is_ok()
        };
        let all_are = alternatives
            .iter()
            .all(|alternative| interface_of(alternative).is_some_and(is_same));
        (self.is_exact() && all_are).then_some(first)
    }

    /// The names of an alternative of `ty` that is sure to lack `name`. Under an IF there is none,
    /// since its test may have ruled that alternative out.
    fn alternative_without(&self, ty: &Ty, name: &Name, env: &TypeEnv) -> Option<Scope> {
        if !self.is_exact() || env.is_hypothetical || !matches!(ty.kind(self), TyKind::Union(_)) {
            return None;
        }
        let alternatives = self.alternatives(ty);
        let mut scopes = alternatives
            .iter()
            .filter_map(|alternative| self.scope_of(alternative));
        scopes.find(|scope| matches!(scope.find(self, name), NameLookup::Absent))
    }

    /// The identities of the opaque types that are members of `scope`.
    fn opaque_types(&self, scope: &Scope) -> Vec<ValueId> {
        let mut ids = Vec::new();
        for name in &scope.known_names().names {
            if let Some(member) = scope.find(self, name).present()
                && let TyKind::Is(ty) = member.kind(self)
                && let TyKind::Abstract(id, _) = ty.kind(self)
            {
                ids.push(id);
            }
        }
        ids
    }

    /// The type of `operand$name`, where the operand has the type `ty` and `name` stands at `span`.
    /// The operand may also be an interface, and `name` one of its constants.
    pub(super) fn select(
        &self,
        ty: &Ty,
        operand: Span,
        name: &Name,
        env: &TypeEnv,
        span: Span,
    ) -> Ty {
        let (scope, owner) = match ty.kind(self) {
            TyKind::Is(inner) if matches!(inner.kind(self), TyKind::Interface(_)) => {
                (self.constants(&inner), inner)
            }
            TyKind::Is(inner) if inner.is_any(self) => return Ty::any(),
            _ => (self.expect_binding(ty, "`$`", env, operand), ty.clone()),
        };
        let found = scope.find(self, name);
        let lacking = match found {
            NameLookup::Absent => Some(scope),
            NameLookup::Unknown => self.alternative_without(ty, name, env),
            NameLookup::Present(_) => None,
        };
        if let Some(scope) = lacking {
            self.report_misuse(&owner, env, span, || {
                let quoted = quote_code(env, operand, MAX_QUOTED_OWNER_BYTES);
                self.no_such_name(quoted.as_deref().unwrap_or("the binding"), name, &scope)
            });
        }
        found.or_any()
    }
}
