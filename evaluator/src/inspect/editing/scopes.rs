//! Finds the environments in which an expression of a draft is evaluated, or would be.
//!
//! Laziness may keep a build from ever reaching the expression. So this walks down to it from the
//! top of the model, and evaluates only the bindings that add names on the way. One that has no
//! value adds none. At a function, it goes on with each call that the analysis has seen.

use std::collections::HashMap;
use std::sync::Arc;

use super::Draft;
use super::analysis::Analyser;
use crate::diagnostics::failure::{Failure, Site};
use crate::eval::env::Env;
use crate::eval::expressions::{grouped, named_parts, recursive_binding, with_origin};
use crate::eval::stack::with_stack_space;
use crate::inspect::preview::DEPENDS_ON_CALL;
use crate::syntax::Span;
use crate::syntax::ast::{BlockPart, Expr, ExprKind, Lambda};
use crate::syntax::walk::path_to;
use crate::values::{Binding, Name, Thunk};

/// One environment of an expression.
#[derive(Clone)]
pub(super) struct Scope {
    pub env: Env,
    pub certainty: Certainty,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Certainty {
    /// It is what an evaluation has.
    Real,
    /// It lies in a function that nothing calls, or has other names whose values are unknown.
    Partial,
    /// The same, and the usual environment stands in for the caller's scope.
    Supposed,
}

/// The scopes that have been worked out, by the address of an expression and the number of one of
/// its stretches, such as a group of a block. A search for references asks for thousands.
pub(super) type ScopeCache = HashMap<(usize, usize), Vec<Scope>>;

impl Analyser<'_> {
    /// The scopes of `expr`, of which there is at least one.
    pub(super) fn scopes_of(&self, draft: &Draft, expr: &Arc<Expr>) -> Vec<Scope> {
        let mut scopes = self.remembering(std::ptr::from_ref(draft).addr(), 0, || {
            let env = self.top_level(draft);
            let certainty = Certainty::Real;
            vec![Scope { env, certainty }]
        });
        let path = path_to(&draft.model.body, expr.span);
        for pair in path.windows(2) {
            if Arc::ptr_eq(pair[0], expr) {
                break;
            }
            scopes = self.enter(pair[0], pair[1], scopes);
        }
        scopes
    }

    fn remembering(
        &self,
        address: usize,
        stretch: usize,
        find: impl FnOnce() -> Vec<Scope>,
    ) -> Vec<Scope> {
        if let Some(known) = self.scopes.borrow().get(&(address, stretch)) {
            return known.clone();
        }
        let found = find();
        self.scopes
            .borrow_mut()
            .insert((address, stretch), found.clone());
        found
    }

    /// The scopes of `child`, given those of its `parent`.
    fn enter(&self, parent: &Arc<Expr>, child: &Arc<Expr>, outer: Vec<Scope>) -> Vec<Scope> {
        let address = Arc::as_ptr(parent).addr();
        let is_child = |expr: &Arc<Expr>| Arc::ptr_eq(expr, child);
        match &parent.kind {
            ExprKind::Let(binding, body) if is_child(body) => self.remembering(address, 0, || {
                extended(&outer, |env| self.names_from(binding, env))
            }),
            ExprKind::Block(groups) => {
                let has_child =
                    |group: &&Vec<BlockPart>| group.iter().any(|part| is_child(&part.value));
                let earlier = groups.iter().take_while(|group| !has_child(group));
                earlier.enumerate().fold(outer, |scopes, (number, group)| {
                    self.remembering(address, number, || {
                        extended(&scopes, |env| self.names_of_group(group, env))
                    })
                })
            }
            ExprKind::Rec(parts) => self.remembering(address, 0, || {
                extended(&outer, |env| recursive_binding(self.cx, parts, env))
            }),
            ExprKind::Function(lambda) if is_child(&lambda.body) => {
                self.remembering(address, 0, || self.scopes_of_body(lambda, &outer))
            }
            ExprKind::Function(lambda) => with_unknown(outer, formals_of(lambda)),
            ExprKind::Case(_, arms)
                if let Some(arm) = arms.iter().find(|arm| is_child(&arm.body)) =>
            {
                let span = name_before(&outer[0].env, &arm.name, arm.wanted.span);
                with_unknown(outer, [(arm.name.clone(), span)])
            }
            ExprKind::But(_, Some(name), otherwise) if is_child(otherwise) => {
                let span = name_before(&outer[0].env, name, otherwise.span);
                with_unknown(outer, [(name.clone(), span)])
            }
            ExprKind::Interface(groups) => {
                let earlier = groups
                    .iter()
                    .take_while(|group| !group.iter().any(|member| is_child(&member.code.body)));
                with_unknown(
                    outer,
                    earlier.flatten().filter_map(|member| member.name.clone()),
                )
            }
            ExprKind::Proc(proc) => {
                let earlier = proc
                    .formals
                    .iter()
                    .take_while(|(_, wanted)| !is_child(&wanted.body));
                let env = outer[0].env.clone();
                let with_span = |(name, wanted): &(Name, Arc<Lambda>)| {
                    (name.clone(), name_before(&env, name, wanted.body.span))
                };
                with_unknown(outer, earlier.map(with_span))
            }
            _ => outer,
        }
    }

    fn scopes_of_body(&self, lambda: &Lambda, outer: &[Scope]) -> Vec<Scope> {
        let around = &outer[0].env;
        let of_call = |mut env: Env| {
            // A closure keeps only the names that it uses, but the user may be typing another.
            env.statics = env.statics.over(around.statics.clone());
            let certainty = Certainty::Real;
            Scope { env, certainty }
        };
        let calls = self.calls_of(&lambda.body);
        if !calls.is_empty() {
            return calls.into_iter().map(of_call).collect();
        }
        let mut scope = with_unknown(outer[..1].to_vec(), formals_of(lambda)).remove(0);
        scope.certainty = Certainty::Partial;
        if !lambda.signature.takes_scope {
            scope.env.dynamic = Binding::empty();
        } else if let Some(usual) = self.usual_scope() {
            // It is most likely called from within the function around it, if there is one.
            scope.env.dynamic = around.dynamic.clone().over(usual);
            scope.certainty = Certainty::Supposed;
        }
        vec![scope]
    }

    /// The names in the value of `expr`. Of a block, they are those of the parts that have a value.
    fn names_from(&self, expr: &Expr, env: &Env) -> Binding {
        if let ExprKind::Block(groups) = &expr.kind
            && grouped(groups).is_none()
        {
            return groups.iter().fold(Binding::empty(), |whole, group| {
                self.names_of_group(group, &env.extended(whole.clone()))
                    .over(whole)
            });
        }
        match self
            .value_of(expr, env)
            .and_then(|value| value.as_binding())
        {
            Some(binding) => with_origin(self.cx, binding, expr, env),
            None => Binding::empty(),
        }
    }

    fn names_of_group(&self, parts: &[BlockPart], env: &Env) -> Binding {
        let chunks = parts.chunk_by(|a, b| a.name.is_some() && b.name.is_some());
        let layers = chunks.map(|chunk| match chunk {
            [BlockPart { name: None, value }] => with_stack_space(|| self.names_from(value, env)),
            named => named_parts(named, env),
        });
        Binding::overriding(layers.collect())
    }
}

fn extended(scopes: &[Scope], names: impl Fn(&Env) -> Binding) -> Vec<Scope> {
    let extend = |scope: &Scope| Scope {
        env: scope.env.extended(names(&scope.env)),
        certainty: scope.certainty,
    };
    scopes.iter().map(extend).collect()
}

/// Adds `names`, each with the place that binds it, and without a value.
fn with_unknown(scopes: Vec<Scope>, names: impl IntoIterator<Item = (Name, Span)>) -> Vec<Scope> {
    let unknown = Thunk::new(|_| Err(Failure::new(DEPENDS_ON_CALL).into()));
    let source = scopes[0].env.frame.model.source.clone();
    let written = names.into_iter().map(|(name, span)| {
        let source = source.clone();
        (name, unknown.clone(), Some(Site { source, span }))
    });
    let names = Binding::written(written);
    let mut scopes = extended(&scopes, |_| names.clone());
    for scope in &mut scopes {
        if scope.certainty == Certainty::Real {
            scope.certainty = Certainty::Partial;
        }
    }
    scopes
}

fn formals_of(lambda: &Lambda) -> impl Iterator<Item = (Name, Span)> {
    let names = lambda.signature.formals.iter().cloned();
    names.zip(lambda.formal_spans.iter().copied())
}

/// Where `name` was last written before `next`. The syntax tree keeps no span for such a name.
fn name_before(env: &Env, name: &Name, next: Span) -> Span {
    let text = env.frame.model.source.text.as_bytes();
    match memchr::memmem::rfind(&text[..next.start as usize], name) {
        Some(start) if !text[next.range()].starts_with(name) => {
            Span::new(start..start + name.len())
        }
        _ => next,
    }
}
