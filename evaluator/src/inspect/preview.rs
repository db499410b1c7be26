//! Shows the first few levels of a lazy value, much as a model would write it.
//!
//! A value may be huge or endless, and its parts may fail or need tools. So only what is shown is
//! evaluated, and a part that has no value is replaced by the reason.

use vesta_store::text::show;

use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::types::Type;
use crate::values::print::{bracket, quote_name, quote_text};
use crate::values::{Binding, Function, Native, Text, Thunk, Value};

/// How much is shown. The figures are round, and make a preview fit on a screen or two.
const MAX_LEVELS: usize = 3;
const MAX_PARTS_OF_ONE: usize = 40;
const MAX_PARTS_IN_ALL: usize = 120;
/// The most that is quoted of a text that is the whole value, and of one within another value.
const MAX_TEXT_BYTES: usize = 4000;
const MAX_INNER_TEXT_BYTES: usize = 120;

/// The failure of a name that has no value only because no call of its function is known.
pub(super) const DEPENDS_ON_CALL: &str = "depends on the call";

/// Call it within [`Cx::inspect`].
pub(super) fn preview(cx: &Cx, value: &Value) -> String {
    show_value(cx, value, Unevaluated::Force)
}

/// Like [`preview`], but it computes no part, so that the debugger can still stop in each.
pub(super) fn preview_evaluated(cx: &Cx, value: &Value) -> String {
    show_value(cx, value, Unevaluated::Leave)
}

/// What to do about a part that has not been computed yet.
#[derive(PartialEq)]
enum Unevaluated {
    Force,
    Leave,
}

fn show_value(cx: &Cx, value: &Value, unevaluated: Unevaluated) -> String {
    let mut previewer = Previewer {
        cx,
        unevaluated,
        parts_left: MAX_PARTS_IN_ALL,
    };
    let shown = previewer.value(value, 0);
    shown.unwrap_or_else(|halt| excuse(cx, &halt))
}

/// Says why an inspection gave no value.
pub(super) fn excuse(cx: &Cx, halt: &Halt) -> String {
    match halt {
        Halt::Failed(failure) if failure.message() == DEPENDS_ON_CALL => {
            format!("<{DEPENDS_ON_CALL}>")
        }
        Halt::Failed(failure) => {
            let first_line = failure.message().lines().next().unwrap_or_default();
            format!("<fails: {}>", show(first_line.as_bytes()))
        }
        Halt::NotNeededYet if cx.has_steps_left() => "<needs a tool that has not run>".into(),
        Halt::NotNeededYet | Halt::Stopped => "<takes too long to evaluate>".into(),
    }
}

struct Previewer<'a> {
    cx: &'a Cx,
    unevaluated: Unevaluated,
    parts_left: usize,
}

impl Previewer<'_> {
    fn value(&mut self, value: &Value, level: usize) -> Eval<String> {
        Ok(match value {
            Value::Err => "ERR".into(),
            Value::Bool(bool) => bool.to_string().to_uppercase(),
            Value::Int(int) => int.to_string(),
            Value::Text(text) => self.text(text, level)?,
            Value::List(list) => {
                let items = list.iter().map(|item| Ok((String::new(), item.clone())));
                bracket(["(", ")"], "", self.parts(items, list.len(), level)?)
            }
            Value::Binding(binding) => bracket(["{", "}"], " ", self.members(binding, level)?),
            Value::Function(function) => signature(function),
            Value::Opaque(kind, _) => format!("<opaque {kind}>"),
            Value::Type(..) => Type::of(self.cx, value)?.describe(self.cx)?,
        })
    }

    fn text(&self, text: &Text, level: usize) -> Eval<String> {
        let size = text.size();
        if let Some(path) = text.path() {
            return Ok(format!("<file {path}, {size} bytes>"));
        }
        let limit = match level {
            0 => MAX_TEXT_BYTES,
            _ => MAX_INNER_TEXT_BYTES,
        };
        let start = match text.in_memory() {
            Some(bytes) => bytes[..bytes.len().min(limit)].to_vec(),
            None => self.cx.store().read_range(text.blob(), 0, limit)?,
        };
        if size > limit as u64 {
            return Ok(format!("{}… ({size} bytes)", quote_text(&start)));
        }
        Ok(quote_text(&start))
    }

    fn members(&mut self, binding: &Binding, level: usize) -> Eval<Vec<String>> {
        let cx = self.cx;
        let names = binding.names(cx)?;
        let members = names.iter().map(|name| {
            let value = binding.get(cx, name)?;
            let value = value.unwrap_or_else(|| Thunk::ready(Value::Err));
            Ok((format!("{} = ", quote_name(name)), value))
        });
        self.parts(members, names.len(), level)
    }

    /// Shows as many of the `count` parts as the limits allow, each after its prefix.
    fn parts(
        &mut self,
        parts: impl Iterator<Item = Eval<(String, Thunk)>>,
        count: usize,
        level: usize,
    ) -> Eval<Vec<String>> {
        let allowed = match level {
            0..MAX_LEVELS => count.min(MAX_PARTS_OF_ONE).min(self.parts_left),
            _ => 0,
        };
        self.parts_left -= allowed;
        let mut shown = Vec::new();
        for part in parts.take(allowed) {
            let (prefix, value) = part?;
            if self.unevaluated == Unevaluated::Leave && value.peek().is_none() {
                shown.push(prefix + "<not evaluated yet>");
                continue;
            }
            let text = (value.force(self.cx)).and_then(|value| self.value(&value, level + 1));
            shown.push(prefix + &text.unwrap_or_else(|halt| excuse(self.cx, &halt)));
        }
        match allowed {
            _ if allowed == count => {}
            0 => shown.push("…".into()),
            _ => shown.push(format!("… {} more", count - allowed)),
        }
        Ok(shown)
    }
}

fn signature(function: &Function) -> String {
    match function {
        Function::Closure(closure) => {
            let formals = closure.signature.formals.iter();
            let formals: Vec<_> = formals.map(|name| quote_name(name)).collect();
            let scope = if closure.signature.takes_scope {
                "..."
            } else {
                ""
            };
            let words = ["FUNCTION", &formals.join(", "), scope, "IN …"];
            let words: Vec<_> = words.into_iter().filter(|word| !word.is_empty()).collect();
            words.join(" ")
        }
        // The names of the bridges' built-ins start with a backquote, which hides them.
        Function::Native(Native::Builtin(name)) => {
            format!("<the built-in {}>", name.to_string().trim_matches('`'))
        }
        Function::Native(Native::Run) => "<the built-in Run>".into(),
        Function::Native(Native::Bridge(..)) => "<an operation of a bridge>".into(),
    }
}
