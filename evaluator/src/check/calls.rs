//! Checks a call against the declarations of its function, and finds the type of its result.

use std::rc::Rc;
use std::sync::Arc;

use super::Checker;
use super::declarations::declared_names;
use super::env::TypeEnv;
use super::errors::quote_code;
use super::identity::{NO_ID, ValueId, id_of};
use super::scope::{NameLookup, Scope};
use super::ty::{DependentExpr, Parameter, ProcTy, Ty, TyKind};
use crate::diagnostics::failure::Failure;
use crate::diagnostics::hints::for_standard_name;
use crate::syntax::Span;
use crate::syntax::ast::{ExprKind, Fallback, Form, Lambda};
use crate::values::Name;

/// How deeply calls of functions that compute types may nest before that is an error. It is a
/// round figure, far beyond any type that a person would write, and the manual states it.
const MAX_TYPE_CALL_DEPTH: u32 = 500;
/// How deeply such calls are followed under an IF whose test is not known. Every branch must be
/// followed there, so the work grows exponentially. Beyond this the result is `ANY`, not an error.
const MAX_HYPOTHETICAL_DEPTH: u32 = 2;
/// The longest expression that a message quotes as the name of a function. It is a round figure
/// that leaves room on one line for the rest of the message.
const MAX_QUOTED_CALLEE_BYTES: usize = 60;

/// A call whose list of actuals has a union type is checked for each alternative, if there are no
/// more than this. It is a small round figure, since such calls may nest.
const MAX_ACTUALS_TRIED: usize = 4;

/// Where a call is written.
pub(super) struct CallSyntax<'a> {
    pub env: &'a TypeEnv,
    /// The whole call.
    pub span: Span,
    /// The expression that gives the function.
    pub callee: Span,
    /// The definitions around the call, such as `debug/hello`.
    pub within: &'a str,
}

impl CallSyntax<'_> {
    /// What messages call the function.
    pub(super) fn callee_name(&self) -> String {
        quote_code(self.env, self.callee, MAX_QUOTED_CALLEE_BYTES)
            .unwrap_or_else(|| "the function".into())
    }

    /// What messages call the result, and so its opaque types: `m` in `m = f(x)`, or else `f(…)`.
    fn result_name(&self) -> String {
        let text = &self.env.source.text;
        let before = &text[..self.span.start as usize];
        let after = &text[self.span.end as usize..];
        let is_whole_definition = before.trim_end().ends_with('=')
            && !after.starts_with(['$', '(', '{'])
            && !self.within.is_empty();
        if is_whole_definition {
            let innermost = self.within.rsplit('/').next();
            innermost.unwrap_or(self.within).to_owned()
        } else {
            format!("{}(…)", self.callee_name().trim_matches('`'))
        }
    }
}

/// What a call gives explicitly, under the names of the formals.
struct GivenActuals {
    names: Scope,
    /// Whether the call is written `f{ x = … }`. Only then are type arguments inferred.
    is_by_name: bool,
}

/// All that the declarations of a function can see of one call.
#[derive(Default)]
pub(super) struct BoundInputs {
    /// The formals, and what the function declares that it needs of its caller's scope.
    pub names: Scope,
    /// The same values in order. They decide the identities of the result's opaque types.
    values: Vec<Ty>,
}

impl BoundInputs {
    pub(super) fn bind(&mut self, name: &Name, value: Ty) {
        self.names = Scope::single(name.clone(), value.clone()).over(self.names.clone());
        self.values.push(value);
    }
}

impl Checker<'_> {
    /// The type of the result of applying a value of type `function` to one of type `actual`.
    pub(super) fn apply(&self, function: &Ty, actual: &Ty, call: &CallSyntax) -> Ty {
        if self.is_exact() && matches!(actual.kind(self), TyKind::Union(_)) {
            let actuals = self.alternatives(actual);
            if !actuals.is_empty() && actuals.len() <= MAX_ACTUALS_TRIED {
                return self.union_of(actuals.iter().map(|one| self.apply(function, one, call)));
            }
        }
        match function.kind(self) {
            TyKind::Proc(proc) => self.apply_proc(function, &proc, actual, call),
            TyKind::Builtin(name) => self.apply_builtin(&name, actual, call),
            TyKind::BridgeOperation { bridge, operation } => {
                self.apply_bridge_operation(bridge, &operation, actual, call)
            }
            TyKind::Simple(Form::Any) | TyKind::Never => Ty::any(),
            TyKind::Union(_) => {
                let functions = self.alternatives(function);
                self.union_of(functions.iter().map(|one| self.apply(one, actual, call)))
            }
            _ => {
                self.report_misuse(function, call.env, call.callee, || {
                    let found = self.describe(function);
                    Failure::new(format!("{found} is applied, but it is not a function"))
                });
                Ty::any()
            }
        }
    }

    fn apply_proc(&self, function: &Ty, proc: &Rc<ProcTy>, actual: &Ty, call: &CallSyntax) -> Ty {
        let actuals = self.given_actuals(function, proc, actual, call);
        let mut inputs = self.bind_formals(function, proc, &actuals, call);
        match &proc.needs {
            Some(needs) => self.bind_needs(needs, &mut inputs, call),
            None => self.recheck_body(proc, call.env),
        }
        self.result_type(function, proc, &inputs, &call.result_name(), Some(call.env))
    }

    /// Matches the parts of `actual` with the formals, by position or by name.
    fn given_actuals(
        &self,
        function: &Ty,
        proc: &ProcTy,
        actual: &Ty,
        call: &CallSyntax,
    ) -> GivenActuals {
        let by_position = match actual.kind(self) {
            TyKind::Tuple(items) => items,
            TyKind::List(element) if self.is_exact() && actual.force(self).id != NO_ID => {
                return self.actuals_from_list(proc, &element, call);
            }
            TyKind::Record(names) => {
                self.check_actual_names(proc, actual, &names, call);
                return GivenActuals {
                    names,
                    is_by_name: true,
                };
            }
            // It is not known which formals such an actual gives.
            TyKind::Simple(Form::Any)
            | TyKind::Never
            | TyKind::Union(_)
            | TyKind::List(_)
            | TyKind::Interface(_) => {
                return GivenActuals {
                    names: Scope::open(),
                    is_by_name: false,
                };
            }
            _ => [actual.clone()].into(),
        };
        let given = by_position.len();
        let taken = proc.remaining_parameters().count();
        if given > taken {
            self.report_misuse(function, call.env, call.span, || {
                let callee = call.callee_name();
                let message = format!("{callee} is given {given} actuals, but takes {taken}");
                Failure::new(message)
                    .hint("a list as one actual needs brackets of its own: f((a, b))")
            });
        }
        let formals = proc.remaining_parameters().map(|one| one.name.clone());
        GivenActuals {
            names: Scope::of(formals.zip(by_position.iter().cloned())),
            is_by_name: false,
        }
    }

    /// A list of unknown length gives at least the first formal, and each that has no other source.
    fn actuals_from_list(&self, proc: &ProcTy, element: &Ty, call: &CallSyntax) -> GivenActuals {
        let scope = call.env.whole_scope();
        let is_given = |(index, parameter): &(usize, &Parameter)| {
            *index == 0
                || matches!(parameter.fallback, Fallback::None)
                    && matches!(scope.find(self, &parameter.name), NameLookup::Absent)
        };
        let given = proc.remaining_parameters().enumerate().filter(is_given);
        let names = given.map(|(_, one)| {
            (
                one.name.clone(),
                self.fresh_instance_of(element, "an element"),
            )
        });
        GivenActuals {
            names: Scope::of(names).over(Scope::open()),
            is_by_name: false,
        }
    }

    /// Finds a value for each formal, and checks it against the formal's declaration. The value
    /// comes from the first of these that has one: `curry`, the actuals, the inference of a type
    /// argument, the caller's scope, and the formal's default.
    fn bind_formals(
        &self,
        function: &Ty,
        proc: &ProcTy,
        actuals: &GivenActuals,
        call: &CallSyntax,
    ) -> BoundInputs {
        let mut callers_scope = call.env.whole_scope();
        if call.env.needs.is_some() {
            // A function that declares its needs still passes on all that its own caller has.
            callers_scope = callers_scope.over(Scope::open());
        }
        let mut inputs = BoundInputs::default();
        for (index, parameter) in proc.parameters.iter().enumerate() {
            let name = &parameter.name;
            let wanted = lazy_parameter_type(parameter.clone(), inputs.names.clone());
            let mut found = match &parameter.curried {
                Some(curried) => NameLookup::Present(curried.clone()),
                None => actuals.names.find(self, name),
            };
            if let NameLookup::Absent = found {
                let is_type_argument = matches!(parameter.fallback, Fallback::Inferred(_));
                found = if is_type_argument && actuals.is_by_name {
                    let ty = self.infer_type_argument(proc, index, &inputs.names, &actuals.names);
                    NameLookup::Present(ty)
                } else {
                    callers_scope.find(self, name)
                };
            }
            let value = match found {
                NameLookup::Present(found) => {
                    let subject = name.to_string();
                    self.defer_check_declared(&found, &wanted, &subject, call.env, call.span);
                    found
                }
                NameLookup::Unknown => Ty::any(),
                NameLookup::Absent => self.omitted_actual(function, parameter, &wanted, call),
            };
            inputs.bind(name, value);
        }
        inputs
    }

    /// The type of a formal that nothing gives. That is an error if it has a type and no default.
    fn omitted_actual(
        &self,
        function: &Ty,
        parameter: &Parameter,
        wanted: &Ty,
        call: &CallSyntax,
    ) -> Ty {
        let name = &parameter.name;
        if let Fallback::Default = parameter.fallback {
            self.check_default_is_meant(name, call);
            let id = id_of((function.force(self).id, name));
            return self.instance_of(wanted, id, &name.to_string());
        }
        if let Some(declaration) = &parameter.wanted
            && call.env.reports()
            && !wanted.is_any(self)
        {
            let callee = call.callee_name();
            let message = format!("{callee} needs `{name}`, which is neither given nor in scope");
            let failure =
                Failure::new(message).with(|details| details.hint = for_standard_name(name));
            self.report_in(
                call.env,
                failure,
                &call.env.site(call.span),
                Some(&declaration.site()),
            );
        }
        Ty::any()
    }

    /// Checks the caller's scope against the interface after `...`, and adds the names that the
    /// interface declares to `inputs`.
    fn bind_needs(&self, needs: &DependentExpr, inputs: &mut BoundInputs, call: &CallSyntax) {
        let wanted = self.instantiate(needs, &inputs.names);
        let scope = call.env.whole_scope();
        if let TyKind::Interface(declarations) = wanted.kind(self) {
            let names = declared_names(&declarations);
            for name in &names {
                inputs.values.push(scope.find(self, name).or_any());
            }
            let needed = scope.clone().only(Arc::new(names));
            inputs.names = inputs.names.clone().over(needed);
        }
        let found = Ty::anonymous(TyKind::Record(scope));
        let subject = format!("the scope of {}", call.callee_name());
        self.defer_check_declared(&found, &wanted, &subject, call.env, call.span);
    }

    /// The type of a call's result, which messages call `name`. Its opaque types are the same as
    /// another call's if the function and all the inputs are.
    ///
    /// There is no `caller` if the call is only imagined, in order to compare two function types.
    pub(super) fn result_type(
        &self,
        function: &Ty,
        proc: &ProcTy,
        inputs: &BoundInputs,
        name: &str,
        caller: Option<&TypeEnv>,
    ) -> Ty {
        let Some(result) = &proc.result else {
            return Ty::any();
        };
        let wanted = self.instantiate(result, &inputs.names);
        // A result that is a type, or has types as members, must be the same for equal calls. So
        // those two get an identity from the inputs below, and any other result is new each time.
        let computes_type = match wanted.kind(self) {
            TyKind::Simple(Form::Type) => true,
            TyKind::Interface(_) => false,
            _ => return self.fresh_instance_of(&wanted, name),
        };
        let function_id = function.force(self).id;
        let input_ids = inputs.values.iter().map(|input| self.value_identity(input));
        let id = id_of((function_id, input_ids.collect::<Vec<_>>()));
        match &proc.code {
            Some((lambda, kept)) if computes_type => {
                self.computed_type(lambda, kept.quiet().with(inputs.names.clone()), id, caller)
            }
            _ => self.instance_of(&wanted, id, name),
        }
    }

    /// Evaluates the body of a function whose result is declared as `TYPE`, to learn which type it
    /// gives. `body_env` has its formals, and `id` identifies the call.
    ///
    /// Equal calls share one result. So a function can mention its own call inside a LIST or an
    /// INTERFACE, which are lazy. If it needs that call's result at once, it never ends.
    fn computed_type(
        &self,
        lambda: &Lambda,
        body_env: TypeEnv,
        id: ValueId,
        caller: Option<&TypeEnv>,
    ) -> Ty {
        // The parser wraps the body of a function that declares its result in an `AS`.
        let ExprKind::As(body, ..) = &lambda.body.kind else {
            return Ty::any();
        };
        let depth = caller.map_or(0, |caller| caller.type_call_depth);
        let is_hypothetical = caller.is_some_and(|caller| caller.is_hypothetical);
        let dynamic = if lambda.signature.takes_scope {
            Scope::open()
        } else {
            Scope::default()
        };
        let env = TypeEnv {
            evaluation: id,
            type_call_depth: depth + 1,
            is_hypothetical,
            dynamic,
            ..body_env
        };
        let site = env.site(body.span);
        let body = body.clone();
        let computed = self.memoise(id, move |checker| checker.infer(&body, &env));
        if is_hypothetical && (depth > MAX_HYPOTHETICAL_DEPTH || computed.is_in_progress()) {
            return Ty::any();
        }
        if depth > MAX_TYPE_CALL_DEPTH || computed.is_in_progress() {
            self.give_up(&site);
            return Ty::any();
        }
        computed.force(self);
        computed
    }
}

fn lazy_parameter_type(parameter: Parameter, earlier: Scope) -> Ty {
    Ty::lazy(move |checker| checker.parameter_type(&parameter, &earlier))
}
