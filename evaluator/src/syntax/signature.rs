//! Completes the nodes for functions and for `AS`, with what can be worked out from their text.
//!
//! A function is parsed once and may be called many times. So its hash, the names that it keeps
//! and the fallback of each formal are computed here, as soon as the parser has its parts.

use std::sync::Arc;

use super::Span;
use super::ast::{Annotations, Expr, ExprKind, Fallback, Form, Formal, Lambda, Sealing, Signature};
use super::summary::Summary;
use crate::values::Name;

/// The formals of a `FUNCTION` or a `PROC`, as they are written. The three lists are parallel.
#[derive(Default)]
pub(super) struct FormalList {
    pub names: Vec<Name>,
    pub spans: Vec<Span>,
    pub formals: Vec<Formal>,
    /// Whether `...` follows the formals.
    pub takes_scope: bool,
    /// The interface after `...`.
    pub needs: Option<Arc<Expr>>,
}

impl FormalList {
    fn is_annotated(&self) -> bool {
        let has_annotation = |formal: &Formal| formal.wanted.is_some() || formal.default.is_some();
        self.needs.is_some() || self.formals.iter().any(has_annotation)
    }

    pub(super) fn fallbacks(&self) -> Vec<Fallback> {
        (0..self.names.len())
            .map(|index| self.fallback(index))
            .collect()
    }

    /// What the formal at `index` becomes when a call gives no actual for it.
    fn fallback(&self, index: usize) -> Fallback {
        let formal = &self.formals[index];
        if formal.default.is_some() {
            return Fallback::Default;
        }
        let declared = formal.wanted.as_ref().map(|wanted| &wanted.kind);
        if !matches!(declared, Some(ExprKind::Type(Form::Type, _))) {
            return Fallback::None;
        }

        // The formal is a type. It is inferred if the type of a later formal mentions it.
        let name = &self.names[index];
        let mut is_mentioned = false;
        for (later_name, later) in self.names.iter().zip(&self.formals).skip(index + 1) {
            let Some(wanted) = &later.wanted else {
                continue;
            };
            if let Some(depth) = list_depth(wanted, name) {
                return Fallback::Inferred(Some((later_name.clone(), depth)));
            }
            is_mentioned = is_mentioned || mentions(wanted, name);
        }
        if is_mentioned {
            Fallback::Inferred(None)
        } else {
            Fallback::None
        }
    }
}

/// How many `LIST`s enclose the variable `name`, if `wanted` is nothing but those and the variable.
/// So `T` gives 0, and `LIST(LIST(T))` gives 2.
fn list_depth(mut wanted: &Expr, name: &Name) -> Option<usize> {
    let mut depth = 0;
    loop {
        match &wanted.kind {
            ExprKind::Variable(variable) if variable == name => return Some(depth),
            ExprKind::Type(Form::List, element) => wanted = element.first()?,
            _ => return None,
        }
        depth += 1;
    }
}

/// Whether `expr` uses `name` as a variable.
fn mentions(expr: &Expr, name: &Name) -> bool {
    let mut summary = Summary::new();
    summary.add(expr);
    summary.variables.contains(name)
}

impl Lambda {
    /// Makes a function. If it declares a `result`, then `body` must be an `AS` of that type
    /// already: that is how the result's type gets into the hash.
    pub(super) fn new(list: FormalList, result: Option<Arc<Expr>>, body: Arc<Expr>) -> Lambda {
        let is_annotated = list.is_annotated() || result.is_some();

        let mut summary = Summary::new();
        // A closure keeps `SOURCES` whether or not its text names that.
        summary.variables.insert("SOURCES".into());
        summary.hash.number(list.takes_scope.into());
        summary.hash.number(list.names.len() as u64);
        for name in &list.names {
            summary.hash.bytes(name);
        }
        if is_annotated {
            for formal in &list.formals {
                summary.add_all("wanted", &formal.wanted);
                summary.add_all("default", &formal.default);
            }
            summary.add_all("needs", &list.needs);
        }
        summary.add(&body);

        let signature = Signature {
            code: summary.hash.finish(),
            fallbacks: list.fallbacks(),
            formals: list.names,
            takes_scope: list.takes_scope,
        };
        let annotations = Annotations {
            formals: list.formals,
            needs: list.needs,
            result,
        };
        Lambda {
            signature: Arc::new(signature),
            formal_spans: list.spans,
            annotations: is_annotated.then_some(annotations),
            body,
            kept: Arc::new(summary.variables),
        }
    }

    /// Wraps a declaration in an `INTERFACE` or a `PROC` as a function without formals.
    pub(crate) fn of_declaration(body: Arc<Expr>) -> Arc<Lambda> {
        Arc::new(Lambda::new(FormalList::default(), None, body))
    }
}

/// Why there is an `AS` in the tree. The numbers go into its hash.
#[derive(Clone, Copy)]
pub(super) enum SealingCause {
    /// The model says `value AS type`.
    Written = 0,
    /// A function declares `-> type`, which stands for an `AS` around its body.
    FunctionResult = 1,
}

impl Sealing {
    /// Identifies `value AS wanted`, which is the `number`th `AS` in the definition `within`.
    pub(super) fn new(
        within: &str,
        number: u64,
        cause: SealingCause,
        value: &Arc<Expr>,
        wanted: &Arc<Expr>,
    ) -> Sealing {
        let mut summary = Summary::new();
        summary.hash.bytes(within);
        summary.hash.number(number);
        summary.hash.number(cause as u64);
        summary.add_all("sealing", [value, wanted]);

        let innermost = within.rsplit('/').next().unwrap_or_default();
        let subject = match cause {
            SealingCause::Written => innermost.into(),
            SealingCause::FunctionResult if innermost.is_empty() => "FUNCTION(…)".into(),
            SealingCause::FunctionResult => format!("{innermost}(…)").into(),
        };
        Sealing {
            site: summary.hash.finish(),
            inputs: Arc::new(summary.variables),
            subject,
        }
    }
}
