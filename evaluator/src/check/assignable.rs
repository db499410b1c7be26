//! Whether a value of one type may stand where another is declared.

use std::collections::HashSet;
use std::rc::Rc;

use super::Checker;
use super::scope::{Env, Found, Scope};
use super::ty::{Declaration, Id, Known, Proc, Shape, Ty, UNSURE, id_of};
use crate::diagnostics::failure::{Failure, Site};
use crate::eval::stack::with_room;
use crate::syntax::Span;
use crate::syntax::ast::{Fallback, Form, Role};

/// Recursive types that agree this far down are taken to agree.
const MAX_DEPTH: usize = 200;
/// Likewise where one declaration is met again within itself this often.
const MAX_UNFOLDINGS: usize = 2;
const MAX_ALTERNATIVES: usize = 10_000;
const MAX_IDENTITY_DEPTH: u32 = 4;

pub(super) struct Misfit {
    /// From the whole value to the part that does not fit.
    pub path: String,
    /// What is wrong, if that is more than that the types differ.
    pub fault: Option<String>,
    pub found: Ty,
    pub wanted: Ty,
    /// The innermost expression that is to blame.
    pub used: Option<Site>,
}

type Fit = Result<(), Box<Misfit>>;

/// The pairs of types that are being compared, one inside the other.
type Assumed = Vec<(Rc<Known>, Rc<Known>)>;

fn within(step: impl FnOnce() -> String, fit: Fit) -> Fit {
    fit.map_err(|misfit| {
        Box::new(Misfit {
            path: step() + &misfit.path,
            ..*misfit
        })
    })
}

fn is_same_text(a: &Known, b: &Known) -> bool {
    matches!((&a.declared, &b.declared), (Some(a), Some(b)) if a.span == b.span && std::sync::Arc::ptr_eq(&a.source, &b.source))
}

impl Checker<'_> {
    /// The type of one value of type `ty`. Its opaque types are told from others' by `id`, and called after `name`.
    pub(super) fn open(&self, ty: &Ty, id: Id, name: &str) -> Ty {
        let (ty, name) = (ty.clone(), name.to_owned());
        Ty::lazy(move |checker| {
            let known = ty.force(checker);
            let shape = match &known.shape {
                Shape::Simple(Form::Type) => Shape::Is(Ty::declared(
                    Shape::Abstract(id, name.into()),
                    id,
                    known.declared.clone(),
                )),
                Shape::Interface(declarations) => {
                    Shape::Record(checker.members(declarations, id, &name))
                }
                Shape::Tuple(parts) => Shape::Tuple(
                    parts
                        .iter()
                        .enumerate()
                        .map(|(n, part)| {
                            checker.open(part, id_of((id, n)), &format!("{name}[{n}]"))
                        })
                        .collect(),
                ),
                Shape::Literal(_) | Shape::Is(_) => return ty,
                other => other.clone(),
            };
            Ty::declared(shape, id, known.declared.clone())
        })
    }

    pub(super) fn members(&self, declarations: &Rc<[Declaration]>, id: Id, name: &str) -> Scope {
        Scope::tied(self, |members| {
            Scope::of(declarations.iter().map(|declared| {
                let (own, members) = (declared.clone(), members.clone());
                let (id, name) = (
                    id_of((id, &own.name)),
                    if name.is_empty() {
                        own.name.to_string()
                    } else {
                        format!("{name}${}", own.name)
                    },
                );
                let member = move |checker: &Checker| match checker.declared(&own, &members) {
                    (constant, true) => constant,
                    (wanted, false) => checker.open(&wanted, id, &name),
                };
                (declared.name.clone(), Ty::lazy(member))
            }))
        })
    }

    /// What `I$name` may select.
    pub(super) fn constants(&self, interface: &Ty) -> Scope {
        let Shape::Interface(declarations) = interface.shape(self) else {
            return Scope::open();
        };
        let members = self.members(&declarations, self.fresh_id(), "");
        let names = declarations
            .iter()
            .filter(|declared| self.declared(declared, &members).1)
            .map(|declared| declared.name.clone());
        members
            .clone()
            .filtered(std::sync::Arc::new(names.collect()), true)
    }

    /// The type that a declaration gives its name among `members`, and whether that is the type of a constant.
    pub(super) fn declared(&self, declaration: &Declaration, members: &Scope) -> (Ty, bool) {
        let (
            Declaration {
                name, role, code, ..
            },
            earlier,
        ) = (
            declaration,
            members.clone().filtered(declaration.sees.clone(), true),
        );
        if *role == Role::Constant {
            let known = self
                .infer(
                    &code.expr,
                    &Env {
                        key: self.fresh_id(),
                        ..code.env.with(earlier)
                    },
                )
                .force(self);
            return (
                Ty::declared(
                    known.shape.clone(),
                    known.id,
                    Some(code.env.site(code.expr.span)),
                ),
                true,
            );
        }
        let wanted = self.instantiate(code, &earlier);
        match (role, wanted.shape(self)) {
            (Role::Typed, _) => (wanted, false),
            (_, Shape::Interface(included)) => {
                let inner = included.iter().find(|inner| inner.name == *name);
                inner.map_or((Ty::any(), false), |inner| {
                    with_room(|| self.declared(inner, members))
                })
            }
            _ => (Ty::any(), false),
        }
    }

    /// Equal for two values only if they are equal whenever the model is evaluated.
    pub(super) fn identity(&self, ty: &Ty, depth: u32) -> Id {
        let known = ty.force(self);
        let all = |parts: &mut dyn Iterator<Item = Ty>| {
            id_of(
                parts
                    .map(|part| self.identity(&part, depth + 1))
                    .collect::<Vec<_>>(),
            )
        };
        match &known.shape {
            Shape::Simple(Form::Any) | Shape::List(_) if known.id == UNSURE => self.fresh_id(),
            Shape::Is(inner) => id_of(("type", self.type_identity(inner, 0))),
            _ if depth > MAX_IDENTITY_DEPTH || known.declared.is_some() => known.id,
            Shape::Tuple(items) => all(&mut items.iter().cloned()),
            Shape::Record(members) if members.names().1 => {
                let names = members.names().0;
                id_of((
                    all(&mut names
                        .iter()
                        .filter_map(|name| members.find(self, name).known())),
                    names,
                ))
            }
            _ => known.id,
        }
    }

    fn type_identity(&self, ty: &Ty, depth: u32) -> Id {
        let known = ty.force(self);
        let all = |parts: &[Ty]| {
            parts
                .iter()
                .map(|part| self.type_identity(part, depth + 1))
                .collect::<Vec<_>>()
        };
        match &known.shape {
            Shape::Simple(form) => id_of(form),
            Shape::Abstract(id, _) => *id,
            Shape::Bridged(bridge, kind) => id_of((bridge, kind)),
            _ if depth > MAX_IDENTITY_DEPTH => known.id,
            Shape::List(element) => id_of(("list", self.type_identity(element, depth + 1))),
            Shape::Tuple(parts) => id_of(("tuple", all(parts))),
            Shape::Union(parts) => id_of(("union", all(parts))),
            _ => known.id,
        }
    }

    /// The types that a union allows, other than unions and what never has a value.
    pub(super) fn alternatives(&self, ty: &Ty) -> Vec<Ty> {
        let (mut pending, mut seen, mut found) = (vec![ty.clone()], HashSet::new(), Vec::new());
        while let Some(next) = pending.pop() {
            let known = next.force(self);
            match &known.shape {
                _ if seen.len() > MAX_ALTERNATIVES => return vec![Ty::any()],
                _ if !seen.insert(Rc::as_ptr(&known)) => {}
                Shape::Union(parts) => pending.extend(parts.iter().rev().cloned()),
                Shape::Never => {}
                _ => found.push(next),
            }
        }
        found
    }

    /// Reports it if `found`, which `subject` is given, contradicts the declaration `wanted`.
    pub(super) fn require(&self, found: &Ty, wanted: &Ty, subject: &str, env: &Env, span: Span) {
        let Some(misfit) = env
            .is_aloud
            .then(|| self.fit(found, wanted).err())
            .flatten()
        else {
            return;
        };
        let subject = match (subject, &misfit.path[..]) {
            ("", "") => "the value".into(),
            (phrase, "") if phrase.contains(' ') => phrase.into(),
            (phrase, path) if phrase.contains(' ') || phrase.is_empty() => {
                format!("`{}`", path.trim_start_matches('$'))
            }
            (name, path) => format!("`{name}{path}`"),
        };
        let (wanted_name, found_name) =
            (self.describe(&misfit.wanted), self.describe(&misfit.found));
        let mut failure = Failure::new(match &misfit.fault {
            Some(fault) => format!("{subject} {fault}"),
            None => format!("{subject} is declared as {wanted_name}, but is given {found_name}"),
        });
        let is_opaque = |ty: &Ty| matches!(ty.shape(self), Shape::Abstract(..));
        if misfit.fault.is_none()
            && (wanted_name == found_name
                || (is_opaque(&misfit.wanted) && is_opaque(&misfit.found)))
        {
            failure = failure
                .hint("opaque types are the same only if one AS made them from equal inputs");
        } else if let (Shape::File(_), true) =
            (misfit.found.shape(self), wanted_name.contains("C object"))
        {
            failure = failure
                .hint("a source goes through C$Compile, and a header only has to be in scope");
        }
        // A name's definition may lie far from the call that takes it, or in another model.
        let own = found
            .used()
            .cloned()
            .filter(|_| span.end == 0)
            .unwrap_or_else(|| env.site(span));
        let is_inside = |inner: &&Site| {
            std::sync::Arc::ptr_eq(&inner.source, &own.source)
                && own.span.range().contains(&(inner.span.start as usize))
        };
        let declared = misfit
            .wanted
            .force(self)
            .declared
            .clone()
            .or_else(|| wanted.force(self).declared.clone());
        self.report(
            failure,
            misfit.used.as_ref().filter(is_inside).unwrap_or(&own),
            declared.as_ref(),
        );
    }

    /// Reports it if `user`, which declares nothing, cannot take `found`.
    pub(super) fn expect(&self, found: &Ty, wanted: &Ty, user: &str, env: &Env, span: Span) {
        if let Some(misfit) = env
            .is_aloud
            .then(|| self.fit(found, wanted).err())
            .flatten()
        {
            let failure = || {
                Failure::new(format!(
                    "{user} needs {}, not {}",
                    self.describe(&misfit.wanted),
                    self.describe(&misfit.found)
                ))
            };
            self.object(failure, &misfit.found, env, span);
        }
    }

    pub(super) fn fit(&self, found: &Ty, wanted: &Ty) -> Fit {
        self.fit_assuming(found, wanted, &mut Vec::new())
    }

    fn fit_assuming(&self, found: &Ty, wanted: &Ty, assumed: &mut Assumed) -> Fit {
        let (ours, theirs) = (found.force(self), wanted.force(self));
        let is_repeated =
            |(a, b): &&(Rc<Known>, Rc<Known>)| is_same_text(a, &ours) && is_same_text(b, &theirs);
        let is_settled = assumed.len() > MAX_DEPTH
            || assumed.iter().filter(is_repeated).count() >= MAX_UNFOLDINGS;
        let is_assumed = assumed
            .iter()
            .any(|(a, b)| Rc::ptr_eq(a, &ours) && Rc::ptr_eq(b, &theirs));
        let site = || {
            theirs
                .declared
                .as_ref()
                .or(ours.declared.as_ref())
                .or(found.used())
        };
        if is_settled
            || is_assumed
            || Rc::ptr_eq(&ours, &theirs)
            || site().is_some_and(|site| !self.step(|| site.clone()))
        {
            return Ok(());
        }
        assumed.push((ours, theirs));
        let fit = with_room(|| self.compare(found, wanted, assumed));
        assumed.pop();
        fit.map_err(|misfit| {
            Box::new(Misfit {
                used: misfit.used.clone().or(found.used().cloned()),
                ..*misfit
            })
        })
    }

    fn compare(&self, found: &Ty, wanted: &Ty, assumed: &mut Assumed) -> Fit {
        let fault = |fault| {
            Box::new(Misfit {
                path: String::new(),
                fault,
                found: found.clone(),
                wanted: wanted.clone(),
                used: None,
            })
        };
        let holds = |holds: bool| if holds { Ok(()) } else { Err(fault(None)) };
        let is_evident = found.force(self).declared.is_none();
        let mut items_fit = |items: &[Ty], types: &mut dyn Iterator<Item = &Ty>| {
            items
                .iter()
                .zip(types)
                .enumerate()
                .try_for_each(|(n, (item, wanted))| {
                    within(
                        || format!("[{n}]"),
                        self.fit_assuming(item, wanted, assumed),
                    )
                })
        };
        match (found.shape(self), wanted.shape(self)) {
            (Shape::Simple(Form::Any) | Shape::Never, _) | (_, Shape::Simple(Form::Any)) => Ok(()),
            (Shape::Union(_), _) => self
                .alternatives(found)
                .iter()
                .try_for_each(|one| self.fit_assuming(one, wanted, assumed)),
            (_, Shape::Union(_)) => {
                let mut nearest = None;
                for one in self.alternatives(wanted) {
                    let Err(misfit) = self.fit_assuming(found, &one, assumed) else {
                        return Ok(());
                    };
                    nearest = nearest.or((!misfit.path.is_empty()).then_some(misfit));
                }
                Err(nearest.unwrap_or_else(|| fault(None)))
            }
            (Shape::Interface(_), _) => {
                self.fit_assuming(&self.open(found, self.fresh_id(), ""), wanted, assumed)
            }
            (Shape::Simple(ours), Shape::Simple(theirs)) => holds(ours == theirs),
            (Shape::Literal(literal), Shape::Simple(form)) => holds(literal.form() == form),
            (Shape::File(_), Shape::Simple(Form::Text))
            | (Shape::Is(_), Shape::Simple(Form::Type)) => Ok(()),
            (Shape::Literal(ours), Shape::Literal(theirs)) => holds(ours == theirs),
            // What it will turn out to be is checked then.
            (Shape::Simple(form), Shape::Literal(literal)) => {
                holds(is_evident && literal.form() == form)
            }
            (Shape::Is(ours), Shape::Is(theirs)) => holds(
                self.fit_assuming(&ours, &theirs, assumed).is_ok()
                    && self.fit_assuming(&theirs, &ours, assumed).is_ok(),
            ),
            (Shape::Tuple(items), Shape::List(element)) => {
                items_fit(&items, &mut std::iter::repeat(&element))
            }
            (Shape::Tuple(items), Shape::Tuple(parts)) => holds(items.len() == parts.len())
                .and_then(|()| items_fit(&items, &mut parts.iter())),
            (Shape::List(ours), Shape::List(theirs)) => {
                within(|| "[…]".into(), self.fit_assuming(&ours, &theirs, assumed))
            }
            (Shape::List(_), Shape::Tuple(_)) => holds(found.force(self).id == UNSURE),
            (Shape::Record(members), Shape::List(_) | Shape::Tuple(_)) => {
                holds(is_evident && members.names().0.is_empty())
            }
            (
                Shape::Record(_) | Shape::Tuple(_),
                theirs @ (Shape::Interface(_) | Shape::Record(_)),
            ) => {
                let members = self.scope_of(found).ok_or_else(|| fault(None))?;
                let wants: Vec<_> = match &theirs {
                    Shape::Interface(all) => all
                        .iter()
                        .map(|declared| {
                            (
                                declared.name.clone(),
                                self.lazily_declared(declared, &members),
                            )
                        })
                        .collect(),
                    _ => self
                        .scope_of(wanted)
                        .iter()
                        .flat_map(|all| {
                            all.names().0.into_iter().filter_map(|name| {
                                Some((name.clone(), all.find(self, &name).known()?))
                            })
                        })
                        .collect(),
                };
                wants
                    .iter()
                    .try_for_each(|(name, wanted)| match members.find(self, name) {
                        Found::Known(member) => within(
                            || format!("${name}"),
                            self.fit_assuming(&member, wanted, assumed),
                        ),
                        Found::Unsure => Ok(()),
                        Found::Absent => Err(Box::new(Misfit {
                            wanted: wanted.clone(),
                            ..*fault(Some(format!(
                                "lacks `{name}`, which is declared as {}",
                                self.describe(wanted)
                            )))
                        })),
                    })
            }
            (Shape::Proc(ours), Shape::Proc(theirs)) => self
                .compare_procs(found, &ours, &theirs, assumed)
                .unwrap_or_else(|reason| Err(fault(Some(reason)))),
            (Shape::Native(..), Shape::Proc(_))
            | (Shape::File(_), Shape::File(_) | Shape::Literal(_)) => Ok(()),
            (Shape::Abstract(ours, _), Shape::Abstract(theirs, _)) => holds(ours == theirs),
            (Shape::Bridged(bridge, kind), Shape::Bridged(their_bridge, their_kind)) => {
                holds((bridge, kind) == (their_bridge, their_kind))
            }
            _ => holds(false),
        }
    }

    fn lazily_declared(&self, declaration: &Declaration, members: &Scope) -> Ty {
        let (declaration, members) = (declaration.clone(), members.clone());
        Ty::lazy(move |checker| checker.declared(&declaration, &members).0)
    }

    /// A function must take as much as is declared, and give no less. The outer error says how its formals differ.
    fn compare_procs(
        &self,
        function: &Ty,
        ours: &Proc,
        theirs: &Proc,
        assumed: &mut Assumed,
    ) -> Result<Fit, String> {
        let (mut their_names, mut actuals) = (Scope::default(), Vec::new());
        for parameter in theirs.open_parameters() {
            let actual = self.open(
                &self.wanted_of(parameter, &their_names),
                self.fresh_id(),
                &parameter.name.to_string(),
            );
            their_names = Scope::of([(parameter.name.clone(), actual.clone())]).over(their_names);
            actuals.push(actual);
        }
        if actuals.len() > ours.open_parameters().count() {
            return Err(format!(
                "is declared to take {} actuals, but takes {}",
                actuals.len(),
                ours.open_parameters().count()
            ));
        }
        let scope = theirs
            .needs
            .as_ref()
            .map_or(Ty::new(Shape::Record(Scope::default()), 0), |needs| {
                self.open(&self.instantiate(needs, &their_names), self.fresh_id(), "")
            });
        let (names, mut unused) = (
            self.scope_of(&scope).unwrap_or_else(Scope::open),
            actuals.iter().cloned(),
        );
        let (mut our_names, mut inputs) = (Scope::default(), Vec::new());
        for parameter in &ours.parameters {
            let (name, wanted) = (&parameter.name, self.wanted_of(parameter, &our_names));
            let actual = match parameter
                .given
                .clone()
                .or_else(|| unused.next())
                .map_or_else(|| names.find(self, name), Found::Known)
            {
                Found::Absent
                    if !matches!(parameter.fallback, Fallback::Default) && !wanted.is_any(self) =>
                {
                    return Err(format!(
                        "needs `{name}`, which its declaration does not give it"
                    ));
                }
                found => found.known().unwrap_or_else(Ty::any),
            };
            if let misfit @ Err(_) = within(
                || format!("({name})"),
                self.fit_assuming(&actual, &wanted, assumed),
            ) {
                return Ok(misfit);
            }
            our_names = Scope::of([(name.clone(), actual.clone())]).over(our_names);
            inputs.push(actual);
        }
        if let Some(Err(misfit)) = ours
            .needs
            .as_ref()
            .map(|needs| self.fit_assuming(&scope, &self.instantiate(needs, &our_names), assumed))
        {
            return Ok(within(|| "(...)".into(), Err(misfit)));
        }
        let result = self.result(
            function,
            ours,
            &our_names.over(names.clone()),
            &inputs,
            "its result",
            None,
        );
        let wanted = theirs.result.as_ref().map_or_else(Ty::any, |result| {
            self.instantiate(result, &their_names.over(names))
        });
        Ok(within(
            || "(…)".into(),
            self.fit_assuming(&result, &wanted, assumed),
        ))
    }
}
