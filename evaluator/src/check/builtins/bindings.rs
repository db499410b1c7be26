//! The rules for the built-ins on bindings. `union`, `override`, `only` and `without` also work on
//! interfaces, and then give an interface.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::slice;
use std::sync::Arc;

use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::declarations::declared_names;
use crate::check::scope::Scope;
use crate::check::ty::{Declaration, Literal, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;
use crate::values::Name;

impl Checker<'_> {
    /// With a constant name, `get` is the same as `$`.
    pub(super) fn get(&self, binding: &Ty, name: &Ty, call: &CallSyntax) -> Option<Ty> {
        let name = name.as_text(self)?;
        Some(self.select(binding, call.span, &name, call.env, call.span))
    }

    pub(super) fn bind(&self, name: &Ty, value: &Ty) -> Option<Ty> {
        let names = Scope::single(name.as_text(self)?, value.clone());
        Some(self.evident(TyKind::Record(names)))
    }

    /// The members of a binding that is sure to have no others. One that is declared may have more.
    fn all_members(&self, binding: &Ty) -> Option<Vec<(Name, Ty)>> {
        let TyKind::Record(members) = binding.kind(self) else {
            return None;
        };
        let known = members.known_names();
        let with_type = |name: Name| (name.clone(), members.find(self, &name).or_any());
        let is_whole = known.is_complete && !binding.is_declared(self);
        is_whole.then(|| known.names.into_iter().map(with_type).collect())
    }

    /// The rule for `names` of an interface, whose result can select from another interface.
    pub(super) fn names_of(&self, whole: &Ty) -> Option<Ty> {
        let names = declared_names(&self.as_interface(whole)?).into_iter();
        let texts = names.map(|name| Ty::literal(Literal::Text(name)));
        Some(self.evident(TyKind::Tuple(texts.collect())))
    }

    pub(super) fn values_of(&self, binding: &Ty) -> Option<Ty> {
        if let Some(members) = self.all_members(binding) {
            let values = members.into_iter().map(|(_, value)| value);
            return Some(self.evident(TyKind::Tuple(values.collect())));
        }
        let members = self.scope_of(binding)?;
        let known = members.known_names().names;
        let types = known.iter().map(|name| members.find(self, name).or_any());
        Some(Ty::anonymous(TyKind::List(
            self.union_of(types.chain([Ty::any()])),
        )))
    }

    pub(super) fn map_binding(&self, function: &Ty, binding: &Ty, call: &CallSyntax) -> Option<Ty> {
        let members = self.scope_of(binding)?;
        let mut mapped = Vec::new();
        for name in members.known_names().names {
            let actuals = [
                Ty::literal(Literal::Text(name.clone())),
                members.find(self, &name).or_any(),
            ];
            mapped.push((name, self.call_back(function, actuals, call)));
        }
        let mut names = Scope::of(mapped);
        if self.all_members(binding).is_none() {
            self.call_back(
                function,
                [self.evident(TyKind::Simple(Form::Text)), Ty::any()],
                call,
            );
            names = names.over(Scope::open());
        }
        Some(self.evident(TyKind::Record(names)))
    }

    /// The rule for `merge`. A binding is merged with whatever lies below it, and so has more
    /// names.
    pub(super) fn merge(&self, operands: &[Ty]) -> Option<Ty> {
        fn open_up(checker: &Checker, ty: Ty) -> Ty {
            match (ty.kind(checker), checker.scope_of(&ty)) {
                (TyKind::Record(_) | TyKind::Interface(_), Some(members)) => {
                    checker.evident(TyKind::Record(members.mapped(open_up).over(Scope::open())))
                }
                (TyKind::Union(parts), _) => checker.union_of(parts.iter().map(|part| {
                    let part = part.clone();
                    Ty::lazy(move |checker| open_up(checker, part))
                })),
                (_, Some(_)) => Ty::any(),
                (_, None) => ty,
            }
        }
        let scopes: Option<Vec<_>> = operands.iter().map(|one| self.scope_of(one)).collect();
        Some(self.evident(TyKind::Record(Scope::stacked(scopes?).mapped(open_up))))
    }

    /// The rule for `union` and `override`. Later operands win, but `union` refuses a name that
    /// two operands have.
    pub(super) fn combine(&self, builtin: &str, operands: &[Ty], call: &CallSyntax) -> Option<Ty> {
        let is_type = |operand: &Ty| matches!(operand.kind(self), TyKind::Is(_));
        if operands.iter().any(is_type) {
            return self.combine_interfaces(builtin, operands, call);
        }
        // If no operand is known, they may all be interfaces.
        if operands.iter().all(|operand| operand.is_any(self)) {
            return None;
        }
        let mut seen = BTreeSet::new();
        let mut whole = Scope::default();
        for operand in operands {
            let scope = self.expect_binding(operand, builtin, call.env, call.span);
            for name in scope.known_names().names {
                if !seen.insert(name.clone()) && builtin == "union" {
                    self.report_misuse(operand, call.env, call.span, || name_clash(&name));
                }
            }
            whole = scope.over(whole);
        }
        Some(self.binding_made_from(whole, operands))
    }

    fn combine_interfaces(&self, builtin: &str, operands: &[Ty], call: &CallSyntax) -> Option<Ty> {
        let mut interfaces = Vec::new();
        for operand in operands {
            interfaces.push(self.as_interface(operand)?);
        }
        let mut seen = BTreeSet::new();
        let mut whole: Vec<Declaration> = Vec::new();
        for declaration in interfaces.iter().flat_map(|interface| interface.iter()) {
            let name = &declaration.name;
            if !seen.insert(name.clone()) && builtin == "union" && call.env.reports() {
                let declared = declaration.code.site();
                self.report(name_clash(name), &call.env.site(call.span), Some(&declared));
            }
            whole.retain(|earlier| earlier.name != *name);
            whole.push(declaration.clone());
        }
        Some(self.computed_interface(whole, call))
    }

    /// The rule for `only` and `without`. It applies if all the `names` are constants.
    pub(super) fn restrict(
        &self,
        builtin: &str,
        whole: &Ty,
        names: &Ty,
        call: &CallSyntax,
    ) -> Option<Ty> {
        let names = self.constant_names(names)?;
        let keeps_names = builtin == "only";
        match whole.kind(self) {
            TyKind::Is(_) => {
                let mut declarations = self.as_interface(whole)?.to_vec();
                declarations.retain(|one| names.contains(&one.name) == keeps_names);
                Some(self.computed_interface(declarations, call))
            }
            // It may be a binding or an interface.
            TyKind::Simple(Form::Any) => None,
            _ => {
                let scope = self.expect_binding(whole, builtin, call.env, call.span);
                let rest = if keeps_names {
                    scope.only(Arc::new(names))
                } else {
                    scope.without(Arc::new(names))
                };
                Some(self.binding_made_from(rest, slice::from_ref(whole)))
            }
        }
    }

    /// The names in a constant text, or in a written list of constant texts.
    fn constant_names(&self, names: &Ty) -> Option<BTreeSet<Name>> {
        match names.as_tuple(self) {
            Some(items) => items.iter().map(|item| item.as_text(self)).collect(),
            None => Some([names.as_text(self)?].into()),
        }
    }

    /// The declarations of the interface that a value of type `ty` is, if it is known to be one.
    fn as_interface(&self, ty: &Ty) -> Option<Rc<[Declaration]>> {
        if let TyKind::Is(inner) = ty.kind(self)
            && let TyKind::Interface(declarations) = inner.kind(self)
        {
            return Some(declarations);
        }
        None
    }

    /// The type of a value that is an interface. The interface counts as declared by `call`.
    fn computed_interface(&self, declarations: Vec<Declaration>, call: &CallSyntax) -> Ty {
        let kind = TyKind::Interface(declarations.into());
        let interface = Ty::declared(kind, self.fresh_id(), Some(call.env.site(call.span)));
        self.evident(TyKind::Is(interface))
    }

    /// The type of a binding with these `names`. It counts as declared if any of its `sources` is.
    fn binding_made_from(&self, names: Scope, sources: &[Ty]) -> Ty {
        let declared = sources.iter().find_map(|source| source.declared_at(self));
        Ty::declared(TyKind::Record(names), self.fresh_id(), declared)
    }
}

fn name_clash(name: &Name) -> Failure {
    Failure::new(format!(
        "there is a clash of names in a union: `{name}` is bound twice"
    ))
}
