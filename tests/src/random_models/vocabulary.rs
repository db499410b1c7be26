//! The names that random models use.
//!
//! Each name has one type wherever it is bound, and each function one signature, so most systems
//! evaluate. There are few names, so they often hide one another, which the caches must notice.

use std::ops::Range;

use self::ValueType::*;

/// The types of the expressions that are generated.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ValueType {
    Int,
    Text,
    /// A list of integers.
    List,
    Binding,
    /// A function from an integer to an integer.
    Closure,
}

impl ValueType {
    /// How a model declares this type.
    pub(super) fn declaration(self) -> &'static str {
        match self {
            Int => "INT",
            Text => "TEXT",
            List => "LIST(INT)",
            // An interface would drop the binding's names.
            Binding => "ANY",
            Closure => "{PROC(n: INT) -> INT}",
        }
    }

    /// The constant that shrinking puts in place of an expression of this type.
    pub(super) fn simplest_value(self) -> &'static str {
        match self {
            Int => "0",
            Text => "\"\"",
            List | Binding => "NIL",
            Closure => "{FUNCTION n IN n}",
        }
    }
}

pub(super) const VARIABLES: [(&str, ValueType); 9] = [
    ("i", Int),
    ("j", Int),
    ("t", Text),
    ("a.h", Text),
    ("b.h", Text),
    ("l", List),
    ("b", Binding),
    ("d", Binding),
    ("k", Closure),
];

/// The signature of a named function. Its formals are among the [`VARIABLES`].
pub(super) struct FunctionSpec {
    pub name: &'static str,
    pub formals: &'static [&'static str],
    pub result: ValueType,
}

/// A function calls only those before it in this list, so that every evaluation ends.
pub(super) const FUNCTIONS: &[FunctionSpec] = &[
    function("f0", &["i"], Int),
    function("f1", &["t", "b"], Text),
    function("f2", &["j"], Closure),
    function("f3", &["b", "i"], Binding),
    function("f4", &["k", "l"], Int),
    function("f5", &[], Binding),
];

const fn function(
    name: &'static str,
    formals: &'static [&'static str],
    result: ValueType,
) -> FunctionSpec {
    FunctionSpec {
        name,
        formals,
        result,
    }
}

/// The names in the value of the root model.
pub(super) const RESULTS: [(&str, ValueType); 5] = [
    ("r0", Int),
    ("r1", Text),
    ("r2", Binding),
    ("r3", Binding),
    ("r4", Text),
];

/// The files of a system, other than its two models.
pub(super) const DATA_FILES: [&str; 6] = ["a.h", "b.h", "d/a.h", "d/t", "d/d/b.h", "lib/b.h"];
/// Those of [`DATA_FILES`] that may be absent. The others are named in DIRECTORY sections.
pub(super) const OPTIONAL_FILES: Range<usize> = 2..5;

/// The commands that a tool's script is made of. Each prints what it finds, and is simple enough
/// for a test to imitate without a shell.
pub(super) const PROBES: [&str; 5] = [
    "cat a.h",
    "cat b.h",
    "cat t",
    "cat d/a.h",
    "test -x a.h && echo x",
];
