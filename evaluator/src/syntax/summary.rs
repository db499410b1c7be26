//! One walk over an expression finds both its hash and the names it uses as variables.

use std::collections::BTreeSet;
use std::sync::Arc;

use vesta_store::Fingerprint;

use super::ast::{Expr, ExprKind, Lambda, Part};
use crate::eval::stack::with_room;
use crate::values::Name;

pub(super) struct Summary {
    pub hash: Fingerprint,
    pub variables: BTreeSet<Name>,
}

impl Summary {
    pub(super) fn new() -> Summary {
        Summary {
            hash: Fingerprint::new("code"),
            variables: BTreeSet::new(),
        }
    }

    fn tag(&mut self, tag: &str, count: usize) -> &mut Fingerprint {
        self.hash.bytes(tag).number(count as u64)
    }

    pub(super) fn add_all<'a>(
        &mut self,
        tag: &str,
        children: impl IntoIterator<Item = &'a Arc<Expr>>,
    ) {
        let children: Vec<_> = children.into_iter().collect();
        self.tag(tag, children.len());
        children.into_iter().for_each(|child| self.add(child));
    }

    fn add_name(&mut self, name: Option<&Name>) {
        self.tag("name", name.iter().count())
            .bytes(name.map_or(&[][..], |name| name));
    }

    fn add_parts(&mut self, tag: &str, parts: &[Part]) {
        self.tag(tag, parts.len());
        for part in parts {
            self.add_name(part.name.as_ref().map(|(name, _)| name));
            self.add(&part.value);
        }
    }

    fn add_code(&mut self, tag: &str, lambda: &Lambda) {
        self.tag(tag, 0).digest(lambda.signature.code);
        self.variables.extend(lambda.kept.iter().cloned());
    }

    pub(super) fn add(&mut self, expr: &Expr) {
        with_room(|| match &expr.kind {
            ExprKind::Variable(name) => {
                self.tag("variable", 0).bytes(name);
                self.variables.insert(name.clone());
            }
            ExprKind::Int(int) => _ = self.tag("int", 0).number(*int as u64),
            ExprKind::Text(text) => _ = self.tag("text", 0).bytes(text),
            ExprKind::List(items) => self.add_all("list", items),
            ExprKind::Block(groups) => {
                self.tag("block", groups.len());
                groups
                    .iter()
                    .for_each(|group| self.add_parts("group", group));
            }
            ExprKind::Rec(parts) => self.add_parts("rec", parts),
            ExprKind::Let(binding, body) => self.add_all("let", [binding, body]),
            ExprKind::If(arms, otherwise) => self.add_all(
                "if",
                arms.iter()
                    .flat_map(|(test, then)| [test, then])
                    .chain([otherwise]),
            ),
            ExprKind::Function(lambda) => self.add_code("function", lambda),
            ExprKind::Select(binding, name, _) => {
                self.tag("select", 1).bytes(name);
                self.add(binding);
            }
            ExprKind::Apply {
                function, actual, ..
            } => self.add_all("apply", [function, actual]),
            ExprKind::Type(form, parts) => self.add_all(form.keyword(), parts),
            ExprKind::Interface(groups) => {
                self.tag("interface", groups.len());
                for (group, member) in groups
                    .iter()
                    .enumerate()
                    .flat_map(|(n, group)| group.iter().map(move |member| (n, member)))
                {
                    self.tag("member", group).number(member.role as u64);
                    self.add_name(member.name.as_ref().map(|(name, _)| name));
                    self.add_code("declaration", &member.code);
                }
            }
            ExprKind::Proc(proc) => {
                for (name, code) in &proc.formals {
                    self.add_name(Some(name));
                    self.add_code("parameter", code);
                }
                proc.needs
                    .iter()
                    .for_each(|needs| self.add_code("needs", needs));
                self.add_code("proc", &proc.result);
            }
            ExprKind::As(_, _, sealing) => {
                self.tag("as", 0).digest(sealing.site);
                self.variables.extend(sealing.inputs.iter().cloned());
            }
            ExprKind::Case(value, arms) => {
                self.add_all(
                    "case",
                    [value]
                        .into_iter()
                        .chain(arms.iter().flat_map(|arm| [&arm.wanted, &arm.body])),
                );
                arms.iter().for_each(|arm| self.add_name(Some(&arm.name)));
            }
            ExprKind::But(value, name, otherwise) => {
                self.add_all("but", [value, otherwise]);
                self.add_name(name.as_ref());
            }
            ExprKind::Wrapper(_) => unreachable!("no text holds one"),
        })
    }
}
