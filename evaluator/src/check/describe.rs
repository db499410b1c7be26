//! Writes types out.

use std::collections::BTreeSet;

use super::Checker;
use super::scope::Scope;
use super::ty::{Dependent, Literal, Shape, Ty};
use crate::values::Name;
use crate::values::print::{quote_name, quote_text};

const MAX_DEPTH: u32 = 2;
const MAX_PARTS: usize = 8;

fn joined(parts: impl IntoIterator<Item = String>) -> String {
    let mut parts = parts.into_iter();
    let shown: Vec<_> = parts.by_ref().take(MAX_PARTS).collect();
    shown.join(", ") + if parts.next().is_some() { ", …" } else { "" }
}

pub(super) fn listed(names: &BTreeSet<Name>) -> String {
    joined(names.iter().map(|name| quote_name(name)))
}

impl Checker<'_> {
    pub(super) fn describe(&self, ty: &Ty) -> String {
        match ty.shape(self) {
            Shape::Literal(Literal::Text(text)) if text.len() <= 40 => {
                format!("{}, a TEXT", quote_text(&text))
            }
            Shape::Literal(Literal::Int(int)) => format!("{int}, an INT"),
            Shape::File(name) => format!("the file {name}"),
            Shape::Is(inner) => format!("the type {}", self.describe_at(&inner, 0)),
            _ => self.describe_at(ty, 0),
        }
    }

    pub(super) fn describe_at(&self, ty: &Ty, depth: u32) -> String {
        let inner = |part: &Ty| self.describe_at(part, depth + 1);
        match ty.shape(self) {
            Shape::Simple(form) => form.keyword().into(),
            Shape::Literal(literal) => literal.form().keyword().into(),
            Shape::File(_) => "TEXT".into(),
            Shape::Never => "UNION()".into(),
            Shape::Is(_) => "TYPE".into(),
            Shape::Abstract(_, name) => name.to_string(),
            Shape::Bridged(bridge, kind) => format!("{bridge} {kind}"),
            Shape::Native(name, _) => format!("the built-in {name}"),
            _ if depth >= MAX_DEPTH => "…".into(),
            Shape::List(element) => format!("LIST({})", inner(&element)),
            Shape::Tuple(parts) => format!("TUPLE({})", joined(parts.iter().map(inner))),
            Shape::Union(_) => {
                let mut seen = BTreeSet::new();
                let mut parts: Vec<_> = self
                    .alternatives(ty)
                    .iter()
                    .map(inner)
                    .filter(|part| seen.insert(part.clone()))
                    .collect();
                if parts.len() == 1 {
                    parts.remove(0)
                } else {
                    format!("UNION({})", joined(parts))
                }
            }
            Shape::Interface(_) | Shape::Record(_) => {
                let members = self.scope_of(ty).unwrap_or_default();
                let member = |name: Name| {
                    let (member, name) = (members.find(self, &name).known()?, quote_name(&name));
                    Some(match (member.shape(self), &member.force(self).declared) {
                        (Shape::Literal(Literal::Text(text)), Some(_)) => {
                            format!("{name} = {}", quote_text(&text))
                        }
                        _ => format!("{name}: {}", inner(&member)),
                    })
                };
                format!(
                    "INTERFACE {{ {} }}",
                    joined(members.names().0.into_iter().filter_map(member))
                )
                .replace("{  }", "{}")
            }
            Shape::Proc(proc) => {
                let (mut earlier, mut formals) = (Scope::default(), Vec::new());
                for parameter in &proc.parameters {
                    let (name, wanted) = (
                        quote_name(&parameter.name),
                        self.wanted_of(parameter, &earlier),
                    );
                    formals.extend(
                        parameter
                            .given
                            .is_none()
                            .then(|| format!("{name}: {}", inner(&wanted))),
                    );
                    let value = parameter
                        .given
                        .clone()
                        .unwrap_or_else(|| self.open(&wanted, self.fresh_id(), &name));
                    earlier = Scope::of([(parameter.name.clone(), value)]).over(earlier);
                }
                let of = |code: &Dependent| inner(&self.instantiate(code, &earlier));
                formals.extend(
                    proc.needs
                        .as_ref()
                        .map(|needs| format!("... {}", of(needs))),
                );
                format!(
                    "PROC({}) -> {}",
                    joined(formals),
                    proc.result.as_ref().map_or("ANY".into(), of)
                )
            }
        }
    }
}
