//! Hashes an expression, and in the same walk finds the names that it uses as variables.
//!
//! The hash is a key of the function cache, and part of the identity of an opaque type. Two
//! expressions that differ must therefore hash differently. To that end each node adds a tag for
//! its kind, and a list adds its length, so that no two trees give the same bytes. Spans are left
//! out, so that layout and comments do not count.
//!
//! Stored cache entries are filed under these hashes. Leave the tags, and the order in which things
//! are added, as they are.

use std::collections::BTreeSet;
use std::iter::once;
use std::sync::Arc;

use vesta_store::Fingerprint;

use super::ast::{Arm, BlockPart, Expr, ExprKind, Lambda, Member, ProcType};
use crate::eval::stack::with_stack_space;
use crate::values::Name;

/// What has been found in the expressions that were added so far.
pub(super) struct Summary {
    pub hash: Fingerprint,
    /// Every name that is used as a variable, even one that the expression itself binds. A `LET`
    /// takes any binding, so only evaluation could tell which names are free.
    pub variables: BTreeSet<Name>,
}

impl Summary {
    pub(super) fn new() -> Summary {
        Summary {
            hash: Fingerprint::new("code"),
            variables: BTreeSet::new(),
        }
    }

    pub(super) fn add(&mut self, expr: &Expr) {
        with_stack_space(|| self.add_kind(&expr.kind));
    }

    /// Adds a node whose kind is `tag`, and which has nothing but these children.
    pub(super) fn add_all<'a>(
        &mut self,
        tag: &str,
        children: impl IntoIterator<Item = &'a Arc<Expr>>,
    ) {
        let children: Vec<_> = children.into_iter().collect();
        self.tag(tag, children.len());
        for child in children {
            self.add(child);
        }
    }

    fn add_kind(&mut self, kind: &ExprKind) {
        match kind {
            ExprKind::Variable(name) => {
                self.tag("variable", 0).bytes(name);
                self.variables.insert(name.clone());
            }
            ExprKind::Int(int) => {
                self.tag("int", 0).number(*int as u64);
            }
            ExprKind::Text(text) => {
                self.tag("text", 0).bytes(text);
            }
            ExprKind::List(items) => self.add_all("list", items),
            ExprKind::Block(groups) => {
                self.tag("block", groups.len());
                for group in groups {
                    self.add_parts("group", group);
                }
            }
            ExprKind::Rec(parts) => self.add_parts("rec", parts),
            ExprKind::Let(binding, body) => self.add_all("let", [binding, body]),
            ExprKind::If(arms, otherwise) => {
                let tests_and_branches = arms.iter().flat_map(|(test, branch)| [test, branch]);
                self.add_all("if", tests_and_branches.chain([otherwise]));
            }
            ExprKind::Function(lambda) => self.add_lambda("function", lambda),
            ExprKind::Select(binding, name, _) => {
                self.tag("select", 1).bytes(name);
                self.add(binding);
            }
            ExprKind::Apply {
                function, actual, ..
            } => self.add_all("apply", [function, actual]),
            ExprKind::Type(form, parts) => self.add_all(form.keyword(), parts),
            ExprKind::Interface(groups) => self.add_interface(groups),
            ExprKind::Proc(proc) => self.add_proc(proc),
            ExprKind::As(_, _, sealing) => {
                // The sealing has summarised both operands already.
                self.tag("as", 0).digest(sealing.site);
                self.variables.extend(sealing.inputs.iter().cloned());
            }
            ExprKind::Case(value, arms) => self.add_case(value, arms),
            ExprKind::But(value, name, otherwise) => {
                self.add_all("but", [value, otherwise]);
                self.add_name(name.as_ref());
            }
            ExprKind::Wrapper(_) => unreachable!("no text holds one"),
        }
    }

    fn add_parts(&mut self, tag: &str, parts: &[BlockPart]) {
        self.tag(tag, parts.len());
        for part in parts {
            self.add_name(part.name.as_ref().map(|(name, _)| name));
            self.add(&part.value);
        }
    }

    fn add_interface(&mut self, groups: &[Vec<Member>]) {
        self.tag("interface", groups.len());
        for (group_index, group) in groups.iter().enumerate() {
            for member in group {
                self.tag("member", group_index).number(member.role as u64);
                self.add_name(member.name.as_ref().map(|(name, _)| name));
                self.add_lambda("declaration", &member.code);
            }
        }
    }

    fn add_proc(&mut self, proc: &ProcType) {
        for (name, wanted) in &proc.formals {
            self.add_name(Some(name));
            self.add_lambda("parameter", wanted);
        }
        if let Some(needs) = &proc.needs {
            self.add_lambda("needs", needs);
        }
        self.add_lambda("proc", &proc.result);
    }

    fn add_case(&mut self, value: &Arc<Expr>, arms: &[Arm]) {
        let types_and_bodies = arms.iter().flat_map(|arm| [&arm.wanted, &arm.body]);
        self.add_all("case", once(value).chain(types_and_bodies));
        for arm in arms {
            self.add_name(Some(&arm.name));
        }
    }

    /// Adds a nested function by the summary that it has already. Its body is not walked again, so
    /// deeply nested functions do not take quadratic time to hash.
    fn add_lambda(&mut self, tag: &str, lambda: &Lambda) {
        self.tag(tag, 0).digest(lambda.signature.code);
        self.variables.extend(lambda.kept.iter().cloned());
    }

    /// Adds a name that is being bound, or the absence of one. It does not count as a variable.
    fn add_name(&mut self, name: Option<&Name>) {
        match name {
            Some(name) => self.tag("name", 1).bytes(name),
            None => self.tag("name", 0).bytes(b""),
        };
    }

    /// Starts a node. `number` is mostly the count of its children.
    fn tag(&mut self, tag: &str, number: usize) -> &mut Fingerprint {
        self.hash.bytes(tag).number(number as u64)
    }
}
