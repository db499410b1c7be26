//! Generates random annotated models, some of which have type errors on purpose.
//!
//! `proptest` generates a tree of choices, with one [`ExprPlan`] for each expression, and the text
//! is written from that. The first option of each choice is the simplest. So as `proptest` shrinks
//! the choices, expressions turn into constants, types into `INT`, and mistakes disappear.

use std::fmt;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use self::ModelType::*;
use super::typed_templates::{FOR_ANY, FOR_BOOL, FOR_INT, FOR_LIST, FOR_RECORD, FOR_TEXT};

/// Optional annotations stand between these marks, so that a test can take them out.
const MARKS: [char; 2] = ['⟦', '⟧'];

/// What every model can use: two modules with different opaque types, a polymorphic function, and
/// one that declares what it needs of its caller's scope.
const PRELUDE: &str =
    "Box = INTERFACE { T: TYPE; wrap: PROC(n: INT) -> T, open: PROC(x: T) -> INT };
    box = FUNCTION step⟦: INT⟧⟦ -> Box⟧ IN
      { T = INT, wrap = FUNCTION n⟦: INT⟧ IN plus(n, step), open = FUNCTION x⟦: INT⟧ IN x };
    one = box(1), two = box(2), same = FUNCTION T⟦: TYPE⟧, x⟦: T⟧⟦ -> T⟧ IN x, level = 1;
    deep = FUNCTION ...⟦ INTERFACE { level: INT }⟧⟦ -> INT⟧ IN level";

/// How many levels of expressions nest above the constants. With the odds of a mistake, this
/// decides how many models are sound, which a test keeps between a half and nine tenths.
const DEPTH: u32 = 3;
/// One expression in this many is given a random type in place of the one that is wanted.
const MISTAKE_ODDS: u8 = 25;
/// The most operands that any construct has.
const MAX_OPERANDS: usize = 3;

/// The types of the expressions that are generated.
#[derive(Debug, Clone, PartialEq)]
enum ModelType {
    Int,
    Text,
    Bool,
    /// The opaque type of the module with this name.
    Opaque(&'static str),
    IntOrText,
    List(Box<ModelType>),
    Pair(Box<ModelType>, Box<ModelType>),
    /// A binding with the one member `m`.
    Record(Box<ModelType>),
    Function(Box<ModelType>, Box<ModelType>),
}

const SIMPLE_TYPES: &[ModelType] = &[Int, Text, Bool, Opaque("one"), Opaque("two"), IntOrText];

/// The form of an expression.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Construct {
    // These five make a value of the wanted type directly, each in its own way for an integer.
    Constant,
    Builtin,
    ModuleCall,
    ScopeCall,
    HigherOrder,
    // These pass on a value of any type.
    If,
    Let,
    Apply,
    Select,
    Nth,
    Polymorphic,
    Case,
    As,
    /// One of the [templates](super::typed_templates) for any type.
    Template,
    /// One of those for the wanted type, if it has its own.
    OwnTemplate,
}

/// The constructs to choose from, the simplest first. One that is repeated is more likely.
const CONSTRUCTS: &[Construct] = {
    use Construct::*;
    &[
        Constant,
        Builtin,
        Builtin,
        ModuleCall,
        ScopeCall,
        HigherOrder,
        As,
        Select,
        Nth,
        Polymorphic,
        Let,
        Apply,
        If,
        Case,
        Template,
        Template,
        Template,
        Template,
        OwnTemplate,
        OwnTemplate,
        OwnTemplate,
        OwnTemplate,
        OwnTemplate,
        OwnTemplate,
    ]
};

/// The random choices for one expression. They suit any wanted type, so changing one choice leaves
/// the meaning of the others as it was.
#[derive(Debug, Clone)]
struct ExprPlan {
    construct: Construct,
    /// The type that the expression gets by mistake, if any.
    mistake: Option<ModelType>,
    /// The type of an operand that may have any type, such as the variable of a LET.
    free_type: ModelType,
    /// Whether to use a variable of the right type, if there is one, in place of making a value.
    prefers_variable: bool,
    /// Which template to take, counting round those that there are.
    template: usize,
    /// The plans of the operands. There are none at the lowest level.
    operands: Vec<ExprPlan>,
}

/// The text of a random model, with marks around its optional annotations.
#[derive(Clone)]
pub(super) struct TypedModel(String);

impl TypedModel {
    pub(super) fn fully_annotated(&self) -> String {
        self.annotated(|_| true)
    }

    /// The model with only those annotations that `keeps`, which is given their numbers.
    pub(super) fn annotated(&self, keeps: impl Fn(usize) -> bool) -> String {
        let mut text = String::new();
        for (index, piece) in self.0.split(MARKS).enumerate() {
            let is_annotation = index % 2 == 1;
            if !is_annotation || keeps(index / 2) {
                text += piece;
            }
        }
        text
    }
}

impl fmt::Debug for TypedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Any model. Its one expression is the body of a function with a declared result, so that the
/// checker is strict with it.
pub(super) fn typed_model() -> impl Strategy<Value = TypedModel> {
    (model_type(), plan(DEPTH)).prop_map(|(wanted, plan)| {
        let body = plan.write(&wanted, &[]);
        TypedModel(format!(
            "LET {{ {PRELUDE} }} IN {{FUNCTION⟦ -> {wanted}⟧ IN {body}}}()"
        ))
    })
}

/// A simple type or, four times in ten, one that is made of simple types.
fn model_type() -> impl Strategy<Value = ModelType> {
    (0..10, select(SIMPLE_TYPES), select(SIMPLE_TYPES)).prop_map(|(kind, a, b)| match kind {
        0..6 => a,
        6 => List(a.into()),
        7 => Pair(a.into(), b.into()),
        8 => Record(a.into()),
        _ => Function(a.into(), b.into()),
    })
}

fn plan(depth: u32) -> BoxedStrategy<ExprPlan> {
    let (construct, operands) = if depth == 0 {
        (select(&CONSTRUCTS[..1]), Just(Vec::new()).boxed())
    } else {
        (
            select(CONSTRUCTS),
            vec(plan(depth - 1), MAX_OPERANDS).boxed(),
        )
    };
    let mistake = (1..=MISTAKE_ODDS, model_type())
        .prop_map(|(roll, ty)| (roll == MISTAKE_ODDS).then_some(ty));
    let details = (model_type(), any::<bool>(), 0..10_000_usize);
    (construct, mistake, details, operands)
        .prop_map(
            |(construct, mistake, (free_type, prefers_variable, template), operands)| ExprPlan {
                template,
                construct,
                mistake,
                free_type,
                prefers_variable,
                operands,
            },
        )
        .boxed()
}

impl ExprPlan {
    /// Writes an expression that has the type `wanted`, but for mistakes. The variables `v0`, `v1`
    /// and so on have the types in `scope`.
    fn write(&self, wanted: &ModelType, scope: &[ModelType]) -> String {
        self.write_correctly(self.mistake.as_ref().unwrap_or(wanted), scope)
    }

    /// Like [`ExprPlan::write`], but only the operands may have mistakes.
    fn write_correctly(&self, wanted: &ModelType, scope: &[ModelType]) -> String {
        let operand = |index, ty: &ModelType| self.operand(index, ty, scope);
        // An operand in which a new variable, called `variable`, has the type `bound`.
        let body = |index, bound: &ModelType| self.operand(index, wanted, &with(scope, bound));
        let variable = format!("v{}", scope.len());
        let free = &self.free_type;
        match self.construct {
            Construct::If => format!(
                "{{IF {} THEN {} ELSE {} END}}",
                operand(0, &Bool),
                operand(1, wanted),
                operand(2, wanted)
            ),
            Construct::Let => {
                let value = operand(0, free);
                format!("{{LET {{ {variable} = {value} }} IN {}}}", body(1, free))
            }
            Construct::Apply => {
                let function = Function(free.boxed(), wanted.boxed());
                format!("{}({})", operand(0, &function), operand(1, free))
            }
            Construct::Select => format!("{}$m", operand(0, &Record(wanted.boxed()))),
            Construct::Nth => {
                let pair = Pair(free.boxed(), wanted.boxed());
                format!("nth({}, 1)", operand(0, &pair))
            }
            Construct::Polymorphic => format!("same({wanted}, {})", operand(0, wanted)),
            Construct::Case => format!(
                "{{CASE {} OF {variable}: INT THEN {}, {variable}: TEXT THEN {} END}}",
                operand(0, &IntOrText),
                body(1, &Int),
                body(2, &Text)
            ),
            Construct::As => format!("{{{} AS {wanted}}}", operand(0, wanted)),
            Construct::Template | Construct::OwnTemplate => self.fill_template(wanted, scope),
            _ => match scope.iter().rposition(|ty| ty == wanted) {
                Some(index) if self.prefers_variable => format!("v{index}"),
                _ => self.make_value(wanted, scope),
            },
        }
    }

    /// Writes an expression that makes a new value of the type `wanted`.
    fn make_value(&self, wanted: &ModelType, scope: &[ModelType]) -> String {
        use Construct::{Builtin, Constant, HigherOrder, ModuleCall, ScopeCall};
        let first = |ty: &ModelType| self.operand(0, ty, scope);
        let second = |ty: &ModelType| self.operand(1, ty, scope);
        match (self.construct, wanted) {
            (Constant, Int | IntOrText) => "1".into(),
            (Constant, Text) => "\"t\"".into(),
            (Constant, Bool) => "TRUE".into(),
            (ModuleCall, Int) => format!("one$open({})", first(&Opaque("one"))),
            (ScopeCall, Int) => format!("{{LET {{ level = {} }} IN deep()}}", first(&Int)),
            (HigherOrder, Int) => format!("fold(plus, 0, {})", first(&List(Int.boxed()))),
            (_, Int) => format!("plus({}, length({}))", first(&Int), second(&Text)),
            (_, Text) => format!("concat({}, to-text({}))", first(&Text), second(&IntOrText)),
            (_, Bool) => format!("lt({}, {})", first(&Int), second(&Int)),
            (Builtin, IntOrText) => first(&Text),
            (_, IntOrText) => first(&Int),
            (_, Opaque(module)) => format!("{module}$wrap({})", first(&Int)),
            (Constant | Builtin, List(element)) => format!("cons({}, ())", first(element)),
            (_, List(element)) => {
                let function = first(&Function(self.free_type.boxed(), element.clone()));
                let list = second(&List(self.free_type.boxed()));
                format!("map({function}, {list})")
            }
            (_, Pair(a, b)) => format!("({}, {})", first(a), second(b)),
            (_, Record(member)) => format!("{{ m = {}, spare = 1 }}", first(member)),
            (_, Function(from, to)) => {
                let body = self.operand(0, to, &with(scope, from));
                let formal = format!("v{}", scope.len());
                format!("{{FUNCTION {formal}⟦: {from}⟧⟦ -> {to}⟧ IN {body}}}")
            }
        }
    }

    fn fill_template(&self, wanted: &ModelType, scope: &[ModelType]) -> String {
        let (templates, element) = match wanted {
            _ if self.construct == Construct::Template => (FOR_ANY, wanted),
            Int => (FOR_INT, wanted),
            Text => (FOR_TEXT, wanted),
            Bool => (FOR_BOOL, wanted),
            List(element) => (FOR_LIST, &**element),
            Record(member) => (FOR_RECORD, &**member),
            _ => (FOR_ANY, wanted),
        };
        let mut rest = templates[self.template % templates.len()].chars();
        let mut text = String::new();
        let mut holes = 0..;
        while let Some(character) = rest.next() {
            let mut its_type = || self.read_type(&mut rest, element);
            match character {
                '@' => {
                    let index = holes.next().unwrap_or_default() % MAX_OPERANDS;
                    text += &self.operand(index, &its_type(), scope);
                }
                '#' => text += &its_type().to_string(),
                _ => text.push(character),
            }
        }
        text
    }

    /// Reads a type in the notation of the templates.
    fn read_type(&self, letters: &mut std::str::Chars, element: &ModelType) -> ModelType {
        let letter = letters.next();
        let mut next = || Box::new(self.read_type(letters, element));
        match letter {
            Some('i') => Int,
            Some('t') => Text,
            Some('b') => Bool,
            Some('u') => IntOrText,
            Some('e') => element.clone(),
            Some('x') => self.free_type.clone(),
            Some('L') => List(next()),
            Some('R') => Record(next()),
            Some('P') => Pair(next(), next()),
            Some('F') => Function(next(), next()),
            _ => panic!("no type has the letter {letter:?}"),
        }
    }

    fn operand(&self, index: usize, wanted: &ModelType, scope: &[ModelType]) -> String {
        match self.operands.get(index) {
            Some(plan) => plan.write(wanted, scope),
            // At the lowest level, this plan also serves for the parts of a compound constant.
            None => self.write_correctly(wanted, scope),
        }
    }
}

/// The variables in `scope`, and one more of the type `bound`.
fn with(scope: &[ModelType], bound: &ModelType) -> Vec<ModelType> {
    let mut scope = scope.to_vec();
    scope.push(bound.clone());
    scope
}

impl ModelType {
    fn boxed(&self) -> Box<ModelType> {
        Box::new(self.clone())
    }
}

/// Writes the type as a model declares it.
impl fmt::Display for ModelType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Int => write!(f, "INT"),
            Text => write!(f, "TEXT"),
            Bool => write!(f, "BOOL"),
            Opaque(module) => write!(f, "{module}$T"),
            IntOrText => write!(f, "UNION(INT, TEXT)"),
            List(element) => write!(f, "LIST({element})"),
            Pair(a, b) => write!(f, "TUPLE({a}, {b})"),
            Record(member) => write!(f, "INTERFACE {{ m: {member} }}"),
            Function(from, to) => write!(f, "PROC(p: {from}) -> {to}"),
        }
    }
}
