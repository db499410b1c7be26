//! Describes a name in a draft: its type, the comment above its definition, and its value.

use std::ops::Range;
use std::sync::Arc;

use super::Draft;
use super::analysis::{Analyser, Analysis};
use super::definitions::Definition;
use super::occurrences::{NameRole, Occurrence};
use super::scopes::{Certainty, Scope};
use crate::builtins;
use crate::check::type_facts;
use crate::diagnostics::failure::Site;
use crate::eval::expressions::{eval, select};
use crate::inspect::preview::{excuse, preview};
use crate::syntax::ast::Expr;
use crate::values::Value;
use crate::values::print::quote_name;

/// How many different values are shown for a name in a function.
const MAX_VALUES: usize = 4;
/// How many calls are named to say when it has each.
const MAX_CALLERS: usize = 3;

#[derive(Default)]
pub struct Hover {
    pub range: Range<usize>,
    pub name: String,
    pub type_name: Option<String>,
    pub comment: Option<String>,
    pub is_builtin: bool,
    pub values: Vec<ShownValue>,
}

pub struct ShownValue {
    /// The start of the value, or in angle brackets why there is none.
    pub text: String,
    pub context: ValueContext,
}

/// When a name has a value.
pub enum ValueContext {
    Always,
    /// In the call at the first of these sites, which the others have led to.
    Call(Vec<Site>),
    /// If its function is called in the usual environment.
    UsualEnvironment,
}

impl Analysis<'_> {
    pub fn hover(self, offset: usize) -> Option<Hover> {
        let draft = &self.drafts[0];
        let found = draft.occurrence_at(offset)?;
        let (expr, name) = match found.role {
            NameRole::Variable(expr)
            | NameRole::Field {
                selection: expr, ..
            } => (expr, None),
            NameRole::Part { value, .. } => (value, None),
            NameRole::Formal(lambda) => (&lambda.body, Some(found.name)),
            NameRole::Entry(_) | NameRole::Used(_) => (&draft.model.body, Some(found.name)),
        };
        let mut hover = self.run(&[(draft, found.span)], |analyser| {
            analyser.hover(draft, &found, expr)
        });
        hover.range = found.span.range();
        hover.name = quote_name(found.name);
        let checked = type_facts(&self.session.store, draft, expr, name).description;
        // That type only says that it is a binding, but reads as if it were empty.
        let checked = checked.filter(|name| name != "INTERFACE {}");
        hover.type_name = checked.or(hover.type_name);
        Some(hover)
    }
}

impl Analyser<'_> {
    /// `expr` has the value of the name, or else has the name in its scope.
    fn hover(&self, draft: &Draft, found: &Occurrence, expr: &Arc<Expr>) -> Hover {
        let definitions = self.definitions(draft, found);
        let comment_of = |definition: &Definition| match definition {
            Definition::Site(site) => comment_above(site),
            Definition::Entry(..) | Definition::File(..) => None,
        };
        let mut hover = Hover {
            comment: definitions.iter().find_map(comment_of),
            is_builtin: definitions.is_empty()
                && matches!(found.role, NameRole::Variable(_))
                && builtins::named(found.name).is_some(),
            ..Hover::default()
        };
        let cx = self.cx;
        let scopes = match hover.is_builtin {
            true => Vec::new(),
            false => self.scopes_of(draft, expr),
        };
        for scope in scopes {
            let evaluate = || match found.role {
                NameRole::Formal(_) | NameRole::Entry(_) => {
                    select(cx, &scope.env.statics, found.name)
                }
                NameRole::Used(position) => {
                    let entry =
                        select(cx, &scope.env.statics, &draft.model.entries[position].name)?;
                    select(cx, &entry.to_binding("USING")?, found.name)
                }
                _ => eval(cx, expr, &scope.env),
            };
            let text = cx.inspect(|| match cx.deeper(evaluate) {
                Ok(value) => {
                    hover.type_name = hover.type_name.take().or(type_of(&value));
                    Some(preview(cx, &value))
                }
                // Elsewhere a failure says only that a name is unknown.
                Err(halt) => (scope.certainty == Certainty::Real).then(|| excuse(cx, &halt)),
            });
            let is_new = |text: &String| hover.values.iter().all(|other| other.text != *text);
            if let Some(text) = text.filter(is_new)
                && hover.values.len() < MAX_VALUES
            {
                let context = context_of(&scope);
                hover.values.push(ShownValue { text, context });
            }
        }
        // Calls are named only to tell values apart.
        if let [only] = &mut hover.values[..]
            && matches!(only.context, ValueContext::Call(_))
        {
            only.context = ValueContext::Always;
        }
        hover
    }
}

fn context_of(scope: &Scope) -> ValueContext {
    let callers = scope.env.frame.callers();
    let in_models = callers.filter(|caller| caller.env.frame.model.uid.is_some());
    let sites = in_models.map(|caller| caller.env.site(caller.span));
    let own: Vec<_> = sites
        .filter(|site| !site.is_standard())
        .take(MAX_CALLERS)
        .collect();
    match scope.certainty {
        Certainty::Supposed => ValueContext::UsualEnvironment,
        _ if own.is_empty() => ValueContext::Always,
        _ => ValueContext::Call(own),
    }
}

/// What the outermost layer of a value says of its type.
fn type_of(value: &Value) -> Option<String> {
    Some(match value {
        Value::Bool(_) => "BOOL".into(),
        Value::Int(_) => "INT".into(),
        Value::Text(_) => "TEXT".into(),
        Value::List(_) => "LIST(ANY)".into(),
        Value::Type(..) => "TYPE".into(),
        Value::Opaque(kind, _) => kind.to_string(),
        Value::Err | Value::Binding(_) | Value::Function(_) => return None,
    })
}

/// The comment on the lines just above `site`, without its marks. A name that does not start its
/// line has none, since that comment is about something else.
fn comment_above(site: &Site) -> Option<String> {
    let before = &site.model_text()[..site.range().start];
    let (above, indent) = before.rsplit_once('\n')?;
    if !matches!(indent.trim(), "" | "{") {
        return None;
    }
    let lines: Vec<_> = match above.trim_end_matches([' ', '\t']).strip_suffix("*/") {
        Some(open) => {
            let inside = open.rsplit_once("/*")?.1.lines();
            inside
                .map(|line| line.trim().trim_start_matches('*').trim_start())
                .collect()
        }
        None => {
            let upwards = above
                .rsplit('\n')
                .map_while(|line| line.trim().strip_prefix("//"));
            let mut lines: Vec<_> = upwards.map(str::trim).collect();
            lines.reverse();
            lines
        }
    };
    let comment = lines.join("\n").trim().to_owned();
    (!comment.is_empty()).then_some(comment)
}
