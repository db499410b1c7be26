//! Finds where a name in a draft is defined, and which other names have the same definition.

use std::sync::Arc;

use vesta_store::{Blob, Node, Target};

use super::Draft;
use super::analysis::{Analyser, Analysis};
use super::occurrences::{NameRole, Occurrence};
use crate::builtins;
use crate::diagnostics::failure::Site;
use crate::eval::env::Env;
use crate::load::models::{entry_value, place_of};
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::walk::path_to;
use crate::syntax::{Place, Source, Span, parse_with_recovery};
use crate::values::{Binding, Code, Function, Name, Value};

#[derive(Clone)]
pub enum Definition {
    /// A name in a model, or else the expression whose value has it.
    Site(Site),
    /// The file or the model that an entry names, with its contents.
    Entry(Place, Blob),
    /// A file in a directory, with the path by which the model knows it.
    File(Vec<u8>, Blob),
}

impl PartialEq for Definition {
    fn eq(&self, other: &Definition) -> bool {
        match (self, other) {
            (Definition::Site(a), Definition::Site(b)) => a == b,
            (Definition::Entry(a, _), Definition::Entry(b, _)) => a == b,
            (Definition::File(_, a), Definition::File(_, b)) => a == b,
            _ => false,
        }
    }
}

impl Analysis<'_> {
    /// Where the name at `offset` is defined. A name from a caller has a definition for each.
    pub fn definitions(self, offset: usize) -> Vec<Definition> {
        let draft = &self.drafts[0];
        let Some(name) = draft.occurrence_at(offset) else {
            return Vec::new();
        };
        if let NameRole::Entry(position) = name.role {
            return self.target_of_entry(draft, position).into_iter().collect();
        }
        self.run(&[(draft, name.span)], |analyser| {
            analyser.definitions(draft, &name)
        })
    }

    /// The names in all drafts that share a definition with the one at `offset`, in the order of
    /// their texts. With each comes whether it is such a definition itself.
    pub fn references(self, offset: usize) -> Vec<(Site, bool)> {
        let Some(wanted) = self.drafts[0].occurrence_at(offset) else {
            return Vec::new();
        };
        let mut namesakes = Vec::new();
        for draft in self.drafts {
            let mut found = draft.occurrences();
            found.retain(|other| other.name == wanted.name);
            found.sort_by_key(|other| other.span.start);
            namesakes.extend(found.into_iter().map(|other| (draft, other)));
        }
        let places: Vec<_> = namesakes
            .iter()
            .map(|(draft, name)| (*draft, name.span))
            .collect();
        self.run(&places, |analyser| {
            let definitions = analyser.definitions(&self.drafts[0], &wanted);
            let mut references = Vec::new();
            for (draft, other) in &namesakes {
                let site = draft.site(other.span);
                let is_definition = definitions.contains(&Definition::Site(site.clone()));
                let others = analyser.definitions(draft, other);
                // A built-in has no definition, and nor has a name that is not bound.
                let are_undefined = others.is_empty() && definitions.is_empty();
                if is_definition
                    || are_undefined
                    || others.iter().any(|one| definitions.contains(one))
                {
                    references.push((site, is_definition));
                }
            }
            references
        })
    }

    fn target_of_entry(&self, draft: &Draft, position: usize) -> Option<Definition> {
        let store = &self.session.store;
        let resolved = draft.resolved[position].as_ref().ok()?;
        let contents = match resolved.target {
            Target::Model => store.model(resolved.uid).ok()?.text,
            Target::Node(Node::File(_, contents)) => contents,
            Target::Node(Node::Directory(_)) => return None,
        };
        let place = place_of(store, &draft.model.entries[position], draft.place());
        Some(Definition::Entry(place, contents))
    }
}

impl Analyser<'_> {
    pub(super) fn definitions(&self, draft: &Draft, found: &Occurrence) -> Vec<Definition> {
        let name = found.name;
        let in_each_scope = |expr, define: &dyn Fn(&Env) -> Option<Definition>| {
            let mut definitions = Vec::new();
            for scope in self.scopes_of(draft, expr) {
                let new = define(&scope.env).filter(|one| !definitions.contains(one));
                definitions.extend(new);
            }
            definitions
        };
        let itself = || vec![Definition::Site(draft.site(found.span))];
        match found.role {
            NameRole::Variable(expr) => in_each_scope(expr, &|env| self.of_variable(name, env)),
            NameRole::Field { operand, .. } => in_each_scope(operand, &|env| {
                self.of_member(&self.value_of(operand, env)?.as_binding()?, name)
            }),
            NameRole::Part {
                callee: Some(callee),
                ..
            } => {
                let formals = in_each_scope(callee, &|env| self.of_formal(callee, name, env));
                if formals.is_empty() {
                    itself()
                } else {
                    formals
                }
            }
            NameRole::Used(position) => {
                let whole = self.value_of_entry(draft, position);
                let member = whole.and_then(|whole| self.of_member(&whole.as_binding()?, name));
                member.into_iter().collect()
            }
            NameRole::Part { .. } | NameRole::Formal(_) | NameRole::Entry(_) => itself(),
        }
    }

    /// The value of an entry, before any `USING`.
    pub(super) fn value_of_entry(&self, draft: &Draft, position: usize) -> Option<Value> {
        let mut entry = draft.model.entries[position].clone();
        entry.using = None;
        let resolved = draft.resolved[position].as_ref().ok()?;
        let value = entry_value(self.cx.store(), &entry, resolved, &draft.source, None);
        self.attempt(|| value.force(self.cx))
    }

    fn of_variable(&self, name: &Name, env: &Env) -> Option<Definition> {
        let is_static = self.attempt(|| env.statics.get(self.cx, name))?.is_some();
        if !is_static && builtins::named(name).is_some() {
            return None;
        }
        self.of_member(&env.whole_scope(), name)
    }

    fn of_member(&self, binding: &Binding, name: &Name) -> Option<Definition> {
        let cx = self.cx;
        let lazy_value = self.attempt(|| binding.get(cx, name))??;
        let bound = self.attempt(|| binding.bound_at(cx, name))?;
        let value = || self.attempt(|| lazy_value.force(cx));
        match bound.site {
            Some(site) if is_alias(&site) => {
                let function = value().filter(|value| matches!(value, Value::Function(_)));
                // A function that another has made, as `C$Compile` is, has no name of its own.
                let original = function.and_then(|function| {
                    self.where_function_is_named(&function, name)
                        .or_else(|| self.earlier_namesake(&site, name))
                });
                Some(Definition::Site(original.unwrap_or(site)))
            }
            Some(site) => Some(Definition::Site(site)),
            None if let Some(Value::Text(file)) = value()
                && let (Some(path), Some(contents)) = (file.path(), file.stored_blob()) =>
            {
                Some(Definition::File(path.to_vec(), contents))
            }
            None => bound.through.into_iter().next().map(Definition::Site),
        }
    }

    fn of_formal(&self, callee: &Expr, name: &Name, env: &Env) -> Option<Definition> {
        let Code { lambda, model } = self.code_of(&self.value_of(callee, env)?)?;
        let position = lambda
            .signature
            .formals
            .iter()
            .position(|formal| formal == name)?;
        Some(Definition::Site(Site {
            source: model.source.clone(),
            span: *lambda.formal_spans.get(position)?,
        }))
    }

    fn code_of(&self, value: &Value) -> Option<Code> {
        match value {
            Value::Function(Function::Closure(closure)) => {
                self.attempt(|| closure.code.force(self.cx))
            }
            _ => None,
        }
    }

    /// The `name` in `name = FUNCTION …`, if that is how the function `value` was defined.
    fn where_function_is_named(&self, value: &Value, name: &Name) -> Option<Site> {
        let Code { lambda, model } = self.code_of(value)?;
        let source = model.source.clone();
        let whole = self.syntax_tree(&source);
        let (defined, span) = name_of_function(&whole, lambda.body.span)?;
        (defined == name).then_some(Site {
            source,
            span: *span,
        })
    }

    /// For `name = name` at `site`, the definition of the second `name`, if a `LET` around it has one.
    fn earlier_namesake(&self, site: &Site, name: &Name) -> Option<Site> {
        let whole = self.syntax_tree(&site.source);
        let path = path_to(&whole, site.span);
        let value = site.model_text()[site.range().end..]
            .trim_start()
            .strip_prefix('=')?;
        if !value
            .trim_start()
            .starts_with(&site.model_text()[site.range()])
        {
            return None;
        }
        for pair in path.windows(2).rev() {
            match &pair[0].kind {
                ExprKind::Function(lambda) if lambda.signature.formals.contains(name) => break,
                ExprKind::Let(binding, body) if Arc::ptr_eq(body, pair[1]) => {
                    // Any other binding may have the name without showing it.
                    let ExprKind::Block(groups) = &binding.kind else {
                        break;
                    };
                    for part in groups.iter().flatten().rev() {
                        let (defined, span) = part.name.as_ref()?;
                        if defined == name {
                            let (source, span) = (site.source.clone(), *span);
                            return Some(Site { source, span });
                        }
                    }
                }
                _ => {}
            }
        }
        None
    }

    fn syntax_tree(&self, source: &Arc<Source>) -> Arc<Expr> {
        let mut models = self.syntax_trees.borrow_mut();
        let parse = || (source.clone(), parse_with_recovery(source).model.body);
        let address = Arc::as_ptr(source).addr();
        models.entry(address).or_insert_with(parse).1.clone()
    }
}

/// Whether `site` is the first name in `name = name` or `name = other$name`. A model exports its
/// functions like that, and the user wants to see the function.
fn is_alias(site: &Site) -> bool {
    let (text, name) = (site.model_text(), &site.model_text()[site.range()]);
    let value = text[site.range().end..].trim_start().strip_prefix('=');
    let value = value.and_then(|value| value.split([',', ';', '}', '(', '{']).next());
    value.and_then(|value| value.trim().rsplit('$').next()) == Some(name)
}

/// The name of the part whose value is the function with the given `body`, in the model `whole`.
fn name_of_function(whole: &Arc<Expr>, body: Span) -> Option<&(Name, Span)> {
    let path = path_to(whole, body);
    let is_it = |expr: &&Arc<Expr>| matches!(&expr.kind, ExprKind::Function(lambda) if lambda.body.span == body);
    let function = path.iter().position(is_it)?;
    let parts = match &path[function.checked_sub(1)?].kind {
        ExprKind::Block(groups) => groups.iter().flatten().collect(),
        ExprKind::Rec(parts) => parts.iter().collect(),
        _ => Vec::new(),
    };
    let part = parts
        .into_iter()
        .find(|part| Arc::ptr_eq(&part.value, path[function]))?;
    part.name.as_ref()
}
