//! The rules for `curry` and `by-type`, which give actuals to a function in their own ways.

use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::scope::{NameLookup, Scope};
use crate::check::ty::{ProcTy, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;
use crate::types::by_type_errors;
use crate::values::Name;

impl Checker<'_> {
    /// The type of `function` with the formals in `given` supplied, each of which is checked.
    pub(super) fn curry(&self, function: &Ty, given: &Ty, call: &CallSyntax) -> Option<Ty> {
        let given = self.scope_of(given)?;
        let resolved = function.force(self);
        let TyKind::Proc(proc) = &resolved.kind else {
            return None;
        };
        let mut proc = ProcTy::clone(proc);
        let mut earlier = Scope::default();
        for parameter in &mut proc.parameters {
            match given.find(self, &parameter.name) {
                NameLookup::Present(value) if parameter.curried.is_none() => {
                    let wanted = self.parameter_type(parameter, &earlier);
                    let subject = parameter.name.to_string();
                    self.check_declared(&value, &wanted, &subject, call.env, call.span);
                    parameter.curried = Some(value);
                }
                // It is not known which formals are left.
                NameLookup::Unknown => return None,
                _ => {}
            }
            let value = parameter.curried.clone().unwrap_or_else(Ty::any);
            earlier = Scope::single(parameter.name.clone(), value).over(earlier);
        }
        let kind = TyKind::Proc(proc.into());
        Some(Ty::declared(kind, resolved.id, resolved.declared.clone()))
    }

    /// Gives each of `values` to the one formal whose type it has, and checks that call.
    pub(super) fn by_type(&self, function: &Ty, values: &Ty, call: &CallSyntax) -> Option<Ty> {
        let (TyKind::Proc(proc), TyKind::Tuple(values)) = (function.kind(self), values.kind(self))
        else {
            return None;
        };
        if !self.can_match_by_type(&proc, &values) {
            return None;
        }
        let refuse = |failure| self.report_misuse(function, call.env, call.span, || failure);

        let mut takers = vec![None; values.len()];
        let mut earlier = Scope::default();
        let mut actuals = Vec::new();
        for parameter in &proc.parameters {
            let name = &parameter.name;
            let wanted = self.parameter_type(parameter, &earlier);
            if wanted.is_any(self) {
                return None;
            }
            let taken = match &parameter.curried {
                Some(curried) => Ok(Some(curried.clone())),
                None => self.take_value(name, &wanted, &values, &mut takers),
            };
            let value = match taken {
                Ok(Some(value)) => {
                    actuals.push((name.clone(), value.clone()));
                    value
                }
                Ok(None) => Ty::any(),
                Err(ambiguity) => {
                    if !values
                        .iter()
                        .any(|value| self.may_have_unknown_parts(value))
                    {
                        refuse(ambiguity);
                    }
                    return None;
                }
            };
            earlier = Scope::single(name.clone(), value).over(earlier);
        }
        if let Some(position) = takers.iter().position(Option::is_none) {
            let value = self.describe(&values[position]);
            refuse(by_type_errors::no_formal(position, &value));
            return None;
        }
        let actual = self.evident(TyKind::Record(Scope::of(actuals)));
        Some(self.apply(function, &actual, call))
    }

    /// Unless every value and every formal has a known type, only evaluation can match them.
    fn can_match_by_type(&self, proc: &ProcTy, values: &[Ty]) -> bool {
        let is_unknown = |value: &Ty| {
            matches!(
                value.kind(self),
                TyKind::Simple(Form::Any) | TyKind::Union(_)
            )
        };
        !values.iter().any(is_unknown) && proc.parameters.iter().all(|one| one.wanted.is_some())
    }

    /// Finds the one of `values`, if any, that the formal `name` of type `wanted` takes. `takers`
    /// records which formal has taken each value. It is an error if the choice is ambiguous.
    fn take_value<'n>(
        &self,
        name: &'n Name,
        wanted: &Ty,
        values: &[Ty],
        takers: &mut [Option<&'n Name>],
    ) -> Result<Option<Ty>, Failure> {
        let mut taken = None;
        for (position, value) in values.iter().enumerate() {
            if self.assignable(value, wanted).is_err() {
                continue;
            }
            if let Some(other) = takers[position] {
                return Err(by_type_errors::two_formals(position, other, name));
            }
            if taken.is_some() {
                return Err(by_type_errors::two_values(name));
            }
            takers[position] = Some(name);
            taken = Some(value.clone());
        }
        Ok(taken)
    }

    /// Whether `ty` is that of an undeclared binding or function. Parts of those may be `ANY` to
    /// the checker, and yet settle during evaluation a choice that looks ambiguous here.
    fn may_have_unknown_parts(&self, ty: &Ty) -> bool {
        matches!(ty.kind(self), TyKind::Record(_) | TyKind::Proc(_)) && !ty.is_declared(self)
    }
}
