//! Where a value meets a declared type. Each part is checked when it is evaluated, and no sooner.

use std::sync::Arc;

use super::interface::Declared;
use super::membership::{agrees, choose};
use super::{Interface, Type, seal, stamp, unseal, wrappers};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::syntax::Span;
use crate::values::{Binding, Name, Thunk, Value};

/// Who gives what to whom.
#[derive(Clone)]
pub(crate) struct Parties {
    /// What the value is called: `m$start`.
    pub subject: Arc<str>,
    pub giver: &'static str,
    pub taker: &'static str,
    /// Whether the value is leaving the binding whose `AS` made the opaque types in its type.
    pub is_outward: bool,
}

#[derive(Clone)]
pub(crate) struct Cast {
    pub(super) parties: Parties,
    /// With a stamp for the opaque types that it makes, it also drops undeclared names.
    pub(super) hiding: Option<Thunk>,
    /// The declaration.
    pub(super) env: Env,
    pub(super) span: Span,
}

impl Cast {
    /// For a formal, or for what a function needs of its caller's scope.
    pub(crate) fn from_caller(subject: &str, env: &Env, span: Span) -> Cast {
        let parties = Parties {
            subject: subject.into(),
            giver: "the caller",
            taker: "the function",
            is_outward: true,
        };
        Cast {
            parties,
            hiding: None,
            env: env.clone(),
            span,
        }
    }

    /// For `AS`.
    pub(crate) fn hiding(subject: &Arc<str>, stamp: Thunk, env: &Env, span: Span) -> Cast {
        let parties = Parties {
            subject: subject.clone(),
            giver: "its definition",
            taker: "its user",
            is_outward: true,
        };
        Cast {
            parties,
            hiding: Some(stamp),
            env: env.clone(),
            span,
        }
    }

    pub(super) fn about(&self, subject: String) -> Cast {
        Cast {
            parties: Parties {
                subject: subject.into(),
                ..self.parties.clone()
            },
            ..self.clone()
        }
    }

    /// For a function's actuals, which go the other way.
    pub(super) fn reversed(&self, subject: String) -> Cast {
        let Parties {
            giver,
            taker,
            is_outward,
            ..
        } = self.parties;
        let parties = Parties {
            subject: subject.into(),
            giver: taker,
            taker: giver,
            is_outward: !is_outward,
        };
        Cast {
            parties,
            hiding: None,
            ..self.clone()
        }
    }

    fn member(&self, name: &Name) -> Cast {
        self.about(if self.parties.subject.is_empty() {
            name.to_string()
        } else {
            format!("{}${name}", self.parties.subject)
        })
    }

    pub(super) fn broken(&self, declared: &str, found: &str) -> Halt {
        let Parties { subject, giver, .. } = &self.parties;
        let subject = if subject.is_empty() {
            "the value".into()
        } else {
            format!("`{subject}`")
        };
        Halt::from(Failure::new(format!(
            "{subject} is declared {declared}, but {giver} gives {found}"
        )))
        .at(&self.env, self.span)
    }

    pub(crate) fn lazily(
        self,
        value: &Thunk,
        wanted: impl Fn(&Cx) -> Eval<Type> + Send + Sync + 'static,
    ) -> Thunk {
        value.then(move |cx, value| {
            self.apply(
                cx,
                value,
                &wanted(cx).map_err(|halt| halt.at(&self.env, self.span))?,
            )
        })
    }

    pub(crate) fn apply(&self, cx: &Cx, value: Value, wanted: &Type) -> Eval<Value> {
        let Some(wanted) = choose(cx, &value, wanted, self.parties.is_outward, &self.env)? else {
            let found = match (wanted, value.as_binding()) {
                (Type::Interface(interface), Some(binding)) => interface
                    .lacking(cx, &binding)?
                    .map(|name| format!("no `{name}`")),
                _ => None,
            };
            return Err(self.broken(
                &format!("as {}", wanted.describe(cx)?),
                &found.unwrap_or_else(|| value.describe()),
            ));
        };
        let item = |(index, (item, wanted)): (usize, (&Thunk, &Thunk))| {
            // Elements that are modules have opaque types of their own, which the index in the name tells apart.
            let (wanted, cast) = (
                wanted.clone(),
                self.about(format!("{}[{index}]", self.parties.subject)),
            );
            cast.lazily(item, move |cx| Type::force(cx, &wanted))
        };
        let items = || value.to_list(cx, "a list");
        Ok(match &wanted {
            Type::List(element) => Value::List(
                items()?
                    .iter()
                    .zip(std::iter::repeat(element))
                    .enumerate()
                    .map(item)
                    .collect(),
            ),
            Type::Tuple(parts) => Value::List(
                items()?
                    .iter()
                    .zip(parts.iter())
                    .enumerate()
                    .map(item)
                    .collect(),
            ),
            Type::Interface(interface) => {
                Value::Binding(self.binding(cx, value.to_binding("an interface")?, interface)?)
            }
            Type::Proc(parts) => wrappers::guard(cx, value, parts, self)?,
            Type::Sealing(name, stamp, hidden) if self.parties.is_outward => seal(
                name,
                stamp,
                Cast {
                    hiding: None,
                    ..self.clone()
                }
                .apply(cx, value, &Type::force(cx, hidden)?)?,
            ),
            Type::Sealing(name, stamp, _) => {
                unseal(cx, name, stamp, &value)?.map_or(Ok(value), |held| held.force(cx))?
            }
            _ => value,
        })
    }

    fn binding(&self, cx: &Cx, given: Binding, interface: &Interface) -> Eval<Binding> {
        let checked = self.members(cx, &given, interface, Side::Clients)?;
        Ok(if self.hiding.is_some() {
            checked
        } else {
            checked.over(given)
        })
    }

    fn members(
        &self,
        cx: &Cx,
        given: &Binding,
        interface: &Interface,
        side: Side,
    ) -> Eval<Binding> {
        let member = |name: &Name| {
            let (cast, given, interface, name) =
                (self.clone(), given.clone(), interface.clone(), name.clone());
            (
                name.clone(),
                Thunk::new(move |cx| {
                    cast.member_value(cx, &given, &interface, &name, side)
                        .map_err(|halt| halt.at(&cast.env, cast.span))
                }),
            )
        };
        Ok(Binding::record(interface.0.names(cx)?.iter().map(member)))
    }

    fn member_value(
        &self,
        cx: &Cx,
        given: &Binding,
        interface: &Interface,
        name: &Name,
        side: Side,
    ) -> Eval<Value> {
        let declared_for = |side| {
            let members = if self.hiding.is_some() {
                self.members(cx, given, interface, side)?
            } else {
                given.clone()
            };
            interface.declared(cx, name, &members, &self.env)
        };
        let (cast, value) = (
            self.member(name),
            crate::eval::expressions::select(cx, given, name)?,
        );
        match (declared_for(Side::Declarations)?, &self.hiding) {
            (Declared::Constant(constant), _) if !agrees(cx, &value, &constant)? => {
                Err(cast.broken("as a constant", "another value"))
            }
            (Declared::Constant(_), Some(_)) => match declared_for(side)? {
                Declared::Constant(constant) => Ok(constant),
                Declared::Of(_) => Ok(value),
            },
            (Declared::Constant(_), None) => Ok(value),
            (Declared::Of(wanted @ Type::Simple(crate::syntax::ast::Form::Type)), Some(stamp)) => {
                let (hidden, name) = (
                    Thunk::ready(cast.apply(cx, value, &wanted)?),
                    Name::from(&*cast.parties.subject),
                );
                let opaque = if side == Side::Clients {
                    Type::Abstract(name, stamp.clone())
                } else {
                    Type::Sealing(name, stamp.clone(), hidden)
                };
                Ok(opaque.into_value())
            }
            (Declared::Of(Type::Interface(inner)), Some(_))
                if side == Side::Declarations && value.as_binding().is_some() =>
            {
                cast.members(cx, &value.to_binding("an interface")?, &inner, side)
                    .map(Value::Binding)
            }
            (Declared::Of(wanted), _) => cast.apply(cx, value, &wanted),
        }
    }

    /// For a function's result, whose opaque types depend on its `actuals` too.
    pub(super) fn of_result(&self, actuals: Binding) -> Cast {
        let hiding = self
            .hiding
            .clone()
            .map(|outer| stamp(None, actuals.over(Binding::record([("".into(), outer)]))));
        Cast {
            hiding,
            ..self.about(format!("{}(…)", self.parties.subject))
        }
    }
}

/// Who a hidden binding is shown to. Its own declarations know what its opaque types hide.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Clients,
    Declarations,
}
