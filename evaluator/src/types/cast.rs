//! Enforces a declared type on a value, at an annotated formal or an `AS`.
//!
//! A cast checks the outermost level of the value at once. It returns the value with a further
//! cast on each part, which is made when that part is evaluated, and no sooner. So an annotation
//! leaves a list or a binding as lazy as it was, unless it must choose among the alternatives of a
//! union. A function gets a [guard](super::guard), which makes casts at each call.
//!
//! The cast of an `AS` also *hides*. It drops the names that an interface does not declare, and
//! turns each member that is declared as `TYPE` into an opaque type. Values of such a type are
//! sealed as they leave the binding, and unsealed as they come back to its functions.

use std::sync::Arc;

use super::guard::guard;
use super::identity::type_identity;
use super::interface::Requirement;
use super::membership::{TypeTest, is_constant};
use super::opaque::OpaqueType;
use super::{Interface, Type};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::eval::expressions::select;
use crate::syntax::Span;
use crate::syntax::ast::Form;
use crate::values::{Binding, Name, Thunk, Value};

/// Says who is at fault if a value does not have its declared type.
#[derive(Clone)]
pub(crate) struct Blame {
    /// What messages call the value, such as `m$start`. It may be empty.
    pub(super) subject: Arc<str>,
    /// The side that supplies the value, and so is blamed.
    giver: &'static str,
    /// The other side. If the value is a function, this side supplies its actuals.
    taker: &'static str,
    pub(super) direction: CastDirection,
}

/// Which way a value crosses the boundary of the binding whose `AS` made its opaque types. It
/// matters only for a `Type::Sealing`. Every cast starts outward, and `for_input` reverses it.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum CastDirection {
    /// It leaves the binding, as a member or a result, and is to be sealed.
    Outward,
    /// It comes back, as an actual, and is to be unsealed.
    Inward,
}

/// One place at which a value must have a declared type. The type is given when it is applied.
#[derive(Clone)]
pub(crate) struct Cast {
    pub(super) blame: Blame,
    /// If the cast hides, this is the identity of the opaque types that it makes.
    pub(super) hiding: Option<Thunk>,
    /// With `span`, this says where the declaration is. Failures are shown there.
    pub(super) env: Env,
    pub(super) span: Span,
}

/// Who is shown the members of a hidden binding.
#[derive(Clone, Copy, PartialEq)]
enum Viewer {
    /// The code that uses the binding, to which an opaque type is a [`Type::Abstract`].
    Client,
    /// The interface's own declarations, to which it is a [`Type::Sealing`]. They must know what
    /// it hides, in order to check and seal the other members.
    Declaration,
}

impl Cast {
    /// The cast for a formal, or for what a function needs of its caller's scope.
    pub(crate) fn from_caller(subject: &str, env: &Env, span: Span) -> Cast {
        Cast {
            blame: Blame {
                subject: subject.into(),
                giver: "the caller",
                taker: "the function",
                direction: CastDirection::Outward,
            },
            hiding: None,
            env: env.clone(),
            span,
        }
    }

    /// The cast for an `AS`, whose opaque types get this `identity`.
    pub(crate) fn hiding(subject: &Arc<str>, identity: Thunk, env: &Env, span: Span) -> Cast {
        Cast {
            blame: Blame {
                subject: subject.clone(),
                giver: "its definition",
                taker: "its user",
                direction: CastDirection::Outward,
            },
            hiding: Some(identity),
            env: env.clone(),
            span,
        }
    }

    /// The cast for a part of this cast's value, which messages call `subject`.
    fn for_part(&self, subject: String) -> Cast {
        let mut cast = self.clone();
        cast.blame.subject = subject.into();
        cast
    }

    fn for_member(&self, name: &Name) -> Cast {
        if self.blame.subject.is_empty() {
            self.for_part(name.to_string())
        } else {
            self.for_part(format!("{}${name}", self.blame.subject))
        }
    }

    /// The cast for an input of this cast's function. Inputs go the other way, so the two sides
    /// change places.
    pub(super) fn for_input(&self, subject: String) -> Cast {
        Cast {
            blame: Blame {
                subject: subject.into(),
                giver: self.blame.taker,
                taker: self.blame.giver,
                direction: match self.blame.direction {
                    CastDirection::Outward => CastDirection::Inward,
                    CastDirection::Inward => CastDirection::Outward,
                },
            },
            hiding: None,
            env: self.env.clone(),
            span: self.span,
        }
    }

    /// The cast for the result of this cast's function. The opaque types that it makes depend on
    /// the `actuals` too.
    pub(super) fn for_result(&self, actuals: Binding) -> Cast {
        let mut cast = self.for_part(format!("{}(…)", self.blame.subject));
        if let Some(outer) = &self.hiding {
            let inputs = actuals.over(Binding::record([("".into(), outer.clone())]));
            cast.hiding = Some(type_identity(None, inputs));
        }
        cast
    }

    /// Returns a lazy value that evaluates `value`, then the type `wanted`, and applies this cast.
    pub(crate) fn lazily(
        self,
        value: &Thunk,
        wanted: impl Fn(&Cx) -> Eval<Type> + Send + Sync + 'static,
    ) -> Thunk {
        value.then(move |cx, value| {
            let wanted = wanted(cx).map_err(|halt| halt.at(&self.env, self.span))?;
            self.apply(cx, value, &wanted)
        })
    }

    /// Checks the outermost level of `value`, and returns it with lazy casts on its parts.
    pub(crate) fn apply(&self, cx: &Cx, value: Value, wanted: &Type) -> Eval<Value> {
        let test = TypeTest {
            compares_signatures: false,
            cx,
            env: &self.env,
            direction: self.blame.direction,
        };
        let Some(chosen) = test.choose(&value, wanted)? else {
            let found = describe_wrong_value(cx, &value, wanted)?;
            return Err(self.violation(&wanted.describe(cx)?, &found));
        };
        match &chosen {
            Type::List(element) => self.apply_to_items(cx, &value, std::iter::repeat(element)),
            Type::Tuple(parts) => self.apply_to_items(cx, &value, parts.iter()),
            Type::Interface(interface) => {
                let given = value.to_binding("an interface")?;
                let declared = self.members(cx, &given, interface, Viewer::Client)?;
                Ok(Value::Binding(match self.hiding {
                    Some(_) => declared,
                    None => declared.over(given),
                }))
            }
            Type::Proc(proc) => guard(cx, value, proc, self),
            Type::Sealing(opaque, hidden) if self.blame.direction == CastDirection::Outward => {
                // The owner gets these contents back, so nothing in them is to be dropped.
                let plain = Cast {
                    hiding: None,
                    ..self.clone()
                };
                let contents = plain.apply(cx, value, &Type::force(cx, hidden)?)?;
                Ok(opaque.seal(contents))
            }
            Type::Sealing(opaque, _) => match opaque.unseal(cx, &value)? {
                Some(contents) => contents.force(cx),
                None => Ok(value),
            },
            _ => Ok(value),
        }
    }

    fn apply_to_items<'t>(
        &self,
        cx: &Cx,
        list: &Value,
        types: impl Iterator<Item = &'t Thunk>,
    ) -> Eval<Value> {
        let cast_item = |(index, (item, wanted)): (usize, (&Thunk, &Thunk))| {
            // Elements that are modules have opaque types of their own. Those share an identity,
            // so it is the index in their names that tells them apart.
            let cast = self.for_part(format!("{}[{index}]", self.blame.subject));
            let wanted = wanted.clone();
            cast.lazily(item, move |cx| Type::force(cx, &wanted))
        };
        let items = list.to_list(cx, "a list")?;
        let cast_items = items.iter().zip(types).enumerate().map(cast_item);
        Ok(Value::List(cast_items.collect()))
    }

    /// The members of `given` that `interface` declares, as `viewer` sees them. Each is checked
    /// when it is evaluated.
    fn members(
        &self,
        cx: &Cx,
        given: &Binding,
        interface: &Interface,
        viewer: Viewer,
    ) -> Eval<Binding> {
        let lazy_member = |name: Name| {
            let cast = self.clone();
            let given = given.clone();
            let interface = interface.clone();
            Thunk::new(move |cx| {
                cast.member(cx, &given, &interface, &name, viewer)
                    .map_err(|halt| halt.at(&cast.env, cast.span))
            })
        };
        let names = interface.0.names(cx)?;
        let members = names
            .iter()
            .map(|name| (name.clone(), lazy_member(name.clone())));
        Ok(Binding::record(members).copied_from(cx, || given.clone()))
    }

    /// Checks the member `name` of `given`, and returns it as `viewer` sees it.
    fn member(
        &self,
        cx: &Cx,
        given: &Binding,
        interface: &Interface,
        name: &Name,
        viewer: Viewer,
    ) -> Eval<Value> {
        let requirement_for = |viewer| {
            let members = match self.hiding {
                Some(_) => self.members(cx, given, interface, viewer)?,
                None => given.clone(),
            };
            interface.requirement(cx, name, &members, &self.env)
        };
        let cast = self.for_member(name);
        let value = select(cx, given, name)?;
        match requirement_for(Viewer::Declaration)? {
            Requirement::Typed(wanted) => cast.apply_to_member(cx, value, &wanted, viewer),
            Requirement::Constant(constant) => {
                if !is_constant(cx, &value, &constant)? {
                    return Err(cast.violation("a constant", "another value"));
                }
                // A constant such as `Pair = TUPLE(T, T)` must not give away what `T` hides. So
                // the viewer gets the interface's own version of it, and not the binding's.
                if self.hiding.is_some()
                    && let Requirement::Constant(shown) = requirement_for(viewer)?
                {
                    return Ok(shown);
                }
                Ok(value)
            }
        }
    }

    /// Like [`Cast::apply`], but for a member of a binding, which may become an opaque type.
    fn apply_to_member(&self, cx: &Cx, value: Value, wanted: &Type, viewer: Viewer) -> Eval<Value> {
        let Some(identity) = &self.hiding else {
            return self.apply(cx, value, wanted);
        };
        match wanted {
            Type::Simple(Form::Type) => {
                let hidden = self.apply(cx, value, wanted)?;
                let opaque = OpaqueType {
                    name: Name::from(&*self.blame.subject),
                    identity: identity.clone(),
                };
                let shown = match viewer {
                    Viewer::Client => Type::Abstract(opaque),
                    Viewer::Declaration => Type::Sealing(opaque, Thunk::ready(hidden)),
                };
                Ok(shown.into_value())
            }
            // The declarations also see into the opaque types of a nested binding.
            Type::Interface(inner)
                if viewer == Viewer::Declaration
                    && let Some(nested) = value.as_binding() =>
            {
                Ok(Value::Binding(self.members(cx, &nested, inner, viewer)?))
            }
            _ => self.apply(cx, value, wanted),
        }
    }

    /// The failure for a value that is `found` where it is `declared` as something else.
    fn violation(&self, declared: &str, found: &str) -> Halt {
        let Blame { subject, giver, .. } = &self.blame;
        let subject = if subject.is_empty() {
            "the value".into()
        } else {
            format!("`{subject}`")
        };
        let message = format!("{subject} is declared as {declared}, but {giver} gives {found}");
        Halt::from(Failure::new(message)).at(&self.env, self.span)
    }
}

/// Describes a `value` that does not have the type `wanted`. For a binding, the useful thing to
/// say is which name it lacks.
fn describe_wrong_value(cx: &Cx, value: &Value, wanted: &Type) -> Eval<String> {
    if let Type::Interface(interface) = wanted
        && let Some(binding) = value.as_binding()
        && let Some(name) = interface.first_missing_name(cx, &binding)?
    {
        return Ok(format!("no `{name}`"));
    }
    Ok(value.describe())
}
