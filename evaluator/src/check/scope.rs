//! Sets of names with their types. They describe both what is in scope and what a binding holds.
//!
//! A scope is a tree of layers, so adding to it or filtering it copies nothing. It may be *open*,
//! which means that it may have further names that the checker does not know of.

use std::cell::RefCell;
use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::ty::Ty;
use crate::eval::stack::{Deep, with_stack_space};
use crate::values::Name;

#[derive(Clone)]
pub(super) struct Scope(Deep<Rc<ScopeLayer>>);

enum ScopeLayer {
    /// Exactly these names.
    Listed(BTreeMap<Name, Ty>),
    /// Any name may be here.
    Open,
    /// The names of both scopes, where the first hides the second.
    Over(Scope, Scope),
    Only(Scope, Arc<BTreeSet<Name>>),
    Without(Scope, Arc<BTreeSet<Name>>),
    /// The scope's names, with each type passed through the function when it is looked up.
    Mapped(Scope, fn(&Checker, Ty) -> Ty),
    /// Stands for a scope that was not finished when this layer was made.
    Recursive(Rc<RefCell<Scope>>),
}

/// What a scope says about one name.
pub(super) enum NameLookup {
    Present(Ty),
    /// The scope is open, so the name may be there or not.
    Unknown,
    Absent,
}

impl NameLookup {
    /// The name's type, if the name is sure to be there.
    pub(super) fn present(self) -> Option<Ty> {
        match self {
            NameLookup::Present(ty) => Some(ty),
            NameLookup::Unknown | NameLookup::Absent => None,
        }
    }

    pub(super) fn or_any(self) -> Ty {
        self.present().unwrap_or_else(Ty::any)
    }
}

/// The names that a scope is sure to have.
#[derive(PartialEq)]
pub(super) struct KnownNames {
    pub names: BTreeSet<Name>,
    /// Whether the scope is sure to have no others.
    pub is_complete: bool,
}

impl Default for Scope {
    /// The scope that is sure to have no names.
    fn default() -> Scope {
        Scope::of([])
    }
}

impl Scope {
    fn new(layer: ScopeLayer) -> Scope {
        Scope(Deep::new(Rc::new(layer)))
    }

    fn layer(&self) -> &ScopeLayer {
        &self.0
    }

    pub(super) fn of(names: impl IntoIterator<Item = (Name, Ty)>) -> Scope {
        Scope::new(ScopeLayer::Listed(names.into_iter().collect()))
    }

    pub(super) fn single(name: Name, ty: Ty) -> Scope {
        Scope::of([(name, ty)])
    }

    /// The scope of which nothing is known.
    pub(super) fn open() -> Scope {
        Scope::new(ScopeLayer::Open)
    }

    /// Makes a scope whose types can refer to the scope itself. `make` is given a stand-in for its
    /// own result. It may keep that in lazy types, but must not look into it.
    pub(super) fn recursive(checker: &Checker, make: impl FnOnce(Scope) -> Scope) -> Scope {
        let cell = Rc::new(RefCell::new(Scope::default()));
        let scope = make(Scope::new(ScopeLayer::Recursive(cell.clone())));
        cell.replace(scope.clone());
        checker.recursive_scopes.borrow_mut().push(cell);
        scope
    }

    /// The names of both scopes. Where both have a name, this one's hides that of `under`.
    pub(super) fn over(self, under: Scope) -> Scope {
        Scope::new(ScopeLayer::Over(self, under))
    }

    /// Puts each scope over those before it. Neighbours that are both listed or both open become
    /// one layer, since a model that gathers a whole system may join thousands.
    pub(super) fn stacked(scopes: Vec<Scope>) -> Scope {
        let can_merge = |a: &Scope, b: &Scope| {
            matches!(
                (a.layer(), b.layer()),
                (ScopeLayer::Listed(_), ScopeLayer::Listed(_))
                    | (ScopeLayer::Open, ScopeLayer::Open)
            )
        };
        let merge = |group: &[Scope]| {
            if group.len() == 1 || group[0].listed().is_none() {
                return group[0].clone();
            }
            let maps = group.iter().filter_map(Scope::listed);
            Scope::of(maps.flat_map(BTreeMap::clone))
        };
        scopes
            .chunk_by(can_merge)
            .map(merge)
            .reduce(|under, top| top.over(under))
            .unwrap_or_default()
    }

    fn listed(&self) -> Option<&BTreeMap<Name, Ty>> {
        match self.layer() {
            ScopeLayer::Listed(names) => Some(names),
            _ => None,
        }
    }

    pub(super) fn only(self, names: Arc<BTreeSet<Name>>) -> Scope {
        Scope::new(ScopeLayer::Only(self, names))
    }

    pub(super) fn without(self, names: Arc<BTreeSet<Name>>) -> Scope {
        Scope::new(ScopeLayer::Without(self, names))
    }

    pub(super) fn mapped(self, map: fn(&Checker, Ty) -> Ty) -> Scope {
        Scope::new(ScopeLayer::Mapped(self, map))
    }

    pub(super) fn find(&self, checker: &Checker, name: &Name) -> NameLookup {
        with_stack_space(|| match self.layer() {
            ScopeLayer::Listed(names) => match names.get(name) {
                Some(ty) => NameLookup::Present(ty.clone()),
                None => NameLookup::Absent,
            },
            ScopeLayer::Open => NameLookup::Unknown,
            ScopeLayer::Over(top, under) => match top.find(checker, name) {
                NameLookup::Present(ty) => NameLookup::Present(ty),
                NameLookup::Absent => under.find(checker, name),
                NameLookup::Unknown => match under.find(checker, name) {
                    // The name is bound, but `top` may have bound it again to anything.
                    NameLookup::Present(_) => NameLookup::Present(Ty::any()),
                    NameLookup::Unknown | NameLookup::Absent => NameLookup::Unknown,
                },
            },
            ScopeLayer::Only(scope, names) if names.contains(name) => scope.find(checker, name),
            ScopeLayer::Without(scope, names) if !names.contains(name) => scope.find(checker, name),
            ScopeLayer::Only(..) | ScopeLayer::Without(..) => NameLookup::Absent,
            ScopeLayer::Mapped(scope, map) => match scope.find(checker, name) {
                NameLookup::Present(ty) => NameLookup::Present(map(checker, ty)),
                other => other,
            },
            ScopeLayer::Recursive(cell) => cell.borrow().clone().find(checker, name),
        })
    }

    pub(super) fn known_names(&self) -> KnownNames {
        with_stack_space(|| match self.layer() {
            ScopeLayer::Listed(names) => KnownNames {
                names: names.keys().cloned().collect(),
                is_complete: true,
            },
            ScopeLayer::Open => KnownNames {
                names: BTreeSet::new(),
                is_complete: false,
            },
            ScopeLayer::Over(top, under) => {
                let top = top.known_names();
                let under = under.known_names();
                KnownNames {
                    names: &top.names | &under.names,
                    is_complete: top.is_complete && under.is_complete,
                }
            }
            ScopeLayer::Only(scope, kept) => {
                let mut known = scope.known_names();
                known.names.retain(|name| kept.contains(name));
                known
            }
            ScopeLayer::Without(scope, dropped) => {
                let mut known = scope.known_names();
                known.names.retain(|name| !dropped.contains(name));
                known
            }
            ScopeLayer::Mapped(scope, _) => scope.known_names(),
            ScopeLayer::Recursive(cell) => cell.borrow().known_names(),
        })
    }
}
