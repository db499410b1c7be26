//! The type of each kind of expression.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::scope::{Env, Found, Scope};
use super::ty::{Declaration, Dependent, Literal, Parameter, Proc, Shape, Ty, id_of};
use crate::diagnostics::failure::{Failure, Site};
use crate::diagnostics::hints::near_spelling;
use crate::eval::stack::with_room;
use crate::syntax::Span;
use crate::syntax::ast::{
    Arm, Expr, ExprKind, Fallback, Form, Lambda, Member, Part, ProcType, Role,
};
use crate::values::Name;

impl Checker<'_> {
    pub(super) fn infer(&self, expr: &Arc<Expr>, env: &Env) -> Ty {
        if !self.step(|| env.site(expr.span)) {
            return Ty::any();
        }
        let id = id_of((env.key, expr.span.start, expr.span.end));
        let written = |shape| {
            Ty::new(
                Shape::Is(Ty::declared(shape, id, Some(env.site(expr.span)))),
                id,
            )
        };
        with_room(|| match &expr.kind {
            ExprKind::Variable(name) => self.variable(name, env, expr.span),
            ExprKind::Int(int) => Ty::literal(Literal::Int(*int)),
            ExprKind::Text(text) => Ty::literal(Literal::Text(Name(text.clone()))),
            ExprKind::List(items) => Ty::new(
                Shape::Tuple(items.iter().map(|item| self.delay(item, env)).collect()),
                id,
            ),
            ExprKind::Block(groups) => match &groups[..] {
                [] => Ty::new(Shape::Tuple([].into()), id),
                [group] if group.len() == 1 && group[0].name.is_none() => {
                    self.infer(&group[0].value, env)
                }
                _ => {
                    let add = |earlier: Scope, parts: &Vec<Part>| {
                        self.parts(parts, &env.with(earlier.clone())).over(earlier)
                    };
                    Ty::new(Shape::Record(groups.iter().fold(Scope::default(), add)), id)
                }
            },
            ExprKind::Rec(parts) => Ty::new(
                Shape::Record(Scope::tied(self, |whole| {
                    self.parts(parts, &env.with(whole))
                })),
                id,
            ),
            ExprKind::Let(binding, body) => {
                self.infer(body, &env.with(self.binding(binding, env, "LET")))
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
                let call = super::calls::Call {
                    env,
                    span: expr.span,
                    callee: function.span,
                    within,
                };
                self.apply(&self.infer(function, env), &self.delay(actual, env), &call)
            }
            ExprKind::Type(form, parts) => {
                let parts: Rc<[Ty]> = parts
                    .iter()
                    .map(|part| self.delay_type(part, env))
                    .collect();
                written(match form {
                    Form::List => Shape::List(parts[0].clone()),
                    Form::Tuple => Shape::Tuple(parts),
                    Form::Union => Shape::Union(parts),
                    simple => Shape::Simple(*simple),
                })
            }
            ExprKind::Interface(groups) => written(self.interface(groups, env)),
            ExprKind::Proc(proc) => written(self.proc_type(proc, env)),
            ExprKind::As(value, wanted, sealing) => {
                let (found, wanted) = (self.delay(value, env), self.type_of(wanted, env));
                self.later(env, {
                    let (found, wanted, env, subject) = (
                        found.clone(),
                        wanted.clone(),
                        env.clone(),
                        sealing.subject.clone(),
                    );
                    move |checker| {
                        checker.require(&found, &wanted, &subject, &env, Span { start: 0, end: 0 })
                    }
                });
                // Only a binding's types can be opaque.
                if matches!(wanted.shape(self), Shape::Simple(Form::Type)) {
                    found
                } else {
                    self.open(&wanted, id, &sealing.subject)
                }
            }
            ExprKind::Case(value, arms) => self.case(value, arms, env, id),
            ExprKind::But(value, name, otherwise) => {
                let message = Scope::of(
                    name.clone()
                        .map(|name| (name, Ty::new(Shape::Simple(Form::Text), id))),
                );
                Ty::new(
                    Shape::Union(
                        [
                            self.delay(value, env),
                            self.delay(otherwise, &env.with(message)),
                        ]
                        .into(),
                    ),
                    id,
                )
            }
            ExprKind::Wrapper(_) => Ty::any(),
        })
    }

    fn schedule(&self, env: &Env, ty: Ty) -> Ty {
        self.agenda
            .borrow_mut()
            .extend(env.is_aloud.then(|| ty.clone()));
        ty
    }

    /// Puts a check off, so that it cannot need a type that is still being worked out.
    pub(super) fn later(&self, env: &Env, check: impl FnOnce(&Checker) + 'static) {
        let checked = Ty::lazy(|checker| {
            check(checker);
            Ty::any()
        });
        self.schedule(env, checked);
    }

    pub(super) fn delay(&self, expr: &Arc<Expr>, env: &Env) -> Ty {
        let (expr, inner) = (expr.clone(), env.clone());
        self.schedule(
            env,
            Ty::lazy_at(Some(env.site(expr.span)), move |checker| {
                checker.infer(&expr, &inner)
            }),
        )
    }

    fn delay_type(&self, expr: &Arc<Expr>, env: &Env) -> Ty {
        let (expr, inner) = (expr.clone(), env.clone());
        self.schedule(env, Ty::lazy(move |checker| checker.type_of(&expr, &inner)))
    }

    /// The type that the value of `expr` is.
    pub(super) fn type_of(&self, expr: &Arc<Expr>, env: &Env) -> Ty {
        let value = self.infer(expr, env);
        if let Shape::Is(ty) = value.shape(self) {
            return ty;
        }
        let strict = Env {
            is_strict: true,
            ..env.clone()
        };
        self.expect(
            &value,
            &Ty::new(Shape::Simple(Form::Type), 0),
            "a declaration",
            &strict,
            expr.span,
        );
        Ty::any()
    }

    /// Reports a fault in the use of `found`, if that type is declared, or the function around it is.
    pub(super) fn object(
        &self,
        failure: impl FnOnce() -> Failure,
        found: &Ty,
        env: &Env,
        span: Span,
    ) {
        let declared = found.force(self).declared.clone();
        if env.is_aloud && (env.is_strict || declared.is_some()) {
            self.report(failure(), &env.site(span), declared.as_ref());
        }
    }

    pub(super) fn no_such_name(&self, owner: &str, name: &Name, scope: &Scope) -> Failure {
        let names = scope.names().0;
        let listed = || {
            format!(
                "it has {}",
                if names.is_empty() {
                    "none".into()
                } else {
                    super::describe::listed(&names)
                }
            )
        };
        Failure::new(format!("{owner} has no `{name}`"))
            .hint(near_spelling(name, names.iter().cloned()).unwrap_or_else(listed))
    }

    fn variable(&self, name: &Name, env: &Env, span: Span) -> Ty {
        let found = match (env.statics.find(self, name), &name[..]) {
            (Found::Absent, b"TRUE" | b"FALSE") => {
                return Ty::literal(Literal::Bool(&name[..] == b"TRUE"));
            }
            (Found::Absent, b"NIL") => return Ty::new(Shape::Tuple([].into()), id_of("NIL")),
            (Found::Absent, b"ERR") => return Ty::any(),
            (Found::Absent, _) if crate::builtins::named(name).is_some() => {
                return Ty::new(Shape::Native(name.clone(), None), id_of(name));
            }
            (Found::Absent, _) => env.dynamic.find(self, name),
            (found, _) => found,
        };
        if matches!(found, Found::Absent) && env.is_aloud && env.is_strict {
            let what = if env.needs.is_some() {
                "is not among the names that the function declares it needs"
            } else {
                "is not bound"
            };
            let hint = near_spelling(name, env.whole_scope().names().0);
            self.report(
                Failure::new(format!("`{name}` {what}")).with(|details| details.hint = hint),
                &env.site(span),
                env.needs.as_ref(),
            );
        }
        found.known().unwrap_or_else(Ty::any)
    }

    /// The names of a value of type `ty`, unless that is no binding.
    pub(super) fn scope_of(&self, ty: &Ty) -> Option<Scope> {
        match ty.shape(self) {
            Shape::Record(scope) => Some(scope),
            Shape::Tuple(items) if items.is_empty() => Some(Scope::default()),
            Shape::Simple(Form::Any) | Shape::Never => Some(Scope::open()),
            Shape::Interface(_) => self.scope_of(&self.open(ty, self.fresh_id(), "")),
            Shape::Union(_) => self.common_scope(ty),
            _ => None,
        }
    }

    /// What every alternative of a union has.
    fn common_scope(&self, ty: &Ty) -> Option<Scope> {
        let scopes = self
            .alternatives(ty)
            .iter()
            .map(|one| self.scope_of(one))
            .collect::<Option<Vec<_>>>()?;
        let names: Vec<_> = scopes.iter().map(Scope::names).collect();
        let common = names
            .first()
            .into_iter()
            .flat_map(|first| &first.0)
            .filter(|name| names.iter().all(|other| other.0.contains(*name)));
        // Each has its own opaque types, and no union can say that its members go together.
        let opaque_types = |scope: &Scope| {
            let types = scope.names().0.into_iter().filter_map(|name| {
                if let Shape::Is(ty) = scope.find(self, &name).known()?.shape(self) {
                    Some(ty)
                } else {
                    None
                }
            });
            Vec::from_iter(types.filter_map(|ty| {
                if let Shape::Abstract(id, _) = ty.shape(self) {
                    Some(id)
                } else {
                    None
                }
            }))
        };
        let are_apart = scopes
            .windows(2)
            .any(|pair| opaque_types(&pair[0]) != opaque_types(&pair[1]));
        let known = Scope::of(common.map(|name| {
            let each = scopes
                .iter()
                .filter_map(|scope| scope.find(self, name).known());
            (
                name.clone(),
                if are_apart {
                    Ty::any()
                } else {
                    Ty::new(Shape::Union(each.collect()), self.fresh_id())
                },
            )
        }));
        let is_declared = ty.force(self).declared.is_some() && names.iter().all(|names| names.1);
        Some(
            if is_declared
                || (names.iter().all(|other| other.1 && *other == names[0]) && !names.is_empty())
            {
                known
            } else {
                known.over(Scope::open())
            },
        )
    }

    fn binding(&self, expr: &Arc<Expr>, env: &Env, user: &str) -> Scope {
        let ty = self.infer(expr, env);
        self.needs_binding(&ty, user, env, expr.span)
    }

    pub(super) fn needs_binding(&self, ty: &Ty, user: &str, env: &Env, span: Span) -> Scope {
        self.scope_of(ty).unwrap_or_else(|| {
            self.object(
                || Failure::new(format!("{user} needs a binding, not {}", self.describe(ty))),
                ty,
                env,
                span,
            );
            Scope::open()
        })
    }

    fn parts(&self, parts: &[Part], env: &Env) -> Scope {
        let runs = parts
            .chunk_by(|a, b| a.name.is_some() && b.name.is_some())
            .map(|run| match run {
                [Part { name: None, value }] => self.binding(value, env, "a part without a name"),
                named => Scope::of(named.iter().filter_map(|part| {
                    Some((part.name.as_ref()?.0.clone(), self.delay(&part.value, env)))
                })),
            });
        Scope::piled(runs.collect())
    }

    pub(super) fn select(&self, ty: &Ty, operand: Span, name: &Name, env: &Env, span: Span) -> Ty {
        let text = &env.source.text[operand.range()];
        let owner = if text.len() > 40 || text.contains('\n') {
            "the binding".into()
        } else {
            format!("`{text}`")
        };
        let (scope, ty) = match ty.shape(self) {
            Shape::Is(inner) if matches!(inner.shape(self), Shape::Interface(_)) => {
                (self.constants(&inner), inner)
            }
            Shape::Is(inner) if inner.is_any(self) => return Ty::any(),
            _ => (self.needs_binding(ty, "`$`", env, operand), ty.clone()),
        };
        let found = scope.find(self, name);
        if let Found::Absent = found {
            self.object(|| self.no_such_name(&owner, name, &scope), &ty, env, span);
        }
        found.known().unwrap_or_else(Ty::any)
    }

    fn conditional(
        &self,
        arms: &[(Arc<Expr>, Arc<Expr>)],
        otherwise: &Arc<Expr>,
        env: &Env,
        id: u64,
    ) -> Ty {
        let (mut branches, mut is_settled, env) = (Vec::new(), false, &mut env.clone());
        for (test, branch) in arms {
            let verdict = self.infer(test, env);
            self.expect(
                &verdict,
                &Ty::new(Shape::Simple(Form::Bool), 0),
                "IF",
                env,
                test.span,
            );
            let verdict = if let Shape::Literal(Literal::Bool(known)) = verdict.shape(self) {
                Some(known)
            } else {
                None
            };
            env.is_hypothetical |= verdict.is_none();
            let branch = self.delay(branch, env);
            branches.extend((!is_settled && verdict != Some(false)).then_some(branch));
            is_settled |= verdict == Some(true);
        }
        branches.extend(Some(self.delay(otherwise, env)).filter(|_| !is_settled));
        if branches.len() == 1 {
            branches.remove(0)
        } else {
            Ty::new(Shape::Union(branches.into()), id)
        }
    }

    fn case(&self, value: &Arc<Expr>, arms: &[Arm], env: &Env, id: u64) -> Ty {
        let (found, span) = (self.delay(value, env), value.span);
        let types: Rc<[Ty]> = arms
            .iter()
            .map(|arm| self.delay_type(&arm.wanted, env))
            .collect();
        let branch = |(arm, wanted): (&Arm, &Ty)| {
            let narrowed = self.open(
                wanted,
                id_of((id, arm.wanted.span.start)),
                &arm.name.to_string(),
            );
            self.delay(
                &arm.body,
                &env.with(Scope::of([(arm.name.clone(), narrowed)])),
            )
        };
        let branches = arms.iter().zip(types.iter()).map(branch).collect();
        let inner = env.clone();
        self.later(env, move |checker| {
            if let Err(misfit) = checker.fit(&found, &Ty::new(Shape::Union(types), 0)) {
                let failure = || {
                    Failure::new(format!(
                        "no arm of this CASE takes {}",
                        checker.describe(&misfit.found)
                    ))
                    .hint("add one")
                };
                checker.object(failure, &found, &inner, span);
            }
        });
        Ty::new(Shape::Union(branches), id)
    }

    fn dependent(code: &Lambda, env: &Env) -> Dependent {
        Dependent {
            expr: code.body.clone(),
            env: env.quiet(),
        }
    }

    fn interface(&self, groups: &[Vec<Member>], env: &Env) -> Shape {
        let mut all: Vec<Declaration> = Vec::new();
        for group in groups {
            let sees: Arc<BTreeSet<Name>> =
                Arc::new(all.iter().map(|declared| declared.name.clone()).collect());
            for Member { name, role, code } in group {
                let code = Checker::dependent(code, env);
                let names = match name {
                    Some((name, _)) => vec![name.clone()],
                    None => {
                        let stand_ins =
                            Scope::of(sees.iter().map(|name| (name.clone(), Ty::any())));
                        let included = self.type_of(&code.expr, &env.with(stand_ins));
                        let Shape::Interface(declarations) = included.shape(self) else {
                            if !included.is_any(self) {
                                let failure = || {
                                    Failure::new(format!(
                                        "only an interface can be included, not {}",
                                        self.describe(&included)
                                    ))
                                };
                                self.object(failure, &included, env, code.expr.span);
                            }
                            return Shape::Simple(Form::Any);
                        };
                        declarations
                            .iter()
                            .map(|declared| declared.name.clone())
                            .collect()
                    }
                };
                all.retain(|declared| !names.contains(&declared.name));
                all.extend(names.into_iter().map(|name| Declaration {
                    name,
                    role: *role,
                    code: code.clone(),
                    sees: sees.clone(),
                }));
            }
        }
        let (all, inner): (Rc<[Declaration]>, _) = (all.into(), env.clone());
        let shape = Shape::Interface(all.clone());
        self.later(env, move |checker| {
            let members = checker.members(&all, checker.fresh_id(), "");
            for Declaration {
                role, code, sees, ..
            } in all.iter()
            {
                let env = inner.with(members.clone().filtered(sees.clone(), true));
                let _ = if *role == Role::Constant {
                    checker.infer(&code.expr, &env)
                } else {
                    checker.type_of(&code.expr, &env)
                };
            }
        });
        shape
    }

    fn proc_type(
        &self,
        ProcType {
            formals,
            needs,
            result,
            ..
        }: &ProcType,
        env: &Env,
    ) -> Shape {
        let parameter = |(name, code): &(Name, Arc<Lambda>)| {
            let is_type = matches!(code.body.kind, ExprKind::Type(Form::Type, _));
            let fallback = if is_type {
                Fallback::Inferred(None)
            } else {
                Fallback::None
            };
            Parameter {
                name: name.clone(),
                wanted: Some(Checker::dependent(code, env)),
                fallback,
                given: None,
            }
        };
        let (needs, result) = (
            needs.as_ref().map(|code| Checker::dependent(code, env)),
            Some(Checker::dependent(result, env)),
        );
        let proc = Rc::new(Proc {
            parameters: formals.iter().map(parameter).collect(),
            needs,
            result,
            code: None,
        });
        let (checked, inner) = (proc.clone(), env.clone());
        self.later(env, move |checker| {
            let env = checker.enter(&checked, &inner);
            checked
                .needs
                .iter()
                .chain(&checked.result)
                .for_each(|code| _ = checker.type_of(&code.expr, &env));
        });
        Shape::Proc(proc)
    }

    fn function(&self, lambda: &Arc<Lambda>, env: &Env, id: u64) -> Ty {
        let annotations = lambda.annotations.as_ref();
        let statics = env.statics.clone().filtered(lambda.kept.clone(), true);
        let kept = Env {
            statics,
            dynamic: Scope::default(),
            needs: None,
            is_strict: env.is_strict || annotations.is_some(),
            ..env.clone()
        };
        let dependent = |expr: Option<&Arc<Expr>>| {
            expr.map(|expr| Dependent {
                expr: expr.clone(),
                env: kept.quiet(),
            })
        };
        let parameter = |(index, name): (usize, &Name)| Parameter {
            name: name.clone(),
            wanted: dependent(annotations.and_then(|all| all.formals[index].wanted.as_ref())),
            fallback: lambda.signature.fallbacks[index].clone(),
            given: None,
        };
        let proc = Rc::new(Proc {
            parameters: lambda
                .signature
                .formals
                .iter()
                .enumerate()
                .map(parameter)
                .collect(),
            needs: dependent(annotations.and_then(|all| all.needs.as_ref())),
            result: dependent(annotations.and_then(|all| all.result.as_ref())),
            code: Some((lambda.clone(), kept.clone())),
        });
        let checked = proc.clone();
        self.later(env, move |checker| {
            checker.check_body(&checked, Scope::open())
        });
        let formals = lambda
            .formal_spans
            .first()
            .copied()
            .unwrap_or(lambda.body.span);
        Ty::declared(
            Shape::Proc(proc),
            id,
            annotations.map(|_| Site {
                source: env.source.clone(),
                span: formals,
            }),
        )
    }
}
