//! Finds the names in a draft's text, and the part that each plays there.

use std::collections::HashMap;
use std::sync::Arc;

use super::Draft;
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Lambda};
use crate::syntax::walk::visit_below;
use crate::values::Name;

pub(super) struct Occurrence<'a> {
    pub name: &'a Name,
    pub span: Span,
    pub role: NameRole<'a>,
}

#[derive(Clone, Copy)]
pub(super) enum NameRole<'a> {
    Variable(&'a Arc<Expr>),
    /// The name in `operand$name`.
    Field {
        selection: &'a Arc<Expr>,
        operand: &'a Arc<Expr>,
    },
    /// The name in `name = value`, or that of an interface's member with its type.
    Part {
        value: &'a Arc<Expr>,
        /// The function, if the part is an actual that is given by name.
        callee: Option<&'a Arc<Expr>>,
    },
    Formal(&'a Arc<Lambda>),
    /// The entry at this position. The span covers its path too.
    Entry(usize),
    /// A name after the `USING` of the entry at this position.
    Used(usize),
}

impl Draft {
    /// The name at `offset`, or else one that ends there.
    pub(super) fn occurrence_at(&self, offset: usize) -> Option<Occurrence<'_>> {
        let mut near = self.occurrences();
        near.retain(|found| {
            (found.span.start as usize..=found.span.end as usize).contains(&offset)
        });
        near.into_iter().max_by_key(|found| found.span.start)
    }

    /// How the name at `offset` is spelt, without any backquotes.
    pub fn name_at(&self, offset: usize) -> Option<&[u8]> {
        Some(self.occurrence_at(offset)?.name)
    }

    /// All names, in no order.
    pub(super) fn occurrences(&self) -> Vec<Occurrence<'_>> {
        let mut found = Vec::new();
        let mut add = |name, span: Span, role| {
            // A name without text is one that the parser has made up.
            if span.start < span.end {
                found.push(Occurrence { name, span, role });
            }
        };
        for (position, entry) in self.model.entries.iter().enumerate() {
            add(&entry.name, entry.span, NameRole::Entry(position));
            for (name, span) in entry.using.iter().flatten() {
                add(name, *span, NameRole::Used(position));
            }
        }
        let mut expressions = vec![&self.model.body];
        let mut callees = HashMap::new();
        visit_below(&self.model.body, |expr, parent| {
            expressions.push(expr);
            if let Some(callee) = callee_of(expr, parent) {
                callees.insert(Arc::as_ptr(expr), callee);
            }
        });
        for expr in expressions {
            let mut parts = Vec::new();
            match &expr.kind {
                ExprKind::Variable(name) => add(name, expr.span, NameRole::Variable(expr)),
                ExprKind::Select(operand, name, span) => {
                    let selection = expr;
                    add(name, *span, NameRole::Field { selection, operand });
                }
                ExprKind::Function(lambda) => {
                    for (name, span) in lambda.signature.formals.iter().zip(&lambda.formal_spans) {
                        add(name, *span, NameRole::Formal(lambda));
                    }
                }
                ExprKind::Block(groups) => {
                    parts.extend(
                        groups
                            .iter()
                            .flatten()
                            .map(|part| (&part.name, &part.value)),
                    );
                }
                ExprKind::Rec(all) => {
                    parts.extend(all.iter().map(|part| (&part.name, &part.value)))
                }
                ExprKind::Interface(groups) => {
                    let members = groups.iter().flatten();
                    parts.extend(members.map(|member| (&member.name, &member.code.body)));
                }
                _ => {}
            }
            let callee = callees.get(&Arc::as_ptr(expr)).copied();
            for (name, value) in parts {
                if let Some((name, span)) = name {
                    add(name, *span, NameRole::Part { value, callee });
                }
            }
        }
        found
    }
}

/// The function, if `expr` is the block in `function{ … }`.
pub(super) fn callee_of<'a>(expr: &Arc<Expr>, parent: &'a Expr) -> Option<&'a Arc<Expr>> {
    match (&parent.kind, &expr.kind) {
        (
            ExprKind::Apply {
                function, actual, ..
            },
            ExprKind::Block(_),
        ) if Arc::ptr_eq(actual, expr) => Some(function),
        _ => None,
    }
}
