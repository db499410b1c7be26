//! The checker. It evaluates a model with types in place of values, and so runs no tool.
//!
//! It refuses only what contradicts a declaration. Whatever it cannot know has the type `ANY`, which fits anywhere.
//! The body of each function is checked once, *aloud*. To find what a declaration means for some actuals, it is
//! evaluated again, quietly.

mod assignable;
mod builtins;
mod calls;
mod describe;
mod expressions;
mod scope;
mod ty;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;
use std::sync::Arc;

use vesta_store::{CacheEntry, Fingerprint, Node, Section, Store, Table, Target, Uid};

use self::scope::{Env, Found, Scope};
use self::ty::{Id, Shape, Ty, id_of};
use crate::diagnostics::failure::{Failure, Site};
use crate::eval::session::Goal;
use crate::eval::stack::with_room;
use crate::load::models::place_of;
use crate::syntax::ast::{Entry, Expr};
use crate::syntax::{Place, Source, parse_model};

/// Changes whenever the checker may give another verdict.
const CHECKER_VERSION: u64 = 1;
/// For one model. Without types that are computed, it takes a few steps for each word.
const MAX_STEPS: u64 = 2_000_000;
const STEPS_PER_BYTE: u64 = 50;

#[derive(Default)]
pub struct Checked {
    pub contradictions: Vec<Failure>,
    /// Models that cannot be parsed. A build minds those only if it needs them.
    pub unreadable: Vec<Failure>,
    pub models_checked: u64,
    pub models_cached: u64,
    pub steps: u64,
    /// That of the goal's expression, if it was asked for.
    pub type_name: Option<String>,
}

/// What a model's importers need to know of it.
#[derive(Clone, Copy)]
struct Verdict {
    /// A model that declares nothing has the type `ANY`, and is not even parsed for its importers.
    declares: bool,
    /// Whether it, and all that it imports, passed.
    is_sound: bool,
}

struct Parsed {
    source: Arc<Source>,
    entries: Vec<(Entry, vesta_store::ModelEntry)>,
    body: Arc<Expr>,
    declares: bool,
}

struct Checker<'a> {
    store: &'a Store,
    uses_cache: bool,
    outcome: RefCell<Checked>,
    verdicts: RefCell<HashMap<Uid, Verdict>>,
    parsed: RefCell<HashMap<Uid, Result<Rc<Parsed>, Failure>>>,
    /// The types of models, and of the calls of functions that compute types.
    known: RefCell<HashMap<Id, Ty>>,
    /// What is still to be checked, though nothing may need it.
    agenda: RefCell<Vec<Ty>>,
    reported: RefCell<HashSet<(Place, u32, String)>>,
    /// How often each function's body has been checked again in a caller's scope.
    revisits: RefCell<HashMap<usize, u32>>,
    /// Each must be emptied at the end, since it holds itself.
    knots: RefCell<Vec<Rc<RefCell<Scope>>>>,
    last_id: Cell<u64>,
    step_limit: Cell<u64>,
    steps: Cell<u64>,
}

/// Checks the goal's model and all that it imports, and its expression. With `describes`, it finds that one's type.
pub fn check(store: &Store, goal: &Goal, uses_cache: bool, describes: bool) -> Checked {
    let (
        outcome,
        verdicts,
        parsed,
        known,
        agenda,
        reported,
        revisits,
        knots,
        last_id,
        step_limit,
        steps,
    ) = Default::default();
    let checker = Checker {
        store,
        uses_cache,
        outcome,
        verdicts,
        parsed,
        known,
        agenda,
        reported,
        revisits,
        knots,
        last_id,
        step_limit,
        steps,
    };
    checker.verdict(goal.model, &goal.place);
    if describes || goal.expression.is_some() {
        checker.expression(goal, describes);
    }
    checker.knots.take().iter().for_each(|knot| _ = knot.take());
    Checked {
        steps: checker.steps.get(),
        ..checker.outcome.take()
    }
}

impl Checker<'_> {
    fn fresh_id(&self) -> Id {
        id_of(("fresh", self.last_id.replace(self.last_id.get() + 1)))
    }

    /// Counts a step, and returns whether there are any left.
    fn step(&self, site: impl FnOnce() -> Site) -> bool {
        let steps = self.steps.replace(self.steps.get() + 1);
        if steps == self.step_limit.get() {
            self.runs_away(site());
        }
        steps < self.step_limit.get()
    }

    fn runs_away(&self, site: Site) {
        self.report(
            Failure::new("computing this type does not end")
                .hint("recursion must pass through LIST, TUPLE, INTERFACE or PROC"),
            &site,
            None,
        );
        // Nothing more can be learnt of this model.
        self.steps
            .set(self.steps.get().max(self.step_limit.get() + 1));
    }

    fn report(&self, failure: Failure, used: &Site, declared: Option<&Site>) {
        let is_after_runaway = self.steps.get() > self.step_limit.get() + 1;
        if !is_after_runaway
            && self.reported.borrow_mut().insert((
                used.source.place.clone(),
                used.span.start,
                failure.message().into(),
            ))
        {
            let failure = failure
                .in_source(&used.source, used.span)
                .with(|details| details.declared = declared.cloned());
            self.outcome.borrow_mut().contradictions.push(failure);
        }
    }

    fn parse(&self, uid: Uid, place: &Place) -> Result<Rc<Parsed>, Failure> {
        let parse = || {
            let record = self.store.model(uid)?;
            let source = Source::read(self.store, place.clone(), record.text)?;
            let (entries, body, declares) = parse_model(&source)?;
            Ok(Rc::new(Parsed {
                source,
                entries: entries.into_iter().zip(record.entries).collect(),
                body,
                declares,
            }))
        };
        self.parsed
            .borrow_mut()
            .entry(uid)
            .or_insert_with(parse)
            .clone()
    }

    fn verdict(&self, uid: Uid, place: &Place) -> Verdict {
        if let Some(known) = self.verdicts.borrow().get(&uid) {
            return *known;
        }
        let key = Fingerprint::new("verdict")
            .number(CHECKER_VERSION)
            .digest(uid.digest)
            .finish();
        let verdict = match self
            .uses_cache
            .then(|| {
                self.store
                    .look_up(Table::FunctionCache, key, |_| None)
                    .ok()?
            })
            .flatten()
        {
            Some(cached) => {
                self.outcome.borrow_mut().models_cached += 1;
                Verdict {
                    declares: cached == [1],
                    is_sound: true,
                }
            }
            None => {
                let verdict = with_room(|| self.check_model(uid, place));
                if verdict.is_sound && self.uses_cache {
                    // Without it, the model is only checked again.
                    let _ = self.store.remember(
                        Table::FunctionCache,
                        key,
                        &CacheEntry {
                            observations: Vec::new(),
                            result: vec![verdict.declares.into()],
                            holds: Vec::new(),
                        },
                    );
                }
                verdict
            }
        };
        *self.verdicts.borrow_mut().entry(uid).or_insert(verdict)
    }

    fn check_model(&self, uid: Uid, place: &Place) -> Verdict {
        let parsed = match self.parse(uid, place) {
            Ok(parsed) => parsed,
            Err(failure) => {
                self.outcome.borrow_mut().unreadable.push(failure);
                return Verdict {
                    declares: false,
                    is_sound: false,
                };
            }
        };
        let models = parsed
            .entries
            .iter()
            .filter(|(_, resolved)| resolved.target == Target::Model);
        let imported: Vec<_> = models
            .map(|(entry, resolved)| self.verdict(resolved.uid, &place_of(entry, place)))
            .collect();
        let before = self.outcome.borrow().contradictions.len();
        if parsed.declares || imported.iter().any(|verdict| verdict.declares) {
            self.aloud(&parsed.source, || {
                self.infer(&parsed.body, &self.top_level(uid, &parsed, true))
            });
        }
        let mut outcome = self.outcome.borrow_mut();
        outcome.models_checked += 1;
        outcome.contradictions[before..]
            .sort_by_key(|failure| failure.0.site.as_ref().map(|site| site.span.start));
        let is_sound = outcome.contradictions.len() == before
            && imported.iter().all(|verdict| verdict.is_sound);
        Verdict {
            declares: parsed.declares,
            is_sound,
        }
    }

    /// Runs `work` with steps of its own, and then checks all that it put off.
    fn aloud(&self, source: &Source, work: impl FnOnce() -> Ty) -> Ty {
        self.step_limit
            .set(self.steps.get() + MAX_STEPS + STEPS_PER_BYTE * source.text.len() as u64);
        let ty = work();
        while let Some(next) = self.next_on_agenda() {
            next.force(self);
        }
        ty
    }

    fn next_on_agenda(&self) -> Option<Ty> {
        self.agenda.borrow_mut().pop()
    }

    fn expression(&self, goal: &Goal, describes: bool) {
        let Ok(parsed) = self.parse(goal.model, &goal.place) else {
            return;
        };
        let source = Source::new(
            Place::of_expression(),
            goal.expression.as_deref().unwrap_or_default(),
        );
        let Ok((_, body, _)) = parse_model(&source) else {
            return;
        };
        let ty = self.aloud(&parsed.source, || {
            let (model, outer) = (
                self.model_type(goal.model, &goal.place),
                self.top_level(goal.model, &parsed, false),
            );
            if goal.expression.is_none() {
                return model;
            }
            let components = self.scope_of(&model).unwrap_or_default();
            self.infer(
                &body,
                &Env::top_level(
                    source.clone(),
                    components.over(outer.statics),
                    self.fresh_id(),
                    true,
                ),
            )
        });
        self.outcome.borrow_mut().type_name = describes.then(|| self.describe_at(&ty, 0));
    }

    /// What the text of the model `uid` makes evident, whether or not it declares anything.
    fn model_type(&self, uid: Uid, place: &Place) -> Ty {
        let place = place.clone();
        let infer = move |checker: &Checker| match checker.parse(uid, &place) {
            Ok(parsed) => checker.infer(&parsed.body, &checker.top_level(uid, &parsed, false)),
            Err(_) => Ty::any(),
        };
        self.known
            .borrow_mut()
            .entry(id_of(uid))
            .or_insert_with(|| Ty::lazy(infer))
            .clone()
    }

    fn top_level(&self, uid: Uid, parsed: &Parsed, is_aloud: bool) -> Env {
        let section = |wanted: Section| {
            let entries = parsed
                .entries
                .iter()
                .filter(|(entry, _)| entry.section == wanted);
            Scope::of(entries.map(|(entry, resolved)| {
                (
                    entry.name.clone(),
                    self.entry(entry, resolved, &parsed.source, is_aloud),
                )
            }))
        };
        let sources = section(Section::Directory);
        let whole = Scope::of([(
            "SOURCES".into(),
            Ty::new(Shape::Record(sources.clone()), self.fresh_id()),
        )]);
        Env::top_level(
            parsed.source.clone(),
            whole.over(sources).over(section(Section::Import)),
            id_of(uid),
            is_aloud,
        )
    }

    fn entry(
        &self,
        entry: &Entry,
        resolved: &vesta_store::ModelEntry,
        source: &Arc<Source>,
        is_aloud: bool,
    ) -> Ty {
        let (uid, place) = (resolved.uid, place_of(entry, &source.place));
        let whole = match resolved.target {
            Target::Node(Node::File(..)) => Ty::new(Shape::File(entry.name.clone()), id_of(uid)),
            Target::Node(Node::Directory(_)) => Ty::new(Shape::Record(Scope::open()), id_of(uid)),
            Target::Model => Ty::lazy(move |checker| {
                if checker.declares(uid, &place) {
                    checker.model_type(uid, &place)
                } else {
                    Ty::any()
                }
            }),
        };
        let Some(names) = &entry.using else {
            return whole;
        };
        let evident = match resolved.target {
            Target::Model => self.model_type(uid, &place_of(entry, &source.place)),
            Target::Node(Node::Directory(digest)) if let Ok(tree) = self.store.tree(digest) => {
                Ty::new(
                    Shape::Record(Scope::of(
                        tree.entries()
                            .iter()
                            .map(|(name, _)| (name[..].into(), Ty::any())),
                    )),
                    id_of(uid),
                )
            }
            Target::Node(_) => whole.clone(),
        };
        for (name, span) in names.iter().filter(|_| is_aloud) {
            if let Some((scope, Found::Absent)) = self
                .scope_of(&evident)
                .map(|scope| (scope.clone(), scope.find(self, name)))
            {
                let failure = self.no_such_name(&format!("`{}`", entry.name), name, &scope);
                self.report(
                    failure,
                    &Site {
                        source: source.clone(),
                        span: *span,
                    },
                    None,
                );
            }
        }
        let names: Vec<_> = names.iter().map(|(name, _)| name.clone()).collect();
        let (site, id) = (
            Site {
                source: source.clone(),
                span: entry.span,
            },
            id_of((uid, &names)),
        );
        let member = |name: crate::values::Name| {
            let whole = whole.clone();
            (
                name.clone(),
                Ty::lazy(move |checker| {
                    checker
                        .scope_of(&whole)
                        .and_then(|scope| scope.find(checker, &name).known())
                        .unwrap_or_else(Ty::any)
                }),
            )
        };
        Ty::declared(
            Shape::Record(Scope::of(names.into_iter().map(member))),
            id,
            Some(site),
        )
    }

    /// For a model that lies below one whose verdict is known.
    fn declares(&self, uid: Uid, place: &Place) -> bool {
        let known = self.verdicts.borrow().get(&uid).copied();
        known.map_or_else(
            || self.parse(uid, place).is_ok_and(|parsed| parsed.declares),
            |verdict| verdict.declares,
        )
    }
}
