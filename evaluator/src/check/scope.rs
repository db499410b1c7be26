//! The names that the checker knows of, in a scope or in a binding.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::ty::{Id, Ty};
use crate::diagnostics::failure::Site;
use crate::eval::stack::{Deep, with_room};
use crate::syntax::{Source, Span};
use crate::values::Name;

#[derive(Clone)]
pub(super) struct Scope(Deep<Rc<Layer>>);

enum Layer {
    Names(BTreeMap<Name, Ty>),
    /// It may have any name.
    Open,
    Over(Scope, Scope),
    /// With only these names, or without them.
    Filtered(Scope, Arc<BTreeSet<Name>>, bool),
    /// Each name's type, passed through a function.
    Mapped(Scope, fn(&Checker, Ty) -> Ty),
    Knot(Rc<RefCell<Scope>>),
}

pub(super) enum Found {
    Known(Ty),
    /// It may be there or not.
    Unsure,
    Absent,
}

impl Found {
    pub(super) fn known(self) -> Option<Ty> {
        if let Found::Known(ty) = self {
            Some(ty)
        } else {
            None
        }
    }
}

impl Default for Scope {
    fn default() -> Scope {
        Scope::of([])
    }
}

impl Scope {
    fn new(layer: Layer) -> Scope {
        Scope(Deep::new(Rc::new(layer)))
    }

    pub(super) fn of(names: impl IntoIterator<Item = (Name, Ty)>) -> Scope {
        Scope::new(Layer::Names(names.into_iter().collect()))
    }

    pub(super) fn open() -> Scope {
        Scope::new(Layer::Open)
    }

    /// The scope that `make` gives, when it is given that very scope. It must not look into it.
    pub(super) fn tied(checker: &Checker, make: impl FnOnce(Scope) -> Scope) -> Scope {
        let knot = Rc::new(RefCell::new(Scope::default()));
        let made = make(Scope::new(Layer::Knot(knot.clone())));
        knot.replace(made.clone());
        checker.knots.borrow_mut().push(knot);
        made
    }

    pub(super) fn over(self, under: Scope) -> Scope {
        Scope::new(Layer::Over(self, under))
    }

    /// Each over those before it. Neighbours of one kind become one layer, since an umbrella piles up thousands.
    pub(super) fn piled(scopes: Vec<Scope>) -> Scope {
        let are_alike = |a: &Scope, b: &Scope| {
            matches!(
                (&**a.0, &**b.0),
                (Layer::Names(_), Layer::Names(_)) | (Layer::Open, Layer::Open)
            )
        };
        let joined = scopes.chunk_by(are_alike).map(|run| match run {
            [first, _, ..] if first.listed().is_some() => Scope::of(
                run.iter()
                    .filter_map(Scope::listed)
                    .flat_map(BTreeMap::clone),
            ),
            _ => run[0].clone(),
        });
        joined
            .reduce(|under, top| top.over(under))
            .unwrap_or_default()
    }

    fn listed(&self) -> Option<&BTreeMap<Name, Ty>> {
        if let Layer::Names(names) = &**self.0 {
            Some(names)
        } else {
            None
        }
    }

    pub(super) fn filtered(self, names: Arc<BTreeSet<Name>>, keeps: bool) -> Scope {
        Scope::new(Layer::Filtered(self, names, keeps))
    }

    pub(super) fn mapped(self, map: fn(&Checker, Ty) -> Ty) -> Scope {
        Scope::new(Layer::Mapped(self, map))
    }

    pub(super) fn find(&self, checker: &Checker, name: &Name) -> Found {
        with_room(|| match &**self.0 {
            Layer::Names(names) => names.get(name).cloned().map_or(Found::Absent, Found::Known),
            Layer::Open => Found::Unsure,
            Layer::Over(top, under) => match top.find(checker, name) {
                Found::Absent => under.find(checker, name),
                Found::Unsure if matches!(under.find(checker, name), Found::Known(_)) => {
                    Found::Known(Ty::any())
                }
                found => found,
            },
            Layer::Filtered(scope, names, keeps) if names.contains(name) == *keeps => {
                scope.find(checker, name)
            }
            Layer::Filtered(..) => Found::Absent,
            Layer::Mapped(scope, map) => match scope.find(checker, name) {
                Found::Known(ty) => Found::Known(map(checker, ty)),
                other => other,
            },
            Layer::Knot(knot) => knot.borrow().clone().find(checker, name),
        })
    }

    /// The names that it is sure to have, and whether those are all.
    pub(super) fn names(&self) -> (BTreeSet<Name>, bool) {
        with_room(|| match &**self.0 {
            Layer::Names(names) => (names.keys().cloned().collect(), true),
            Layer::Open => (BTreeSet::new(), false),
            Layer::Over(top, under) => {
                let (top, under) = (top.names(), under.names());
                (&top.0 | &under.0, top.1 && under.1)
            }
            Layer::Filtered(scope, wanted, keeps) => {
                let (names, are_all) = scope.names();
                (
                    names
                        .into_iter()
                        .filter(|name| wanted.contains(name) == *keeps)
                        .collect(),
                    are_all,
                )
            }
            Layer::Mapped(scope, _) => scope.names(),
            Layer::Knot(knot) => knot.borrow().names(),
        })
    }
}

/// Where an expression is checked.
#[derive(Clone)]
pub(super) struct Env {
    pub source: Arc<Source>,
    pub statics: Scope,
    pub dynamic: Scope,
    /// Where the function declares what it takes from its caller, who may have more all the same.
    pub needs: Option<Site>,
    /// Tells this evaluation of the text from others, for the opaque types that it makes.
    pub key: Id,
    /// How many calls of functions that compute types it is inside.
    pub depth: u32,
    /// Under an IF whose test is not known, recursion may well end.
    pub is_hypothetical: bool,
    pub is_aloud: bool,
    /// Inside a function with annotations, even evident types must fit.
    pub is_strict: bool,
}

impl Env {
    pub(super) fn top_level(source: Arc<Source>, statics: Scope, key: Id, is_aloud: bool) -> Env {
        Env {
            source,
            statics,
            dynamic: Scope::default(),
            needs: None,
            key,
            depth: 0,
            is_hypothetical: false,
            is_aloud,
            is_strict: false,
        }
    }

    pub(super) fn site(&self, span: Span) -> Site {
        Site {
            source: self.source.clone(),
            span,
        }
    }

    pub(super) fn with(&self, names: Scope) -> Env {
        Env {
            statics: names.over(self.statics.clone()),
            ..self.clone()
        }
    }

    pub(super) fn quiet(&self) -> Env {
        Env {
            is_aloud: false,
            ..self.clone()
        }
    }

    pub(super) fn whole_scope(&self) -> Scope {
        self.statics.clone().over(self.dynamic.clone())
    }
}
