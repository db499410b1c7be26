//! Makes the failures whose likely cause takes some looking for, such as a misspelt name.
//!
//! The search asks questions of the scope, and the function cache logs each question as something
//! that the running calls depend on. That is harmless when a call really fails, since it is not
//! stored. But a cache lookup evaluates speculatively, and goes on after a failure that nobody will
//! see. So while the thread is speculating, the scope is not searched.

use crate::builtins;
use crate::diagnostics::failure::Failure;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::is_keyword;
use crate::values::{Binding, Name, Value};

/// How many of a binding's names a hint lists. A dozen file names fill about one line.
const MAX_NAMES_SHOWN: usize = 12;

/// How far up the chain of calls to look for a missing name. It is a round figure: more than the
/// depth of ordinary calls, and far less than the thousands that a recursion can reach.
const MAX_CALLERS_SEARCHED: usize = 50;

/// A misspelling may have one wrong character in this many, so that a short name is not taken for
/// every other short name.
const CHARACTERS_PER_TYPO: usize = 3;

/// The most typos in a name of any length. With more, it is probably meant as another name.
const MAX_TYPOS: usize = 3;

/// Names whose lengths differ by more bytes than this are not compared at all. It allows each typo
/// to be a letter of two bytes.
const MAX_LENGTH_DIFFERENCE: usize = 2 * MAX_TYPOS;

/// Names of this many bytes or more are not compared, since that takes quadratic time and nobody
/// types them.
const TOO_LONG_TO_COMPARE: usize = 200;

/// Code of this many bytes or more is not quoted in a hint, which should stay on one line.
const TOO_LONG_TO_QUOTE: usize = 40;

/// The failure for a variable that no scope has.
pub(crate) fn unbound(cx: &Cx, name: &Name, env: &Env) -> Failure {
    not_in_scope(cx, name, env, format!("`{name}` is not bound"))
}

/// The failure for a formal that has no actual, and that the caller's scope lacks.
pub(crate) fn not_given(cx: &Cx, name: &Name, caller: &Caller) -> Failure {
    let function = caller.callee_name();
    let message = format!("{function} needs `{name}`, which is neither given nor in scope");
    not_in_scope(cx, name, &caller.env, message)
}

/// The failure for selecting a name that `binding` lacks.
pub(crate) fn no_such_name(cx: &Cx, name: &Name, binding: &Binding) -> Failure {
    let names = names_of(cx, binding);
    let hint = near_spelling(name, names.iter().cloned()).unwrap_or_else(|| list_names(&names));
    Failure::new(format!("the binding has no `{name}`")).hint(hint)
}

/// The failure for applying `value`, which is no function, to `actual`.
///
/// Any two expressions side by side are an application. So this is how many slips of syntax show
/// themselves, a missing comma above all.
pub(crate) fn not_a_function(value: &Value, actual: &Expr, env: &Env) -> Failure {
    let text = &env.frame.model.source.text[actual.span.range()];
    let is_variable = matches!(actual.kind, ExprKind::Variable(_));
    let hint = if is_variable && let Some(hint) = lower_case_keyword(text) {
        hint
    } else if is_variable && text == "+" {
        "there are no operators: write plus(a, b) or concat(a, b)".into()
    } else if matches!(value, Value::List(list) if list.len() == 1) {
        "round brackets make a list, even of one element; braces group: {f}(x). \
         Or is a comma missing?"
            .into()
    } else if text.len() < TOO_LONG_TO_QUOTE && !text.contains('\n') {
        format!("is a comma missing before `{text}`?")
    } else {
        "is a comma missing?".into()
    };
    let message = format!("{} is applied, but it is not a function", value.describe());
    Failure::new(message).hint(hint)
}

/// A failure for `name` with the first hint that applies, from the surest to the vaguest.
fn not_in_scope(cx: &Cx, name: &Name, env: &Env, message: String) -> Failure {
    let hint = lower_case_keyword(&name.to_string())
        .or_else(|| missing_dots(cx, name, env))
        .or_else(|| {
            let in_scope = names_of(cx, &env.whole_scope());
            near_spelling(name, in_scope.into_iter().chain(builtins::names()))
        })
        .or_else(|| for_standard_name(name));
    Failure::new(message).with(|details| {
        details.hint = hint;
        details.missing = vec![name.to_vec()];
    })
}

/// The hint for a `word` that would be a keyword in capitals.
fn lower_case_keyword(word: &str) -> Option<String> {
    let capitals = word.to_uppercase();
    if !is_keyword(&capitals) {
        return None;
    }
    Some(format!("keywords are in capitals: write {capitals}"))
}

/// The hint for a `name` that some caller has, but that a function without `...` keeps from `env`.
/// It names the innermost such function.
fn missing_dots(cx: &Cx, name: &Name, env: &Env) -> Option<String> {
    if cx.is_speculating() {
        return None;
    }
    let mut callee = &env.frame;
    let mut without_dots = None;
    for caller in env.frame.callers().take(MAX_CALLERS_SEARCHED) {
        if without_dots.is_none() && !callee.takes_scope {
            without_dots = Some(caller.callee_name());
        }
        let caller_has_name = matches!(caller.env.whole_scope().get(cx, name), Ok(Some(_)));
        if caller_has_name && let Some(function) = &without_dots {
            return Some(format!(
                "a caller has `{name}`, but {function} has no `...`: write FUNCTION … ... IN"
            ));
        }
        callee = &caller.env.frame;
    }
    None
}

/// The hint "did you mean …?", if one of `candidates` is spelt nearly like `name`. Case does not
/// count, and of several that are equally near, the first in byte order is taken.
pub(crate) fn near_spelling(
    name: &Name,
    candidates: impl IntoIterator<Item = Name>,
) -> Option<String> {
    let wanted = name.to_string().to_lowercase();
    let allowed_typos = (wanted.chars().count() / CHARACTERS_PER_TYPO).min(MAX_TYPOS);
    let is_comparable = |other: &Name| {
        other.len().abs_diff(name.len()) <= MAX_LENGTH_DIFFERENCE
            && other.len() < TOO_LONG_TO_COMPARE
    };
    let typos_in = |other: &Name| strsim::osa_distance(&wanted, &other.to_string().to_lowercase());
    let (_, nearest) = candidates
        .into_iter()
        .filter(is_comparable)
        .map(|other| (typos_in(&other), other))
        .filter(|(typos, _)| *typos <= allowed_typos)
        .min()?;
    Some(format!("did you mean `{nearest}`?"))
}

/// The hint for a missing name that the standard C environment would have given: `C` itself, or a
/// setting such as `C-Options`.
pub(crate) fn for_standard_name(name: &Name) -> Option<String> {
    let hint = if **name == *b"C" {
        "IMPORT env = \"std/c/1\", and make the call inside LET env$default() IN …"
    } else if name.starts_with(b"C-") {
        "a function keeps only the names that its own text uses; give it `...`, or put \
         LET env$default() IN inside it"
    } else {
        return None;
    };
    Some(hint.into())
}

/// The hint that says which `names` a binding does have.
fn list_names(names: &[Name]) -> String {
    let first = names.iter().take(MAX_NAMES_SHOWN).map(Name::to_string);
    let shown = first.collect::<Vec<_>>().join(", ");
    match names.len() {
        0 => "it is empty".into(),
        1..=MAX_NAMES_SHOWN => format!("it has {shown}"),
        count => format!("it has {shown} and {} more", count - MAX_NAMES_SHOWN),
    }
}

/// The names of `binding`, for a hint. There are none while speculating, or if listing them fails.
fn names_of(cx: &Cx, binding: &Binding) -> Vec<Name> {
    if cx.is_speculating() {
        return Vec::new();
    }
    match binding.names(cx) {
        Ok(names) => names.to_vec(),
        Err(_) => Vec::new(),
    }
}
