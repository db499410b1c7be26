//! The fixed signatures of the built-in functions.

use crate::check::Checker;
use crate::check::ty::{Ty, TyKind};
use crate::syntax::ast::Form;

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
    /// The evident type of a new value of this sort.
    pub(super) fn to_ty(self, checker: &Checker) -> Ty {
        use BuiltinTy::*;
        let union = |parts: &[BuiltinTy]| {
            TyKind::Union(parts.iter().map(|part| part.to_ty(checker)).collect())
        };
        checker.evident(match self {
            Any => TyKind::Simple(Form::Any),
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
