//! The syntax tree.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::{Digest, Fingerprint, Section, Uid};

use super::Span;
use crate::stack::with_room;
use crate::values::Name;

/// An entry of the DIRECTORY or IMPORT section.
pub(crate) struct Entry {
    pub section: Section,
    pub name: Name,
    pub reference: Reference,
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
    /// Whether it has `...`.
    pub takes_scope: bool,
}

pub(crate) struct Lambda {
    pub signature: Arc<Signature>,
    pub formal_spans: Vec<Span>,
    pub body: Arc<Expr>,
    /// The names that a closure keeps.
    pub kept: Arc<BTreeSet<Name>>,
}

impl Lambda {
    pub(super) fn new(formals: Vec<(Name, Span)>, takes_scope: bool, body: Arc<Expr>) -> Lambda {
        let (formals, formal_spans): (Vec<_>, Vec<_>) = formals.into_iter().unzip();
        let mut summary = Summary { hash: Fingerprint::new("code"), variables: BTreeSet::from(["SOURCES".into()]) };
        summary.hash.number(takes_scope.into()).number(formals.len() as u64);
        for formal in &formals {
            summary.hash.bytes(formal);
        }
        summary.add(&body);
        let signature = Arc::new(Signature { code: summary.hash.finish(), formals, takes_scope });
        Lambda { signature, formal_spans, body, kept: Arc::new(summary.variables) }
    }
}

/// One walk over a body finds both its hash and the names it uses as variables.
struct Summary {
    hash: Fingerprint,
    variables: BTreeSet<Name>,
}

impl Summary {
    fn tag(&mut self, tag: &str, count: usize) -> &mut Fingerprint {
        self.hash.bytes(tag).number(count as u64)
    }

    fn add_all<'a>(&mut self, tag: &str, count: usize, children: impl IntoIterator<Item = &'a Arc<Expr>>) {
        self.tag(tag, count);
        children.into_iter().for_each(|child| self.add(child));
    }

    fn add(&mut self, expr: &Expr) {
        with_room(|| match &expr.kind {
            ExprKind::Variable(name) => {
                self.tag("variable", 0).bytes(name);
                self.variables.insert(name.clone());
            }
            ExprKind::Int(int) => _ = self.tag("int", 0).number(*int as u64),
            ExprKind::Text(text) => _ = self.tag("text", 0).bytes(text),
            ExprKind::List(items) => self.add_all("list", items.len(), items),
            ExprKind::Block(groups) => {
                self.tag("block", groups.len());
                for group in groups {
                    self.tag("group", group.len());
                    for part in group {
                        match &part.name {
                            Some((name, _)) => self.tag("named", 1).bytes(name),
                            None => self.tag("unnamed", 1),
                        };
                        self.add(&part.value);
                    }
                }
            }
            ExprKind::Let(binding, body) => self.add_all("let", 2, [binding, body]),
            ExprKind::If(arms, otherwise) => {
                self.add_all("if", arms.len(), arms.iter().flat_map(|(test, then)| [test, then]).chain([otherwise]));
            }
            ExprKind::Function(lambda) => {
                self.tag("function", 0).digest(lambda.signature.code);
                self.variables.extend(lambda.kept.iter().cloned());
            }
            ExprKind::Select(binding, name, _) => {
                self.tag("select", 1).bytes(name);
                self.add(binding);
            }
            ExprKind::Apply { function, actual, .. } => self.add_all("apply", 2, [function, actual]),
        })
    }
}
