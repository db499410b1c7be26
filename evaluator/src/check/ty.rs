//! The checker's types, each of which says what is known about a value.
//!
//! A type is *declared* if it comes from an annotation, and *evident* if the checker only read it
//! off an expression, as it reads `INT` off `plus(a, b)`. The difference decides what is an error:
//! unannotated code may misuse an evident type, since that code may never be evaluated.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::env::TypeEnv;
use super::identity::{NO_ID, ValueId, id_of};
use super::scope::Scope;
use crate::diagnostics::failure::Site;
use crate::eval::stack::{Deep, with_stack_space};
use crate::syntax::ast::{Expr, Fallback, Form, Lambda, MemberRole};
use crate::values::Name;

/// A type, which is worked out when it is first needed. Its clones share the result.
#[derive(Clone)]
pub(super) struct Ty(Deep<Rc<TyCell>>);

type TyComputation = Box<dyn FnOnce(&Checker) -> Ty>;

/// A lazy type starts with a `computation` and ends up `resolved`. In between it has neither.
struct TyCell {
    resolved: OnceCell<Rc<ResolvedTy>>,
    computation: RefCell<Option<TyComputation>>,
    /// The expression that has this type, for an error to point at.
    expression: Option<Site>,
}

/// A type whose outermost level has been worked out. Its parts may still be lazy.
pub(super) struct ResolvedTy {
    pub kind: TyKind,
    /// Identifies the value that has this type.
    pub id: ValueId,
    /// Where the type was declared, or `None` if it is merely evident.
    pub declared: Option<Site>,
}

/// The outermost level of a type.
#[derive(Clone)]
pub(super) enum TyKind {
    /// `ANY`, `BOOL`, `INT` or `TEXT`; or `TYPE`, for a value that is some unknown type.
    Simple(Form),
    /// The type of a call of `error`, which has no value.
    Never,
    /// The value is this constant.
    Literal(Literal),
    /// The value is the source file of this name, and so a text.
    File(Name),
    /// The value is itself a type, namely this one. The expression `INT` has the type `Is(INT)`.
    Is(Ty),
    /// A list of any length, with elements of this type.
    List(Ty),
    /// A list with one element for each of these types.
    Tuple(Rc<[Ty]>),
    Union(Rc<[Ty]>),
    /// Any binding that meets these declarations. [`Checker::instance_of`] makes a `Record` of it.
    Interface(Rc<[Declaration]>),
    /// One particular binding, whose opaque types have their identities.
    Record(Scope),
    /// A function written in the language, or one known only by a `PROC` type.
    Proc(Rc<ProcTy>),
    /// The built-in function of this name.
    Builtin(Name),
    /// One of the functions that a bridge's `define` is given, such as `seal`.
    BridgeOperation {
        bridge: Name,
        operation: Name,
    },
    /// An opaque type, with its identity and what messages call it.
    Abstract(ValueId, Rc<str>),
    /// A value that a bridge has sealed.
    Bridged(BridgedKind),
}

/// One kind of a bridge's opaque values, such as the `object` of the bridge `C`.
#[derive(Clone, PartialEq, Hash)]
pub(super) struct BridgedKind {
    pub bridge: Name,
    pub name: Name,
}

/// A constant whose value the checker knows.
#[derive(Clone, PartialEq, Hash)]
pub(super) enum Literal {
    Bool(bool),
    Int(i64),
    Text(Name),
}

/// The expression in a declaration. It may use earlier formals or members, so it stays unevaluated
/// until [`Checker::instantiate`] is given their types.
#[derive(Clone)]
pub(super) struct DependentExpr {
    pub expr: Arc<Expr>,
    /// Where the expression was written. This environment is always quiet.
    pub env: TypeEnv,
}

/// What an interface says about one name.
#[derive(Clone)]
pub(super) struct Declaration {
    pub name: Name,
    /// Whether `code` gives the name's type, its value, or another interface that declares it.
    pub role: MemberRole,
    pub code: DependentExpr,
    /// The members that `code` may use, which are those before the last `;`.
    pub sees: Arc<BTreeSet<Name>>,
}

/// One formal of a function or of a `PROC` type.
#[derive(Clone)]
pub(super) struct Parameter {
    pub name: Name,
    /// The formal's declared type, if it has one.
    pub wanted: Option<DependentExpr>,
    pub fallback: Fallback,
    /// The actual that `curry` has already supplied.
    pub curried: Option<Ty>,
}

/// The type of a function.
#[derive(Clone)]
pub(super) struct ProcTy {
    pub parameters: Vec<Parameter>,
    /// The interface after `...`, which says what the function takes from its caller's scope.
    pub needs: Option<DependentExpr>,
    pub result: Option<DependentExpr>,
    /// The function's syntax and the scope that it keeps. A `PROC` type has neither.
    pub code: Option<(Arc<Lambda>, TypeEnv)>,
}

impl ProcTy {
    /// The parameters that `curry` has left for a caller to give.
    pub(super) fn remaining_parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.parameters
            .iter()
            .filter(|parameter| parameter.curried.is_none())
    }
}

impl DependentExpr {
    pub(super) fn new(expr: &Arc<Expr>, env: &TypeEnv) -> DependentExpr {
        DependentExpr {
            expr: expr.clone(),
            env: env.quiet(),
        }
    }

    pub(super) fn site(&self) -> Site {
        self.env.site(self.expr.span)
    }
}

impl Literal {
    /// The simple type that this constant belongs to.
    pub(super) fn form(&self) -> Form {
        match self {
            Literal::Bool(_) => Form::Bool,
            Literal::Int(_) => Form::Int,
            Literal::Text(_) => Form::Text,
        }
    }
}

impl Ty {
    /// A type that was declared at `declared`, or an evident one if that is `None`.
    pub(super) fn declared(kind: TyKind, id: ValueId, declared: Option<Site>) -> Ty {
        let resolved = Rc::new(ResolvedTy { kind, id, declared });
        Ty(Deep::new(Rc::new(TyCell {
            resolved: OnceCell::from(resolved),
            computation: RefCell::new(None),
            expression: None,
        })))
    }

    /// The evident type of the value `id`.
    pub(super) fn new(kind: TyKind, id: ValueId) -> Ty {
        Ty::declared(kind, id, None)
    }

    /// An evident type that belongs to no particular value.
    pub(super) fn anonymous(kind: TyKind) -> Ty {
        Ty::new(kind, NO_ID)
    }

    pub(super) fn any() -> Ty {
        Ty::anonymous(TyKind::Simple(Form::Any))
    }

    pub(super) fn literal(literal: Literal) -> Ty {
        let id = id_of(&literal);
        Ty::new(TyKind::Literal(literal), id)
    }

    pub(super) fn lazy(compute: impl FnOnce(&Checker) -> Ty + 'static) -> Ty {
        Ty::lazy_at(None, compute)
    }

    /// A lazy type that remembers which `expression` has it.
    pub(super) fn lazy_at(
        expression: Option<Site>,
        compute: impl FnOnce(&Checker) -> Ty + 'static,
    ) -> Ty {
        Ty(Deep::new(Rc::new(TyCell {
            resolved: OnceCell::new(),
            computation: RefCell::new(Some(Box::new(compute))),
            expression,
        })))
    }

    pub(super) fn expression(&self) -> Option<&Site> {
        self.0.expression.as_ref()
    }

    /// Whether this type is being worked out, further up the stack.
    pub(super) fn is_in_progress(&self) -> bool {
        self.0.resolved.get().is_none() && self.0.computation.borrow().is_none()
    }

    /// Works out the outermost level of this type. If that needs the type itself, the inner use
    /// gets `ANY`.
    pub(super) fn force(&self, checker: &Checker) -> Rc<ResolvedTy> {
        if let Some(compute) = self.0.computation.take() {
            let resolved = with_stack_space(|| compute(checker).force(checker));
            // Only the caller that took the computation gets here, so the cell is empty.
            let _ = self.0.resolved.set(resolved);
        }
        match self.0.resolved.get() {
            Some(resolved) => resolved.clone(),
            None => Ty::any().force(checker),
        }
    }

    pub(super) fn kind(&self, checker: &Checker) -> TyKind {
        self.force(checker).kind.clone()
    }

    /// Where this type was declared, or `None` if it is merely evident.
    pub(super) fn declared_at(&self, checker: &Checker) -> Option<Site> {
        self.force(checker).declared.clone()
    }

    pub(super) fn is_declared(&self, checker: &Checker) -> bool {
        self.force(checker).declared.is_some()
    }

    pub(super) fn is_any(&self, checker: &Checker) -> bool {
        matches!(self.kind(checker), TyKind::Simple(Form::Any))
    }

    /// The constant that a value of this type must be, if there is one.
    pub(super) fn as_literal(&self, checker: &Checker) -> Option<Literal> {
        match self.kind(checker) {
            TyKind::Literal(literal) => Some(literal),
            _ => None,
        }
    }

    /// The text that a value of this type must be, if there is one.
    pub(super) fn as_text(&self, checker: &Checker) -> Option<Name> {
        match self.as_literal(checker)? {
            Literal::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The types of a list's elements, if its length is known.
    pub(super) fn as_tuple(&self, checker: &Checker) -> Option<Rc<[Ty]>> {
        match self.kind(checker) {
            TyKind::Tuple(items) => Some(items),
            _ => None,
        }
    }
}

impl Checker<'_> {
    /// The evident type of a new value, which is equal to no other.
    pub(super) fn evident(&self, kind: TyKind) -> Ty {
        Ty::new(kind, self.fresh_id())
    }

    /// The evident type of a new value that has one of these types.
    pub(super) fn union_of(&self, types: impl IntoIterator<Item = Ty>) -> Ty {
        self.evident(TyKind::Union(types.into_iter().collect()))
    }
}
