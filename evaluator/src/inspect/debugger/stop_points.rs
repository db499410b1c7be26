//! Chooses the expressions of a model at which the debugger can stop.
//!
//! Evaluation is lazy, so the parts of one line are computed at different times. To stop at each
//! would show the same line over and over. A *stop point* is therefore an expression that starts a
//! line's work: the first on its line, the value of a name, or the body of a function.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::diagnostics::failure::{Failure, Site};
use crate::eval::expressions::is_made_at_once;
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::walk::visit_below;
use crate::syntax::{LineIndex, Source, Span, parse_model};

pub(super) struct StopPoints {
    source: Arc<Source>,
    pub body: Arc<Expr>,
    /// The line of each stop point, by its start and its end.
    lines: BTreeMap<(u32, u32), usize>,
}

impl StopPoints {
    pub(super) fn of(source: &Arc<Source>) -> Result<StopPoints, Failure> {
        let body = parse_model(source)?.body;
        let index = LineIndex::of(&source.text);
        let line_of = |expr: &Expr| index.line_of(expr.span.start as usize) + 1;
        let mut chosen = vec![&body];
        visit_below(&body, |expr, parent| {
            let is_delayed = matches!(
                parent.kind,
                ExprKind::Block(_) | ExprKind::Rec(_) | ExprKind::List(_) | ExprKind::Apply { .. }
            );
            let starts_work = match &parent.kind {
                ExprKind::Block(_) | ExprKind::Rec(_) => true,
                ExprKind::Function(lambda) => Arc::ptr_eq(expr, &lambda.body),
                _ => false,
            };
            if !starts_work && line_of(expr) == line_of(parent) {
                return;
            }
            if !is_delayed {
                return chosen.push(expr);
            }
            // A literal or a short list is never evaluated as such, but the items of a list are.
            let mut pending = vec![expr];
            while let Some(expr) = pending.pop() {
                match is_made_at_once(expr) {
                    true => pending.extend(expr.children()),
                    false => chosen.push(expr),
                }
            }
        });
        // To make a closure is of no interest. Its line should stop when it is called.
        chosen.retain(|expr| !matches!(expr.kind, ExprKind::Function(_)));
        let with_line = |expr: &Arc<Expr>| ((expr.span.start, expr.span.end), line_of(expr));
        Ok(StopPoints {
            source: source.clone(),
            lines: chosen.into_iter().map(with_line).collect(),
            body,
        })
    }

    /// The line of the expression at `span`, if that is a stop point.
    pub(super) fn line_of(&self, span: Span) -> Option<usize> {
        self.lines.get(&(span.start, span.end)).copied()
    }

    pub(super) fn first_from_line(&self, wanted: usize) -> Option<Site> {
        let (&(start, end), _) = self.lines.iter().find(|(_, line)| **line >= wanted)?;
        Some(Site {
            source: self.source.clone(),
            span: Span { start, end },
        })
    }
}
