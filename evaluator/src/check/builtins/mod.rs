//! What the checker knows of the built-ins.

use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::calls::Call;
use super::scope::{Env, Found, Scope};
use super::ty::{Declaration, Literal, Proc, Shape, Ty, UNSURE, id_of};
use crate::builtins::DECLARE;
use crate::diagnostics::failure::Failure;
use crate::syntax::ast::Form;
use crate::values::Name;

/// A letter for each actual, and one for the result: bool, int, text, list, list of texts, list of ints, binding (`r`),
/// what has a length, what has an order, what `to-text` takes, or anything (`*`). One letter stands for any number.
fn letters(name: &str) -> Option<(&'static str, char)> {
    Some(match name {
        "eq" | "ne" => ("**", 'b'),
        "type-of" | "fingerprint" | "to-json" => ("*", 't'),
        "not" | "and" | "or" => ("b", 'b'),
        "plus" | "minus" | "times" | "div" | "mod" => ("i", 'i'),
        "lt" | "le" | "gt" | "ge" => ("o", 'b'),
        "concat" | "replace" | "file" | "executable" | "symlink" => ("t", 't'),
        "starts-with" | "ends-with" => ("t", 'b'),
        "find" | "to-int" => ("t", 'i'),
        "from-json" | "path-of" | "error" => ("t", '*'),
        "join" => ("Tt", 't'),
        "split" => ("t", 'T'),
        "sub" => ("tii", 't'),
        "length" => ("n", 'i'),
        "to-text" => ("p", 't'),
        "range" => ("i", 'I'),
        "assert" => ("bt*", '*'),
        "head" | "tail" | "append" | "reverse" | "flatten" | "sort" => ("l", '*'),
        "cons" | "map" | "filter" | "by-type" => ("*l", '*'),
        "nth" => ("li", '*'),
        "fold" => ("**l", '*'),
        "names" => ("r", 'T'),
        "values" | "merge" => ("r", '*'),
        "defined" => ("rt", 'b'),
        "get" | "glob" => ("rt", '*'),
        "bind" => ("t*", '*'),
        "map-binding" | "curry" => ("*r", '*'),
        _ => return None,
    })
}

impl Checker<'_> {
    fn evident(&self, shape: Shape) -> Ty {
        Ty::new(shape, self.fresh_id())
    }

    fn lettered(&self, letter: char) -> Ty {
        let either = |letters: &str| {
            Shape::Union(
                letters
                    .chars()
                    .map(|letter| self.lettered(letter))
                    .collect(),
            )
        };
        self.evident(match letter {
            'b' => Shape::Simple(Form::Bool),
            'i' => Shape::Simple(Form::Int),
            't' => Shape::Simple(Form::Text),
            'l' => Shape::List(Ty::any()),
            'T' | 'I' => Shape::List(self.lettered(letter.to_ascii_lowercase())),
            'r' => Shape::Interface([].into()),
            'n' => either("tlr"),
            'o' => either("it"),
            'p' => either("ibt"),
            _ => Shape::Simple(Form::Any),
        })
    }

    fn literal_of(&self, ty: &Ty) -> Option<Literal> {
        if let Shape::Literal(literal) = ty.shape(self) {
            Some(literal)
        } else {
            None
        }
    }

    fn text_of(&self, ty: &Ty) -> Option<Name> {
        if let Literal::Text(text) = self.literal_of(ty)? {
            Some(text)
        } else {
            None
        }
    }

    /// The type of any element of a list.
    fn element(&self, list: &Ty) -> Ty {
        let of_one = |one: Ty| match one.shape(self) {
            Shape::List(element) => vec![self.open(&element, self.fresh_id(), "an element")],
            Shape::Tuple(items) => items.to_vec(),
            _ => vec![Ty::any()],
        };
        match &self
            .alternatives(list)
            .into_iter()
            .flat_map(of_one)
            .collect::<Vec<_>>()[..]
        {
            [only] => only.clone(),
            all => self.evident(Shape::Union(all.into())),
        }
    }

    pub(super) fn builtin(
        &self,
        name: &Name,
        bridge: Option<Name>,
        actual: &Ty,
        call: &Call,
    ) -> Ty {
        let actuals = match actual.shape(self) {
            Shape::Tuple(items) => items,
            Shape::Simple(Form::Any) | Shape::List(_) | Shape::Union(_) | Shape::Never => {
                return Ty::any();
            }
            _ => [actual.clone()].into(),
        };
        if let Some(bridge) = bridge {
            let kind = actuals
                .first()
                .and_then(|kind| self.text_of(kind))
                .map(|kind| Shape::Bridged(bridge, kind));
            return match (&name[..], kind) {
                (b"seal", Some(kind)) => self.evident(kind),
                (b"type", Some(kind)) => self.evident(Shape::Is(Ty::declared(
                    kind,
                    0,
                    Some(call.env.site(call.span)),
                ))),
                _ => Ty::any(),
            };
        }
        let word = name.to_string();
        if let Some(arity) = crate::builtins::arity(name).filter(|arity| *arity != actuals.len()) {
            self.object(
                || {
                    Failure::new(format!(
                        "`{name}` takes {arity} actuals, not {}",
                        actuals.len()
                    ))
                },
                actual,
                call.env,
                call.span,
            );
            return Ty::any();
        }
        let (wanted, result) = letters(&word).unwrap_or(("*", '*'));
        for (actual, letter) in actuals
            .iter()
            .zip(wanted.chars().cycle())
            .filter(|(_, letter)| *letter != '*')
        {
            let (actual, wanted, word, env) = (
                actual.clone(),
                self.lettered(letter),
                word.clone(),
                call.env.clone(),
            );
            let span = actual.used().map_or(call.span, |site| site.span);
            self.later(call.env, move |checker| {
                checker.expect(&actual, &wanted, &word, &env, span)
            });
        }
        self.special(&word, &actuals, call)
            .unwrap_or_else(|| self.lettered(result))
    }

    /// The result of a built-in whose type depends on its actuals.
    fn special(&self, name: &str, actuals: &[Ty], call: &Call) -> Option<Ty> {
        let is_unsure = |one: &Ty| {
            one.is_any(self)
                || matches!(
                    (one.shape(self), one.force(self).id),
                    (Shape::List(_), UNSURE)
                )
        };
        let list_id = |lists: &[Ty]| {
            if lists
                .iter()
                .flat_map(|list| self.alternatives(list))
                .any(|one| is_unsure(&one))
            {
                UNSURE
            } else {
                self.fresh_id()
            }
        };
        let list = |element| {
            Some(Ty::new(
                Shape::List(element),
                list_id(
                    &actuals[if name == "append" {
                        0
                    } else {
                        actuals.len() - 1
                    }..],
                ),
            ))
        };
        let tuple = |ty: &Ty| {
            if let Shape::Tuple(items) = ty.shape(self) {
                Some(items)
            } else {
                None
            }
        };
        let either = |parts: Vec<Ty>| self.evident(Shape::Union(parts.into()));
        let apply = |function: &Ty, actuals: &[Ty]| {
            self.apply(function, &self.evident(Shape::Tuple(actuals.into())), call)
        };
        match (name, actuals) {
            ("error", _) => Some(self.evident(Shape::Never)),
            ("assert", [_, _, value]) => Some(value.clone()),
            ("eq" | "ne" | "plus" | "minus" | "times", [a, b]) => self.folded(name, a, b),
            ("lt" | "le" | "gt" | "ge", [a, b]) => {
                let fits = |letter| {
                    [a, b]
                        .iter()
                        .all(|operand| self.fit(operand, &self.lettered(letter)).is_ok())
                };
                if call.env.is_aloud && !fits('i') && !fits('t') {
                    self.object(
                        || {
                            Failure::new(format!(
                                "{name} compares two INT or two TEXT, not {} and {}",
                                self.describe(a),
                                self.describe(b)
                            ))
                        },
                        a,
                        call.env,
                        call.span,
                    );
                }
                self.folded(name, a, b)
            }
            ("head", [items]) => self.nth(items, Some(0), call),
            ("nth", [items, index]) => self.nth(
                items,
                self.literal_of(index).and_then(|index| {
                    if let Literal::Int(n) = index {
                        Some(n)
                    } else {
                        None
                    }
                }),
                call,
            ),
            ("tail" | "reverse", [items]) => list(self.element(items)),
            ("sort", [items]) => {
                let ordered = either(vec![self.lettered('T'), self.lettered('I')]);
                self.expect(items, &ordered, name, call.env, call.span);
                list(self.element(items))
            }
            ("cons", [first, rest]) if let Some(rest) = tuple(rest) => Some(self.evident(
                Shape::Tuple([first].into_iter().chain(&*rest).cloned().collect()),
            )),
            ("append", lists)
                if let Some(all) = lists.iter().map(tuple).collect::<Option<Vec<_>>>() =>
            {
                Some(self.evident(Shape::Tuple(all.concat().into())))
            }
            ("map", [function, items]) if let Some(items) = tuple(items) => Some(
                self.evident(Shape::Tuple(
                    items
                        .iter()
                        .map(|item| apply(function, std::slice::from_ref(item)))
                        .collect(),
                )),
            ),
            ("cons", [first, rest]) => list(either(vec![first.clone(), self.element(rest)])),
            ("append", lists) => list(either(
                lists.iter().map(|items| self.element(items)).collect(),
            )),
            ("map", [function, items]) => list(apply(function, &[self.element(items)])),
            ("filter", [function, items]) => {
                self.expect(
                    &apply(function, &[self.element(items)]),
                    &self.lettered('b'),
                    name,
                    call.env,
                    call.span,
                );
                list(self.element(items))
            }
            ("fold", [function, start, items]) => {
                let once = apply(function, &[start.clone(), self.element(items)]);
                Some(either(vec![
                    start.clone(),
                    apply(function, &[once.clone(), self.element(items)]),
                    once,
                ]))
            }
            ("get", [binding, member]) => Some(self.select(
                binding,
                call.span,
                &self.text_of(member)?,
                call.env,
                call.span,
            )),
            ("bind", [member, value]) => Some(self.evident(Shape::Record(Scope::of([(
                self.text_of(member)?,
                value.clone(),
            )])))),
            ("union" | "override", _) => self.combined(name, actuals, call),
            ("only" | "without", [whole, names]) => self.filtered(whole, names, name, call),
            ("curry", [function, given]) => self.curried(function, &self.scope_of(given)?, call),
            ("by-type", [function, values]) => self.by_type(function, values, call),
            ("bridge", [definition]) => self.bridge(definition, call),
            (DECLARE, [value, wanted]) => {
                let Shape::Is(wanted) = wanted.shape(self) else {
                    return None;
                };
                self.require(value, &wanted, "", call.env, call.span);
                Some(self.open(&wanted, id_of((call.env.key, call.span.start)), call.within))
            }
            _ => None,
        }
    }

    /// So that a function which computes a type can count.
    fn folded(&self, name: &str, a: &Ty, b: &Ty) -> Option<Ty> {
        Some(Ty::literal(
            match (name, self.literal_of(a)?, self.literal_of(b)?) {
                ("eq" | "ne", a, b) => Literal::Bool((a == b) == (name == "eq")),
                ("plus", Literal::Int(a), Literal::Int(b)) => Literal::Int(a.checked_add(b)?),
                ("minus", Literal::Int(a), Literal::Int(b)) => Literal::Int(a.checked_sub(b)?),
                ("times", Literal::Int(a), Literal::Int(b)) => Literal::Int(a.checked_mul(b)?),
                (_, Literal::Int(a), Literal::Int(b)) => Literal::Bool(if a == b {
                    name.ends_with('e')
                } else {
                    (a < b) == name.starts_with('l')
                }),
                _ => return None,
            },
        ))
    }

    fn nth(&self, list: &Ty, index: Option<i64>, call: &Call) -> Option<Ty> {
        if let (Shape::List(element), Some(index)) = (list.shape(self), index) {
            return Some(self.open(
                &element,
                id_of((self.identity(list, 0), index)),
                &format!("element {index}"),
            ));
        }
        let (Shape::Tuple(items), Some(index)) = (list.shape(self), index) else {
            return Some(self.element(list));
        };
        let item = usize::try_from(index)
            .ok()
            .and_then(|index| items.get(index).cloned());
        if item.is_none() {
            self.object(
                || Failure::new(format!("{} has no element {index}", self.describe(list))),
                list,
                call.env,
                call.span,
            );
        }
        item
    }

    fn declarations(&self, value: &Ty) -> Option<Rc<[Declaration]>> {
        let Shape::Is(inner) = value.shape(self) else {
            return None;
        };
        if let Shape::Interface(declarations) = inner.shape(self) {
            Some(declarations)
        } else {
            None
        }
    }

    fn interface_of(&self, declarations: Vec<Declaration>, call: &Call) -> Ty {
        self.evident(Shape::Is(Ty::declared(
            Shape::Interface(declarations.into()),
            self.fresh_id(),
            Some(call.env.site(call.span)),
        )))
    }

    /// A binding that is made of `operands`, and is declared if any of them is.
    fn made_of(&self, scope: Scope, operands: &[Ty]) -> Ty {
        Ty::declared(
            Shape::Record(scope),
            self.fresh_id(),
            operands
                .iter()
                .find_map(|operand| operand.force(self).declared.clone()),
        )
    }

    fn combined(&self, name: &str, operands: &[Ty], call: &Call) -> Option<Ty> {
        let mut seen = BTreeSet::new();
        let mut note = |member: Name, operand: &Ty| {
            if !seen.insert(member.clone()) && name == "union" {
                self.object(
                    || {
                        Failure::new(format!(
                            "there is a clash of names in a union: `{member}` is bound twice"
                        ))
                    },
                    operand,
                    call.env,
                    call.span,
                );
            }
        };
        if operands
            .iter()
            .any(|operand| matches!(operand.shape(self), Shape::Is(_)))
        {
            let mut all: Vec<Declaration> = Vec::new();
            for declaration in operands
                .iter()
                .map(|operand| self.declarations(operand))
                .collect::<Option<Vec<_>>>()?
                .iter()
                .flat_map(|one| one.iter())
            {
                note(
                    declaration.name.clone(),
                    &Ty::declared(
                        Shape::Never,
                        0,
                        Some(declaration.code.env.site(declaration.code.expr.span)),
                    ),
                );
                all.retain(|other| other.name != declaration.name);
                all.push(declaration.clone());
            }
            return Some(self.interface_of(all, call));
        }
        // An operand that is not known may be an interface.
        operands.iter().find(|operand| !operand.is_any(self))?;
        let whole = operands.iter().fold(Scope::default(), |under, operand| {
            let scope = self.needs_binding(operand, name, call.env, call.span);
            scope
                .names()
                .0
                .into_iter()
                .for_each(|member| note(member, operand));
            scope.over(under)
        });
        Some(self.made_of(whole, operands))
    }

    fn filtered(&self, whole: &Ty, names: &Ty, name: &str, call: &Call) -> Option<Ty> {
        let names: BTreeSet<Name> = match names.shape(self) {
            Shape::Tuple(items) => items
                .iter()
                .map(|item| self.text_of(item))
                .collect::<Option<_>>()?,
            _ => [self.text_of(names)?].into(),
        };
        let keeps = name == "only";
        match whole.shape(self) {
            Shape::Is(_) => Some(
                self.interface_of(
                    self.declarations(whole)?
                        .iter()
                        .filter(|one| names.contains(&one.name) == keeps)
                        .cloned()
                        .collect(),
                    call,
                ),
            ),
            Shape::Simple(Form::Any) => None,
            _ => Some(
                self.made_of(
                    self.needs_binding(whole, name, call.env, call.span)
                        .filtered(Arc::new(names), keeps),
                    std::slice::from_ref(whole),
                ),
            ),
        }
    }

    fn curried(&self, function: &Ty, given: &Scope, call: &Call) -> Option<Ty> {
        let (known, mut earlier) = (function.force(self), Scope::default());
        let Shape::Proc(proc) = &known.shape else {
            return None;
        };
        let mut proc = Proc::clone(proc);
        for parameter in &mut proc.parameters {
            match given.find(self, &parameter.name) {
                Found::Known(value) if parameter.given.is_none() => {
                    self.require(
                        &value,
                        &self.wanted_of(parameter, &earlier),
                        &parameter.name.to_string(),
                        call.env,
                        call.span,
                    );
                    parameter.given = Some(value);
                }
                Found::Unsure => return None,
                _ => {}
            }
            earlier = Scope::of([(
                parameter.name.clone(),
                parameter.given.clone().unwrap_or_else(Ty::any),
            )])
            .over(earlier);
        }
        Some(Ty::declared(
            Shape::Proc(proc.into()),
            known.id,
            known.declared.clone(),
        ))
    }

    fn by_type(&self, function: &Ty, values: &Ty, call: &Call) -> Option<Ty> {
        let (Shape::Proc(proc), Shape::Tuple(values)) = (function.shape(self), values.shape(self))
        else {
            return None;
        };
        // Unless every type is known, only evaluating can match them.
        let is_unsure = |value: &Ty| {
            matches!(
                value.shape(self),
                Shape::Simple(Form::Any) | Shape::Union(_)
            )
        };
        if values.iter().any(is_unsure)
            || proc
                .parameters
                .iter()
                .any(|parameter| parameter.wanted.is_none())
        {
            return None;
        }
        let (mut takers, mut earlier, mut actuals) =
            (vec![None; values.len()], Scope::default(), Vec::new());
        let refuse = |failure: Failure| self.object(|| failure, function, call.env, call.span);
        for parameter in &proc.parameters {
            let (name, wanted, mut taken) = (
                &parameter.name,
                self.wanted_of(parameter, &earlier),
                parameter.given.clone(),
            );
            if wanted.is_any(self) {
                return None;
            }
            for (position, value) in values
                .iter()
                .enumerate()
                .filter(|(_, value)| parameter.given.is_none() && self.fit(value, &wanted).is_ok())
            {
                let how = match (takers[position].replace(name), taken.replace(value.clone())) {
                    (Some(other), _) => {
                        format!("value {position} would do for both `{other}` and `{name}`")
                    }
                    (_, Some(_)) => format!("more than one value would do for `{name}`"),
                    _ => continue,
                };
                // A part whose type is not known may yet tell them apart.
                if values.iter().all(|value| {
                    !matches!(value.shape(self), Shape::Record(_) | Shape::Proc(_))
                        || value.force(self).declared.is_some()
                }) {
                    refuse(crate::types::ambiguous(how));
                }
                return None;
            }
            actuals.extend(taken.clone().map(|value| (name.clone(), value)));
            earlier = Scope::of([(name.clone(), taken.unwrap_or_else(Ty::any))]).over(earlier);
        }
        if let Some(position) = takers.iter().position(Option::is_none) {
            refuse(Failure::new(format!(
                "by-type finds no formal for value {position}, which is {}",
                self.describe(&values[position])
            )));
            return None;
        }
        Some(self.apply(
            function,
            &self.evident(Shape::Record(Scope::of(actuals))),
            call,
        ))
    }

    /// A bridge's `define` is always given the same, so its result is evident.
    fn bridge(&self, definition: &Ty, call: &Call) -> Option<Ty> {
        if self
            .text_of(definition)
            .is_some_and(|name| &name[..] == b"check")
        {
            return Some(self.evident(Shape::Record(Scope::of([(
                "Declare".into(),
                self.evident(Shape::Native(DECLARE.into(), None)),
            )]))));
        }
        let Shape::Record(parts) = definition.shape(self) else {
            return None;
        };
        let part = |name: &str| parts.find(self, &name.into()).known();
        let (bridge, Shape::Proc(define)) =
            (self.text_of(&part("name")?)?, part("define")?.shape(self))
        else {
            return None;
        };
        let (lambda, kept) = define
            .code
            .as_ref()
            .filter(|(lambda, _)| !lambda.signature.takes_scope)?;
        let operation = |name: &Name| {
            (
                name.clone(),
                self.evident(Shape::Native(name.clone(), Some(bridge.clone()))),
            )
        };
        let env = Env {
            is_aloud: call.env.is_aloud && kept.is_aloud,
            key: id_of((kept.key, "bridge")),
            ..kept.clone()
        };
        Some(self.infer(
            &lambda.body,
            &env.with(Scope::of(lambda.signature.formals.iter().map(operation))),
        ))
    }
}
