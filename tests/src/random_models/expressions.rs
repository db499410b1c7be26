//! Writes random expressions of a given type.
//!
//! Most forms are *templates*: model text with holes for further expressions. A hole is `<`, a
//! digit that tells it from the template's other holes, and a letter for its type. The letters are
//! `I`nt, `T`ext, `L`ist, `B`inding and `C`losure, or `=` for the type of the whole template.
//!
//! The odds in this file are round figures, bounded by two tests. Most systems must evaluate, and
//! some system must notice each kind of observation that the function cache is made to forget.

use std::hash::{DefaultHasher, Hash, Hasher};

use fastrand::Rng;

use super::vocabulary::ValueType::{self, *};
use super::vocabulary::{FUNCTIONS, PROBES, VARIABLES};
use super::{ChoiceId, System};

/// Templates that use the language's types. In these, `@` is the declaration of the whole's type.
const TYPED_TEMPLATES: [&str; 8] = [
    "{<0= AS @}",
    "{CASE IF lt(<0I, 2) THEN <1I ELSE <2T END OF i: INT THEN <3=, t: TEXT THEN <4= END}",
    "{REC { down = FUNCTION n IN IF lt(n, 1) THEN value ELSE down(minus(n, 1)), value = <0= }\
     $down(mod(<1I, 3))}",
    "curry(FUNCTION n: INT = 0, v: @ -> @ IN v, { v = <0= })(<1I)",
    "{FUNCTION T: TYPE, v: T -> T IN v}{ v = <0= }",
    "{FUNCTION m: INTERFACE { T: TYPE; v: T, get: PROC(x: T) -> @ } IN m$get(m$v)}\
     ({ T = @, v = <0=, get = FUNCTION x IN x } \
     AS INTERFACE { T: TYPE; v: T, get: PROC(x: T) -> @ })",
    "{<0= WHERE {<1B}}",
    "{{FUNCTION n ... IN <0=} AS PROC(n: INT, ...) -> @}(<1I)",
];
/// A template that may call `error`, and then recovers.
const RECOVERY_TEMPLATE: &str =
    "{{IF lt(<0I, 1) THEN error(<1T) ELSE <2= END} BUT why IN LET { t = why } IN <3=}";
/// A template that looks at bindings without reading their values.
const INSPECTION_TEMPLATE: &str =
    "{ t = type-of(<0B), i = IF defined(<1B, \"t\") THEN 1 ELSE 2 END, d = <2B }";

/// Templates that only a scaled system has. They hand a value down a recursion, along a fold,
/// through a chain of functions and along a shared structure, `#` times.
const REPEATING_TEMPLATES: [&str; 5] = [
    "{REC { down = FUNCTION n, v IN IF lt(n, 1) THEN v ELSE down(minus(n, 1), v) }$down(#, <0=)}",
    "fold(FUNCTION v, n IN v, <0=, range(0, #))",
    "fold(FUNCTION g, n IN FUNCTION v IN g(v), FUNCTION v IN v, range(0, #))(<0=)",
    "fold(FUNCTION s, n IN { v = s$v, left = s, right = s }, { v = <0= }, range(0, #))$left$right$v",
    "{LET { v = <0= } IN nth(reverse(filter(FUNCTION p IN ne(type-of(p$v), \"\"), \
     map(FUNCTION n IN { v = v }, range(0, #)))), 0)$v}",
];

/// Above this depth, which only scaled systems reach, one part of an expression is deep and the
/// others are shallow. The text would otherwise grow exponentially.
const MAX_BUSHY_DEPTH: usize = 5;

/// Where an expression is being written, and what it may use there.
#[derive(Clone, Copy)]
pub(super) struct ExprContext {
    pub id: ChoiceId,
    /// How many more levels of expressions may nest.
    pub depth: usize,
    /// How many of the [`FUNCTIONS`], from the first, may be called.
    pub callable: usize,
    /// The variables that are sure to be bound, if not all are. That is so inside a function
    /// without `...`.
    pub bound: Option<&'static [&'static str]>,
}

impl ExprContext {
    /// Like [`ExprContext::child`], for one of several parts, of which one `is_deep`.
    fn part(self, which: impl Hash, is_deep: bool) -> ExprContext {
        let mut part = self.child(which);
        if self.depth > MAX_BUSHY_DEPTH && !is_deep {
            part.depth = 2;
        }
        part
    }

    /// The context of a part of this expression. `which` tells it from the other parts.
    pub(super) fn child(self, which: impl Hash) -> ExprContext {
        ExprContext {
            id: hash((self.id, which)),
            depth: self.depth.saturating_sub(1),
            ..self
        }
    }
}

fn hash(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Writes the text of one state of a system, and notes what could be edited or pruned in it.
pub(super) struct ModelWriter<'a> {
    system: &'a System,
    pub choices: Vec<ChoiceId>,
    pub expressions: Vec<ChoiceId>,
}

impl ModelWriter<'_> {
    pub(super) fn new(system: &System) -> ModelWriter<'_> {
        ModelWriter {
            system,
            choices: Vec::new(),
            expressions: Vec::new(),
        }
    }

    /// The random generator for the choice at `context`. It gives the same numbers in every state
    /// of the system, until that choice is edited.
    pub(super) fn choose(&mut self, context: ExprContext) -> Rng {
        self.choices.push(context.id);
        let edits = self.system.edits.get(&context.id);
        Rng::with_seed(hash((self.system.seed, context.id, edits)))
    }

    /// Writes `name = value`, for a variable or a function.
    pub(super) fn definition(&mut self, name: &str, context: ExprContext) -> String {
        format!("{name} = {}", self.value_for(name, context))
    }

    /// Writes a value of the type that `name` always has.
    fn value_for(&mut self, name: &str, context: ExprContext) -> String {
        if let Some((_, ty)) = VARIABLES.iter().find(|(known, _)| *known == name) {
            return self.expression(*ty, context);
        }
        let index = FUNCTIONS.iter().position(|function| function.name == name);
        let index = index.expect("a known name");
        let function = &FUNCTIONS[index];
        let takes_scope = self.choose(context).u8(..6) > 0 && context.bound.is_none();
        let mut body = context.child("body");
        if takes_scope {
            body.callable = index;
        } else {
            body.callable = 0;
            body.bound = Some(function.formals);
        }
        let formals = function.formals.join(", ");
        let dots = if takes_scope { " ..." } else { "" };
        let body = self.expression(function.result, body);
        format!("FUNCTION {formals}{dots} IN {body}")
    }

    /// Writes an expression that is most often a call, since calls are what the cache stores.
    pub(super) fn call_or_expression(&mut self, ty: ValueType, context: ExprContext) -> String {
        if self.system.pruned.contains(&context.id) {
            return ty.simplest_value().into();
        }
        self.expressions.push(context.id);
        if let Some(call) = self.call(ty, context.child("call"))
            && self.choose(context.child("which")).u8(..4) > 0
        {
            return call;
        }
        self.expression(ty, context)
    }

    /// Writes a call, by name or by position, if some function with this result may be called.
    fn call(&mut self, result: ValueType, context: ExprContext) -> Option<String> {
        let mut rng = self.choose(context);
        let suitable: Vec<_> = FUNCTIONS[..context.callable]
            .iter()
            .filter(|function| function.result == result)
            .collect();
        let function = rng.choice(suitable)?;
        // The formals that are left over come from the scope.
        let given = &function.formals[..rng.usize(..=function.formals.len())];
        let is_by_name = rng.bool();
        let mut actuals = Vec::new();
        for formal in given {
            actuals.push(if is_by_name {
                self.definition(formal, context.child(formal))
            } else {
                self.value_for(formal, context.child(formal))
            });
        }
        let name = function.name;
        let actuals = actuals.join(", ");
        Some(if is_by_name {
            format!("{name}{{ {actuals} }}")
        } else {
            format!("{name}({actuals})")
        })
    }

    /// Writes an expression of any form.
    fn expression(&mut self, ty: ValueType, context: ExprContext) -> String {
        if self.system.pruned.contains(&context.id) {
            return ty.simplest_value().into();
        }
        self.expressions.push(context.id);
        let mut rng = self.choose(context);
        let scale = self.system.scale;
        let form = match context.depth {
            0 => 0,
            1..=MAX_BUSHY_DEPTH => rng.u8(..18),
            _ if rng.u8(..4) == 0 => {
                let template = REPEATING_TEMPLATES[rng.usize(..REPEATING_TEMPLATES.len())];
                let times = rng.usize(2..=40 * scale).to_string();
                return self.fill(&template.replace('#', &times), ty, context);
            }
            _ => rng.u8(4..18),
        };
        if (1..=3).contains(&form)
            && let Some(call) = self.call(ty, context.child("call"))
        {
            return call;
        }
        let own_name = rng.choice(variables_of(ty)).expect("each type has a name");
        let (any_name, _) = VARIABLES[rng.usize(..VARIABLES.len())];
        let template = match (form, ty) {
            // These forms suit every type.
            (0..=3, _) => return leaf(ty, context, scale, &mut rng),
            (4, _) if rng.bool() => "{IF lt(<0I, <1I) THEN <2= ELSE <3= END}".into(),
            (4, _) => "{IF eq(NIL, <0B) THEN <2= ELSE <3= END}".into(),
            (5, _) => {
                let names = self.record(context.part("let", false), &mut rng);
                format!("{{LET {names} IN <0=}}")
            }
            (6, _) => "{LET <0B IN <1=}".into(),
            (7, _) => format!(
                "{{LET {{ x = <0B }} IN \
                 IF defined(x, \"{own_name}\") THEN x${own_name} ELSE <1= END}}"
            ),
            (15, _) => RECOVERY_TEMPLATE.into(),
            (16, _) => {
                let template = TYPED_TEMPLATES[rng.usize(..TYPED_TEMPLATES.len())];
                template.replace('@', ty.declaration())
            }

            // The other numbers mean something else for each type.
            (8, Int) => "mod(plus(<0I, times(3, <1I)), 1000)".into(),
            (9, Int) => "length(<0T)".into(),
            (10, Int) => "length(names(<0B))".into(),
            (11, Int) => "length(type-of(<0B))".into(),
            (12, Int) => "fold(plus, 0, <0L)".into(),
            (_, Int) => "<0C(<1I)".into(),
            (8, Text) => "concat(<0T, <1T)".into(),
            (9, Text) => "to-text(<0I)".into(),
            (10, Text) => "to-json(path-of(<0T))".into(),
            (11, Text) => ["executable(<0T)", "file(\"a.h\", <0T)"][rng.usize(..2)].into(),
            (_, Text) => return self.tool_run(context, &mut rng),
            (8..=10, List) => format!("(<0I, <1I{})", ", 1, 2".repeat(scale - 1)),
            (_, List) => "map(<0C, <1L)".into(),
            (8, Binding) => "merge(<0B, <1B)".into(),
            (9, Binding) => "override(<0B, <1B)".into(),
            (10, Binding) => {
                let builtin = ["only", "without"][rng.usize(..2)];
                format!("{builtin}(<0B, (\"{any_name}\", \"d\"))")
            }
            (11, Binding) => INSPECTION_TEMPLATE.into(),
            (_, Binding) => return self.record(context, &mut rng),
            (_, Closure) => "{LET { kept = <0I } IN FUNCTION n IN mod(plus(n, kept), 1000)}".into(),
        };
        self.fill(&template, ty, context)
    }

    /// Puts an expression into each hole of `template`, which as a whole has the type `whole`.
    fn fill(&mut self, template: &str, whole: ValueType, context: ExprContext) -> String {
        let mut pieces = template.split('<');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        let deep_hole = template.matches('<').count() - 1;
        for (index, piece) in pieces.enumerate() {
            let (hole, rest) = piece.split_at(2);
            let ty = match &hole[1..] {
                "I" => Int,
                "T" => Text,
                "L" => List,
                "B" => Binding,
                "C" => Closure,
                "=" => whole,
                letter => panic!("no type has the letter {letter}"),
            };
            text += &self.expression(ty, context.part(hole, index == deep_hole));
            text += rest;
        }
        text
    }

    /// Writes a binding of one to four names, in braces.
    fn record(&mut self, context: ExprContext, rng: &mut Rng) -> String {
        let variables = VARIABLES.iter().map(|(name, _)| *name);
        let functions = FUNCTIONS[..context.callable].iter().map(|one| one.name);
        let names = rng.choose_multiple(variables.chain(functions), 4);
        let mut parts = Vec::new();
        for number in 1..self.system.scale {
            parts.push(format!(
                "n{number} = {number}, m{number} = (), t{number} = \"\", b{number} = NIL"
            ));
        }
        for (index, name) in names[..rng.usize(1..=4)].iter().enumerate() {
            parts.push(match rng.u8(..12) {
                0 if context.bound.is_none() => format!("{name} = ERR"),
                _ => self.definition(name, context.part(name, index == 0)),
            });
        }
        // After `;` a part sees those before it, and after `,` it does not.
        let separator = if context.id.is_multiple_of(2) {
            ", "
        } else {
            "; "
        };
        format!("{{ {} }}", parts.join(separator))
    }

    /// Writes a run of a tool that looks at a few files, and gives what it printed.
    fn tool_run(&mut self, context: ExprContext, rng: &mut Rng) -> String {
        let mut script = rng.choose_multiple(PROBES, 2);
        let variant = rng.u8(..3);
        if variant == 1 {
            script.push("ls");
        }
        let files = if variant == 0 && context.bound.is_none() {
            "{FUNCTION ... IN caller-scope()}()".into()
        } else {
            self.expression(Binding, context.child("files"))
        };
        let script = script.join("; ");
        let tools = self.system.tools;
        format!(
            "bridge(\"tool\")$Run{{ \
             command = (\"sh\", \"-c\", \"exec 2>/dev/null; {script}; true\"), \
             tools = {tools}, files = {files} }}$stdout"
        )
    }
}

fn variables_of(ty: ValueType) -> Vec<&'static str> {
    let of_type = VARIABLES.iter().filter(|(_, its_type)| *its_type == ty);
    of_type.map(|(name, _)| *name).collect()
}

/// Writes an expression without holes. It is most often a variable, if any is bound.
fn leaf(ty: ValueType, context: ExprContext, scale: usize, rng: &mut Rng) -> String {
    let mut variables = variables_of(ty);
    if let Some(bound) = context.bound {
        variables.retain(|name| bound.contains(name));
    }
    if let Some(name) = rng.choice(variables)
        && rng.u8(..6) > 0
    {
        return name.into();
    }
    match ty {
        Int if rng.bool() => rng.u8(..4).to_string(),
        Int => "{FUNCTION ... IN IF defined(caller-scope(), \"u\") THEN 1 ELSE 2}()".into(),
        Text => format!("\"{}\"", "y".repeat(rng.usize(..3))),
        List => format!("range(0, {})", usize::from(rng.u8(..4)) * scale),
        Binding => {
            let bindings = [
                "NIL",
                "without({ i = 1 }, \"i\")",
                "{ i = 1 }",
                "{ t = \"z\" }",
            ];
            bindings[rng.usize(..bindings.len())].into()
        }
        Closure => format!("{{FUNCTION n IN plus(n, {})}}", rng.u8(..3)),
    }
}
