//! The type checker, which finds contradictions in models without running a tool.
//!
//! # How it works
//!
//! The checker is an abstract evaluator. It walks a model as the real evaluator does, but where
//! that one computes a value, this one computes a [`Ty`]: what is known of the value. That may be
//! as little as `ANY` or as much as the constant `3`. It has to evaluate, because types are
//! values in this language: a declaration can name an imported type, call a function, or use an
//! earlier formal. Like values, types are computed lazily, which lets them be recursive.
//!
//! The body of a function is checked from its declarations, whether or not anything calls it. A
//! call is checked against those declarations. Its actuals go into the body only if the function
//! computes a type. A declaration is evaluated again for each call, since its meaning may depend
//! on the actuals. Such evaluations are [quiet](env::CheckMode): they report no faults.
//!
//! # What it guarantees
//!
//! - Types are optional. Whatever the checker cannot know has the type `ANY`, which is assignable
//!   to and from every type. [`crate::types`] checks such values while the model is evaluated.
//! - It refuses what contradicts a declaration and, inside a function with annotations, any
//!   evident misuse. It refuses nothing in a model if neither that nor a model that it names
//!   declares anything.
//! - A model that an earlier release built still builds. [`review`](mod@review) says how.
//! - It ends. Each model has a budget of steps, and to use that up is an error.
//! - It does not prove that evaluation succeeds. Besides `ANY`, it gives recursive types the
//!   benefit of the doubt beyond a certain depth.
//!
//! # What is cached
//!
//! When a model passes, with all that it imports, that fact is stored under a key made of the
//! model's UID and a version number of the checker. The UID covers the model's text and the UIDs
//! of its entries, and so everything that the checker reads. A change therefore costs a check of
//! the changed model and of those that import it. Neither failures nor types are stored: an
//! importer works out again, lazily, those types of a library that it uses.
//!
//! # The files
//!
//! - [`ty`], [`scope`] and [`mod@env`] hold the data: types, sets of names, and environments.
//! - [`models`] walks the imports and keeps the cache. [`entries`] makes a model's first scope.
//! - [`expressions`] finds the type of an expression, with [`bindings`], [`declarations`],
//!   [`functions`], [`calls`], [`type_arguments`], [`narrowing`] and [`builtins`] for the larger
//!   cases.
//! - [`assignable`] compares two types, and [`identity`] says when two opaque types are the same.
//! - [`errors`] reports what is wrong, and [`describe`] puts types into words. [`spelling`] warns
//!   of names that nothing asks for.
//! - [`draft`] checks an editor's unsaved text.

mod assignable;
mod bindings;
mod builtins;
mod calls;
mod declarations;
mod describe;
mod draft;
mod entries;
mod env;
mod errors;
mod expressions;
mod functions;
mod identity;
mod models;
mod narrowing;
mod review;
mod scope;
mod spelling;
mod ty;
mod type_arguments;

use std::cell::{Cell, RefCell};
use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use vesta_store::{Store, Uid};

use self::draft::DraftNotes;
pub(crate) use self::draft::{UnboundName, check_draft, type_facts};
use self::env::TypeEnv;
use self::errors::ReportKey;
use self::identity::{ValueId, id_of};
use self::models::{ModelStatus, ModelSyntax};
pub use self::review::{Review, check, review};
use self::scope::Scope;
use self::spelling::NameCounts;
use self::ty::Ty;
use crate::diagnostics::failure::{Failure, Site};
use crate::syntax::Source;

/// The steps that any model may take, however short it is. This is the allowance for computing
/// types. It is a round figure, bounded by how long a user should wait to hear of an endless type.
const BASE_STEPS: u64 = 2_000_000;
/// The further steps for each byte of a model, so that length alone never uses up the budget.
/// Without computed types, each word takes only a few steps.
const STEPS_PER_BYTE: u64 = 50;

/// What [`check`] found, and how much work it took.
#[derive(Default)]
pub struct Checked {
    /// The type errors. A build does not start if there are any.
    pub contradictions: Vec<Failure>,
    /// Why some models could not be parsed. A build minds those only if it needs them.
    pub unreadable: Vec<Failure>,
    /// How many models were parsed and checked.
    pub models_checked: u64,
    /// How many models the cache knew to be sound. Their imports are not visited or counted.
    pub models_cached: u64,
    /// Roughly, how many expressions were evaluated and pairs of types compared.
    pub steps: u64,
    /// The type of the goal's expression, or else of its model, if that was asked for.
    pub type_name: Option<String>,
}

/// Which rules a check goes by.
#[derive(Clone, Copy, PartialEq)]
enum Rules {
    /// Those of the first release. They know less about some forms and built-ins.
    Released,
    Exact,
}

/// The state of one check. The other files of this folder add its methods.
///
/// Forcing a lazy type enters the checker again, so the state is in cells, and no borrow of one
/// may be held while a type is forced.
struct Checker<'a> {
    store: &'a Store,
    uses_cache: bool,
    rules: Rules,
    outcome: RefCell<Checked>,
    /// What is probably a slip, and stops nothing.
    warnings: RefCell<Vec<Failure>>,
    /// For each model's text, by its address.
    name_counts: RefCell<HashMap<usize, Rc<NameCounts>>>,
    /// The interface that each binding is an instance of.
    interfaces: RefCell<HashMap<ValueId, Ty>>,
    statuses: RefCell<HashMap<Uid, ModelStatus>>,
    parsed: RefCell<HashMap<Uid, Result<Rc<ModelSyntax>, Failure>>>,
    /// The types of models, and of the calls of functions that compute types.
    memoised: RefCell<HashMap<ValueId, Ty>>,
    /// Lazy types that must be forced before the current model is done, even if nothing needs
    /// them, so that their faults are found.
    pending: RefCell<Vec<Ty>>,
    reported: RefCell<HashSet<ReportKey>>,
    /// How many calls have asked for a function's body to be checked in their own scope, by the
    /// address of its syntax.
    rechecks: RefCell<HashMap<usize, u32>>,
    /// Scopes that refer to themselves. Each is emptied at the end, or it would never be freed.
    recursive_scopes: RefCell<Vec<Rc<RefCell<Scope>>>>,
    /// What has been noted for an editor, if the model is a draft.
    draft: RefCell<Option<DraftNotes>>,
    fresh_ids: Cell<u64>,
    /// The steps taken so far, over all models.
    steps: Cell<u64>,
    /// The value of `steps` at which the current model's budget is used up.
    step_limit: Cell<u64>,
}

impl Checker<'_> {
    fn new(store: &Store, uses_cache: bool, rules: Rules) -> Checker<'_> {
        Checker {
            store,
            uses_cache,
            rules,
            outcome: RefCell::default(),
            warnings: RefCell::default(),
            name_counts: RefCell::default(),
            interfaces: RefCell::default(),
            statuses: RefCell::default(),
            parsed: RefCell::default(),
            memoised: RefCell::default(),
            pending: RefCell::default(),
            reported: RefCell::default(),
            rechecks: RefCell::default(),
            recursive_scopes: RefCell::default(),
            draft: RefCell::default(),
            fresh_ids: Cell::new(0),
            steps: Cell::new(0),
            step_limit: Cell::new(0),
        }
    }

    fn finish(self) -> Checked {
        for scope in &self.recursive_scopes.take() {
            scope.take();
        }
        Checked {
            steps: self.steps.get(),
            ..self.outcome.take()
        }
    }

    /// Every rule that can refuse more than the first release did must be behind this test.
    fn is_exact(&self) -> bool {
        self.rules == Rules::Exact
    }

    /// Returns an identity that no other value has.
    fn fresh_id(&self) -> ValueId {
        let number = self.fresh_ids.get();
        self.fresh_ids.set(number + 1);
        id_of(("fresh", number))
    }

    /// Returns the lazy type that is filed under `id`. The first caller's `compute` defines it.
    fn memoise(&self, id: ValueId, compute: impl FnOnce(&Checker) -> Ty + 'static) -> Ty {
        let mut memoised = self.memoised.borrow_mut();
        let ty = memoised.entry(id).or_insert_with(|| Ty::lazy(compute));
        ty.clone()
    }

    /// Runs `work` with a new budget of steps for `source`, and then every check that it put off.
    fn run_to_completion(&self, source: &Source, work: impl FnOnce() -> Ty) -> Ty {
        let budget = BASE_STEPS + STEPS_PER_BYTE * source.text.len() as u64;
        self.step_limit.set(self.steps.get() + budget);
        let ty = work();
        while let Some(next) = self.next_pending() {
            next.force(self);
        }
        ty
    }

    /// This is a function so that the borrow has ended when the type is forced, which may add more.
    fn next_pending(&self) -> Option<Ty> {
        self.pending.borrow_mut().pop()
    }

    /// Makes sure that `ty` is forced in the end, to find its faults, unless `env` is quiet.
    fn force_eventually(&self, env: &TypeEnv, ty: &Ty) {
        if env.reports() {
            self.pending.borrow_mut().push(ty.clone());
        }
    }

    /// Puts a check off, so that it cannot need a type that is still being worked out. In a quiet
    /// environment the check is never made.
    fn defer(&self, env: &TypeEnv, check: impl FnOnce(&Checker) + 'static) {
        if env.imagined_fault.is_some() {
            return check(self);
        }
        let deferred = Ty::lazy(|checker| {
            check(checker);
            Ty::any()
        });
        self.force_eventually(env, &deferred);
    }

    /// Counts a step, and returns whether the budget allows it. The first step that is refused is
    /// reported at `site`.
    fn take_step(&self, site: impl FnOnce() -> Site) -> bool {
        let taken = self.steps.get();
        self.steps.set(taken + 1);
        if taken == self.step_limit.get() {
            self.give_up(&site());
        }
        taken < self.step_limit.get()
    }

    /// Reports that a type has no end, and uses up the budget so that the computation stops.
    fn give_up(&self, site: &Site) {
        let failure = Failure::new("computing this type does not end")
            .hint("recursion must pass through LIST, TUPLE, INTERFACE or PROC");
        self.report(failure, site, None);
        let exhausted = self.step_limit.get() + 1;
        self.steps.set(self.steps.get().max(exhausted));
    }

    /// Whether a step has been refused since the checker gave up on the current model.
    fn is_past_budget(&self) -> bool {
        self.steps.get() > self.step_limit.get() + 1
    }
}
