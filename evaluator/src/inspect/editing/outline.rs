//! Lists a draft's entries and definitions, nested as they are in its text.

use std::ops::Range;

use vesta_store::Section;

use super::Draft;
use crate::syntax::ast::{BlockPart, Expr, ExprKind};
use crate::values::print::quote_name;

/// Deeper definitions are left out. Parsers of JSON refuse a nesting of more than about 100.
const MAX_LEVELS: usize = 20;

pub struct OutlineItem {
    pub name: String,
    pub kind: OutlineKind,
    /// The whole definition, and the name in it.
    pub range: Range<usize>,
    pub name_range: Range<usize>,
    pub children: Vec<OutlineItem>,
}

#[derive(Clone, Copy)]
pub enum OutlineKind {
    Source,
    Import,
    Function,
    Binding,
    Type,
    Value,
}

impl Draft {
    pub fn outline(&self) -> Vec<OutlineItem> {
        let entries = self
            .model
            .entries
            .iter()
            .filter(|entry| !entry.span.range().is_empty());
        let entries = entries.map(|entry| OutlineItem {
            name: quote_name(&entry.name),
            kind: match entry.section {
                Section::Directory => OutlineKind::Source,
                Section::Import => OutlineKind::Import,
            },
            range: entry.span.range(),
            name_range: entry.span.range(),
            children: Vec::new(),
        });
        entries.chain(definitions_in(&self.model.body, 0)).collect()
    }
}

fn definitions_in(root: &Expr, level: usize) -> Vec<OutlineItem> {
    let mut items = Vec::new();
    let mut pending = vec![root];
    while let Some(expr) = pending.pop().filter(|_| level < MAX_LEVELS) {
        let parts: Vec<&BlockPart> = match &expr.kind {
            ExprKind::Block(groups) => groups.iter().flatten().collect(),
            ExprKind::Rec(parts) => parts.iter().collect(),
            // The names in `f{ a = 1 }` define nothing.
            ExprKind::Apply { function, .. } => {
                pending.push(function);
                continue;
            }
            _ => {
                let children = expr.children().into_iter();
                pending.extend(
                    children
                        .filter(|child| expr.span.holds(child.span))
                        .map(|child| &**child),
                );
                continue;
            }
        };
        for part in parts {
            match &part.name {
                Some((name, span)) => items.push(OutlineItem {
                    name: quote_name(name),
                    kind: kind_of(&part.value),
                    range: span.start as usize..span.end.max(part.value.span.end) as usize,
                    name_range: span.range(),
                    children: definitions_in(&part.value, level + 1),
                }),
                None => pending.push(&part.value),
            }
        }
    }
    items.sort_by_key(|item| item.range.start);
    items
}

fn kind_of(value: &Expr) -> OutlineKind {
    match value.kind {
        ExprKind::Function(_) => OutlineKind::Function,
        ExprKind::Block(_) | ExprKind::Rec(_) => OutlineKind::Binding,
        ExprKind::Type(..) | ExprKind::Interface(_) | ExprKind::Proc(_) => OutlineKind::Type,
        _ => OutlineKind::Value,
    }
}
