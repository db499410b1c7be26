//! Checks a built-in that is passed as a value, where a `PROC` type is declared.

use std::cell::RefCell;
use std::rc::Rc;

use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::env::{CheckMode, TypeEnv};
use crate::check::ty::{DependentExpr, Ty, TyKind};
use crate::values::Name;

impl Checker<'_> {
    /// Imagines a call of the built-in `name` with `actuals`, written at `place`. Returns the type
    /// of its result, or else what is wrong with the call.
    pub(in crate::check) fn imagine_builtin_call(
        &self,
        name: &Name,
        actuals: Vec<Ty>,
        place: &DependentExpr,
    ) -> Result<Ty, String> {
        let fault = Rc::new(RefCell::new(None));
        let env = TypeEnv {
            mode: CheckMode::Reporting,
            is_strict: true,
            imagined_fault: Some(fault.clone()),
            ..place.env.clone()
        };
        let call = CallSyntax {
            env: &env,
            span: place.expr.span,
            callee: place.expr.span,
            within: "",
        };
        let result = self.apply_builtin(name, &self.evident(TyKind::Tuple(actuals.into())), &call);
        fault.take().map_or(Ok(result), Err)
    }
}
