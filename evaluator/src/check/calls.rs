//! Functions: checking a body from its declarations, and a call against them.

use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::scope::{Env, Found, Scope};
use super::ty::{Dependent, Id, Parameter, Proc, Shape, Ty, id_of};
use crate::diagnostics::failure::Failure;
use crate::syntax::Span;
use crate::syntax::ast::{ExprKind, Fallback, Form};
use crate::values::Name;

const MAX_TYPE_CALL_DEPTH: u32 = 500;
const MAX_HYPOTHETICAL_DEPTH: u32 = 2;
/// How often an unannotated body is checked again, with the declared functions that a caller has in scope.
const MAX_REVISITS: u32 = 4;
const MAX_DEPTH_MATCHED: u32 = 6;

/// The place from which a function is applied.
pub(super) struct Call<'a> {
    pub env: &'a Env,
    pub span: Span,
    pub callee: Span,
    pub within: &'a str,
}

impl Call<'_> {
    pub(super) fn callee_name(&self) -> String {
        let text = &self.env.source.text[self.callee.range()];
        if text.len() > 60 || text.contains('\n') {
            "the function".into()
        } else {
            format!("`{text}`")
        }
    }
}

impl Checker<'_> {
    /// The type that `code` stands for, given the `earlier` names.
    pub(super) fn instantiate(&self, code: &Dependent, earlier: &Scope) -> Ty {
        self.type_of(
            &code.expr,
            &Env {
                key: self.fresh_id(),
                ..code.env.with(earlier.clone())
            },
        )
    }

    pub(super) fn wanted_of(&self, parameter: &Parameter, earlier: &Scope) -> Ty {
        parameter
            .wanted
            .as_ref()
            .map_or_else(Ty::any, |wanted| self.instantiate(wanted, earlier))
    }

    /// `outer` with the formals, each known only by its declaration.
    pub(super) fn enter(&self, proc: &Proc, outer: &Env) -> Env {
        let annotations = proc
            .code
            .as_ref()
            .and_then(|(lambda, _)| lambda.annotations.as_ref());
        let mut env = Env {
            key: self.fresh_id(),
            ..outer.clone()
        };
        for (index, Parameter { name, wanted, .. }) in proc.parameters.iter().enumerate() {
            let wanted = wanted
                .as_ref()
                .map_or_else(Ty::any, |wanted| self.type_of(&wanted.expr, &env));
            if let Some(default) = annotations.and_then(|all| all.formals[index].default.as_ref()) {
                self.require(
                    &self.infer(default, &env),
                    &wanted,
                    &format!("the default of {name}"),
                    &env,
                    default.span,
                );
            }
            env = env.with(Scope::of([(
                name.clone(),
                self.open(&wanted, self.fresh_id(), &name.to_string()),
            )]));
        }
        env
    }

    /// `undeclared` is its dynamic scope, if it has `...` and does not say what for.
    pub(super) fn check_body(&self, proc: &Proc, undeclared: Scope) {
        let Some((lambda, kept)) = &proc.code else {
            return;
        };
        let mut env = self.enter(proc, kept);
        if let Some(needs) = &proc.needs {
            let wanted = self.open(&self.type_of(&needs.expr, &env), self.fresh_id(), "");
            (env.dynamic, env.needs) = (
                self.needs_binding(&wanted, "`...`", &env, needs.expr.span),
                Some(env.site(needs.expr.span)),
            );
        } else if lambda.signature.takes_scope {
            env.dynamic = undeclared;
        }
        self.infer(&lambda.body, &env).force(self);
    }

    pub(super) fn apply(&self, function: &Ty, actual: &Ty, call: &Call) -> Ty {
        match function.shape(self) {
            Shape::Proc(proc) => self.call(function, &proc, actual, call),
            Shape::Native(name, bridge) => self.builtin(&name, bridge, actual, call),
            Shape::Simple(Form::Any) | Shape::Never => Ty::any(),
            Shape::Union(_) => {
                let results = self
                    .alternatives(function)
                    .into_iter()
                    .map(|one| self.apply(&one, actual, call));
                Ty::new(Shape::Union(results.collect()), self.fresh_id())
            }
            _ => {
                let failure = || {
                    Failure::new(format!(
                        "{} is applied, but it is not a function",
                        self.describe(function)
                    ))
                };
                self.object(failure, function, call.env, call.callee);
                Ty::any()
            }
        }
    }

    /// What `actual` gives each formal, and whether it does so by name.
    fn actuals(&self, function: &Ty, proc: &Proc, actual: &Ty, call: &Call) -> (Scope, bool) {
        let by_position = match actual.shape(self) {
            Shape::Tuple(items) => items,
            Shape::Record(scope) => return (scope, true),
            Shape::Simple(Form::Any)
            | Shape::Never
            | Shape::Union(_)
            | Shape::List(_)
            | Shape::Interface(_) => {
                return (Scope::open(), false);
            }
            _ => [actual.clone()].into(),
        };
        let names: Vec<_> = proc
            .open_parameters()
            .map(|parameter| parameter.name.clone())
            .collect();
        if by_position.len() > names.len() {
            let message = format!(
                "{} is given {} actuals, but takes {}",
                call.callee_name(),
                by_position.len(),
                names.len()
            );
            self.object(
                || {
                    Failure::new(message)
                        .hint("a list as one actual needs brackets of its own: f((a, b))")
                },
                function,
                call.env,
                call.span,
            );
        }
        (
            Scope::of(names.into_iter().zip(by_position.iter().cloned())),
            false,
        )
    }

    fn call(&self, function: &Ty, proc: &Rc<Proc>, actual: &Ty, call: &Call) -> Ty {
        let ((actuals, is_by_name), env) = (self.actuals(function, proc, actual, call), call.env);
        // A function that declares its needs still passes on all that its caller has.
        let scope = if env.needs.is_some() {
            env.whole_scope().over(Scope::open())
        } else {
            env.whole_scope()
        };
        let (mut bound, mut all) = (Scope::default(), Vec::new());
        for (index, parameter) in proc.parameters.iter().enumerate() {
            let (name, wanted) = (&parameter.name, self.lazily_wanted(parameter, &bound));
            let found = match (
                parameter
                    .given
                    .clone()
                    .map_or_else(|| actuals.find(self, name), Found::Known),
                &parameter.fallback,
            ) {
                (Found::Absent, Fallback::Inferred(_)) if is_by_name => {
                    Found::Known(self.inferred(proc, index, &bound, &actuals))
                }
                (Found::Absent, _) => scope.find(self, name),
                (found, _) => found,
            };
            let value = match (found, &parameter.fallback, &parameter.wanted) {
                (Found::Known(found), ..) => {
                    let (checked, inner, span, subject) =
                        (found.clone(), env.clone(), call.span, name.to_string());
                    self.later(env, move |checker| {
                        checker.require(&checked, &wanted, &subject, &inner, span)
                    });
                    found
                }
                (Found::Absent, Fallback::Default, _) => self.open(
                    &wanted,
                    id_of((function.force(self).id, name)),
                    &name.to_string(),
                ),
                (Found::Absent, _, Some(code)) if env.is_aloud && !wanted.is_any(self) => {
                    let failure = Failure::new(format!(
                        "{} needs `{name}`, which is neither given nor in scope",
                        call.callee_name()
                    ));
                    let failure = failure.with(|details| {
                        details.hint = crate::diagnostics::hints::for_standard_name(name)
                    });
                    self.report(
                        failure,
                        &env.site(call.span),
                        Some(&code.env.site(code.expr.span)),
                    );
                    Ty::any()
                }
                _ => Ty::any(),
            };
            bound = Scope::of([(name.clone(), value.clone())]).over(bound);
            all.push(value);
        }
        if let Some(needs) = &proc.needs {
            let (wanted, inner, span) = (self.instantiate(needs, &bound), env.clone(), call.span);
            let (subject, given) = (
                format!("the scope of {}", call.callee_name()),
                Ty::new(Shape::Record(env.whole_scope()), 0),
            );
            if let Shape::Interface(declarations) = wanted.shape(self) {
                let names: std::collections::BTreeSet<_> = declarations
                    .iter()
                    .map(|declared| declared.name.clone())
                    .collect();
                all.extend(names.iter().map(|name| {
                    env.whole_scope()
                        .find(self, name)
                        .known()
                        .unwrap_or_else(Ty::any)
                }));
                bound = bound.over(env.whole_scope().filtered(Arc::new(names), true));
            }
            self.later(env, move |checker| {
                checker.require(&given, &wanted, &subject, &inner, span)
            });
        } else {
            self.revisit(proc, env);
        }
        let (before, after) = (
            &env.source.text[..call.span.start as usize],
            &env.source.text[call.span.end as usize..],
        );
        let is_definition = before.trim_end().ends_with('=')
            && !after.starts_with(['$', '(', '{'])
            && !call.within.is_empty();
        let name = format!("{}(…)", call.callee_name().trim_matches('`'));
        self.result(
            function,
            proc,
            &bound,
            &all,
            call.within
                .rsplit('/')
                .next()
                .filter(|_| is_definition)
                .unwrap_or(&name),
            Some(env),
        )
    }

    fn lazily_wanted(&self, parameter: &Parameter, earlier: &Scope) -> Ty {
        let (parameter, earlier) = (parameter.clone(), earlier.clone());
        Ty::lazy(move |checker| checker.wanted_of(&parameter, &earlier))
    }

    /// The type of a call's result. Its opaque types are the same as another call's if all the inputs are.
    pub(super) fn result(
        &self,
        function: &Ty,
        proc: &Proc,
        bound: &Scope,
        inputs: &[Ty],
        name: &str,
        caller: Option<&Env>,
    ) -> Ty {
        let (depth, is_hypothetical) =
            caller.map_or((0, false), |env| (env.depth, env.is_hypothetical));
        let Some(result) = &proc.result else {
            return Ty::any();
        };
        let (function, inputs) = (function.clone(), inputs.to_vec());
        let (wanted, name) = (self.instantiate(result, bound), name.to_owned());
        if !matches!(
            wanted.shape(self),
            Shape::Simple(Form::Type) | Shape::Interface(_)
        ) {
            return self.open(&wanted, self.fresh_id(), &name);
        }
        let id: Id = id_of((
            function.force(self).id,
            inputs
                .iter()
                .map(|input| self.identity(input, 0))
                .collect::<Vec<_>>(),
        ));
        let (Shape::Simple(Form::Type), Some((lambda, kept))) = (wanted.shape(self), &proc.code)
        else {
            return self.open(&wanted, id, &name);
        };
        let ExprKind::As(body, ..) = &lambda.body.kind else {
            return Ty::any();
        };
        let dynamic = if lambda.signature.takes_scope {
            Scope::open()
        } else {
            Scope::default()
        };
        let (body, env) = (
            body.clone(),
            Env {
                key: id,
                depth: depth + 1,
                is_hypothetical,
                dynamic,
                ..kept.quiet().with(bound.clone())
            },
        );
        let site = env.site(body.span);
        let computed = self
            .known
            .borrow_mut()
            .entry(id)
            .or_insert_with(|| Ty::lazy(move |checker| checker.infer(&body, &env)))
            .clone();
        if is_hypothetical && (depth > MAX_HYPOTHETICAL_DEPTH || computed.is_in_progress()) {
            return Ty::any();
        }
        if depth > MAX_TYPE_CALL_DEPTH || computed.is_in_progress() {
            self.runs_away(site);
            return Ty::any();
        }
        computed.force(self);
        computed
    }

    /// An unannotated function such as `build` gets declared ones from its caller, and must use them as declared.
    fn revisit(&self, proc: &Rc<Proc>, caller: &Env) {
        let Some((lambda, kept)) = proc
            .code
            .as_ref()
            .filter(|(lambda, kept)| lambda.signature.takes_scope && kept.is_aloud)
        else {
            return;
        };
        let mut revisits = self.revisits.borrow_mut();
        let count = revisits.entry(Arc::as_ptr(lambda).addr()).or_default();
        *count += u32::from(caller.is_aloud);
        if *count <= MAX_REVISITS && Arc::ptr_eq(&kept.source, &caller.source) {
            let (proc, scope) = (
                proc.clone(),
                caller
                    .whole_scope()
                    .mapped(only_declared_functions)
                    .over(Scope::open()),
            );
            self.later(caller, move |checker| checker.check_body(&proc, scope));
        }
    }

    /// The type argument `index`, from the other actuals.
    fn inferred(&self, proc: &Proc, index: usize, earlier: &Scope, actuals: &Scope) -> Ty {
        let unknown = self.fresh_id();
        let stand_in = |name: &Name, ty| Scope::of([(name.clone(), ty)]);
        let mut scope = stand_in(
            &proc.parameters[index].name,
            Ty::new(
                Shape::Is(Ty::new(Shape::Abstract(unknown, "".into()), 0)),
                0,
            ),
        )
        .over(earlier.clone());
        for later in &proc.parameters[index + 1..] {
            let found = later
                .given
                .clone()
                .or_else(|| actuals.find(self, &later.name).known());
            if let Some(matched) = found
                .as_ref()
                .and_then(|found| self.matching(&self.wanted_of(later, &scope), found, unknown, 0))
            {
                return Ty::new(Shape::Is(self.widened(&matched)), self.fresh_id());
            }
            scope = stand_in(&later.name, found.unwrap_or_else(Ty::any)).over(scope);
        }
        Ty::any()
    }

    /// The part of `found` that lies where `wanted` has the opaque type `unknown`.
    fn matching(&self, wanted: &Ty, found: &Ty, unknown: Id, depth: u32) -> Option<Ty> {
        let inner = |wanted: &Ty, found: &Ty| self.matching(wanted, found, unknown, depth + 1);
        match (wanted.shape(self), found.shape(self)) {
            _ if depth > MAX_DEPTH_MATCHED => None,
            (Shape::Abstract(id, _), _) if id == unknown => Some(found.clone()),
            (Shape::List(element), Shape::List(its)) => inner(&element, &its),
            (Shape::List(element), Shape::Tuple(items)) => inner(&element, items.first()?),
            (Shape::Tuple(parts), Shape::Tuple(items)) => parts
                .iter()
                .zip(items.iter())
                .find_map(|(part, item)| inner(part, item)),
            (Shape::Interface(declarations), Shape::Record(members)) => {
                declarations.iter().find_map(|declared| {
                    inner(
                        &self.declared(declared, &members).0,
                        &members.find(self, &declared.name).known()?,
                    )
                })
            }
            (Shape::Proc(wanted), Shape::Proc(found)) => {
                let of = |code: &Option<Dependent>| {
                    Some(self.instantiate(code.as_ref()?, &Scope::default()))
                };
                let formals = wanted
                    .open_parameters()
                    .zip(found.open_parameters())
                    .map(|(a, b)| (&a.wanted, &b.wanted));
                formals
                    .chain([(&wanted.result, &found.result)])
                    .find_map(|(a, b)| inner(&of(a)?, &of(b)?))
            }
            _ => None,
        }
    }

    /// The type that a constant is one of.
    pub(super) fn widened(&self, ty: &Ty) -> Ty {
        let known = ty.force(self);
        let lazily = |part: &Ty| {
            let part = part.clone();
            Ty::lazy(move |checker| checker.widened(&part))
        };
        let form = |item: &Ty| {
            if let Shape::Simple(form) = self.widened(item).shape(self) {
                Some(form)
            } else {
                None
            }
        };
        let shape = match &known.shape {
            Shape::Literal(literal) => Shape::Simple(literal.form()),
            Shape::File(_) => Shape::Simple(Form::Text),
            Shape::Is(_) => Shape::Simple(Form::Type),
            Shape::Tuple(items) if known.declared.is_none() && items.is_empty() => {
                Shape::List(Ty::any())
            }
            Shape::Tuple(items)
                if known.declared.is_none()
                    && items
                        .windows(2)
                        .any(|pair| form(&pair[0]) != form(&pair[1])) =>
            {
                Shape::Tuple(items.iter().map(lazily).collect())
            }
            Shape::Tuple(items) if known.declared.is_none() => {
                Shape::List(Ty::new(Shape::Union(items.iter().map(lazily).collect()), 0))
            }
            Shape::Union(parts) => Shape::Union(parts.iter().map(lazily).collect()),
            Shape::Record(_) | Shape::Proc(_) | Shape::Native(..) if known.declared.is_none() => {
                Shape::Simple(Form::Any)
            }
            _ => return ty.clone(),
        };
        Ty::declared(shape, known.id, known.declared.clone())
    }
}

/// Data stays unknown, since the function may test its type before it uses it.
fn only_declared_functions(checker: &Checker, ty: Ty) -> Ty {
    let known = ty.force(checker);
    match &known.shape {
        Shape::Proc(_) if known.declared.is_some() => ty,
        Shape::Record(members) if known.declared.is_some() => Ty::declared(
            Shape::Record(members.clone().mapped(only_declared_functions)),
            known.id,
            known.declared.clone(),
        ),
        _ => Ty::any(),
    }
}
