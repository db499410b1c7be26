//! Infers a type argument that a call by name leaves out.
//!
//! Take `same = FUNCTION T: TYPE, x: T -> T IN x` and the call `same{ x = 3 }`. The checker binds
//! `T` to a new opaque type as a placeholder, and evaluates the later formals' declarations. Where
//! the placeholder turns up in one, the matching part of the actual's type is the answer. That is
//! the constant `3` here, which is then widened to `INT`.

use super::Checker;
use super::identity::ValueId;
use super::scope::Scope;
use super::ty::{DependentExpr, ProcTy, Ty, TyKind};
use crate::syntax::ast::Form;

/// How far into a declaration the placeholder is looked for. Types may be recursive, so there must
/// be a limit. It is a round figure, and beyond it the type argument is `ANY`.
const MAX_SEARCH_DEPTH: u32 = 6;

impl Checker<'_> {
    /// The type argument for the formal `index`, from the first later actual that reveals it, or
    /// else `ANY`. `earlier` has the formals before `index`.
    pub(super) fn infer_type_argument(
        &self,
        proc: &ProcTy,
        index: usize,
        earlier: &Scope,
        actuals: &Scope,
    ) -> Ty {
        let placeholder = self.fresh_id();
        let opaque = Ty::anonymous(TyKind::Abstract(placeholder, "".into()));
        let name = proc.parameters[index].name.clone();
        let mut formals =
            Scope::single(name, Ty::anonymous(TyKind::Is(opaque))).over(earlier.clone());
        for later in &proc.parameters[index + 1..] {
            let actual = match &later.curried {
                Some(curried) => Some(curried.clone()),
                None => actuals.find(self, &later.name).present(),
            };
            if let Some(actual) = &actual {
                let wanted = self.parameter_type(later, &formals);
                if let Some(part) = self.part_at_placeholder(&wanted, actual, placeholder, 0) {
                    return self.evident(TyKind::Is(self.widen(&part)));
                }
            }
            let actual = actual.unwrap_or_else(Ty::any);
            formals = Scope::single(later.name.clone(), actual).over(formals);
        }
        Ty::any()
    }

    /// The first part of `found` that lies where `wanted` has the opaque type `placeholder`.
    fn part_at_placeholder(
        &self,
        wanted: &Ty,
        found: &Ty,
        placeholder: ValueId,
        depth: u32,
    ) -> Option<Ty> {
        let search = |wanted: &Ty, found: &Ty| {
            self.part_at_placeholder(wanted, found, placeholder, depth + 1)
        };
        match (wanted.kind(self), found.kind(self)) {
            _ if depth > MAX_SEARCH_DEPTH => None,
            (TyKind::Abstract(id, _), _) if id == placeholder => Some(found.clone()),
            (TyKind::List(wanted), TyKind::List(found)) => search(&wanted, &found),
            (TyKind::List(wanted), TyKind::Tuple(items)) => search(&wanted, items.first()?),
            (TyKind::Tuple(parts), TyKind::Tuple(items)) => parts
                .iter()
                .zip(items.iter())
                .find_map(|(part, item)| search(part, item)),
            (TyKind::Interface(declarations), TyKind::Record(members)) => {
                declarations.iter().find_map(|declaration| {
                    let wanted = self.member_type(declaration, &members).into_ty();
                    let found = members.find(self, &declaration.name).present()?;
                    search(&wanted, &found)
                })
            }
            (TyKind::Proc(wanted), TyKind::Proc(found)) => {
                let evaluate = |code: &Option<DependentExpr>| {
                    Some(self.instantiate(code.as_ref()?, &Scope::default()))
                };
                let search_in = |wanted, found| search(&evaluate(wanted)?, &evaluate(found)?);
                wanted
                    .remaining_parameters()
                    .zip(found.remaining_parameters())
                    .find_map(|(wanted, found)| search_in(&wanted.wanted, &found.wanted))
                    .or_else(|| search_in(&wanted.result, &found.result))
            }
            _ => None,
        }
    }

    /// Turns the type of one value into a type that values like it have too: `3` into `INT`, and
    /// `(1, 2)` into a list of `INT`. Otherwise no second actual could have the inferred type.
    fn widen(&self, ty: &Ty) -> Ty {
        let resolved = ty.force(self);
        let is_evident = resolved.declared.is_none();
        let kind = match &resolved.kind {
            TyKind::Literal(literal) => TyKind::Simple(literal.form()),
            TyKind::File(_) => TyKind::Simple(Form::Text),
            TyKind::Is(_) => TyKind::Simple(Form::Type),
            TyKind::Tuple(items) if is_evident => self.widen_tuple(items),
            TyKind::Union(parts) => TyKind::Union(parts.iter().map(widen_lazily).collect()),
            TyKind::Record(_)
            | TyKind::Proc(_)
            | TyKind::Builtin(_)
            | TyKind::BridgeOperation { .. }
                if is_evident =>
            {
                match self.is_exact() {
                    // Other actuals of this type may be anything, but a result may be this one.
                    true => TyKind::Union([Ty::any(), ty.clone()].into()),
                    false => TyKind::Simple(Form::Any),
                }
            }
            _ => return ty.clone(),
        };
        Ty::declared(kind, resolved.id, resolved.declared.clone())
    }

    /// A written list stays a tuple if its elements differ in their simple types. Otherwise it is
    /// taken for a list whose length does not matter.
    fn widen_tuple(&self, items: &[Ty]) -> TyKind {
        if items.is_empty() {
            return TyKind::List(Ty::any());
        }
        let simple_type = |item: &Ty| match self.widen(item).kind(self) {
            TyKind::Simple(form) => Some(form),
            _ => None,
        };
        let is_mixed = items
            .windows(2)
            .any(|pair| simple_type(&pair[0]) != simple_type(&pair[1]));
        let widened = items.iter().map(widen_lazily).collect();
        if is_mixed {
            TyKind::Tuple(widened)
        } else {
            TyKind::List(Ty::anonymous(TyKind::Union(widened)))
        }
    }
}

fn widen_lazily(ty: &Ty) -> Ty {
    let ty = ty.clone();
    Ty::lazy(move |checker| checker.widen(&ty))
}
