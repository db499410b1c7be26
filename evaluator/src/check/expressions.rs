//! Finds the type of an expression. [`Checker::infer`] has a case for each form of the syntax, as
//! the evaluator has.

use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::calls::CallSyntax;
use super::env::TypeEnv;
use super::identity::{ValueId, id_of};
use super::scope::{NameLookup, Scope};
use super::ty::{Literal, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::diagnostics::hints::near_spelling;
use crate::eval::stack::with_stack_space;
use crate::syntax::Span;
use crate::syntax::ast::{Arm, Expr, ExprKind, Form};
use crate::values::Name;

impl Checker<'_> {
    /// The type of the value of `expr`. Once the budget of steps is used up, this is always `ANY`.
    pub(super) fn infer(&self, expr: &Arc<Expr>, env: &TypeEnv) -> Ty {
        if !self.take_step(|| env.site(expr.span)) {
            return Ty::any();
        }
        // One expression in one evaluation always has the same value.
        let id = id_of((env.evaluation, expr.span.start, expr.span.end));
        let written_type = |kind| {
            let declared = Ty::declared(kind, id, Some(env.site(expr.span)));
            Ty::new(TyKind::Is(declared), id)
        };
        let ty = with_stack_space(|| match &expr.kind {
            ExprKind::Variable(name) => self.variable(name, env, expr.span),
            ExprKind::Int(int) => Ty::literal(Literal::Int(*int)),
            ExprKind::Text(text) => Ty::literal(Literal::Text(Name(text.clone()))),
            ExprKind::List(items) => {
                let items = items.iter().map(|item| self.infer_lazily(item, env));
                Ty::new(TyKind::Tuple(items.collect()), id)
            }
            ExprKind::Block(groups) => self.block(groups, env, id),
            ExprKind::Rec(parts) => self.recursive_block(parts, env, id),
            ExprKind::Let(binding, body) => {
                let names = self.infer_binding(binding, env, "LET");
                let body_env = env.with(names);
                self.check_let_names(binding, &body_env);
                self.infer(body, &body_env)
            }
            ExprKind::If(arms, otherwise) => self.conditional(arms, otherwise, env, id),
            ExprKind::Function(lambda) => self.function(lambda, env, id),
            ExprKind::Select(operand, name, span) => {
                self.select(&self.infer(operand, env), operand.span, name, env, *span)
            }
            ExprKind::Apply {
                function,
                actual,
                within,
            } => {
                let call = CallSyntax {
                    env,
                    span: expr.span,
                    callee: function.span,
                    within,
                };
                let function = self.infer(function, env);
                let is_guard = matches!(function.kind(self), TyKind::Builtin(name)
                    if matches!(&name[..], b"and" | b"or" | b"assert"));
                // These evaluate their later actuals only if the first says so.
                let mut actual_env = env.clone();
                actual_env.is_hypothetical |= is_guard && self.is_exact();
                self.apply(&function, &self.infer_lazily(actual, &actual_env), &call)
            }
            ExprKind::Type(form, parts) => written_type(self.written_form(*form, parts, env)),
            ExprKind::Interface(groups) => written_type(self.written_interface(groups, env)),
            ExprKind::Proc(proc) => written_type(self.written_proc(proc, env)),
            ExprKind::As(value, wanted, sealing) => {
                self.ascription(value, wanted, &sealing.subject, env, id)
            }
            ExprKind::Case(value, arms) => self.case(value, arms, env, id),
            ExprKind::But(value, name, otherwise) => {
                self.recovery(value, name.as_ref(), otherwise, env, id)
            }
            // Only evaluation makes wrappers. No model's text has one.
            ExprKind::Wrapper(_) => Ty::any(),
        });
        self.note_type(expr, &ty, env);
        ty
    }

    /// Like [`Checker::infer`], but does the work only when the type is needed, or else at the end
    /// of the model's check.
    pub(super) fn infer_lazily(&self, expr: &Arc<Expr>, env: &TypeEnv) -> Ty {
        let ty = Ty::lazy_at(Some(env.site(expr.span)), {
            let expr = expr.clone();
            let env = env.clone();
            move |checker| checker.infer(&expr, &env)
        });
        self.force_eventually(env, &ty);
        ty
    }

    /// Looks for `name` in the static scope, then among the built-ins, then in the dynamic scope.
    fn variable(&self, name: &Name, env: &TypeEnv, span: Span) -> Ty {
        let mut found = env.statics.find(self, name);
        if let NameLookup::Absent = found {
            if let Some(builtin) = builtin_type(name) {
                return builtin;
            }
            found = env.dynamic.find(self, name);
        }
        self.note_lookup(name, &found, env, span);
        if matches!(found, NameLookup::Absent) && env.reports() && env.is_strict {
            let problem = match env.needs {
                Some(_) => "is not among the names that the function declares it needs",
                None => "is not bound",
            };
            let hint = near_spelling(name, env.whole_scope().known_names().names);
            let failure =
                Failure::new(format!("`{name}` {problem}")).with(|details| details.hint = hint);
            self.report(failure, &env.site(span), env.needs.as_ref());
        }
        found.or_any()
    }

    /// An IF has the union of the types of the branches that may be taken. A constant test rules
    /// branches out, which is how a recursive function that computes a type comes to an end. A
    /// branch that is ruled out is still checked for faults.
    fn conditional(
        &self,
        arms: &[(Arc<Expr>, Arc<Expr>)],
        otherwise: &Arc<Expr>,
        env: &TypeEnv,
        id: ValueId,
    ) -> Ty {
        let boolean = Ty::anonymous(TyKind::Simple(Form::Bool));
        let mut env = env.clone();
        let mut possible = Vec::new();
        let mut is_decided = false;
        for (test, branch) in arms {
            let condition = self.infer(test, &env);
            self.check_operand(&condition, &boolean, "IF", &env, test.span);
            let constant = match condition.as_literal(self) {
                Some(Literal::Bool(constant)) => Some(constant),
                _ => None,
            };
            if constant.is_none() {
                env.is_hypothetical = true;
            }
            let branch = self.infer_lazily(branch, &env);
            if !is_decided && constant != Some(false) {
                possible.push(branch);
            }
            if constant == Some(true) {
                is_decided = true;
            }
        }
        let otherwise = self.infer_lazily(otherwise, &env);
        if !is_decided {
            possible.push(otherwise);
        }
        if possible.len() == 1 {
            return possible.remove(0);
        }
        Ty::new(TyKind::Union(possible.into()), id)
    }

    /// The type of `value AS wanted`, which messages call `subject`.
    fn ascription(
        &self,
        value: &Arc<Expr>,
        wanted: &Arc<Expr>,
        subject: &Arc<str>,
        env: &TypeEnv,
        id: ValueId,
    ) -> Ty {
        let found = self.infer_lazily(value, env);
        let wanted = self.evaluate_type(wanted, env);
        self.defer_check_declared(&found, &wanted, subject, env, value.span);
        // Only a type in a binding can be made opaque, so `INT AS TYPE` is still `INT`.
        if matches!(wanted.kind(self), TyKind::Simple(Form::Type)) {
            return found;
        }
        self.instance_of(&wanted, id, subject)
    }

    /// A CASE has the union of its branches' types, and its arms must cover the type of `value`.
    fn case(&self, value: &Arc<Expr>, arms: &[Arm], env: &TypeEnv, id: ValueId) -> Ty {
        let found = self.infer_lazily(value, env);
        let arm_types: Rc<[Ty]> = arms
            .iter()
            .map(|arm| self.evaluate_type_lazily(&arm.wanted, env))
            .collect();
        let mut branches = Vec::new();
        for (index, arm) in arms.iter().enumerate() {
            let arm_id = id_of((id, arm.wanted.span.start));
            let (found, arm_types) = (found.clone(), arm_types.clone());
            let taken = Ty::lazy(move |checker| {
                let exact = checker
                    .is_exact()
                    .then(|| checker.taken_by_last(&found, &arm_types[..=index]));
                exact.flatten().unwrap_or_else(|| arm_types[index].clone())
            });
            let narrowed = self.instance_of(&taken, arm_id, &arm.name.to_string());
            let arm_env = env.with(Scope::single(arm.name.clone(), narrowed));
            branches.push(self.infer_lazily(&arm.body, &arm_env));
        }

        let covered = Ty::anonymous(TyKind::Union(arm_types));
        let case_env = env.clone();
        let span = value.span;
        self.defer(env, move |checker| {
            if let Err(mismatch) = checker.assignable(&found, &covered) {
                checker.report_misuse(&found, &case_env, span, || {
                    let uncovered = checker.describe(&mismatch.found);
                    Failure::new(format!("no arm of this CASE takes {uncovered}")).hint("add one")
                });
            }
        });
        Ty::new(TyKind::Union(branches.into()), id)
    }

    /// The type of `value BUT message IN otherwise`, where `message` is optional.
    fn recovery(
        &self,
        value: &Arc<Expr>,
        message: Option<&Name>,
        otherwise: &Arc<Expr>,
        env: &TypeEnv,
        id: ValueId,
    ) -> Ty {
        let names = match message {
            Some(name) => Scope::single(name.clone(), Ty::new(TyKind::Simple(Form::Text), id)),
            None => Scope::default(),
        };
        let value = self.infer_lazily(value, env);
        let otherwise = self.infer_lazily(otherwise, &env.with(names));
        Ty::new(TyKind::Union([value, otherwise].into()), id)
    }
}

/// The type of the built-in constant or function `name`, if there is one.
fn builtin_type(name: &Name) -> Option<Ty> {
    match &name[..] {
        b"TRUE" => Some(Ty::literal(Literal::Bool(true))),
        b"FALSE" => Some(Ty::literal(Literal::Bool(false))),
        b"NIL" => Some(Ty::new(TyKind::Tuple([].into()), id_of("NIL"))),
        b"ERR" => Some(Ty::any()),
        _ if crate::builtins::named(name).is_some() => {
            Some(Ty::new(TyKind::Builtin(name.clone()), id_of(name)))
        }
        _ => None,
    }
}
