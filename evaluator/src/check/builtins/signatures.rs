//! The fixed signatures of the built-in functions.

use crate::check::Checker;
use crate::check::scope::Scope;
use crate::check::ty::{Ty, TyKind};
use crate::syntax::ast::Form;

/// What the checker calls `bridge("tool")$Run`. No model can name it so.
pub(super) const RUN: &str = "Run";

/// The types that occur in the signatures.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum BuiltinTy {
    Any,
    Bool,
    Int,
    Text,
    /// A list of anything.
    List,
    IntList,
    TextList,
    Binding,
    /// What has a length: a text, a list or a binding.
    Measurable,
    /// What has an order: an integer or a text.
    Ordered,
    /// What `to-text` takes: an integer, a boolean or a text.
    Printable,
    /// A binding or an interface.
    Named,
    /// One name, or a list of names.
    Names,
    /// What `bridge` takes: a text or a binding.
    Definition,
    /// A list or a binding of which nothing more is known, as a result.
    SomeList,
    SomeBinding,
    ToolResult,
    // No type stands for these three. See [`BuiltinTy::unmet_by`].
    Function,
    /// A function with named formals.
    Closure,
    /// Anything but a function.
    Data,
}

/// Like [`signature`], with what the first release did not know.
pub(super) fn exact_signature(name: &str) -> (&'static [BuiltinTy], BuiltinTy) {
    use BuiltinTy::*;
    match name {
        "eq" | "ne" => (&[Data], Bool),
        "fingerprint" | "to-json" => (&[Data], Text),
        // It may also be ERR, which has no type of its own.
        "path-of" => (&[Text], Text),
        "tail" | "append" | "reverse" | "flatten" | "sort" => (&[List], SomeList),
        "cons" => (&[Any, List], SomeList),
        "map" | "filter" => (&[Function, List], SomeList),
        "fold" => (&[Function, Any, List], Any),
        "names" => (&[Named], TextList),
        "values" => (&[Binding], SomeList),
        "merge" => (&[Binding], SomeBinding),
        "glob" => (&[Binding, Text], SomeBinding),
        "bind" => (&[Text, Any], SomeBinding),
        "map-binding" => (&[Function, Binding], SomeBinding),
        "union" | "override" => (&[Named], Any),
        "only" | "without" => (&[Named, Names], Any),
        "curry" => (&[Closure, Binding], Any),
        "by-type" => (&[Closure, List], Any),
        "bridge" => (&[Definition], Any),
        RUN => (&[Binding], ToolResult),
        _ => signature(name),
    }
}

/// The types of the actuals and of the result of the built-in `name`. If there are more actuals
/// than types, the types repeat, so one type stands for any number. The number of actuals is
/// checked separately, against the evaluator's own table.
pub(super) fn signature(name: &str) -> (&'static [BuiltinTy], BuiltinTy) {
    use BuiltinTy::*;
    match name {
        "eq" | "ne" => (&[Any, Any], Bool),
        "type-of" | "fingerprint" | "to-json" => (&[Any], Text),
        "not" | "and" | "or" => (&[Bool], Bool),
        "plus" | "minus" | "times" | "div" | "mod" => (&[Int], Int),
        "lt" | "le" | "gt" | "ge" => (&[Ordered], Bool),
        "concat" | "replace" | "file" | "executable" | "symlink" => (&[Text], Text),
        "starts-with" | "ends-with" => (&[Text], Bool),
        "find" | "to-int" => (&[Text], Int),
        "from-json" | "path-of" | "error" => (&[Text], Any),
        "join" => (&[TextList, Text], Text),
        "split" => (&[Text], TextList),
        "sub" => (&[Text, Int, Int], Text),
        "length" => (&[Measurable], Int),
        "to-text" => (&[Printable], Text),
        "range" => (&[Int], IntList),
        "assert" => (&[Bool, Text, Any], Any),
        "head" | "tail" | "append" | "reverse" | "flatten" | "sort" => (&[List], Any),
        "cons" | "map" | "filter" | "by-type" => (&[Any, List], Any),
        "nth" => (&[List, Int], Any),
        "fold" => (&[Any, Any, List], Any),
        "names" => (&[Binding], TextList),
        "values" | "merge" => (&[Binding], Any),
        "defined" => (&[Binding, Text], Bool),
        "get" | "glob" => (&[Binding, Text], Any),
        "bind" => (&[Text, Any], Any),
        "map-binding" | "curry" => (&[Any, Binding], Any),
        _ => (&[Any], Any),
    }
}

impl BuiltinTy {
    /// For the sorts that no type stands for: what is needed, if a value of `kind` is not that.
    pub(super) fn unmet_by(self, kind: &TyKind) -> Option<&'static str> {
        let is_native = matches!(kind, TyKind::Builtin(_) | TyKind::BridgeOperation { .. });
        let is_closure = matches!(kind, TyKind::Proc(_));
        match self {
            _ if matches!(kind, TyKind::Simple(Form::Any)) => None,
            BuiltinTy::Function if !is_closure && !is_native => Some("a function"),
            BuiltinTy::Closure if !is_closure => Some("a function with named formals"),
            BuiltinTy::Data if is_closure || is_native => Some("a value that is no function"),
            _ => None,
        }
    }

    /// The evident type of a new value of this sort.
    pub(super) fn to_ty(self, checker: &Checker) -> Ty {
        use BuiltinTy::*;
        let union = |parts: &[BuiltinTy]| {
            TyKind::Union(parts.iter().map(|part| part.to_ty(checker)).collect())
        };
        checker.evident(match self {
            Any | Function | Closure | Data => TyKind::Simple(Form::Any),
            SomeList => return Ty::anonymous(TyKind::List(Ty::any())),
            SomeBinding => TyKind::Record(Scope::open()),
            ToolResult => {
                let parts = [
                    ("files", SomeBinding),
                    ("status", Int),
                    ("stderr", Text),
                    ("stdout", Text),
                ];
                TyKind::Record(Scope::of(
                    parts.map(|(name, part)| (name.into(), part.to_ty(checker))),
                ))
            }
            Named => TyKind::Union(
                [
                    Binding.to_ty(checker),
                    checker.evident(TyKind::Simple(Form::Type)),
                ]
                .into(),
            ),
            Names => union(&[Text, TextList]),
            Definition => union(&[Text, Binding]),
            Bool => TyKind::Simple(Form::Bool),
            Int => TyKind::Simple(Form::Int),
            Text => TyKind::Simple(Form::Text),
            List => TyKind::List(Ty::any()),
            IntList => TyKind::List(Int.to_ty(checker)),
            TextList => TyKind::List(Text.to_ty(checker)),
            Binding => TyKind::Interface([].into()),
            Measurable => union(&[Text, List, Binding]),
            Ordered => union(&[Int, Text]),
            Printable => union(&[Int, Bool, Text]),
        })
    }
}
