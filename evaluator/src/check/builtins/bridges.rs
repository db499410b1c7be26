//! The rules for `bridge`, for the operations that a bridge's definition is given, and for
//! `bridge("check")$Declare`.

use crate::builtins::DECLARE;
use crate::check::Checker;
use crate::check::calls::CallSyntax;
use crate::check::env::{CheckMode, TypeEnv};
use crate::check::identity::{NO_ID, id_of};
use crate::check::scope::Scope;
use crate::check::ty::{BridgedKind, Ty, TyKind};
use crate::values::Name;

impl Checker<'_> {
    /// The type of `bridge("check")`, or of a bridge that a model defines.
    ///
    /// A bridge's `define` is always given the same operations. So the checker can evaluate its
    /// body to learn the result, which needs no declaration.
    pub(super) fn bridge(&self, definition: &Ty, call: &CallSyntax) -> Option<Ty> {
        if let Some(name) = definition.as_text(self)
            && &name[..] == b"check"
        {
            let declare = self.evident(TyKind::Builtin(DECLARE.into()));
            let members = Scope::single("Declare".into(), declare);
            return Some(self.evident(TyKind::Record(members)));
        }
        let TyKind::Record(parts) = definition.kind(self) else {
            return None;
        };
        let part = |name: &str| parts.find(self, &name.into()).present();
        let bridge = part("name")?.as_text(self)?;
        let TyKind::Proc(define) = part("define")?.kind(self) else {
            return None;
        };
        let (lambda, kept) = define.code.as_ref()?;
        if lambda.signature.takes_scope {
            return None;
        }

        let operations = lambda.signature.formals.iter().map(|name| {
            let operation = TyKind::BridgeOperation {
                bridge: bridge.clone(),
                operation: name.clone(),
            };
            (name.clone(), self.evident(operation))
        });
        let mut env = TypeEnv {
            evaluation: id_of((kept.evaluation, "bridge")),
            ..kept.with(Scope::of(operations))
        };
        if !call.env.reports() {
            env.mode = CheckMode::Quiet;
        }
        Some(self.infer(&lambda.body, &env))
    }

    /// The type of the result of one of the operations of `bridge`. It is known only for `seal` and
    /// `type`, and only if their first actual, the kind, is a constant.
    pub(in crate::check) fn apply_bridge_operation(
        &self,
        bridge: Name,
        operation: &Name,
        actual: &Ty,
        call: &CallSyntax,
    ) -> Ty {
        let actuals = self.builtin_actuals(actual);
        let Some(name) = actuals.and_then(|actuals| actuals.first()?.as_text(self)) else {
            return Ty::any();
        };
        let sealed = TyKind::Bridged(BridgedKind { bridge, name });
        match &operation[..] {
            b"seal" => self.evident(sealed),
            b"type" => {
                let ty = Ty::declared(sealed, NO_ID, Some(call.env.site(call.span)));
                self.evident(TyKind::Is(ty))
            }
            _ => Ty::any(),
        }
    }

    /// To the checker, `Declare(value, type)` is much like `value AS type`.
    pub(super) fn declare(&self, value: &Ty, ty: &Ty, call: &CallSyntax) -> Option<Ty> {
        let TyKind::Is(wanted) = ty.kind(self) else {
            return None;
        };
        self.check_declared(value, &wanted, "", call.env, call.span);
        let id = id_of((call.env.evaluation, call.span.start));
        Some(self.instance_of(&wanted, id, call.within))
    }
}
