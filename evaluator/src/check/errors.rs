//! Reports type errors: which faults count as errors, where they are shown, and with which hints.
//!
//! There are two sorts. A value that *contradicts a declaration* is always an error. A *misuse*,
//! such as adding to a text, is one only if the value's type is declared, or if the function
//! around it has annotations.

use std::sync::Arc;

use super::Checker;
use super::assignable::Mismatch;
use super::describe::list_names;
use super::env::TypeEnv;
use super::scope::Scope;
use super::ty::{BridgedKind, Ty, TyKind};
use crate::diagnostics::failure::{Failure, Site};
use crate::diagnostics::hints::near_spelling;
use crate::syntax::{Place, Span};
use crate::values::Name;

/// Identifies an error, so that it is reported once even if its code is checked several times.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct ReportKey {
    place: Place,
    offset: u32,
    message: String,
}

impl Checker<'_> {
    /// Records an error in the code at `used`, which contradicts the declaration at `declared`.
    /// Nothing is recorded past the budget of steps, where types are no longer worked out.
    pub(super) fn report(&self, failure: Failure, used: &Site, declared: Option<&Site>) {
        if !self.is_past_budget() && self.is_new_report(&failure, used) {
            let failure = failure
                .in_source(&used.source, used.span)
                .with(|details| details.declared = declared.cloned());
            self.outcome.borrow_mut().contradictions.push(failure);
        }
    }

    /// Reports that the code at `span` misuses a value of type `found`, if that counts as an error.
    pub(super) fn report_misuse(
        &self,
        found: &Ty,
        env: &TypeEnv,
        span: Span,
        failure: impl FnOnce() -> Failure,
    ) {
        let declared = found.declared_at(self);
        if env.reports() && (env.is_strict || declared.is_some()) {
            self.report_in(env, failure(), &env.site(span), declared.as_ref());
        }
    }

    /// Like [`Checker::report`], for a fault that a call in `env` may have.
    pub(super) fn report_in(
        &self,
        env: &TypeEnv,
        failure: Failure,
        used: &Site,
        declared: Option<&Site>,
    ) {
        match &env.imagined_fault {
            Some(fault) => _ = fault.borrow_mut().get_or_insert(failure.message().into()),
            None => self.report(failure, used, declared),
        }
    }

    /// Records a warning about the code at `site`.
    pub(super) fn warn(&self, failure: Failure, site: &Site) {
        if self.is_new_report(&failure, site) {
            self.warnings
                .borrow_mut()
                .push(failure.in_source(&site.source, site.span));
        }
    }

    fn is_new_report(&self, failure: &Failure, site: &Site) -> bool {
        self.reported.borrow_mut().insert(ReportKey {
            place: site.source.place.clone(),
            offset: site.span.start,
            message: failure.message().into(),
        })
    }

    /// Checks an operand of `user`, which is a built-in or a construct such as IF. An operand that
    /// is not assignable to `wanted` is a misuse.
    pub(super) fn check_operand(
        &self,
        found: &Ty,
        wanted: &Ty,
        user: &str,
        env: &TypeEnv,
        span: Span,
    ) {
        if env.reports()
            && let Err(mismatch) = self.assignable(found, wanted)
        {
            self.report_misuse(&mismatch.found, env, span, || {
                let wanted = self.describe(&mismatch.wanted);
                let found = self.describe(&mismatch.found);
                Failure::new(format!("{user} needs {wanted}, not {found}"))
            });
        }
    }

    /// Checks that `subject`, which is declared as `wanted`, may be given a value of type `found`
    /// by the code at `span`. The subject is a name, a phrase, or empty if there is neither.
    pub(super) fn check_declared(
        &self,
        found: &Ty,
        wanted: &Ty,
        subject: &str,
        env: &TypeEnv,
        span: Span,
    ) {
        if !env.reports() {
            return;
        }
        let Err(mismatch) = self.assignable(found, wanted) else {
            return;
        };
        let failure = self.contradiction(&mismatch, subject);
        // Point at the wrong part if it is written inside this code. If it came through a name,
        // its definition may lie far away, or in another model, and be right for other uses.
        let whole = env.site(span);
        let used = match &mismatch.expression {
            Some(part) if starts_inside(part, &whole) => part,
            _ => &whole,
        };
        let declared = mismatch.wanted.declared_at(self);
        let declared = declared.or_else(|| wanted.declared_at(self));
        self.report_in(env, failure, used, declared.as_ref());
    }

    /// Like [`Checker::check_declared`], but put off until the types are no longer in progress.
    pub(super) fn defer_check_declared(
        &self,
        found: &Ty,
        wanted: &Ty,
        subject: &str,
        env: &TypeEnv,
        span: Span,
    ) {
        if !env.reports() {
            return;
        }
        let found = found.clone();
        let wanted = wanted.clone();
        let subject = subject.to_owned();
        let own_env = env.clone();
        self.defer(env, move |checker| {
            checker.check_declared(&found, &wanted, &subject, &own_env, span);
        });
    }

    /// Puts into words how the value of `subject` contradicts its declaration.
    fn contradiction(&self, mismatch: &Mismatch, subject: &str) -> Failure {
        let part = name_of_part(subject, &mismatch.path);
        let wanted = self.description(&mismatch.wanted);
        let found = self.describe(&mismatch.found);
        let failure = Failure::new(match &mismatch.reason {
            Some(reason) => format!("{part} {reason}"),
            None => format!(
                "{part} is declared as {}, but is given {found}",
                wanted.text
            ),
        });

        let is_opaque = |ty: &Ty| matches!(ty.kind(self), TyKind::Abstract(..));
        // Types that differ but are described alike most likely differ in an opaque part.
        if mismatch.reason.is_none()
            && (wanted.text == found || (is_opaque(&mismatch.wanted) && is_opaque(&mismatch.found)))
        {
            return failure
                .hint("opaque types are the same only if one AS made them from equal inputs");
        }
        if matches!(mismatch.found.kind(self), TyKind::File(_))
            && wanted.bridged_kinds.iter().any(is_c_object)
        {
            return failure
                .hint("a source goes through C$Compile, and a header only has to be in scope");
        }
        failure
    }

    /// The failure for a `name` that is not in `scope`, which the message calls `owner`.
    pub(super) fn no_such_name(&self, owner: &str, name: &Name, scope: &Scope) -> Failure {
        let names = scope.known_names().names;
        let hint = match near_spelling(name, names.iter().cloned()) {
            Some(hint) => hint,
            None if names.is_empty() => "it has none".into(),
            None => format!("it has {}", list_names(&names)),
        };
        Failure::new(format!("{owner} has no `{name}`")).hint(hint)
    }
}

/// The code at `span` in backquotes, unless it has several lines or more than `max_bytes`.
pub(super) fn quote_code(env: &TypeEnv, span: Span, max_bytes: usize) -> Option<String> {
    let code = &env.source.text[span.range()];
    if code.len() > max_bytes || code.contains('\n') {
        return None;
    }
    Some(format!("`{code}`"))
}

/// What a message calls the part of `subject` that `path` leads to. A subject with a space in it is
/// a phrase, such as "the result", and any other is a name.
fn name_of_part(subject: &str, path: &str) -> String {
    let is_name = !subject.is_empty() && !subject.contains(' ');
    if is_name {
        format!("`{subject}{path}`")
    } else if !path.is_empty() {
        format!("`{}`", path.trim_start_matches('$'))
    } else if subject.is_empty() {
        "the value".into()
    } else {
        subject.into()
    }
}

fn starts_inside(inner: &Site, outer: &Site) -> bool {
    Arc::ptr_eq(&inner.source, &outer.source)
        && outer.span.range().contains(&(inner.span.start as usize))
}

/// Whether `kind` is that of the object files that `std/c` compiles.
fn is_c_object(kind: &BridgedKind) -> bool {
    &kind.bridge[..] == b"C" && &kind.name[..] == b"object"
}
