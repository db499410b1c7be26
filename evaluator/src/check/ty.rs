//! What the checker knows of a value.

use std::cell::{OnceCell, RefCell};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::scope::{Env, Scope};
use crate::diagnostics::failure::Site;
use crate::eval::stack::{Deep, with_room};
use crate::syntax::ast::{Expr, Fallback, Form, Lambda, Role};
use crate::values::Name;

/// Equal for two values only if they are sure to be the same one.
pub(super) type Id = u64;

/// That of a value of which nothing is known, and of a list that is made from one and so may be a tuple.
pub(super) const UNSURE: Id = 0;

pub(super) fn id_of(parts: impl Hash) -> Id {
    let mut hasher = DefaultHasher::new();
    parts.hash(&mut hasher);
    hasher.finish()
}

/// A type, worked out when it is first needed.
#[derive(Clone)]
pub(super) struct Ty(Deep<Rc<Cell>>);

type Recipe = Box<dyn FnOnce(&Checker) -> Ty>;

struct Cell {
    known: OnceCell<Rc<Known>>,
    recipe: RefCell<Option<Recipe>>,
    /// The expression that has this type.
    used: Option<Site>,
}

pub(super) struct Known {
    pub shape: Shape,
    pub id: Id,
    /// `None` if the type is merely evident.
    pub declared: Option<Site>,
}

#[derive(Clone)]
pub(super) enum Shape {
    /// `ANY`, `BOOL`, `INT` or `TEXT`; or `TYPE`, for a type that is not known.
    Simple(Form),
    /// What `error` gives.
    Never,
    Literal(Literal),
    File(Name),
    /// The value is this very type.
    Is(Ty),
    List(Ty),
    Tuple(Rc<[Ty]>),
    Union(Rc<[Ty]>),
    /// The type of some binding. [`Checker::open`] makes a `Record` of it.
    Interface(Rc<[Declaration]>),
    /// The type of one binding, whose opaque types have their identities.
    Record(Scope),
    Proc(Rc<Proc>),
    /// With the name of the bridge that it belongs to, if any.
    Native(Name, Option<Name>),
    Abstract(Id, Rc<str>),
    /// A bridge and one of its kinds.
    Bridged(Name, Name),
}

#[derive(Clone, PartialEq, Hash)]
pub(super) enum Literal {
    Bool(bool),
    Int(i64),
    Text(Name),
}

/// An expression that waits for the names before it.
#[derive(Clone)]
pub(super) struct Dependent {
    pub expr: Arc<Expr>,
    pub env: Env,
}

#[derive(Clone)]
pub(super) struct Declaration {
    pub name: Name,
    pub role: Role,
    pub code: Dependent,
    pub sees: Arc<std::collections::BTreeSet<Name>>,
}

#[derive(Clone)]
pub(super) struct Parameter {
    pub name: Name,
    pub wanted: Option<Dependent>,
    pub fallback: Fallback,
    /// What `curry` has supplied.
    pub given: Option<Ty>,
}

#[derive(Clone)]
pub(super) struct Proc {
    pub parameters: Vec<Parameter>,
    pub needs: Option<Dependent>,
    pub result: Option<Dependent>,
    /// Its text, and the scope that it keeps, unless a declaration hides them.
    pub code: Option<(Arc<Lambda>, Env)>,
}

impl Proc {
    /// Those that a caller gives.
    pub(super) fn open_parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters
            .iter()
            .filter(|parameter| parameter.given.is_none())
    }
}

impl Literal {
    pub(super) fn form(&self) -> Form {
        match self {
            Literal::Bool(_) => Form::Bool,
            Literal::Int(_) => Form::Int,
            Literal::Text(_) => Form::Text,
        }
    }
}

impl Ty {
    pub(super) fn declared(shape: Shape, id: Id, declared: Option<Site>) -> Ty {
        let known = OnceCell::from(Rc::new(Known {
            shape,
            id,
            declared,
        }));
        Ty(Deep::new(Rc::new(Cell {
            known,
            recipe: RefCell::new(None),
            used: None,
        })))
    }

    pub(super) fn new(shape: Shape, id: Id) -> Ty {
        Ty::declared(shape, id, None)
    }

    pub(super) fn any() -> Ty {
        Ty::new(Shape::Simple(Form::Any), UNSURE)
    }

    pub(super) fn literal(literal: Literal) -> Ty {
        let id = id_of(&literal);
        Ty::new(Shape::Literal(literal), id)
    }

    pub(super) fn lazy(recipe: impl FnOnce(&Checker) -> Ty + 'static) -> Ty {
        Ty::lazy_at(None, recipe)
    }

    pub(super) fn lazy_at(used: Option<Site>, recipe: impl FnOnce(&Checker) -> Ty + 'static) -> Ty {
        Ty(Deep::new(Rc::new(Cell {
            known: OnceCell::new(),
            recipe: RefCell::new(Some(Box::new(recipe))),
            used,
        })))
    }

    pub(super) fn used(&self) -> Option<&Site> {
        self.0.used.as_ref()
    }

    /// Whether it is being worked out, further up the stack.
    pub(super) fn is_in_progress(&self) -> bool {
        self.0.known.get().is_none() && self.0.recipe.borrow().is_none()
    }

    /// A type that needs itself is `ANY` to itself.
    pub(super) fn force(&self, checker: &Checker) -> Rc<Known> {
        let recipe = self.0.recipe.take();
        if let Some(recipe) = recipe {
            let _ = self
                .0
                .known
                .set(with_room(|| recipe(checker).force(checker)));
        }
        self.0
            .known
            .get()
            .cloned()
            .unwrap_or_else(|| Ty::any().force(checker))
    }

    pub(super) fn shape(&self, checker: &Checker) -> Shape {
        self.force(checker).shape.clone()
    }

    pub(super) fn is_any(&self, checker: &Checker) -> bool {
        matches!(self.shape(checker), Shape::Simple(Form::Any))
    }
}
