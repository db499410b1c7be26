//! Finds names that are probably misspelt, where a misspelling would be silently ignored.
//!
//! A name that nothing asks for is no error in this language. So `C-Option = "-O0"` builds, with
//! the default options, and so does `f{ mdoe = 1 }` if `mode` has a default.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::calls::CallSyntax;
use super::env::TypeEnv;
use super::scope::{NameLookup, Scope};
use super::ty::{ProcTy, Ty, TyKind};
use crate::diagnostics::failure::{Failure, Site};
use crate::diagnostics::hints::near_spelling;
use crate::syntax::Source;
use crate::syntax::ast::{BlockPart, Expr, ExprKind};
use crate::values::Name;

/// The settings of the standard models. A library takes these from its caller, so they are known
/// here even where the checker cannot see what is in scope.
const STANDARD_SETTINGS: [&str; 21] = [
    "C-Arguments",
    "C-Directory",
    "C-Environment",
    "C-Expected",
    "C-Headers",
    "C-Includes",
    "C-Input",
    "C-Inputs",
    "C-LinkOptions",
    "C-Modules",
    "C-Name",
    "C-Options",
    "C-Precompiled",
    "C-Program",
    "C-Soname",
    "C-Source",
    "C-Timeout",
    "C-Tools",
    "C-Tools-As",
    "Make-Arguments",
    "Make-Source",
];

/// How often each name is written in one model.
pub(super) type NameCounts = HashMap<String, usize>;

impl Checker<'_> {
    /// Warns of a definition that looks like a standard setting, and is none.
    pub(super) fn check_setting_names(&self, parts: &[BlockPart], env: &TypeEnv) {
        for (name, span) in parts.iter().filter_map(|part| part.name.as_ref()) {
            let has_prefix = matches!(
                name[..],
                [b'C' | b'c', b'-' | b'_', ..]
                    | [b'C', b'A'..=b'Z', ..]
                    | [b'M', b'a', b'k', b'e', ..]
            );
            if has_prefix && self.lints(env) && !STANDARD_SETTINGS.contains(&&*name.to_string()) {
                let settings = STANDARD_SETTINGS.map(Name::from);
                self.warn_if_unused(name, settings, &env.site(*span));
            }
        }
    }

    /// Warns of a name that the LET of `binding` defines, and that is nearly one of the declared
    /// values in `body_env`. Files are passed over, since tools read those without a mention.
    pub(super) fn check_let_names(&self, binding: &Expr, body_env: &TypeEnv) {
        let ExprKind::Block(groups) = &binding.kind else {
            return;
        };
        let names = groups
            .iter()
            .flatten()
            .filter_map(|part| part.name.as_ref());
        let mut suspects = names.filter(|(name, _)| !name.contains(&b'.')).peekable();
        if !self.lints(body_env) || suspects.peek().is_none() {
            return;
        }
        let suspects: Vec<_> = suspects
            .filter(|(name, _)| self.is_unused(name, &body_env.source))
            .cloned()
            .collect();
        if suspects.is_empty() {
            return;
        }
        let env = body_env.clone();
        self.defer(body_env, move |checker| {
            let scope = env.whole_scope();
            let known = scope.known_names().names;
            let is_setting = |name: &Name| {
                let found = scope.find(checker, name).or_any();
                found.is_declared(checker) && !matches!(found.kind(checker), TyKind::Proc(_))
            };
            let is_unwritten = |name: &&Name| {
                !checker
                    .name_counts(&env.source)
                    .contains_key(&name.to_string())
            };
            let settings: Vec<_> = known
                .iter()
                .filter(is_unwritten)
                .filter(|name| is_setting(name))
                .cloned()
                .collect();
            for (name, span) in &suspects {
                if !STANDARD_SETTINGS.contains(&&*name.to_string()) {
                    checker.warn_if_unused(name, settings.clone(), &env.site(*span));
                }
            }
        });
    }

    /// Warns of an actual that is no formal of `proc`, and is nearly one that the call leaves out.
    pub(super) fn check_actual_names(
        &self,
        proc: &ProcTy,
        actual: &Ty,
        given: &Scope,
        call: &CallSyntax,
    ) {
        // A binding that is made elsewhere may well serve several functions.
        let is_written_here = actual.expression().is_some_and(|site| {
            Arc::ptr_eq(&site.source, &call.env.source)
                && site.source.text[site.span.range()].contains('=')
        });
        if !self.lints(call.env) || !is_written_here {
            return;
        }
        let given = given.known_names().names;
        let formals = || {
            proc.parameters
                .iter()
                .map(|parameter| parameter.name.clone())
        };
        for name in given
            .iter()
            .filter(|name| formals().all(|formal| formal != **name))
        {
            if let Some(hint) =
                near_spelling(name, formals().filter(|formal| !given.contains(formal)))
                && self.is_unused(name, &call.env.source)
                && !STANDARD_SETTINGS.contains(&&*name.to_string())
            {
                let message = format!(
                    "{} has no formal `{name}`, so that actual is ignored",
                    call.callee_name()
                );
                self.warn(Failure::new(message).hint(hint), &call.env.site(call.span));
            }
        }
    }

    /// Warns if `formal` takes its default while the caller's scope has nearly that name.
    pub(super) fn check_default_is_meant(&self, formal: &Name, call: &CallSyntax) {
        if !self.lints(call.env) {
            return;
        }
        let scope = call.env.whole_scope();
        for name in scope.known_names().names {
            if let Some(hint) = near_spelling(&name, [formal.clone()])
                && self.is_unused(&name, &call.env.source)
                && let NameLookup::Present(value) = scope.find(self, &name)
                && let Some(site) = value.expression()
            {
                self.warn(unused(&name).hint(hint), site);
            }
        }
    }

    fn lints(&self, env: &TypeEnv) -> bool {
        self.is_exact() && env.reports()
    }

    fn warn_if_unused(&self, name: &Name, meant: impl IntoIterator<Item = Name>, site: &Site) {
        if let Some(hint) = near_spelling(name, meant)
            && self.is_unused(name, &site.source)
        {
            self.warn(unused(name).hint(hint), site);
        }
    }

    /// Whether the model mentions `name` only where it defines it.
    fn is_unused(&self, name: &Name, source: &Arc<Source>) -> bool {
        self.name_counts(source).get(&name.to_string()) == Some(&0)
    }

    /// Counts the words that no `=` follows. Those in comments and texts count too, which can only
    /// save a warning.
    fn name_counts(&self, source: &Arc<Source>) -> Rc<NameCounts> {
        let count = || {
            let is_in_name = |c: char| c.is_alphanumeric() || "_.-+".contains(c);
            let mut counts = NameCounts::new();
            let mut rest = &source.text[..];
            while let Some(start) = rest.find(is_in_name) {
                rest = &rest[start..];
                let (word, after) =
                    rest.split_at(rest.find(|c| !is_in_name(c)).unwrap_or(rest.len()));
                let is_definition = after.trim_start().starts_with('=');
                *counts.entry(word.into()).or_default() += usize::from(!is_definition);
                rest = after;
            }
            Rc::new(counts)
        };
        let mut known = self.name_counts.borrow_mut();
        known
            .entry(Arc::as_ptr(source).addr())
            .or_insert_with(count)
            .clone()
    }
}

fn unused(name: &Name) -> Failure {
    Failure::new(format!("nothing here uses `{name}`, so it has no effect"))
}
