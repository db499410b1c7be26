//! The types of the syntax tree, which the evaluator and the checker both walk.
//!
//! Subexpressions are held in `Arc`s, because a lazy value keeps its expression until some thread
//! forces it. The grammar is in [`super::parser`].

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Section, Uid};

use super::Span;
use crate::types::Wrapper;
use crate::values::Name;

/// An entry of the DIRECTORY or IMPORT section, as it is written.
#[derive(Clone)]
pub(crate) struct HeaderEntry {
    pub section: Section,
    /// The name that the entry binds in the model's body.
    pub name: Name,
    pub reference: Reference,
    /// The names after `USING`. If there is such a list, the model sees only those names of the
    /// binding that the entry stands for.
    pub using: Option<Vec<(Name, Span)>>,
    /// The entry's text, without any `USING`.
    pub span: Span,
}

/// How an entry says what it stands for.
#[derive(Clone)]
pub(crate) enum Reference {
    /// In DIRECTORY, a path from the model's directory. In IMPORT, a version and perhaps a path
    /// below it. An entry without `=` has its own name as its path.
    Path(Vec<u8>),
    Uid(Uid),
}

pub(crate) struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub(crate) enum ExprKind {
    Variable(Name),
    Int(i64),
    Text(Arc<[u8]>),
    /// `(a, b)`.
    List(Vec<Arc<Expr>>),
    /// `{a, b; c}`, or a model's body. Semicolons separate the groups, and commas their parts.
    Block(Vec<Vec<BlockPart>>),
    /// `LET binding IN body`, or `body WHERE binding`. The binding is the first field in both.
    Let(Arc<Expr>, Arc<Expr>),
    /// A chain of `IF … ELSE IF …`: each test with its branch, and then the last `ELSE`.
    If(Vec<(Arc<Expr>, Arc<Expr>)>, Arc<Expr>),
    Function(Arc<Lambda>),
    /// `operand$name`, with the span of the name.
    Select(Arc<Expr>, Name, Span),
    /// `function actual`. Several actuals are one list, or one binding.
    Apply {
        function: Arc<Expr>,
        actual: Arc<Expr>,
        /// The names of the definitions around the call, such as `debug/hello`.
        within: Arc<str>,
    },
    /// A simple type such as `INT`, or a `LIST`, `TUPLE` or `UNION` of the given types.
    Type(Form, Vec<Arc<Expr>>),
    /// `INTERFACE {…}`, whose members are grouped like the parts of a block.
    Interface(Vec<Vec<Member>>),
    Proc(Arc<ProcType>),
    /// `value AS type`.
    As(Arc<Expr>, Arc<Expr>, Sealing),
    /// `REC {…}`. The parser sees to it that every part has a name.
    Rec(Vec<BlockPart>),
    /// `CASE value OF arms END`.
    Case(Arc<Expr>, Vec<Arm>),
    /// `value BUT otherwise`, or `value BUT message IN otherwise`.
    But(Arc<Expr>, Option<Name>, Arc<Expr>),
    /// The body of a function that the evaluator makes to guard or curry another. No model's text
    /// parses to this.
    Wrapper(Wrapper),
}

/// A part of a block: `name = value`, or a value alone.
pub(crate) struct BlockPart {
    pub name: Option<(Name, Span)>,
    pub value: Arc<Expr>,
}

/// An arm of a `CASE`: `name: wanted THEN body`.
pub(crate) struct Arm {
    pub name: Name,
    /// The type that the value must have for this arm to be taken.
    pub wanted: Arc<Expr>,
    pub body: Arc<Expr>,
}

/// The code of a `FUNCTION`.
///
/// The declarations in an `INTERFACE` or a `PROC` are also lambdas, without formals, because they
/// are evaluated later and may use the names that are declared before them.
pub(crate) struct Lambda {
    pub signature: Arc<Signature>,
    /// Where each of the signature's formals is written.
    pub formal_spans: Vec<Span>,
    /// `None` if the function declares no type and no default.
    pub annotations: Option<Annotations>,
    pub body: Arc<Expr>,
    /// The names that a closure keeps of its static scope: `SOURCES`, and every name that the
    /// function's text uses as a variable.
    pub kept: Arc<BTreeSet<Name>>,
}

/// All that a caller needs to know of a function.
///
/// The function cache stores signatures, so that a call can be looked up without parsing the
/// function's model. The order of the fields is therefore part of the repository's format.
#[derive(Serialize, Deserialize)]
pub(crate) struct Signature {
    /// The hash of the formals, the annotations and the body. Layout and comments do not count.
    pub code: Digest,
    pub formals: Vec<Name>,
    /// One for each formal.
    pub fallbacks: Vec<Fallback>,
    /// Whether the function has `...`, which gives its body the caller's scope.
    pub takes_scope: bool,
}

/// What a formal becomes when a call gives no actual for it. The order of the variants is stored,
/// as part of a [`Signature`].
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Fallback {
    /// The caller's scope must have the formal's name.
    None,
    /// The formal takes its default, unless the caller's scope has its name.
    Default,
    /// The formal is a type that later formals mention, as `T` is in `T: TYPE, x: LIST(T)`. A call
    /// by name infers it, and does not look in the caller's scope.
    ///
    /// The pair says which formal to infer it from, and how many `LIST`s deep it lies there. There
    /// is no pair if the later formals mention it only in other ways.
    Inferred(Option<(Name, usize)>),
}

/// The types and defaults that a function declares.
pub(crate) struct Annotations {
    /// One for each of the signature's formals.
    pub formals: Vec<Formal>,
    /// The interface after `...`, which the caller's scope must have.
    pub needs: Option<Arc<Expr>>,
    /// The type after `->`. The parser has also wrapped the body in an `AS` of this type.
    pub result: Option<Arc<Expr>>,
}

/// The annotations of one formal: `name: wanted = default`.
pub(crate) struct Formal {
    pub wanted: Option<Arc<Expr>>,
    pub default: Option<Arc<Expr>>,
}

/// The kinds of type. Cache entries hold their numbers, so a new one goes at the end.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    Any,
    Bool,
    Int,
    Text,
    Type,
    List,
    Tuple,
    Union,
    Interface,
    Proc,
    /// An opaque type, as its clients see it.
    Abstract,
    /// An opaque type, as the `AS` that makes it sees it.
    Sealing,
    /// A type argument that a call left out.
    Inferred,
}

impl Form {
    pub(crate) const ALL: [Form; 13] = [
        Form::Any,
        Form::Bool,
        Form::Int,
        Form::Text,
        Form::Type,
        Form::List,
        Form::Tuple,
        Form::Union,
        Form::Interface,
        Form::Proc,
        Form::Abstract,
        Form::Sealing,
        Form::Inferred,
    ];

    /// The keyword that starts such a type. It is empty for those that only evaluation makes.
    pub(crate) fn keyword(self) -> &'static str {
        match self {
            Form::Any => "ANY",
            Form::Bool => "BOOL",
            Form::Int => "INT",
            Form::Text => "TEXT",
            Form::Type => "TYPE",
            Form::List => "LIST",
            Form::Tuple => "TUPLE",
            Form::Union => "UNION",
            Form::Interface => "INTERFACE",
            Form::Proc => "PROC",
            Form::Abstract | Form::Sealing | Form::Inferred => "",
        }
    }
}

/// A member of an `INTERFACE`.
pub(crate) struct Member {
    /// Every member has a name, except an included interface.
    pub name: Option<(Name, Span)>,
    pub role: MemberRole,
    /// The member's type, its constant value, or the interface that it includes.
    pub code: Arc<Lambda>,
}

/// What a member of an interface declares. The variants' numbers go into the hash of the code.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum MemberRole {
    /// `name: type`.
    Typed,
    /// `name = value`.
    Constant,
    /// Another interface, all of whose members become members of this one.
    Included,
}

/// The type of a function: `PROC(formals ... needs) -> result`.
pub(crate) struct ProcType {
    /// Each formal with its type, which is `ANY` where none is written.
    pub formals: Vec<(Name, Arc<Lambda>)>,
    /// One for each formal.
    pub fallbacks: Vec<Fallback>,
    /// The interface after `...`. It is `ANY` for a bare `...`, and `None` without one.
    pub needs: Option<Arc<Lambda>>,
    pub result: Arc<Lambda>,
}

/// What tells the opaque types that one `AS` makes from those of every other.
pub(crate) struct Sealing {
    /// A hash of the code of the `AS`, of the definition that it is in, and of which `AS` it is
    /// within that definition. Its position does not count, so edits elsewhere leave this alone.
    pub site: Digest,
    /// The names that the `AS` uses as variables. In a function, their values help to decide which
    /// types it makes.
    pub inputs: Arc<BTreeSet<Name>>,
    /// What messages call the value, such as `by-five` or `build(…)`.
    pub subject: Arc<str>,
}
