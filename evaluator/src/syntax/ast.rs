//! The syntax tree.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Section, Uid};

use super::Span;
use super::summary::Summary;
use crate::types::Wrapper;
use crate::values::Name;

/// An entry of the DIRECTORY or IMPORT section.
pub(crate) struct Entry {
    pub section: Section,
    pub name: Name,
    pub reference: Reference,
    /// The only names that are wanted of it.
    pub using: Option<Vec<(Name, Span)>>,
    pub span: Span,
}

pub(crate) enum Reference {
    Path(Vec<u8>),
    Uid(Uid),
}

pub(crate) struct Expr {
    pub kind: ExprKind,
    pub span: Span,
}

pub(crate) enum ExprKind {
    Variable(Name),
    Int(i64),
    Text(Arc<[u8]>),
    List(Vec<Arc<Expr>>),
    /// Groups, which `;` separates, of parts, which `,` separates.
    Block(Vec<Vec<Part>>),
    Let(Arc<Expr>, Arc<Expr>),
    /// Tests with their branches, then the last ELSE.
    If(Vec<(Arc<Expr>, Arc<Expr>)>, Arc<Expr>),
    Function(Arc<Lambda>),
    Select(Arc<Expr>, Name, Span),
    /// `within` names the definitions around the call, such as `debug/hello`.
    Apply {
        function: Arc<Expr>,
        actual: Arc<Expr>,
        within: Arc<str>,
    },
    /// A simple type, or a LIST, TUPLE or UNION of these.
    Type(Form, Vec<Arc<Expr>>),
    Interface(Vec<Vec<Member>>),
    Proc(Arc<ProcType>),
    As(Arc<Expr>, Arc<Expr>, Sealing),
    Rec(Vec<Part>),
    Case(Arc<Expr>, Vec<Arm>),
    But(Arc<Expr>, Option<Name>, Arc<Expr>),
    Wrapper(Wrapper),
}

pub(crate) struct Part {
    pub name: Option<(Name, Span)>,
    pub value: Arc<Expr>,
}

/// All that a caller needs to know of a function.
#[derive(Serialize, Deserialize)]
pub(crate) struct Signature {
    /// Covers the formals and the body, but neither layout nor comments.
    pub code: Digest,
    pub formals: Vec<Name>,
    pub fallbacks: Vec<Fallback>,
    /// Whether it has `...`.
    pub takes_scope: bool,
}

pub(crate) struct Lambda {
    pub signature: Arc<Signature>,
    pub formal_spans: Vec<Span>,
    pub annotations: Option<Annotations>,
    pub body: Arc<Expr>,
    /// The names that a closure keeps.
    pub kept: Arc<BTreeSet<Name>>,
}

/// What a formal is if neither an actual nor the caller's scope gives it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Fallback {
    None,
    Default,
    /// In a call by name, the type of what lies so many lists deep in that formal. This comes before the scope.
    Inferred(Option<(Name, usize)>),
}

pub(crate) struct Annotations {
    pub formals: Vec<Formal>,
    pub needs: Option<Arc<Expr>>,
    /// The body is then an `AS` of this.
    pub result: Option<Arc<Expr>>,
}

pub(crate) struct Formal {
    pub wanted: Option<Arc<Expr>>,
    pub default: Option<Arc<Expr>>,
}

/// The kinds of type. Cache entries hold their numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Form {
    Any,
    Bool,
    Int,
    Text,
    Type,
    List,
    Tuple,
    Union,
    Interface,
    Proc,
    Abstract,
    Sealing,
    Inferred,
}

impl Form {
    pub(crate) const ALL: [Form; 13] = {
        use Form::*;
        [
            Any, Bool, Int, Text, Type, List, Tuple, Union, Interface, Proc, Abstract, Sealing,
            Inferred,
        ]
    };

    /// Empty for one that no text holds.
    pub(crate) fn keyword(self) -> &'static str {
        [
            "ANY",
            "BOOL",
            "INT",
            "TEXT",
            "TYPE",
            "LIST",
            "TUPLE",
            "UNION",
            "INTERFACE",
            "PROC",
        ]
        .get(self as usize)
        .unwrap_or(&"")
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Role {
    Typed,
    Constant,
    Included,
}

/// A part of an interface.
pub(crate) struct Member {
    pub name: Option<(Name, Span)>,
    pub role: Role,
    pub code: Arc<Lambda>,
}

pub(crate) struct ProcType {
    pub formals: Vec<(Name, Arc<Lambda>)>,
    pub fallbacks: Vec<Fallback>,
    pub needs: Option<Arc<Lambda>>,
    pub result: Arc<Lambda>,
}

pub(crate) struct Arm {
    pub name: Name,
    pub wanted: Arc<Expr>,
    pub body: Arc<Expr>,
}

/// What tells the opaque types of one `AS` from those of another.
pub(crate) struct Sealing {
    /// Covers its text and the definition that it is in, but not its position.
    pub site: Digest,
    pub inputs: Arc<BTreeSet<Name>>,
    /// What messages call its value.
    pub subject: Arc<str>,
}

impl Sealing {
    /// It is the `number`th in the definition `within`.
    pub(super) fn new(
        within: &str,
        number: u64,
        is_result: bool,
        value: &Arc<Expr>,
        wanted: &Arc<Expr>,
    ) -> Sealing {
        let mut summary = Summary::new();
        summary
            .hash
            .bytes(within)
            .number(number)
            .number(is_result.into());
        summary.add_all("sealing", [value, wanted]);
        let subject = match within.rsplit('/').next().unwrap_or_default() {
            "" if is_result => "FUNCTION(…)".to_owned(),
            name => format!("{name}{}", if is_result { "(…)" } else { "" }),
        };
        Sealing {
            site: summary.hash.finish(),
            inputs: Arc::new(summary.variables),
            subject: subject.into(),
        }
    }
}

impl Annotations {
    pub(super) fn fallback(&self, names: &[Name], index: usize) -> Fallback {
        let later = || {
            names
                .iter()
                .zip(&self.formals)
                .skip(index + 1)
                .filter_map(|(name, formal)| Some((name, formal.wanted.as_ref()?)))
        };
        let mentions_it = |(_, wanted): (_, &Arc<Expr>)| {
            let mut summary = Summary::new();
            summary.add(wanted);
            summary.variables.contains(&names[index])
        };
        let depth_in = |wanted: &Arc<Expr>| {
            let mut inwards = std::iter::successors(Some(wanted), |wanted| match &wanted.kind {
                ExprKind::Type(Form::List, element) => element.first(),
                _ => None,
            });
            inwards.position(
                |inner| matches!(&inner.kind, ExprKind::Variable(name) if *name == names[index]),
            )
        };
        match &self.formals[index] {
            Formal {
                default: Some(_), ..
            } => Fallback::Default,
            Formal {
                wanted: Some(wanted),
                ..
            } if matches!(wanted.kind, ExprKind::Type(Form::Type, _))
                && later().any(mentions_it) =>
            {
                Fallback::Inferred(
                    later().find_map(|(name, wanted)| Some((name.clone(), depth_in(wanted)?))),
                )
            }
            _ => Fallback::None,
        }
    }
}

impl Lambda {
    pub(super) fn new(
        formals: Vec<(Name, Span)>,
        takes_scope: bool,
        annotations: Option<Annotations>,
        body: Arc<Expr>,
    ) -> Lambda {
        let (formals, formal_spans): (Vec<_>, Vec<_>) = formals.into_iter().unzip();
        let mut summary = Summary::new();
        summary.variables.insert("SOURCES".into());
        summary
            .hash
            .number(takes_scope.into())
            .number(formals.len() as u64);
        for formal in &formals {
            summary.hash.bytes(formal);
        }
        if let Some(annotations) = &annotations {
            for formal in &annotations.formals {
                summary.add_all("wanted", &formal.wanted);
                summary.add_all("default", &formal.default);
            }
            summary.add_all("needs", &annotations.needs);
        }
        summary.add(&body);
        let fallback = |index| {
            annotations.as_ref().map_or(Fallback::None, |annotations| {
                annotations.fallback(&formals, index)
            })
        };
        let fallbacks = (0..formals.len()).map(fallback).collect();
        let signature = Arc::new(Signature {
            code: summary.hash.finish(),
            formals,
            fallbacks,
            takes_scope,
        });
        Lambda {
            signature,
            formal_spans,
            annotations,
            body,
            kept: Arc::new(summary.variables),
        }
    }

    pub(super) fn of_declaration(body: Arc<Expr>) -> Arc<Lambda> {
        Arc::new(Lambda::new(Vec::new(), false, None, body))
    }
}
