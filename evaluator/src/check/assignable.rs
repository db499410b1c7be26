//! Decides whether a value of one type may stand where another type is declared.
//!
//! This is structural subtyping, except that `ANY` is assignable both to and from every type.
//! Throughout, `found` is the type that a value has, and `wanted` the type that is declared.
//!
//! Types may be recursive, so the comparison keeps the pairs that it is in the middle of. A pair
//! that comes up again is assumed to be assignable. That loses nothing: any difference between the
//! two lies in some other part, which the outer comparison of the same pair goes on to visit.

use std::collections::HashSet;
use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::calls::BoundInputs;
use super::identity::NO_ID;
use super::scope::{NameLookup, Scope};
use super::ty::{Declaration, ProcTy, ResolvedTy, Ty, TyKind};
use crate::diagnostics::failure::Site;
use crate::eval::stack::with_stack_space;
use crate::syntax::ast::{Fallback, Form};
use crate::values::Name;

/// Types that agree this many levels down are taken to agree. It is a round figure, for recursion
/// that the other tests miss. Each level searches those above it, so the cost is quadratic.
const MAX_COMPARISON_DEPTH: usize = 200;
/// How often one pair of declarations is compared inside itself. Evaluating a recursive declaration
/// makes new types each time, so the very same pair may never come up again. Once would be too few,
/// since one declaration gives different types for different actuals.
const MAX_UNFOLDINGS: usize = 2;
/// How many unfoldings beyond that one whole comparison may make. They tell apart types that apply
/// one function to itself some times over, and the bound keeps a branching recursion cheap.
const MAX_FURTHER_UNFOLDINGS: usize = 48;
/// A union that is made of more types than this is treated as `ANY`. A computed union may have no
/// end. The figure is a round one, far above what a model could usefully list.
const MAX_ALTERNATIVES: usize = 10_000;

/// The innermost place at which one type is not assignable to another.
pub(super) struct Mismatch {
    /// The way from the whole value to the part that is wrong, such as `$files[2]`.
    pub path: String,
    /// What is wrong, if there is more to say than that the types differ.
    pub reason: Option<String>,
    pub found: Ty,
    pub wanted: Ty,
    /// The innermost expression that is known to hold the wrong part.
    pub expression: Option<Site>,
}

type Assignable = Result<(), Box<Mismatch>>;

/// The state of one whole comparison.
struct Assumptions {
    /// The pairs of a found and a wanted type that are being compared, the outermost first.
    pairs: Vec<(Rc<ResolvedTy>, Rc<ResolvedTy>)>,
    unfoldings_left: usize,
}

impl Mismatch {
    fn new(found: &Ty, wanted: &Ty, reason: Option<String>) -> Box<Mismatch> {
        Box::new(Mismatch {
            path: String::new(),
            reason,
            found: found.clone(),
            wanted: wanted.clone(),
            expression: None,
        })
    }

    /// Turns a mismatch of a part into one of the whole. `step` leads from the whole to the part.
    fn inside(mut self: Box<Self>, step: &str) -> Box<Mismatch> {
        self.path.insert_str(0, step);
        self
    }
}

impl Checker<'_> {
    /// Whether a value of type `found` may stand where `wanted` is declared. Nothing is reported.
    pub(super) fn assignable(&self, found: &Ty, wanted: &Ty) -> Assignable {
        let mut assumed = Assumptions {
            pairs: Vec::new(),
            unfoldings_left: if self.is_exact() {
                MAX_FURTHER_UNFOLDINGS
            } else {
                0
            },
        };
        self.compare(found, wanted, &mut assumed)
    }

    /// The types that `ty` allows, in their written order. Nested unions are flattened, and the
    /// type of `error` is left out. For any other type than those, the result is just `ty`.
    pub(super) fn alternatives(&self, ty: &Ty) -> Vec<Ty> {
        let mut pending = vec![ty.clone()];
        let mut seen = HashSet::new();
        let mut alternatives = Vec::new();
        while let Some(next) = pending.pop() {
            let resolved = next.force(self);
            if seen.len() > MAX_ALTERNATIVES {
                return vec![Ty::any()];
            }
            if !seen.insert(Rc::as_ptr(&resolved)) {
                continue;
            }
            match &resolved.kind {
                TyKind::Union(parts) => pending.extend(parts.iter().rev().cloned()),
                TyKind::Never => {}
                _ => alternatives.push(next),
            }
        }
        alternatives
    }

    /// Compares two types, unless that would repeat a comparison in progress or pass a limit.
    fn compare(&self, found: &Ty, wanted: &Ty, assumed: &mut Assumptions) -> Assignable {
        let found_now = found.force(self);
        let wanted_now = wanted.force(self);
        if Rc::ptr_eq(&found_now, &wanted_now) || is_assumed(&found_now, &wanted_now, assumed) {
            return Ok(());
        }
        // A step is counted only if there is a place at which to report the end of the budget.
        let declared = wanted_now.declared.as_ref().or(found_now.declared.as_ref());
        if let Some(site) = declared.or(found.expression())
            && !self.take_step(|| site.clone())
        {
            return Ok(());
        }
        assumed.pairs.push((found_now, wanted_now));
        let mut outcome = with_stack_space(|| self.compare_kinds(found, wanted, assumed));
        assumed.pairs.pop();
        if let Err(mismatch) = &mut outcome
            && mismatch.expression.is_none()
        {
            mismatch.expression = found.expression().cloned();
        }
        outcome
    }

    /// The rules, one for each pair of kinds. The first that matches decides.
    fn compare_kinds(&self, found: &Ty, wanted: &Ty, assumed: &mut Assumptions) -> Assignable {
        use TyKind::*;
        let only_if = |holds: bool| {
            if holds {
                Ok(())
            } else {
                Err(Mismatch::new(found, wanted, None))
            }
        };
        let is_evident = !found.is_declared(self);
        match (found.kind(self), wanted.kind(self)) {
            (Simple(Form::Any) | Never, _) | (_, Simple(Form::Any)) => Ok(()),
            (Union(_), _) => {
                for alternative in self.alternatives(found) {
                    self.compare(&alternative, wanted, assumed)?;
                }
                Ok(())
            }
            (_, Union(_)) => self.compare_with_union(found, wanted, assumed),
            (Interface(_), _) => self.compare(&self.fresh_instance_of(found, ""), wanted, assumed),

            (Simple(a), Simple(b)) => only_if(a == b),
            (Literal(literal), Simple(form)) => only_if(literal.form() == form),
            (Literal(a), Literal(b)) => only_if(a == b),
            // A computed value may turn out to be the constant. Evaluation checks that it does.
            (Simple(form), Literal(literal)) => only_if(is_evident && literal.form() == form),
            (File(_), Literal(literal)) => {
                only_if(!self.is_exact() || literal.form() == Form::Text)
            }
            (File(_), Simple(Form::Text) | File(_)) => Ok(()),

            (Is(_), Simple(Form::Type)) => Ok(()),
            // A type that is declared as a constant must be that very type, and not a subtype.
            (Is(a), Is(b)) => only_if(
                self.compare(&a, &b, assumed).is_ok() && self.compare(&b, &a, assumed).is_ok(),
            ),

            (Tuple(items), List(element)) => {
                self.compare_items(&items, std::iter::repeat(&element), assumed)
            }
            (Tuple(items), Tuple(parts)) => {
                only_if(items.len() == parts.len())?;
                self.compare_items(&items, parts.iter(), assumed)
            }
            (List(a), List(b)) => self
                .compare(&a, &b, assumed)
                .map_err(|mismatch| mismatch.inside("[…]")),
            // A list that was made from an unknown value may be the right tuple.
            (List(_), Tuple(_)) => only_if(found.force(self).id == NO_ID),
            // A binding with no known names may be NIL, which is also the empty list.
            (Record(members), List(_) | Tuple(_)) => {
                only_if(is_evident && members.known_names().names.is_empty())
            }
            (Record(_) | Tuple(_), Interface(_) | Record(_)) => {
                self.compare_bindings(found, wanted, assumed)
            }

            (Proc(a), Proc(b)) => self.compare_procs(found, &a, wanted, &b, assumed),
            (Builtin(name), Proc(proc)) if self.is_exact() => {
                self.compare_builtin(found, &name, wanted, &proc, assumed)
            }
            (Builtin(_) | BridgeOperation { .. }, Proc(_)) => Ok(()),
            (Abstract(a, _), Abstract(b, _)) => only_if(a == b),
            (Bridged(a), Bridged(b)) => only_if(a == b),
            _ => only_if(false),
        }
    }

    /// `found` must be assignable to one alternative of `union`. If it is not, the most helpful
    /// mismatch is that of the first alternative which differs only further in.
    fn compare_with_union(&self, found: &Ty, union: &Ty, assumed: &mut Assumptions) -> Assignable {
        let mut nearest = None;
        for alternative in self.alternatives(union) {
            let Err(mismatch) = self.compare(found, &alternative, assumed) else {
                return Ok(());
            };
            if nearest.is_none() && !mismatch.path.is_empty() {
                nearest = Some(mismatch);
            }
        }
        Err(nearest.unwrap_or_else(|| Mismatch::new(found, union, None)))
    }

    fn compare_items<'t>(
        &self,
        items: &[Ty],
        wanted: impl Iterator<Item = &'t Ty>,
        assumed: &mut Assumptions,
    ) -> Assignable {
        for (index, (item, wanted)) in items.iter().zip(wanted).enumerate() {
            self.compare(item, wanted, assumed)
                .map_err(|mismatch| mismatch.inside(&format!("[{index}]")))?;
        }
        Ok(())
    }

    /// A binding must have each wanted name, with an assignable type. It may have more.
    fn compare_bindings(&self, found: &Ty, wanted: &Ty, assumed: &mut Assumptions) -> Assignable {
        let Some(members) = self.scope_of(found) else {
            return Err(Mismatch::new(found, wanted, None));
        };
        for (name, wanted) in &self.required_members(wanted, &members) {
            match members.find(self, name) {
                NameLookup::Present(member) => self
                    .compare(&member, wanted, assumed)
                    .map_err(|mismatch| mismatch.inside(&format!("${name}")))?,
                NameLookup::Unknown => {}
                NameLookup::Absent => {
                    let declared = self.describe(wanted);
                    let reason = format!("lacks `{name}`, which is declared as {declared}");
                    return Err(Mismatch::new(found, wanted, Some(reason)));
                }
            }
        }
        Ok(())
    }

    /// The names and types that `wanted` requires of a binding with these `members`. An interface
    /// is evaluated among those members, so in `{ T: TYPE; zero: T }`, `T` is the binding's own.
    fn required_members(&self, wanted: &Ty, members: &Scope) -> Vec<(Name, Ty)> {
        let mut required = Vec::new();
        match wanted.kind(self) {
            TyKind::Interface(declarations) => {
                for declaration in declarations.iter() {
                    let ty = lazy_member_type(declaration.clone(), members.clone());
                    required.push((declaration.name.clone(), ty));
                }
            }
            TyKind::Record(scope) => {
                for name in scope.known_names().names {
                    if let Some(ty) = scope.find(self, &name).present() {
                        required.push((name, ty));
                    }
                }
            }
            _ => {}
        }
        required
    }

    /// A function must take all that is declared, and give no less. The test is to imagine a call
    /// of it by someone who knows only the declaration, and to check that call and its result.
    fn compare_procs(
        &self,
        found: &Ty,
        found_proc: &ProcTy,
        wanted: &Ty,
        wanted_proc: &ProcTy,
        assumed: &mut Assumptions,
    ) -> Assignable {
        let refuse = |reason: String| Err(Mismatch::new(found, wanted, Some(reason)));
        let (declared_formals, actuals) = self.imagined_actuals(wanted_proc);
        let given = actuals.len();
        let taken = found_proc.remaining_parameters().count();
        if given > taken {
            let reason = format!("is declared to take {given} actuals, but takes {taken}");
            return refuse(reason);
        }
        let scope_type = self.imagined_scope(wanted_proc, &declared_formals);
        let scope = self.scope_of(&scope_type).unwrap_or_else(Scope::open);

        let mut inputs = BoundInputs::default();
        let mut actuals = actuals.iter().cloned();
        for parameter in &found_proc.parameters {
            let name = &parameter.name;
            let accepted = self.parameter_type(parameter, &inputs.names);
            let actual = match parameter.curried.clone().or_else(|| actuals.next()) {
                Some(actual) => NameLookup::Present(actual),
                None => scope.find(self, name),
            };
            if matches!(actual, NameLookup::Absent)
                && !matches!(parameter.fallback, Fallback::Default)
                && !accepted.is_any(self)
            {
                let reason = format!("needs `{name}`, which its declaration does not give it");
                return refuse(reason);
            }
            let actual = actual.or_any();
            self.compare(&actual, &accepted, assumed)
                .map_err(|mismatch| mismatch.inside(&format!("({name})")))?;
            inputs.bind(name, actual);
        }
        if let Some(needs) = &found_proc.needs {
            let needed = self.instantiate(needs, &inputs.names);
            self.compare(&scope_type, &needed, assumed)
                .map_err(|mismatch| mismatch.inside("(...)"))?;
        }

        inputs.names = inputs.names.over(scope.clone());
        let result = self.result_type(found, found_proc, &inputs, "its result", None);
        let declared_result = match &wanted_proc.result {
            Some(result) => self.instantiate(result, &declared_formals.over(scope)),
            None => Ty::any(),
        };
        self.compare(&result, &declared_result, assumed)
            .map_err(|mismatch| mismatch.inside("(…)"))
    }

    /// The same test for the built-in `name`.
    fn compare_builtin(
        &self,
        found: &Ty,
        name: &Name,
        wanted: &Ty,
        wanted_proc: &ProcTy,
        assumed: &mut Assumptions,
    ) -> Assignable {
        let Some(declared_result) = &wanted_proc.result else {
            return Ok(());
        };
        let (formals, actuals) = self.imagined_actuals(wanted_proc);
        let result = self
            .imagine_builtin_call(name, actuals, declared_result)
            .map_err(|fault| {
                let reason = format!("is declared as {}, but {fault}", self.describe(wanted));
                Mismatch::new(found, wanted, Some(reason))
            })?;
        self.compare(
            &result,
            &self.instantiate(declared_result, &formals),
            assumed,
        )
        .map_err(|mismatch| mismatch.inside("(…)"))
    }

    /// An unknown value of the declared type for each formal of `proc`, by name and in order.
    fn imagined_actuals(&self, proc: &ProcTy) -> (Scope, Vec<Ty>) {
        let mut by_name = Scope::default();
        let mut in_order = Vec::new();
        for parameter in proc.remaining_parameters() {
            let wanted = self.parameter_type(parameter, &by_name);
            let actual = self.fresh_instance_of(&wanted, &parameter.name.to_string());
            by_name = Scope::single(parameter.name.clone(), actual.clone()).over(by_name);
            in_order.push(actual);
        }
        (by_name, in_order)
    }

    /// The type of the least scope that a caller of `proc` may have.
    fn imagined_scope(&self, proc: &ProcTy, formals: &Scope) -> Ty {
        match &proc.needs {
            Some(needs) => self.fresh_instance_of(&self.instantiate(needs, formals), ""),
            None => Ty::anonymous(TyKind::Record(Scope::default())),
        }
    }
}

/// Whether `found` may be taken for assignable to `wanted`, given the comparisons in progress.
fn is_assumed(found: &Rc<ResolvedTy>, wanted: &Rc<ResolvedTy>, assumed: &mut Assumptions) -> bool {
    if assumed.pairs.len() > MAX_COMPARISON_DEPTH {
        return true;
    }
    let mut unfoldings = 0;
    for (outer_found, outer_wanted) in &assumed.pairs {
        if Rc::ptr_eq(outer_found, found) && Rc::ptr_eq(outer_wanted, wanted) {
            return true;
        }
        if is_same_declaration(outer_found, found) && is_same_declaration(outer_wanted, wanted) {
            unfoldings += 1;
        }
    }
    if unfoldings >= MAX_UNFOLDINGS && assumed.unfoldings_left > 0 {
        assumed.unfoldings_left -= 1;
        return false;
    }
    unfoldings >= MAX_UNFOLDINGS
}

/// Whether two types were declared by the same piece of text.
fn is_same_declaration(a: &ResolvedTy, b: &ResolvedTy) -> bool {
    match (&a.declared, &b.declared) {
        (Some(a), Some(b)) => a.span == b.span && Arc::ptr_eq(&a.source, &b.source),
        _ => false,
    }
}

fn lazy_member_type(declaration: Declaration, members: Scope) -> Ty {
    Ty::lazy(move |checker| checker.member_type(&declaration, &members).into_ty())
}
