//! Checks each model after those that it imports, and remembers which ones passed.

use std::rc::Rc;
use std::sync::Arc;

use vesta_store::{CacheEntry, Digest, Fingerprint, ModelEntry, Table, Target, Uid};

use super::Checker;
use super::env::{CheckMode, TypeEnv};
use super::identity::id_of;
use super::ty::Ty;
use crate::diagnostics::failure::Failure;
use crate::eval::session::Goal;
use crate::eval::stack::with_stack_space;
use crate::load::models::place_of;
use crate::syntax::ast::{Expr, HeaderEntry};
use crate::syntax::{ParsedModel, Place, Source, parse_model};
use crate::values::Name;

/// Part of every key in the cache. Raise it whenever the exact rules may refuse a model that they
/// accepted before, or else that model is never checked again. The released rules have the number
/// 1.
const CHECKER_VERSION: u64 = 2;

/// What a model's importers need to know about the check of that model.
#[derive(Clone, Copy)]
pub(super) struct ModelStatus {
    /// Whether the model has any annotation or type in it. If not, its importers give it the type
    /// `ANY`, and need not parse it.
    declares: bool,
    /// Whether the model passed without a warning, along with all that it imports.
    is_sound: bool,
}

/// A model that has been read and parsed.
pub(super) struct ModelSyntax {
    pub source: Arc<Source>,
    /// Each entry of the DIRECTORY and IMPORT sections, as it is written and as it was resolved.
    pub entries: Vec<(HeaderEntry, ModelEntry)>,
    /// The names of the entries that name nothing. Only a draft has any.
    pub unresolved: Vec<Name>,
    pub body: Arc<Expr>,
    pub declares: bool,
}

impl Checker<'_> {
    /// Checks the model `uid` and its imports, unless this checker or the cache knows the result.
    pub(super) fn model_status(&self, uid: Uid, place: &Place) -> ModelStatus {
        if let Some(status) = self.statuses.borrow().get(&uid) {
            return *status;
        }
        let key = Fingerprint::new("verdict")
            .number(if self.is_exact() { CHECKER_VERSION } else { 1 })
            .digest(uid.digest)
            .finish();
        let status = match self.cached_status(key) {
            Some(status) => {
                self.outcome.borrow_mut().models_cached += 1;
                status
            }
            None => {
                let status = with_stack_space(|| self.check_model(uid, place));
                self.cache_status(key, status);
                status
            }
        };
        *self.statuses.borrow_mut().entry(uid).or_insert(status)
    }

    fn cached_status(&self, key: Digest) -> Option<ModelStatus> {
        if !self.uses_cache {
            return None;
        }
        // The key says all, so the entry has no questions to answer.
        let found = self.store.look_up(Table::FunctionCache, key, |_| None);
        let Ok(Some(result)) = found else {
            return None;
        };
        Some(ModelStatus {
            declares: result == [1],
            is_sound: true,
        })
    }

    /// Stores `status` if the model passed. One that failed is checked again, to show its errors.
    fn cache_status(&self, key: Digest, status: ModelStatus) {
        if !self.uses_cache || !status.is_sound {
            return;
        }
        let entry = CacheEntry {
            observations: Vec::new(),
            result: vec![status.declares.into()],
            holds: Vec::new(),
        };
        // If this write fails, the only cost is that the model is checked again.
        let _ = self.store.put_entry(Table::FunctionCache, key, &entry);
    }

    pub(super) fn check_model(&self, uid: Uid, place: &Place) -> ModelStatus {
        let model = match self.parse(uid, place) {
            Ok(model) => model,
            Err(failure) => {
                self.outcome.borrow_mut().unreadable.push(failure);
                return ModelStatus {
                    declares: false,
                    is_sound: false,
                };
            }
        };
        let mut imports = Vec::new();
        for (entry, resolved) in &model.entries {
            if resolved.target == Target::Model {
                imports.push(self.model_status(resolved.uid, &place_of(self.store, entry, place)));
            }
        }

        let earlier_errors = self.outcome.borrow().contradictions.len();
        let earlier_warnings = self.warnings.borrow().len();
        let has_declarations = model.declares || imports.iter().any(|import| import.declares);
        if has_declarations || self.is_exact() {
            self.run_to_completion(&model.source, || {
                let env = self.top_level_env(uid, &model, CheckMode::Reporting);
                self.infer(&model.body, &env)
            });
        }

        let mut outcome = self.outcome.borrow_mut();
        outcome.models_checked += 1;
        if !has_declarations {
            outcome.contradictions.truncate(earlier_errors);
        }
        let has_warnings = self.warnings.borrow().len() > earlier_warnings;
        // Lazy checks find errors in no useful order, so put them in the order of the text.
        let errors = &mut outcome.contradictions[earlier_errors..];
        errors.sort_by_key(|failure| failure.0.site.as_ref().map(|site| site.span.start));
        ModelStatus {
            declares: model.declares,
            is_sound: errors.is_empty()
                && !has_warnings
                && imports.iter().all(|import| import.is_sound),
        }
    }

    /// Checks the goal's expression, and returns its type, or that of the model if there is no
    /// expression. Returns `None` if either cannot be parsed.
    pub(super) fn check_goal(&self, goal: &Goal) -> Option<Ty> {
        let model = self.parse(goal.model, &goal.place).ok()?;
        let text = goal.expression.as_deref().unwrap_or_default();
        let source = Source::new(Place::of_expression(), text);
        let expression = parse_model(&source).ok()?.body;
        Some(self.run_to_completion(&model.source, || {
            let model_type = self.model_type(goal.model, &goal.place);
            let model_env = self.top_level_env(goal.model, &model, CheckMode::Quiet);
            if goal.expression.is_none() {
                return model_type;
            }
            // The expression sees the names in the model's value, and under them its entries.
            let components = self.scope_of(&model_type).unwrap_or_default();
            let env = TypeEnv::top_level(
                source.clone(),
                components.over(model_env.statics),
                self.fresh_id(),
                CheckMode::Reporting,
            );
            self.infer(&expression, &env)
        }))
    }

    /// The type that the text of the model `uid` makes evident, even if it declares nothing.
    pub(super) fn model_type(&self, uid: Uid, place: &Place) -> Ty {
        let place = place.clone();
        self.memoise(id_of(uid), move |checker| {
            let Ok(model) = checker.parse(uid, &place) else {
                return Ty::any();
            };
            let env = checker.top_level_env(uid, &model, CheckMode::Quiet);
            checker.infer(&model.body, &env)
        })
    }

    /// Whether the model `uid` has any annotation or type in it.
    pub(super) fn model_declares(&self, uid: Uid, place: &Place) -> bool {
        if let Some(status) = self.statuses.borrow().get(&uid) {
            return status.declares;
        }
        // The imports of a model that was found in the cache have not been visited.
        self.parse(uid, place).is_ok_and(|model| model.declares)
    }

    /// Parses the model `uid`, at most once.
    pub(super) fn parse(&self, uid: Uid, place: &Place) -> Result<Rc<ModelSyntax>, Failure> {
        let read_and_parse = || {
            let record = self.store.model(uid)?;
            let source = Source::read(self.store, place.clone(), record.text)?;
            let ParsedModel {
                entries,
                body,
                declares_types: declares,
            } = parse_model(&source)?;
            Ok(Rc::new(ModelSyntax {
                source,
                entries: entries.into_iter().zip(record.entries).collect(),
                unresolved: Vec::new(),
                body,
                declares,
            }))
        };
        let mut parsed = self.parsed.borrow_mut();
        parsed.entry(uid).or_insert_with(read_and_parse).clone()
    }
}
