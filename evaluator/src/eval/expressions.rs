//! Gives each kind of expression its value.
//!
//! [`eval`] computes only the outermost layer of a value. The items of a list, the values of a
//! binding and the actuals of a call go through [`delay`], and are computed when they are needed.

use std::sync::Arc;

use crate::builtins;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::diagnostics::hints;
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::stack::with_stack_space;
use crate::syntax::Span;
use crate::syntax::ast::{Arm, BlockPart, Expr, ExprKind, Form, Lambda, Sealing};
use crate::types::{self, Cast, Interface, Type};
use crate::values::{
    Binding, Closure, Code, Function, Identity, Lazy, List, Name, Origin, Text, Thunk, Value,
};

/// A written list with fewer items than this is made at once, with lazy items, which saves a lazy
/// value of its own. The round figure takes in the actuals of nearly any call, and leaves out long
/// lists that may never be used.
const MIN_DELAYED_LIST_ITEMS: usize = 8;

/// Evaluates `expr`. A failure that has no site yet gets that of `expr`, so each failure points at
/// the innermost expression around it.
pub(crate) fn eval(cx: &Cx, expr: &Expr, env: &Env) -> Eval<Value> {
    match cx.session().inspector.get() {
        None => eval_form(cx, expr, env),
        Some(inspector) => inspector.around(cx, expr, env, &|| eval_form(cx, expr, env)),
    }
}

fn eval_form(cx: &Cx, expr: &Expr, env: &Env) -> Eval<Value> {
    let value = with_stack_space(|| match &expr.kind {
        ExprKind::Variable(name) => variable(cx, name, env, expr.span),
        ExprKind::Int(int) => Ok(Value::Int(*int)),
        ExprKind::Text(text) => Ok(Value::Text(Text::new(text.clone()))),
        ExprKind::List(items) => Ok(Value::List(delay_all(items, env))),
        ExprKind::Block(groups) => block(cx, groups, env),
        ExprKind::Let(binding, body) => let_in(cx, binding, body, env),
        ExprKind::If(arms, otherwise) => {
            for (test, branch) in arms {
                if condition(cx, test, env)? {
                    return eval(cx, branch, env);
                }
            }
            eval(cx, otherwise, env)
        }
        ExprKind::Function(lambda) => Ok(closure(lambda, env, expr.span)),
        ExprKind::Select(operand, name, span) => selection(cx, operand, name, *span, env),
        ExprKind::Apply {
            function,
            actual,
            within,
        } => application(cx, function, actual, within, env, expr.span),
        ExprKind::Type(form, parts) => Ok(written_type(*form, delay_all(parts, env))),
        ExprKind::Interface(groups) => {
            Ok(Type::Interface(Interface::written(cx, groups, env)?).into_value())
        }
        ExprKind::Proc(proc) => Ok(Type::of_proc(proc, env).into_value()),
        ExprKind::As(value, wanted, sealing) => seal(cx, value, wanted, sealing, env),
        ExprKind::Rec(parts) => Ok(Value::Binding(recursive_binding(cx, parts, env))),
        ExprKind::Case(value, arms) => case(cx, eval(cx, value, env)?, arms, env),
        ExprKind::But(value, name, otherwise) => but(cx, value, name.as_ref(), otherwise, env),
        ExprKind::Wrapper(wrapper) => wrapper.evaluate(cx, env, expr.span),
    });
    value.map_err(|halt| halt.at(env, expr.span))
}

/// Evaluates `expr`, whose value must be a type.
pub(crate) fn type_of(cx: &Cx, expr: &Expr, env: &Env) -> Eval<Type> {
    Type::of(cx, &eval(cx, expr, env)?).map_err(|halt| halt.at(env, expr.span))
}

/// Returns the value of `name` in `binding`, or a failure that suggests what was meant.
pub(crate) fn select(cx: &Cx, binding: &Binding, name: &Name) -> Eval<Value> {
    binding
        .value(cx, name)?
        .ok_or_else(|| hints::no_such_name(cx, name, binding).into())
}

/// Returns `expr` as a lazy value. A literal is made at once, so that it need not keep `env`.
fn delay(expr: &Arc<Expr>, env: &Env) -> Thunk {
    match &expr.kind {
        ExprKind::Int(int) => Thunk::ready(Value::Int(*int)),
        ExprKind::Text(text) => Thunk::ready(Value::Text(Text::new(text.clone()))),
        ExprKind::List(items) if is_made_at_once(expr) => {
            with_stack_space(|| Thunk::ready(Value::List(delay_all(items, env))))
        }
        _ => {
            let expr = expr.clone();
            let env = env.clone();
            Thunk::new(move |cx| eval(cx, &expr, &env))
        }
    }
}

/// Whether [`delay`] makes the value of `expr` without ever passing it to [`eval`].
pub(crate) fn is_made_at_once(expr: &Expr) -> bool {
    match &expr.kind {
        ExprKind::Int(_) | ExprKind::Text(_) => true,
        ExprKind::List(items) => items.len() < MIN_DELAYED_LIST_ITEMS,
        _ => false,
    }
}

fn delay_all(items: &[Arc<Expr>], env: &Env) -> List {
    items.iter().map(|item| delay(item, env)).collect()
}

/// Looks `name` up in the static scope, then among the built-ins, then in the dynamic scope. A
/// static `ERR` lets the later two show through, and is the value only if neither has the name.
fn variable(cx: &Cx, name: &Name, env: &Env, span: Span) -> Eval<Value> {
    let is_static_err = match env.statics.value(cx, name)? {
        Some(Value::Err) => true,
        Some(value) => {
            cx.took_from_static_scope(name, env, span)?;
            return Ok(value);
        }
        None => false,
    };
    if let Some(builtin) = builtins::named(name) {
        return Ok(builtin);
    }
    match env.dynamic.value(cx, name)? {
        Some(value) => {
            cx.took_from_scope(name, &env.dynamic, env, span)?;
            Ok(value)
        }
        None if is_static_err => Ok(Value::Err),
        None => Err(hints::unbound(cx, name, env).into()),
    }
}

/// Evaluates `{ a, b; c }`, in which each group sees the groups before it, and lies over them.
fn block(cx: &Cx, groups: &[Vec<BlockPart>], env: &Env) -> Eval<Value> {
    if let Some(value) = grouped(groups) {
        return eval(cx, value, env);
    }
    let Some((first, rest)) = groups.split_first() else {
        return Ok(Value::List(List::default()));
    };
    let mut whole = group(cx, first, env)?;
    for parts in rest {
        let next = group(cx, parts, &env.extended(whole.clone()))?;
        whole = next.over(whole);
    }
    Ok(Value::Binding(whole))
}

/// Returns the one expression in `{ x }`. Such braces only group it, so it need not be a binding.
pub(crate) fn grouped(groups: &[Vec<BlockPart>]) -> Option<&Expr> {
    match groups {
        [group] if let [BlockPart { name: None, value }] = &group[..] => Some(value),
        _ => None,
    }
}

/// Evaluates the parts between two semicolons. Neighbouring parts with names make one layer, and
/// each part without a name is a layer of its own. Those are evaluated in parallel.
fn group(cx: &Cx, parts: &[BlockPart], env: &Env) -> Eval<Binding> {
    let mut layers = Vec::new();
    for chunk in parts.chunk_by(|a, b| a.name.is_some() && b.name.is_some()) {
        layers.push(match chunk {
            [BlockPart { name: None, value }] => unnamed_part(value.clone(), env.clone()),
            named => Lazy::ready(named_parts(named, env)),
        });
    }
    Ok(Binding::overriding(cx.force_all(&layers)?))
}

/// Returns the binding of those `parts` that have names, without evaluating them.
pub(crate) fn named_parts(parts: &[BlockPart], env: &Env) -> Binding {
    Binding::written(parts.iter().filter_map(|part| {
        let (name, span) = part.name.as_ref()?;
        Some((name.clone(), delay(&part.value, env), Some(env.site(*span))))
    }))
}

fn unnamed_part(expr: Arc<Expr>, env: Env) -> Lazy<Binding> {
    Lazy::new(move |cx| {
        let value = eval(cx, &expr, &env)?;
        let binding = value.as_binding().ok_or_else(|| {
            let found = value.describe();
            let message = format!("a part without a name must be a binding, not {found}");
            let failure =
                Failure::new(message).hint("write name = value; a list goes in round brackets");
            Halt::from(failure).at(&env, expr.span)
        })?;
        Ok(with_origin(cx, binding, &expr, &env))
    })
}

/// Has the names of `binding` remember that they came through `expr`, unless it spells them out.
pub(crate) fn with_origin(cx: &Cx, binding: Binding, expr: &Expr, env: &Env) -> Binding {
    let is_computed = match &expr.kind {
        ExprKind::Block(groups) => grouped(groups).is_some(),
        ExprKind::Rec(_) => false,
        _ => true,
    };
    if is_computed && cx.tracks_origins() {
        return binding.brought_by(env.site(expr.span));
    }
    binding
}

/// Evaluates `REC { … }`, whose values see the binding that they are part of.
pub(crate) fn recursive_binding(cx: &Cx, parts: &[BlockPart], env: &Env) -> Binding {
    let cycles = &cx.session().cycles;
    cycles.recursive_binding(|whole| named_parts(parts, &env.extended(whole)))
}

fn let_in(cx: &Cx, binding: &Expr, body: &Expr, env: &Env) -> Eval<Value> {
    let names = eval(cx, binding, env)?
        .to_binding("LET")
        .map_err(|halt| halt.at(env, binding.span))?;
    eval(
        cx,
        body,
        &env.extended(with_origin(cx, names, binding, env)),
    )
}

/// Evaluates the test of an `IF`.
fn condition(cx: &Cx, test: &Expr, env: &Env) -> Eval<bool> {
    eval(cx, test, env)?
        .to_bool("IF")
        .map_err(|halt| halt.at(env, test.span))
}

/// Evaluates `FUNCTION … IN …`. The closure keeps only the names that its code may use.
fn closure(lambda: &Arc<Lambda>, env: &Env, span: Span) -> Value {
    let kept = env.statics.clone().only(lambda.kept.clone());
    let model = env.frame.model.clone();
    // Within a call, what a closure keeps may come from the caller, so no UID covers it.
    let defining_model = match env.frame.caller {
        None => model.uid,
        Some(_) => None,
    };
    let identity = defining_model.map(|model| Identity {
        origin: Origin {
            model,
            position: span.start,
        },
        kept: Lazy::ready(kept.clone()),
    });
    let code = Code {
        lambda: lambda.clone(),
        model,
    };
    Value::Function(Function::Closure(Arc::new(Closure {
        signature: lambda.signature.clone(),
        kept,
        code: Lazy::ready(code),
        defining_model,
        identity: Lazy::ready(identity),
    })))
}

/// Evaluates `operand$name`, where the operand is a binding or an interface.
fn selection(cx: &Cx, operand: &Expr, name: &Name, name_span: Span, env: &Env) -> Eval<Value> {
    let value = eval(cx, operand, env)?;
    let selected = if let Value::Type(..) = value {
        Interface::of(cx, &value)?.constant(cx, name, env)
    } else {
        let binding = value
            .to_binding("`$`")
            .map_err(|halt| halt.at(env, operand.span))?;
        select(cx, &binding, name)
    };
    selected.map_err(|halt| halt.at(env, name_span))
}

/// Evaluates `function actual`, which lies at `span` in the definitions `within`.
fn application(
    cx: &Cx,
    function: &Expr,
    actual: &Arc<Expr>,
    within: &Arc<str>,
    env: &Env,
    span: Span,
) -> Eval<Value> {
    let callee = match eval(cx, function, env)? {
        Value::Function(callee) => callee,
        other => return Err(hints::not_a_function(&other, actual, env).into()),
    };
    let caller = Caller {
        env: env.clone(),
        span,
        callee: function.span,
        within: within.clone(),
    };
    apply(cx, &callee, delay(actual, env), &caller)
}

/// Returns the value of a type such as `INT` or `LIST(TEXT)`.
fn written_type(form: Form, parts: List) -> Value {
    let written = match form {
        Form::List => Type::List(parts[0].clone()),
        Form::Tuple => Type::Tuple(parts),
        Form::Union => Type::Union(parts),
        simple => Type::Simple(simple),
    };
    written.into_value()
}

/// Evaluates `value AS wanted`. A type that this hides gets an identity, which is made from the
/// expression's code and from the inputs that it is evaluated with.
fn seal(cx: &Cx, value: &Expr, wanted: &Expr, sealing: &Sealing, env: &Env) -> Eval<Value> {
    let inputs = match env.frame.caller {
        // At the top level the model's UID covers all the inputs, so none need be evaluated. It
        // goes under the empty name, which no input has.
        None => {
            let uid = env.frame.model.uid;
            Binding::record(uid.map(|uid| ("".into(), Thunk::ready(Value::text(uid.to_string())))))
        }
        // `SOURCES` counts among the inputs of all code, but would make any edit a new type.
        Some(_) => env
            .whole_scope()
            .only(sealing.inputs.clone())
            .without(Arc::new(["SOURCES".into()].into())),
    };
    let identity = types::type_identity(Some(sealing.site), inputs);
    let cast = Cast::hiding(&sealing.subject, identity, env, wanted.span);
    cast.apply(cx, eval(cx, value, env)?, &type_of(cx, wanted, env)?)
}

/// Evaluates the first arm of a `CASE` whose type `value` has.
fn case(cx: &Cx, value: Value, arms: &[Arm], env: &Env) -> Eval<Value> {
    for Arm { name, wanted, body } in arms {
        if types::has_type(cx, &value, &type_of(cx, wanted, env)?, env)? {
            let bound = Binding::record([(name.clone(), Thunk::ready(value))]);
            return eval(cx, body, &env.extended(bound));
        }
    }
    let failure = Failure::new(format!("no arm of this CASE takes {}", value.describe()));
    Err(failure.hint("an arm of type ANY takes the rest").into())
}

/// Evaluates `value BUT otherwise`. It catches only what `error` raises, and binds the message to
/// `name` if there is one.
fn but(cx: &Cx, value: &Expr, name: Option<&Name>, otherwise: &Expr, env: &Env) -> Eval<Value> {
    let outcome = cx.catch(|| eval(cx, value, env));
    let Err(Halt::Failed(Failure(details))) = &outcome else {
        return outcome;
    };
    let Some(message) = &details.raised else {
        return outcome;
    };
    if let Some(call) = &env.frame.recorded {
        call.note_caught_failure();
    }
    let bound = name.map(|name| (name.clone(), Thunk::ready(Value::text(message))));
    eval(cx, otherwise, &env.extended(Binding::record(bound)))
}
