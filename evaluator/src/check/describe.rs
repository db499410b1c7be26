//! Puts types into words, for messages and for the REPL. Large types are abridged with `…`.

use std::collections::BTreeSet;

use super::Checker;
use super::scope::Scope;
use super::ty::{BridgedKind, Literal, ProcTy, Ty, TyKind};
use crate::values::Name;
use crate::values::print::{quote_name, quote_text};

/// How many levels of compound types are written out. Types may be recursive, so there must be a
/// limit. This one and the next two are round figures that keep a message near one line.
const MAX_DEPTH_SHOWN: u32 = 2;
/// How many elements, members, alternatives or formals are written out.
const MAX_PARTS_SHOWN: usize = 8;
/// The longest constant text that is quoted in place of `TEXT`.
const MAX_TEXT_BYTES_SHOWN: usize = 40;

/// A type in words.
#[derive(Default)]
pub(super) struct Description {
    pub text: String,
    /// The kinds of bridges' values that the text names, so that a hint can explain one of them.
    pub bridged_kinds: Vec<BridgedKind>,
}

impl Description {
    fn plain(text: impl Into<String>) -> Description {
        Description {
            text: text.into(),
            bridged_kinds: Vec::new(),
        }
    }

    /// The first few `parts`, separated by commas.
    fn listing(parts: impl IntoIterator<Item = Description>) -> Description {
        let mut listing = Description::default();
        for (index, part) in parts.into_iter().enumerate() {
            if index > 0 {
                listing.text += ", ";
            }
            if index == MAX_PARTS_SHOWN {
                listing.text += "…";
                break;
            }
            listing = listing.followed_by(part);
        }
        listing
    }

    fn followed_by(mut self, next: Description) -> Description {
        self.text += &next.text;
        self.bridged_kinds.extend(next.bridged_kinds);
        self
    }

    fn between(mut self, before: &str, after: &str) -> Description {
        self.text = format!("{before}{}{after}", self.text);
        self
    }

    fn labelled(self, name: &str) -> Description {
        self.between(&format!("{name}: "), "")
    }
}

/// The first few `names`, separated by commas.
pub(super) fn list_names(names: &BTreeSet<Name>) -> String {
    let quoted = names.iter().map(|name| quote_name(name));
    Description::listing(quoted.map(Description::plain)).text
}

impl Checker<'_> {
    /// Describes a value of type `ty`, naming the value itself if that is known: `3, an INT`.
    pub(super) fn describe(&self, ty: &Ty) -> String {
        self.description(ty).text
    }

    /// Like [`Checker::describe`], but also says which kinds of bridges' values are named.
    pub(super) fn description(&self, ty: &Ty) -> Description {
        match ty.kind(self) {
            TyKind::Literal(Literal::Text(text)) if text.len() <= MAX_TEXT_BYTES_SHOWN => {
                Description::plain(format!("{}, a TEXT", quote_text(&text)))
            }
            TyKind::Literal(Literal::Int(int)) => Description::plain(format!("{int}, an INT")),
            TyKind::File(name) => Description::plain(format!("the file {name}")),
            TyKind::Is(inner) => self.describe_at(&inner, 0).between("the type ", ""),
            _ => self.describe_at(ty, 0),
        }
    }

    /// Describes `ty` much as a model would write it, so a constant `3` is just `INT`.
    pub(super) fn describe_type(&self, ty: &Ty) -> String {
        self.describe_at(ty, 0).text
    }

    fn describe_at(&self, ty: &Ty, depth: u32) -> Description {
        let part = |part: &Ty| self.describe_at(part, depth + 1);
        match ty.kind(self) {
            TyKind::Simple(form) => Description::plain(form.keyword()),
            TyKind::Literal(literal) => Description::plain(literal.form().keyword()),
            TyKind::File(_) => Description::plain("TEXT"),
            TyKind::Never => Description::plain("UNION()"),
            TyKind::Is(_) => Description::plain("TYPE"),
            TyKind::Abstract(_, name) => Description::plain(&*name),
            TyKind::Bridged(kind) => Description {
                text: format!("{} {}", kind.bridge, kind.name),
                bridged_kinds: vec![kind],
            },
            TyKind::Builtin(name)
            | TyKind::BridgeOperation {
                operation: name, ..
            } => Description::plain(format!("the built-in {name}")),
            _ if depth >= MAX_DEPTH_SHOWN => Description::plain("…"),
            TyKind::List(element) => part(&element).between("LIST(", ")"),
            TyKind::Tuple(parts) => {
                Description::listing(parts.iter().map(part)).between("TUPLE(", ")")
            }
            TyKind::Union(_) => self.describe_union(ty, depth),
            TyKind::Interface(_) | TyKind::Record(_) => self.describe_binding(ty, depth),
            TyKind::Proc(proc) => self.describe_proc(&proc, depth),
        }
    }

    /// Alternatives that read alike are shown once, so the union of `1` and `2` is just `INT`.
    fn describe_union(&self, union: &Ty, depth: u32) -> Description {
        let mut seen = BTreeSet::new();
        let mut parts = Vec::new();
        for alternative in self.alternatives(union) {
            let part = self.describe_at(&alternative, depth + 1);
            if seen.insert(part.text.clone()) {
                parts.push(part);
            }
        }
        if parts.len() == 1 {
            return parts.remove(0);
        }
        Description::listing(parts).between("UNION(", ")")
    }

    fn describe_binding(&self, ty: &Ty, depth: u32) -> Description {
        let members = self.scope_of(ty).unwrap_or_default();
        let describe_member = |name: &Name| {
            let member = members.find(self, name).present()?;
            let name = quote_name(name);
            Some(match member.as_text(self) {
                // A declared text is usually the tag that tells the alternatives of a union apart.
                Some(text) if member.is_declared(self) => {
                    Description::plain(format!("{name} = {}", quote_text(&text)))
                }
                _ => self.describe_at(&member, depth + 1).labelled(&name),
            })
        };
        let names = members.known_names().names;
        let mut whole = Description::listing(names.iter().filter_map(describe_member))
            .between("INTERFACE { ", " }");
        // An interface without members needs no spaces between its braces.
        whole.text = whole.text.replace("{  }", "{}");
        whole
    }

    fn describe_proc(&self, proc: &ProcTy, depth: u32) -> Description {
        let part = |part: &Ty| self.describe_at(part, depth + 1);
        let mut earlier = Scope::default();
        let mut formals = Vec::new();
        for parameter in &proc.parameters {
            let name = quote_name(&parameter.name);
            let wanted = self.parameter_type(parameter, &earlier);
            let value = match &parameter.curried {
                Some(curried) => curried.clone(),
                None => {
                    formals.push(part(&wanted).labelled(&name));
                    self.fresh_instance_of(&wanted, &name)
                }
            };
            earlier = Scope::single(parameter.name.clone(), value).over(earlier);
        }
        if let Some(needs) = &proc.needs {
            formals.push(part(&self.instantiate(needs, &earlier)).between("... ", ""));
        }
        let result = match &proc.result {
            Some(result) => part(&self.instantiate(result, &earlier)),
            None => Description::plain("ANY"),
        };
        Description::listing(formals)
            .between("PROC(", ") -> ")
            .followed_by(result)
    }
}
