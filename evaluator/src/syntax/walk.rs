//! Walks a syntax tree without evaluating it, for the debugger and the editor.

use std::sync::Arc;

use super::Span;
use super::ast::{Expr, ExprKind, Lambda};

impl Expr {
    /// The expressions directly inside this one.
    pub(crate) fn children(&self) -> Vec<&Arc<Expr>> {
        match &self.kind {
            ExprKind::Variable(_) | ExprKind::Int(_) | ExprKind::Text(_) => Vec::new(),
            ExprKind::Wrapper(_) => Vec::new(),
            ExprKind::List(items) | ExprKind::Type(_, items) => items.iter().collect(),
            ExprKind::Block(groups) => groups.iter().flatten().map(|part| &part.value).collect(),
            ExprKind::Rec(parts) => parts.iter().map(|part| &part.value).collect(),
            ExprKind::Let(first, second)
            | ExprKind::As(first, second, _)
            | ExprKind::But(first, _, second) => vec![first, second],
            ExprKind::If(arms, otherwise) => {
                let arms = arms.iter().flat_map(|(test, branch)| [test, branch]);
                arms.chain([otherwise]).collect()
            }
            ExprKind::Function(lambda) => lambda.children(),
            ExprKind::Select(operand, ..) => vec![operand],
            ExprKind::Apply {
                function, actual, ..
            } => vec![function, actual],
            ExprKind::Interface(groups) => {
                let members = groups.iter().flatten();
                members.map(|member| &member.code.body).collect()
            }
            ExprKind::Proc(proc) => {
                let formals = proc.formals.iter().map(|(_, wanted)| wanted);
                let declarations = formals.chain(&proc.needs).chain([&proc.result]);
                declarations.map(|code| &code.body).collect()
            }
            ExprKind::Case(value, arms) => {
                let arms = arms.iter().flat_map(|arm| [&arm.wanted, &arm.body]);
                std::iter::once(value).chain(arms).collect()
            }
        }
    }
}

impl Lambda {
    /// The type of the result comes twice: here, and in the `AS` that the parser puts around the
    /// body. Only here is it within its parent's span.
    fn children(&self) -> Vec<&Arc<Expr>> {
        let mut children = Vec::new();
        if let Some(annotations) = &self.annotations {
            for formal in &annotations.formals {
                children.extend(formal.wanted.iter().chain(&formal.default));
            }
            children.extend(annotations.needs.iter().chain(&annotations.result));
        }
        children.push(&self.body);
        children
    }
}

/// The expressions that hold all of `span`, from `root` to the innermost.
pub(crate) fn path_to(root: &Arc<Expr>, span: Span) -> Vec<&Arc<Expr>> {
    let mut path = vec![root];
    let mut innermost = root;
    while let Some(child) = (innermost.children().into_iter()).find(|child| child.span.holds(span))
    {
        path.push(child);
        innermost = child;
    }
    path
}

/// Calls `visit` with each expression below `root`, and with its parent.
pub(crate) fn visit_below<'a>(
    root: &'a Arc<Expr>,
    mut visit: impl FnMut(&'a Arc<Expr>, &'a Arc<Expr>),
) {
    let mut parents = vec![root];
    while let Some(parent) = parents.pop() {
        for child in parent.children() {
            if parent.span.holds(child.span) {
                visit(child, parent);
                parents.push(child);
            }
        }
    }
}
