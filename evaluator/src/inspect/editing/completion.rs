//! Lists what can stand at the cursor: names in scope, fields after `$`, and formals in a call.
//!
//! Where nothing has been typed yet, the text has no name to ask about, and may not parse. So the
//! draft is made with [`COMPLETION_MARK`] at the cursor, and the name that holds it is completed.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::Draft;
use super::analysis::{Analyser, Analysis};
use super::occurrences::{NameRole, Occurrence, callee_of};
use crate::builtin_names;
use crate::check::type_facts;
use crate::syntax::ast::Expr;
use crate::syntax::walk::path_to;
use crate::syntax::{Span, keywords};
use crate::tools::arguments::ARGUMENT_NAMES;
use crate::values::print::quote_name;
use crate::values::{Binding, Function, Name, Native, Value};

/// It is part of a name, and so joins whatever has been typed.
pub const COMPLETION_MARK: &str = "VestaCursor";

#[derive(Default)]
pub struct Completions {
    /// What an item replaces, in the text without the mark.
    pub range: Range<usize>,
    /// The likeliest come first.
    pub items: Vec<Completion>,
}

pub struct Completion {
    pub label: String,
    pub kind: CompletionKind,
    /// What to insert, if that is not the label.
    pub text: Option<String>,
}

/// The order is that in which the kinds are offered.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum CompletionKind {
    Formal,
    Field,
    Variable,
    Version,
    Package,
    Directory,
    File,
    BuiltIn,
    Keyword,
}

impl Completion {
    pub(super) fn new(label: impl Into<String>, kind: CompletionKind) -> Completion {
        let label = label.into();
        let text = None;
        Completion { label, kind, text }
    }
}

/// The names found so far, each with the likeliest of its kinds.
#[derive(Default)]
struct Offer(BTreeMap<Name, CompletionKind>);

impl Offer {
    fn add(&mut self, names: impl IntoIterator<Item = Name>, kind: CompletionKind) {
        for name in names {
            self.0.entry(name).or_insert(kind);
        }
    }

    fn into_items(self) -> Vec<Completion> {
        let is_marked = |name: &Name| name.to_string().contains(COMPLETION_MARK);
        // Names with a backquote are the evaluator's own, and cannot be written.
        let usable = self
            .0
            .into_iter()
            .filter(|(name, _)| !is_marked(name) && !name.contains(&b'`'));
        let mut items: Vec<_> = usable
            .map(|(name, kind)| match kind {
                CompletionKind::Keyword => Completion::new(name.to_string(), kind),
                _ => Completion::new(quote_name(&name), kind),
            })
            .collect();
        items.sort_by_key(|item| item.kind);
        items
    }
}

impl Analysis<'_> {
    /// `offset` is where the first draft has its mark.
    pub fn completions(self, offset: usize) -> Completions {
        let draft = &self.drafts[0];
        let Some(found) = draft.occurrence_at(offset + 1) else {
            return Completions::default();
        };
        let Range { start, end } = found.span.range();
        // These two make an editor ask, for the sake of paths. Outside a path, no name follows them.
        if draft.text()[..start].ends_with(['"', '/']) {
            return Completions::default();
        }
        // An item brings its own backquotes, so it replaces both.
        let name = &draft.text()[start..end];
        let range = match name.starts_with('`') && name.ends_with('`') {
            true => start..end - COMPLETION_MARK.len(),
            false => start..offset,
        };
        if let NameRole::Entry(position) = found.role {
            return draft.complete_entry(&self.session.store, position, range, offset);
        }
        let offer = self.run(&[(draft, found.span)], |analyser| {
            analyser.offer(draft, &found)
        });
        let mut items = offer.into_items();
        // An actual that is given by name needs its `=`, unless it has one.
        if matches!(found.role, NameRole::Variable(_)) {
            for item in items
                .iter_mut()
                .filter(|item| item.kind == CompletionKind::Formal)
            {
                item.text = Some(format!("{} = ", item.label));
            }
        }
        Completions { range, items }
    }
}

impl Analyser<'_> {
    fn offer(&self, draft: &Draft, found: &Occurrence) -> Offer {
        let store = self.cx.store();
        let mut offer = Offer::default();
        match found.role {
            NameRole::Variable(expr) => {
                if let Some(callee) = callee_around(draft, found.span) {
                    self.offer_formals(draft, callee, &mut offer);
                }
                for scope in self.scopes_of(draft, expr) {
                    offer.add(
                        self.names_in(&scope.env.whole_scope()),
                        CompletionKind::Variable,
                    );
                }
                let known = type_facts(store, draft, expr, None).names_in_scope;
                offer.add(known, CompletionKind::Variable);
                offer.add(
                    builtin_names().iter().map(|name| Name::from(&**name)),
                    CompletionKind::BuiltIn,
                );
                offer.add(keywords().map(Name::from), CompletionKind::Keyword);
            }
            NameRole::Field { operand, .. } => {
                for value in self.values_of(draft, operand) {
                    let names = value.as_binding().map(|binding| self.names_in(&binding));
                    offer.add(names.unwrap_or_default(), CompletionKind::Field);
                }
                offer.add(
                    type_facts(store, draft, operand, None).fields,
                    CompletionKind::Field,
                );
            }
            NameRole::Part {
                callee: Some(callee),
                ..
            } => self.offer_formals(draft, callee, &mut offer),
            // A LET mostly defines a name anew in order to change a setting.
            NameRole::Part { value, .. } => {
                for scope in self.scopes_of(draft, value) {
                    offer.add(
                        self.names_in(&scope.env.whole_scope()),
                        CompletionKind::Variable,
                    );
                }
            }
            NameRole::Used(position) => {
                let whole = self
                    .value_of_entry(draft, position)
                    .and_then(|whole| whole.as_binding());
                let names = whole.map(|whole| self.names_in(&whole));
                offer.add(names.unwrap_or_default(), CompletionKind::Field);
            }
            NameRole::Formal(_) | NameRole::Entry(_) => {}
        }
        offer
    }

    fn offer_formals(&self, draft: &Draft, callee: &Arc<Expr>, offer: &mut Offer) {
        for value in self.values_of(draft, callee) {
            let formals = match value {
                Value::Function(Function::Closure(closure)) => closure.signature.formals.clone(),
                Value::Function(Function::Native(Native::Run)) => {
                    ARGUMENT_NAMES.map(Name::from).into()
                }
                _ => Vec::new(),
            };
            offer.add(formals, CompletionKind::Formal);
        }
        let declared = type_facts(self.cx.store(), draft, callee, None).formals;
        offer.add(declared, CompletionKind::Formal);
    }

    fn values_of(&self, draft: &Draft, expr: &Arc<Expr>) -> Vec<Value> {
        let scopes = self.scopes_of(draft, expr);
        let values = scopes
            .iter()
            .filter_map(|scope| self.value_of(expr, &scope.env));
        values.collect()
    }

    fn names_in(&self, binding: &Binding) -> Vec<Name> {
        let names = self.attempt(|| binding.names(self.cx));
        names.map(|names| names.to_vec()).unwrap_or_default()
    }
}

/// The function, if the variable at `span` is a whole part without a name in `function{ … }`.
fn callee_around(draft: &Draft, span: Span) -> Option<&Arc<Expr>> {
    let path = path_to(&draft.model.body, span);
    let [.., call, block, _variable] = path[..] else {
        return None;
    };
    let is_value = draft.text()[..span.start as usize]
        .trim_end()
        .ends_with('=');
    callee_of(block, call).filter(|_| !is_value)
}
