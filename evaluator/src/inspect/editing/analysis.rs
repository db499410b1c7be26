//! Evaluates the system around some drafts, to find the calls of their functions.
//!
//! What a formal or a name of the dynamic scope stands for depends on the caller. So the results of
//! the main models are explored, level by level, and an inspector keeps the environment of each
//! call of the functions that matter. All of it is a [speculation](Cx::inspect): it starts no tool,
//! and passes over whatever fails or needs one. It also has a deadline, since a person is waiting.

use std::cell::RefCell;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::Draft;
use super::scopes::ScopeCache;
use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env, LoadedModel};
use crate::eval::expressions::{eval, select};
use crate::eval::goal::Goal;
use crate::eval::session::Session;
use crate::inspect::Inspector;
use crate::load::models::{self, header_scope};
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::walk::path_to;
use crate::syntax::{Source, Span};
use crate::values::{Binding, Name, Thunk, Value};

/// How many calls of one function are kept. Nobody reads a longer list of values or definitions.
const MAX_CALLS_KEPT: usize = 12;
/// Two calls count as one if this many of their nearest callers stand at the same places.
const CALLERS_COMPARED: usize = 4;
/// How deep a result is explored. The parts of a deeper one are hardly made by new calls.
const MAX_LEVELS: usize = 8;
/// Once each function has been seen called, the search for further calls goes on for this long.
const TIME_FOR_MORE_CALLS: Duration = Duration::from_millis(100);

/// The models around the drafts.
#[derive(Default)]
pub struct Surroundings {
    /// The models whose results may call the drafts' functions.
    pub main_models: Vec<Goal>,
    /// A model such as `std/c`. A function with `...` that nothing calls, as in a library, is taken
    /// to be called in the scope that its `default()` gives.
    pub usual_environment: Option<Goal>,
}

/// One question about some drafts. Each method uses it up.
pub struct Analysis<'a> {
    /// It must be new, and cache only tools.
    pub session: Arc<Session>,
    /// The first is the one that the user is in.
    pub drafts: &'a [Draft],
    pub surroundings: &'a Surroundings,
    /// How long the search for callers may take, and then as long again the answer.
    pub patience: Duration,
}

/// An analysis under way.
pub(super) struct Analyser<'a> {
    pub cx: &'a Cx,
    analysis: &'a Analysis<'a>,
    recorder: Arc<CallRecorder>,
    pub scopes: RefCell<ScopeCache>,
    /// The bodies of other models, by the address of their text, which is kept with them.
    pub syntax_trees: RefCell<HashMap<usize, TextAndBody>>,
}

type TextAndBody = (Arc<Source>, Arc<Expr>);

impl Analysis<'_> {
    /// Finds the calls of the functions around each of the `places`, and then has `answer` work.
    pub(super) fn run<T: Default>(
        &self,
        places: &[(&Draft, Span)],
        answer: impl FnOnce(&Analyser) -> T,
    ) -> T {
        let mut calls = HashMap::new();
        for (draft, span) in places {
            for expr in path_to(&draft.model.body, *span) {
                if let ExprKind::Function(lambda) = &expr.kind {
                    calls.insert(Arc::as_ptr(&lambda.body).addr(), Vec::new());
                }
            }
        }
        let recorder = Arc::new(CallRecorder(Mutex::new(Recording {
            uncalled: calls.len(),
            calls,
            deadline: Instant::now() + self.patience,
        })));
        self.session.set_inspector(recorder.clone());
        let answered = self.session.run(|cx| {
            let analyser = Analyser {
                cx,
                analysis: self,
                recorder,
                scopes: RefCell::default(),
                syntax_trees: RefCell::default(),
            };
            analyser.find_calls();
            analyser.recorder.0.lock().deadline = Instant::now() + self.patience;
            Ok(answer(&analyser))
        });
        drop(self.session.cycles.take_bindings());
        answered.unwrap_or_default()
    }
}

impl Analyser<'_> {
    /// The environment of the body of `draft`.
    pub(super) fn top_level(&self, draft: &Draft) -> Env {
        let entries = draft.entries().map(|(entry, to)| (entry, to.as_ref()));
        let scope = header_scope(self.cx.store(), entries, &draft.source, None);
        let model = LoadedModel {
            uid: Some(draft.text_uid()),
            source: draft.source.clone(),
        };
        Env::of_top_level(model, scope, None)
    }

    /// The environments in which a function's `body` has been seen evaluated.
    pub(super) fn calls_of(&self, body: &Arc<Expr>) -> Vec<Env> {
        let calls = &self.recorder.0.lock().calls;
        let found = calls.get(&Arc::as_ptr(body).addr());
        found.cloned().unwrap_or_default()
    }

    /// The scope of [`Surroundings::usual_environment`].
    pub(super) fn usual_scope(&self) -> Option<Binding> {
        let goal = self.analysis.surroundings.usual_environment.as_ref()?;
        let cx = self.cx;
        let scope = self.attempt(|| {
            let whole = models::model(cx, goal.model, goal.place.clone(), None).force(cx)?;
            let default = select(cx, &whole.to_binding("an environment")?, &"default".into())?;
            models::application(cx, "default", default, &[])
        });
        scope?.as_binding()
    }

    /// Returns `None` if `work` fails, needs a tool or takes too long.
    pub(super) fn attempt<T>(&self, work: impl FnOnce() -> Eval<T>) -> Option<T> {
        self.cx.inspect(|| self.cx.deeper(work)).ok()
    }

    pub(super) fn value_of(&self, expr: &Expr, env: &Env) -> Option<Value> {
        self.attempt(|| eval(self.cx, expr, env))
    }

    fn find_calls(&self) {
        let cx = self.cx;
        let mut roots = Vec::new();
        for draft in self.analysis.drafts {
            let (body, env) = (draft.model.body.clone(), self.top_level(draft));
            let value = Thunk::new(move |cx| eval(cx, &body, &env));
            if let Some(saved) = draft.saved {
                cx.session().models.lock().insert(saved, value.clone());
            }
            roots.push(value);
        }
        if self.recorder.0.lock().calls.is_empty() {
            return;
        }
        let main_models = self.analysis.surroundings.main_models.iter();
        roots.extend(
            main_models.map(|goal| models::model(cx, goal.model, goal.place.clone(), None)),
        );

        let mut pending: VecDeque<_> = roots.into_iter().map(|root| (root, 0)).collect();
        while let Some((value, level)) = pending.pop_front() {
            if self.recorder.0.lock().is_late() {
                return;
            }
            let parts = self.attempt(|| parts_of(cx, value.force(cx)?));
            let parts = parts.filter(|_| level < MAX_LEVELS).unwrap_or_default();
            pending.extend(parts.into_iter().map(|part| (part, level + 1)));
        }
    }
}

/// The lazy values in `value`. A model's `tests` may be a function without formals, which is called
/// as `vesta test` would.
fn parts_of(cx: &Cx, value: Value) -> Eval<Vec<Thunk>> {
    let binding = match value {
        Value::List(list) => return Ok(list.to_vec()),
        Value::Binding(binding) if binding.known_directory().is_none() => binding,
        _ => return Ok(Vec::new()),
    };
    let part = |(name, value): (Name, Thunk)| match &name[..] {
        b"tests" => value.then(|cx, tests| match tests {
            Value::Function(_) => models::application(cx, "tests", tests, &[]),
            other => Ok(other),
        }),
        _ => value,
    };
    Ok(binding.entries(cx)?.into_iter().map(part).collect())
}

struct CallRecorder(Mutex<Recording>);

struct Recording {
    /// The environments of each function's body, by the address of that.
    calls: HashMap<usize, Vec<Env>>,
    /// How many of the functions have none yet.
    uncalled: usize,
    deadline: Instant,
}

impl Recording {
    fn is_late(&self) -> bool {
        Instant::now() > self.deadline
    }

    fn note(&mut self, expr: &Expr, env: &Env) {
        let Some(known) = self.calls.get_mut(&std::ptr::from_ref(expr).addr()) else {
            return;
        };
        let callers = |env: &Env| -> Vec<_> {
            let nearest = env.frame.callers().take(CALLERS_COMPARED);
            let place =
                |caller: &Caller| (Arc::as_ptr(&caller.env.frame.model.source), caller.span);
            nearest.map(place).collect()
        };
        // Without a caller, it is one of the analyser's own environments.
        let is_new = || known.iter().all(|other| callers(other) != callers(env));
        if env.frame.caller.is_none() || known.len() >= MAX_CALLS_KEPT || !is_new() {
            return;
        }
        known.push(env.clone());
        if known.len() == 1 {
            self.uncalled -= 1;
            if self.uncalled == 0 {
                self.deadline = self.deadline.min(Instant::now() + TIME_FOR_MORE_CALLS);
            }
        }
    }
}

impl Inspector for CallRecorder {
    fn around(
        &self,
        _: &Cx,
        expr: &Expr,
        env: &Env,
        evaluate: &dyn Fn() -> Eval<Value>,
    ) -> Eval<Value> {
        let mut recording = self.0.lock();
        // Only calls can take long, and to read the clock for each expression would slow them.
        if matches!(expr.kind, ExprKind::Apply { .. }) && recording.is_late() {
            return Err(Halt::Stopped);
        }
        recording.note(expr, env);
        drop(recording);
        evaluate()
    }
}
