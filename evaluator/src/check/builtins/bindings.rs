//! The rules for the built-ins on bindings. `union`, `override`, `only` and `without` also work on
//! interfaces, and then give an interface.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::slice;
use std::sync::Arc;

use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::scope::Scope;
use crate::check::ty::{Declaration, Ty, TyKind};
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
