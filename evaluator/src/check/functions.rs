//! Gives types to `FUNCTION` and `PROC` expressions, and checks a function's body against its
//! declarations. [`super::calls`] checks the other side.

use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::env::TypeEnv;
use super::identity::ValueId;
use super::scope::Scope;
use super::ty::{DependentExpr, Parameter, ProcTy, Ty, TyKind};
use crate::syntax::ast::{Expr, ExprKind, Fallback, Form, Lambda, ProcType};

/// For how many of its calls a function's body is checked again in the caller's scope. Without a
/// limit, functions that call one another would be checked once for each path between them. It is
/// a small round figure. A fault that shows only in a later call is left for evaluation to find.
const MAX_RECHECKS: u32 = 4;

impl Checker<'_> {
    /// The type of a `FUNCTION` expression. It counts as declared if there is any annotation.
    pub(super) fn function(&self, lambda: &Arc<Lambda>, env: &TypeEnv, id: ValueId) -> Ty {
        let annotations = lambda.annotations.as_ref();
        let kept = TypeEnv {
            statics: env.statics.clone().only(lambda.kept.clone()),
            dynamic: Scope::default(),
            needs: None,
            is_strict: env.is_strict || annotations.is_some(),
            ..env.clone()
        };
        let dependent = |expr: Option<&Arc<Expr>>| expr.map(|expr| DependentExpr::new(expr, &kept));
        let mut parameters = Vec::new();
        for (index, name) in lambda.signature.formals.iter().enumerate() {
            parameters.push(Parameter {
                name: name.clone(),
                wanted: dependent(annotations.and_then(|all| all.formals[index].wanted.as_ref())),
                fallback: lambda.signature.fallbacks[index].clone(),
                curried: None,
            });
        }
        let proc = Rc::new(ProcTy {
            parameters,
            needs: dependent(annotations.and_then(|all| all.needs.as_ref())),
            result: dependent(annotations.and_then(|all| all.result.as_ref())),
            code: Some((lambda.clone(), kept.clone())),
        });
        self.defer(env, {
            let proc = proc.clone();
            move |checker| checker.check_body(&proc, Scope::open())
        });

        let span = lambda.formal_spans.first().unwrap_or(&lambda.body.span);
        let declared = annotations.map(|_| env.site(*span));
        Ty::declared(TyKind::Proc(proc), id, declared)
    }

    /// The type `PROC(…) -> …`.
    pub(super) fn written_proc(&self, written: &ProcType, env: &TypeEnv) -> TyKind {
        let dependent = |code: &Arc<Lambda>| DependentExpr::new(&code.body, env);
        let mut parameters = Vec::new();
        for (name, code) in &written.formals {
            let fallback = match code.body.kind {
                ExprKind::Type(Form::Type, _) => Fallback::Inferred(None),
                _ => Fallback::None,
            };
            parameters.push(Parameter {
                name: name.clone(),
                wanted: Some(dependent(code)),
                fallback,
                curried: None,
            });
        }
        let proc = Rc::new(ProcTy {
            parameters,
            needs: written.needs.as_ref().map(dependent),
            result: Some(dependent(&written.result)),
            code: None,
        });
        self.defer(env, {
            let proc = proc.clone();
            let env = env.clone();
            move |checker| checker.check_proc_declarations(&proc, &env)
        });
        TyKind::Proc(proc)
    }

    /// Reports the faults in a `PROC` type's own declarations. Their other evaluations are quiet.
    fn check_proc_declarations(&self, proc: &ProcTy, env: &TypeEnv) {
        let env = self.declare_formals(proc, env);
        if let Some(needs) = &proc.needs {
            self.evaluate_type(&needs.expr, &env);
        }
        if let Some(result) = &proc.result {
            self.evaluate_type(&result.expr, &env);
        }
    }

    /// The declared type of `parameter`, given the types of the `earlier` ones, or else `ANY`.
    pub(super) fn parameter_type(&self, parameter: &Parameter, earlier: &Scope) -> Ty {
        match &parameter.wanted {
            Some(wanted) => self.instantiate(wanted, earlier),
            None => Ty::any(),
        }
    }

    /// Adds the formals of `proc` to `outer`, each as an unknown value of its declared type, and
    /// checks their defaults on the way.
    fn declare_formals(&self, proc: &ProcTy, outer: &TypeEnv) -> TypeEnv {
        let annotations = match &proc.code {
            Some((lambda, _)) => lambda.annotations.as_ref(),
            None => None,
        };
        let mut env = TypeEnv {
            evaluation: self.fresh_id(),
            ..outer.clone()
        };
        for (index, parameter) in proc.parameters.iter().enumerate() {
            let name = &parameter.name;
            let wanted = match &parameter.wanted {
                Some(wanted) => self.evaluate_type(&wanted.expr, &env),
                None => Ty::any(),
            };
            if let Some(default) = annotations.and_then(|all| all.formals[index].default.as_ref()) {
                let found = self.infer(default, &env);
                let subject = format!("the default of {name}");
                self.check_declared(&found, &wanted, &subject, &env, default.span);
            }
            let formal = self.fresh_instance_of(&wanted, &name.to_string());
            env = env.with(Scope::single(name.clone(), formal));
        }
        env
    }

    /// Checks the body of a function. If it has `...` with no interface, `callers_scope` is what it
    /// may assume of its caller's names.
    ///
    /// The declared result needs no check here, since the parser makes it an `AS` around the body.
    fn check_body(&self, proc: &ProcTy, callers_scope: Scope) {
        let Some((lambda, kept)) = &proc.code else {
            return;
        };
        let mut env = self.declare_formals(proc, kept);
        if let Some(needs) = &proc.needs {
            let scope = self.fresh_instance_of(&self.evaluate_type(&needs.expr, &env), "");
            env.dynamic = self.expect_binding(&scope, "`...`", &env, needs.expr.span);
            env.needs = Some(env.site(needs.expr.span));
        } else if lambda.signature.takes_scope {
            env.dynamic = callers_scope;
        }
        self.infer(&lambda.body, &env).force(self);
    }

    /// Checks the body of a function with a bare `...` again, with what `caller` has in scope.
    ///
    /// A typical `build` function has no annotations, and gets `C` from its caller. The first check
    /// of its body knows nothing of `C`, so only this one can find that it misuses `C$Prog`. Only
    /// callers in the function's own model count, so that its errors never depend on an importer.
    pub(super) fn recheck_body(&self, proc: &Rc<ProcTy>, caller: &TypeEnv) {
        let Some((lambda, kept)) = &proc.code else {
            return;
        };
        if !lambda.signature.takes_scope || !kept.reports() || !caller.reports() {
            return;
        }
        let mut rechecks = self.rechecks.borrow_mut();
        let count = rechecks.entry(Arc::as_ptr(lambda).addr()).or_default();
        *count += 1;
        if *count <= MAX_RECHECKS && Arc::ptr_eq(&kept.source, &caller.source) {
            let proc = proc.clone();
            let functions = caller.whole_scope().mapped(only_declared_functions);
            let scope = functions.over(Scope::open());
            self.defer(caller, move |checker| checker.check_body(&proc, scope));
        }
    }
}

/// Forgets all of `ty` but the declared functions in it. Data becomes `ANY`, since an unannotated
/// function may test the type of a value before it uses it.
fn only_declared_functions(checker: &Checker, ty: Ty) -> Ty {
    let resolved = ty.force(checker);
    if resolved.declared.is_none() {
        return Ty::any();
    }
    match &resolved.kind {
        TyKind::Proc(_) => ty,
        TyKind::Record(members) => {
            let kind = TyKind::Record(members.clone().mapped(only_declared_functions));
            Ty::declared(kind, resolved.id, resolved.declared.clone())
        }
        _ => Ty::any(),
    }
}
