//! Checks a model that is being typed, and tells an editor about its types.
//!
//! A draft is not in the repository, and may have errors in its syntax and entries that name
//! nothing. Its own check is never cached. The models that it names are checked as in a build.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use vesta_store::{Store, Target, Uid};

use super::env::{CheckMode, TypeEnv};
use super::models::ModelSyntax;
use super::scope::NameLookup;
use super::ty::{Ty, TyKind};
use super::{Checker, Rules};
use crate::diagnostics::failure::{Failure, Site};
use crate::diagnostics::hints::near_spelling;
use crate::inspect::editing::Draft;
use crate::load::models::place_of;
use crate::syntax::ast::Expr;
use crate::syntax::{Source, Span};
use crate::values::Name;

/// No more unbound names get a hint, which takes a search of the whole scope for each.
const MAX_SPELLING_HINTS: usize = 20;

/// What the checker notes on its way through a draft.
pub(super) struct DraftNotes {
    source: Arc<Source>,
    /// The expression that the user has asked about.
    focus: Option<Arc<Expr>>,
    /// Its type and its environment, for each time that it was checked.
    sightings: Vec<(Ty, TypeEnv)>,
    unbound: Vec<UnboundName>,
}

/// A variable that the checker has not found in scope.
pub(crate) struct UnboundName {
    pub name: Name,
    pub span: Span,
    /// Otherwise it may yet come from a caller, or from a binding of unknown type.
    pub is_certain: bool,
    pub hint: Option<String>,
}

pub(crate) struct DraftFindings {
    pub errors: Vec<Failure>,
    pub warnings: Vec<Failure>,
    /// The first error behind each entry that names a faulty model, with the site of that entry.
    pub faulty_entries: Vec<(Site, Failure)>,
    pub unbound: Vec<UnboundName>,
}

/// What the checker knows of one expression or name.
#[derive(Default)]
pub(crate) struct TypeFacts {
    /// `None` if it knows nothing.
    pub description: Option<String>,
    pub fields: BTreeSet<Name>,
    pub formals: Vec<Name>,
    pub names_in_scope: BTreeSet<Name>,
}

/// Checks `draft` by the exact rules, as `vesta check` would once it is saved.
pub(crate) fn check_draft(store: &Store, draft: &Draft) -> DraftFindings {
    let (checker, uid) = Checker::for_draft(store, draft, None);
    let mut faulty_entries = Vec::new();
    for (entry, resolved) in draft.resolved_entries() {
        if resolved.target == Target::Model {
            checker.model_status(resolved.uid, &place_of(store, entry, &draft.source.place));
            let found = checker.outcome.take();
            let first = found
                .unreadable
                .into_iter()
                .chain(found.contradictions)
                .next();
            faulty_entries.extend(first.map(|failure| (draft.site(entry.span), failure)));
        }
    }
    checker.warnings.take();
    checker.check_model(uid, &draft.source.place);
    let notes = checker.draft.take();
    DraftFindings {
        warnings: checker.warnings.take(),
        errors: checker.finish().contradictions,
        faulty_entries,
        unbound: notes.map(|notes| notes.unbound).unwrap_or_default(),
    }
}

/// Finds the type of `expr`, or with a `name`, of that name in the scope of `expr`.
pub(crate) fn type_facts(
    store: &Store,
    draft: &Draft,
    expr: &Arc<Expr>,
    name: Option<&Name>,
) -> TypeFacts {
    let (checker, uid) = Checker::for_draft(store, draft, Some(expr.clone()));
    let mut facts = TypeFacts::default();
    if let Ok(model) = checker.parse(uid, &draft.source.place) {
        checker.run_to_completion(&model.source, || {
            let env = checker.top_level_env(uid, &model, CheckMode::Reporting);
            checker.infer(&model.body, &env)
        });
    }
    // A function with `...` is checked once by itself, and again for some of its callers.
    let notes = checker.draft.take();
    for (ty, env) in notes.map(|notes| notes.sightings).unwrap_or_default() {
        let scope = env.whole_scope();
        facts.names_in_scope.extend(scope.known_names().names);
        let ty = name.map_or(ty, |name| scope.find(&checker, name).or_any());
        if facts.description.is_some() || ty.is_any(&checker) {
            continue;
        }
        facts.description = Some(checker.describe_type(&ty));
        let members = checker.scope_of(&ty).unwrap_or_default();
        facts.fields = members.known_names().names;
        if let TyKind::Proc(proc) = ty.kind(&checker) {
            let formals = proc.remaining_parameters();
            facts.formals = formals.map(|formal| formal.name.clone()).collect();
        }
    }
    checker.finish();
    facts
}

impl Checker<'_> {
    /// Returns a checker that knows `draft` by the UID of its text, which no stored model has.
    fn for_draft<'a>(
        store: &'a Store,
        draft: &Draft,
        focus: Option<Arc<Expr>>,
    ) -> (Checker<'a>, Uid) {
        let uses_cache = true;
        let checker = Checker::new(store, uses_cache, Rules::Exact);
        let resolved = draft.resolved_entries();
        let unresolved = draft.entries().filter(|(_, resolved)| resolved.is_err());
        let model = ModelSyntax {
            source: draft.source.clone(),
            entries: resolved
                .map(|(entry, to)| (entry.clone(), to.clone()))
                .collect(),
            unresolved: unresolved.map(|(entry, _)| entry.name.clone()).collect(),
            body: draft.model.body.clone(),
            declares: draft.model.declares_types,
        };
        let uid = draft.text_uid();
        checker.parsed.borrow_mut().insert(uid, Ok(Rc::new(model)));
        checker.draft.replace(Some(DraftNotes {
            source: draft.source.clone(),
            focus,
            sightings: Vec::new(),
            unbound: Vec::new(),
        }));
        (checker, uid)
    }

    pub(super) fn note_type(&self, expr: &Arc<Expr>, ty: &Ty, env: &TypeEnv) {
        if let Some(notes) = &mut *self.draft.borrow_mut()
            && notes
                .focus
                .as_ref()
                .is_some_and(|focus| Arc::ptr_eq(focus, expr))
            && env.reports()
        {
            notes.sightings.push((ty.clone(), env.clone()));
        }
    }

    /// Notes a variable that was not `found`. That is no type error outside annotated functions,
    /// but an editor should point it out.
    pub(super) fn note_lookup(&self, name: &Name, found: &NameLookup, env: &TypeEnv, span: Span) {
        let Some(notes) = &mut *self.draft.borrow_mut() else {
            return;
        };
        let is_certain = match found {
            NameLookup::Present(_) => return,
            NameLookup::Unknown => false,
            NameLookup::Absent => true,
        };
        if env.reports() && Arc::ptr_eq(&env.source, &notes.source) {
            let mut hints = notes.unbound.iter().filter(|earlier| earlier.is_certain);
            let wants_hint = is_certain && hints.nth(MAX_SPELLING_HINTS).is_none();
            let candidates = || {
                let builtins = crate::builtin_names()
                    .into_iter()
                    .map(|name| Name::from(&*name));
                env.whole_scope()
                    .known_names()
                    .names
                    .into_iter()
                    .chain(builtins)
            };
            notes.unbound.push(UnboundName {
                name: name.clone(),
                span,
                is_certain,
                hint: wants_hint
                    .then(|| near_spelling(name, candidates()))
                    .flatten(),
            });
        }
    }
}
