//! The rules for arithmetic and comparisons. The checker computes these on constants, so that a
//! function which computes a type can count.

use super::signatures::BuiltinTy;
use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::ty::{Literal, Ty};
use crate::diagnostics::failure::Failure;

impl Checker<'_> {
    /// The result of the built-in `name`, if both actuals are constants and nothing overflows.
    pub(super) fn fold_constants(&self, name: &str, a: &Ty, b: &Ty) -> Option<Ty> {
        use Literal::{Bool, Int};
        let result = match (name, a.as_literal(self)?, b.as_literal(self)?) {
            ("eq", a, b) => Bool(a == b),
            ("ne", a, b) => Bool(a != b),
            ("plus", Int(a), Int(b)) => Int(a.checked_add(b)?),
            ("minus", Int(a), Int(b)) => Int(a.checked_sub(b)?),
            ("times", Int(a), Int(b)) => Int(a.checked_mul(b)?),
            ("lt", Int(a), Int(b)) => Bool(a < b),
            ("le", Int(a), Int(b)) => Bool(a <= b),
            ("gt", Int(a), Int(b)) => Bool(a > b),
            ("ge", Int(a), Int(b)) => Bool(a >= b),
            _ => return None,
        };
        Some(Ty::literal(result))
    }

    /// The rule for `lt`, `le`, `gt` and `ge`. Their signature lets each actual be an integer or a
    /// text, and cannot say that both must be the same.
    pub(super) fn comparison(&self, name: &str, a: &Ty, b: &Ty, call: &CallSyntax) -> Option<Ty> {
        let both_are = |wanted: BuiltinTy| {
            let wanted = wanted.to_ty(self);
            self.assignable(a, &wanted).is_ok() && self.assignable(b, &wanted).is_ok()
        };
        if call.env.reports() && !both_are(BuiltinTy::Int) && !both_are(BuiltinTy::Text) {
            self.report_misuse(a, call.env, call.span, || {
                let a = self.describe(a);
                let b = self.describe(b);
                Failure::new(format!(
                    "{name} compares two INT or two TEXT, not {a} and {b}"
                ))
            });
        }
        self.fold_constants(name, a, b)
    }
}
