//! Failures whose likely cause takes some looking for.

use crate::builtins;
use crate::diagnostics::failure::Failure;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::is_keyword;
use crate::values::{Binding, Name, Value};

const IMPORT_C: &str = "IMPORT env = \"std/c/1\", and make the call inside LET env$default() IN …";
const RENEW_C: &str = "a function keeps only the names that its own text uses; give it `...`, or put \
    LET env$default() IN inside it";
const MAX_NAMES_SHOWN: usize = 12;
const MAX_CALLERS_SEARCHED: usize = 50;

/// "did you mean …?", if one of `candidates` is spelt nearly like `name`.
pub(crate) fn near_spelling(
    name: &Name,
    candidates: impl IntoIterator<Item = Name>,
) -> Option<String> {
    let wanted = name.to_string().to_lowercase();
    let tolerance = (wanted.chars().count() / 3).min(3);
    let candidates = candidates
        .into_iter()
        .filter(|other| other.len().abs_diff(name.len()) <= 6 && other.len() < 200);
    let scored = candidates.map(|other| {
        (
            strsim::osa_distance(&wanted, &other.to_string().to_lowercase()),
            other,
        )
    });
    scored
        .filter(|(distance, _)| *distance <= tolerance)
        .min()
        .map(|(_, other)| format!("did you mean `{other}`?"))
}

fn names_of(cx: &Cx, binding: &Binding) -> Vec<Name> {
    // A failure in a speculation is never shown, and asking would make callers depend on the names.
    if cx.is_speculating() {
        Vec::new()
    } else {
        binding
            .names(cx)
            .map(|names| names.to_vec())
            .unwrap_or_default()
    }
}

/// Names the function that stands between `env` and a caller that has `name`.
fn missing_dots(cx: &Cx, name: &Name, env: &Env) -> Option<String> {
    let mut frame = &env.frame;
    let mut barrier = None;
    for caller in env.frame.callers().take(if cx.is_speculating() {
        0
    } else {
        MAX_CALLERS_SEARCHED
    }) {
        if !frame.takes_scope {
            barrier.get_or_insert_with(|| caller.callee_name());
        }
        if let (Some(function), Ok(Some(_))) = (&barrier, caller.env.whole_scope().get(cx, name)) {
            return Some(format!(
                "a caller has `{name}`, but {function} has no `...`: write FUNCTION … ... IN"
            ));
        }
        frame = &caller.env.frame;
    }
    None
}

pub(crate) fn for_standard_name(name: &Name) -> Option<String> {
    if **name == *b"C" {
        Some(IMPORT_C.into())
    } else {
        name.starts_with(b"C-").then(|| RENEW_C.into())
    }
}

fn not_in_scope(cx: &Cx, name: &Name, env: &Env, message: String) -> Failure {
    let word = name.to_string();
    let hint = if is_keyword(&word.to_uppercase()) {
        Some(format!(
            "keywords are in capitals: write {}",
            word.to_uppercase()
        ))
    } else {
        missing_dots(cx, name, env)
            .or_else(|| {
                near_spelling(
                    name,
                    names_of(cx, &env.whole_scope())
                        .into_iter()
                        .chain(builtins::names()),
                )
            })
            .or_else(|| for_standard_name(name))
    };
    Failure::new(message).with(|details| {
        details.hint = hint;
        details.missing = vec![name.to_vec()];
    })
}

pub(crate) fn unbound(cx: &Cx, name: &Name, env: &Env) -> Failure {
    not_in_scope(cx, name, env, format!("`{name}` is not bound"))
}

pub(crate) fn not_given(cx: &Cx, name: &Name, caller: &Caller) -> Failure {
    let message = format!(
        "{} needs `{name}`, which is neither given nor in scope",
        caller.callee_name()
    );
    not_in_scope(cx, name, &caller.env, message)
}

pub(crate) fn no_such_name(cx: &Cx, name: &Name, binding: &Binding) -> Failure {
    let names = names_of(cx, binding);
    let hint = near_spelling(name, names.iter().cloned()).unwrap_or_else(|| {
        let shown: Vec<_> = names
            .iter()
            .take(MAX_NAMES_SHOWN)
            .map(Name::to_string)
            .collect();
        match names.len() {
            0 => "it is empty".into(),
            1..=MAX_NAMES_SHOWN => format!("it has {}", shown.join(", ")),
            count => format!(
                "it has {} and {} more",
                shown.join(", "),
                count - MAX_NAMES_SHOWN
            ),
        }
    });
    Failure::new(format!("the binding has no `{name}`")).hint(hint)
}

pub(crate) fn not_a_function(value: &Value, actual: &Expr, env: &Env) -> Failure {
    let text = &env.frame.model.source.text[actual.span.range()];
    let hint = match (value, &actual.kind) {
        (_, ExprKind::Variable(_)) if is_keyword(&text.to_uppercase()) => {
            format!("keywords are in capitals: write {}", text.to_uppercase())
        }
        (_, ExprKind::Variable(_)) if text == "+" => "there are no operators: write plus(a, b) or concat(a, b)".into(),
        (Value::List(list), _) if list.len() == 1 => {
            "round brackets make a list, even of one element; braces group: {f}(x). Or is a comma missing?".into()
        }
        _ if text.len() < 40 && !text.contains('\n') => format!("is a comma missing before `{text}`?"),
        _ => "is a comma missing?".into(),
    };
    Failure::new(format!(
        "{} is applied, but it is not a function",
        value.describe()
    ))
    .hint(hint)
}
