//! Random systems of models, and random edits to them, for testing the caches against no cache.
//!
//! Each name has one type and each function one signature, so most systems evaluate. A function calls
//! only those before it in [`FUNCTIONS`], so all of them end. Every expression draws on a seed of its
//! own, and an edit changes one seed.

use std::collections::BTreeMap;
use std::fs;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use fastrand::Rng;

#[derive(Clone, Copy, PartialEq)]
enum Type {
    Int,
    Text,
    List,
    Binding,
    /// From an int to an int.
    Closure,
}
use Type::*;

impl Type {
    fn declared(self) -> &'static str {
        match self {
            Int => "INT",
            Text => "TEXT",
            List => "LIST(INT)",
            // An interface would drop its names.
            Binding => "ANY",
            Closure => "{PROC(n: INT) -> INT}",
        }
    }
}

const VARIABLES: [(&str, Type); 9] = [
    ("i", Int),
    ("j", Int),
    ("t", Text),
    ("a.h", Text),
    ("b.h", Text),
    ("l", List),
    ("b", Binding),
    ("d", Binding),
    ("k", Closure),
];
const FUNCTIONS: [(&str, &[&str], Type); 6] = [
    ("f0", &["i"], Int),
    ("f1", &["t", "b"], Text),
    ("f2", &["j"], Closure),
    ("f3", &["b", "i"], Binding),
    ("f4", &["k", "l"], Int),
    ("f5", &[], Binding),
];
/// What a tool's script is made of. Each prints what it finds, and a tool that knows no shell can imitate it.
const PROBES: [&str; 5] = [
    "cat a.h",
    "cat b.h",
    "cat t",
    "cat d/a.h",
    "test -x a.h && echo x",
];
/// Templates, in which `@` is the type of the whole.
const TYPED_FORMS: [&str; 8] = [
    "{<0= AS @}",
    "{CASE IF lt(<0I, 2) THEN <1I ELSE <2T END OF i: INT THEN <3=, t: TEXT THEN <4= END}",
    "{REC { down = FUNCTION n IN IF lt(n, 1) THEN value ELSE down(minus(n, 1)), value = <0= }$down(mod(<1I, 3))}",
    "curry(FUNCTION n: INT = 0, v: @ -> @ IN v, { v = <0= })(<1I)",
    "{FUNCTION T: TYPE, v: T -> T IN v}{ v = <0= }",
    "{FUNCTION m: INTERFACE { T: TYPE; v: T, get: PROC(x: T) -> @ } IN m$get(m$v)}\
     ({ T = @, v = <0=, get = FUNCTION x IN x } AS INTERFACE { T: TYPE; v: T, get: PROC(x: T) -> @ })",
    "{<0= WHERE {<1B}}",
    "{{FUNCTION n ... IN <0=} AS PROC(n: INT, ...) -> @}(<1I)",
];
const FILES: [&str; 6] = ["a.h", "b.h", "d/a.h", "d/t", "d/d/b.h", "lib/b.h"];
/// The first two and the last are named in DIRECTORY sections.
const OPTIONAL_FILES: std::ops::Range<usize> = 2..5;
const RESULTS: [(&str, Type); 5] = [
    ("r0", Int),
    ("r1", Text),
    ("r2", Binding),
    ("r3", Binding),
    ("r4", Text),
];

/// One state of a system.
#[derive(Clone)]
pub struct System {
    seed: u64,
    /// The model text that gives `tools`, and the IMPORT section that it needs.
    tools: (&'static str, &'static str),
    /// How often each choice has been made anew.
    edits: BTreeMap<u64, u64>,
    /// The part of the result that is wanted, if not all.
    pub target: Option<&'static str>,
}

/// Where an expression is being written.
#[derive(Clone, Copy)]
struct Spot {
    id: u64,
    depth: usize,
    /// How many of the functions it may call.
    rank: usize,
    /// Inside a function without `...`, only these variables are sure to be bound.
    only: Option<&'static [&'static str]>,
}

impl Spot {
    fn child(self, which: impl Hash) -> Spot {
        Spot {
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

struct Writer<'a> {
    system: &'a System,
    choices: Vec<u64>,
}

impl System {
    pub fn new(seed: u64, tools: (&'static str, &'static str)) -> System {
        System {
            seed,
            tools,
            edits: BTreeMap::new(),
            target: None,
        }
    }

    /// This state, then `count` more. Each is a small edit of the one before, or an earlier one again.
    pub fn history(self, count: usize) -> Vec<System> {
        let mut rng = Rng::with_seed(self.seed);
        let mut states = vec![self];
        for _ in 0..count {
            let mut next = states[if rng.u8(..6) == 0 {
                rng.usize(..states.len())
            } else {
                states.len() - 1
            }]
            .clone();
            let choices = next.render().1;
            // The files and the top of the root model come first, and matter most often.
            for _ in 0..rng.usize(1..4) {
                let among = [FILES.len() * 2 + 2, 60, choices.len()][rng.usize(..3)];
                *next
                    .edits
                    .entry(choices[rng.usize(..among.min(choices.len()))])
                    .or_default() += 1;
            }
            next.target = RESULTS
                .get(rng.usize(..RESULTS.len() * 3))
                .map(|result| result.0);
            states.push(next);
        }
        states
    }

    /// Makes `directory` hold this state, and nothing else.
    pub fn write(&self, directory: &Path) {
        let _ = fs::remove_dir_all(directory);
        fs::create_dir_all(directory.join("d/d"))
            .and(fs::create_dir_all(directory.join("lib")))
            .unwrap();
        for (path, (text, mode)) in self.render().0 {
            fs::write(directory.join(path), text).unwrap();
            fs::set_permissions(directory.join(path), fs::Permissions::from_mode(mode)).unwrap();
        }
    }

    /// The models, for a failed test to show.
    pub fn models(&self) -> String {
        let files = self.render().0;
        format!("{}\n{}", files["build.ves"].0, files["lib/build.ves"].0)
    }

    fn render(&self) -> (BTreeMap<&'static str, (String, u32)>, Vec<u64>) {
        let mut writer = Writer {
            system: self,
            choices: Vec::new(),
        };
        // Shallow systems ask few questions, so that none can stand in for another.
        let top = Spot {
            id: 0,
            depth: 3 + (self.seed % 3) as usize,
            rank: FUNCTIONS.len(),
            only: None,
        };
        let mut files = BTreeMap::new();
        for (index, path) in FILES.iter().enumerate() {
            let (text, state) = (
                writer.rng(top.child(path)).u8(..4),
                writer.rng(top.child((path, "mode"))).u8(..3),
            );
            if state > 0 || !OPTIONAL_FILES.contains(&index) {
                files.insert(
                    *path,
                    (
                        "x".repeat(text.into()),
                        if state == 1 { 0o755 } else { 0o644 },
                    ),
                );
            }
        }
        let optional = ["", "u = 0, "][writer.rng(top.child("optional")).usize(..2)];
        let private = writer.rng(top.child("private")).u8(..);
        let (import, constants) = (
            self.tools.1,
            Spot {
                rank: 0,
                depth: 2,
                only: Some(&["a.h", "b.h", "d"]),
                ..top
            },
        );
        let base = ["i", "j", "t", "l", "b", "k"]
            .map(|name| writer.definition(name, constants.child(name)))
            .join(", ");
        let functions = FUNCTIONS.map(|(name, ..)| match writer.rng(top.child(name)).u8(..3) {
            0 => writer.definition(name, top.child((name, "own"))),
            _ => format!("{name} = lib${name}"),
        });
        // A function of the umbrella's own stands between each result and the rest, so that all of it is watched.
        let results = RESULTS.map(|(name, kind)| {
            format!(
                "{name} = {{FUNCTION ... IN {}}}()",
                writer.call_or_expression(kind, top.child(name))
            )
        });
        let root = format!(
            "DIRECTORY a.h, b.h, d, lib = \"lib/build.ves\"\n{import}\nIN LET {{\n  {optional}{base};\n  {}\n}} IN {{\n  {}\n}}\n",
            functions.join(",\n  "),
            results.join(",\n  ")
        );
        let exported =
            FUNCTIONS.map(|(name, ..)| writer.definition(name, top.child((name, "lib"))));
        let comment = writer.rng(top.child("comment")).u8(..);
        let library = format!(
            "// {comment}\nDIRECTORY b.h\n{import}\nIN LET {{ j = {private} }} IN {{\n  {}\n}}\n",
            exported.join(",\n  ")
        );
        files.extend([
            ("build.ves", (root, 0o644)),
            ("lib/build.ves", (library, 0o644)),
        ]);
        (files, writer.choices)
    }
}

impl Writer<'_> {
    fn rng(&mut self, spot: Spot) -> Rng {
        self.choices.push(spot.id);
        Rng::with_seed(hash((
            self.system.seed,
            spot.id,
            self.system.edits.get(&spot.id),
        )))
    }

    fn definition(&mut self, name: &str, spot: Spot) -> String {
        let Some(rank) = FUNCTIONS.iter().position(|function| function.0 == name) else {
            let kind = VARIABLES
                .iter()
                .find(|variable| variable.0 == name)
                .expect("a known name")
                .1;
            return format!("{name} = {}", self.expression(kind, spot));
        };
        let (_, formals, result) = FUNCTIONS[rank];
        let body = Spot {
            rank,
            ..spot.child("body")
        };
        let (dots, body) = match (self.rng(spot).u8(..6), spot.only) {
            (0, _) | (_, Some(_)) => (
                "",
                Spot {
                    rank: 0,
                    only: Some(formals),
                    ..body
                },
            ),
            _ => (" ...", body),
        };
        format!(
            "{name} = FUNCTION {}{dots} IN {}",
            formals.join(", "),
            self.expression(result, body)
        )
    }

    fn call_or_expression(&mut self, kind: Type, spot: Spot) -> String {
        let call = self
            .call(kind, spot.child("call"))
            .filter(|_| self.rng(spot.child("which")).u8(..4) > 0);
        call.unwrap_or_else(|| self.expression(kind, spot))
    }

    fn call(&mut self, kind: Type, spot: Spot) -> Option<String> {
        let mut rng = self.rng(spot);
        let (name, formals, _) = rng.choice(
            FUNCTIONS[..spot.rank]
                .iter()
                .filter(|f| f.2 == kind)
                .collect::<Vec<_>>(),
        )?;
        // Those that are left over come from the scope.
        let given = formals[..rng.usize(..=formals.len())]
            .iter()
            .map(|formal| self.definition(formal, spot.child(formal)));
        let given: Vec<_> = given.collect();
        let values = given
            .iter()
            .map(|definition| definition.split_once(" = ").expect("a definition").1);
        Some(match rng.bool() {
            true => format!("{name}{{ {} }}", given.join(", ")),
            false => format!("{name}({})", values.collect::<Vec<_>>().join(", ")),
        })
    }

    fn leaf(&mut self, kind: Type, spot: Spot, rng: &mut Rng) -> String {
        let is_bound = |name: &str| spot.only.is_none_or(|only| only.contains(&name));
        let variables: Vec<_> = VARIABLES
            .iter()
            .filter(|(name, its)| *its == kind && is_bound(name))
            .collect();
        match (rng.choice(variables).filter(|_| rng.u8(..6) > 0), kind) {
            (Some((name, _)), _) => (*name).into(),
            (None, Int) if rng.bool() => rng.u8(..4).to_string(),
            (None, Int) => {
                "{FUNCTION ... IN IF defined(caller-scope(), \"u\") THEN 1 ELSE 2}()".into()
            }
            (None, Text) => format!("\"{}\"", "y".repeat(rng.usize(..3))),
            (None, List) => format!("range(0, {})", rng.u8(..4)),
            (None, Binding) => [
                "NIL",
                "without({ i = 1 }, \"i\")",
                "{ i = 1 }",
                "{ t = \"z\" }",
            ][rng.usize(..4)]
            .into(),
            (None, Closure) => format!("{{FUNCTION n IN plus(n, {})}}", rng.u8(..3)),
        }
    }

    fn record(&mut self, spot: Spot, rng: &mut Rng) -> String {
        let names = VARIABLES
            .iter()
            .map(|variable| variable.0)
            .chain(FUNCTIONS[..spot.rank].iter().map(|f| f.0));
        let names = rng.choose_multiple(names, 4);
        let parts = names[..rng.usize(1..=4)]
            .iter()
            .map(|name| match rng.u8(..12) {
                0 if spot.only.is_none() => format!("{name} = ERR"),
                _ => self.definition(name, spot.child(name)),
            });
        format!(
            "{{ {} }}",
            parts
                .collect::<Vec<_>>()
                .join(if spot.id.is_multiple_of(2) {
                    ", "
                } else {
                    "; "
                })
        )
    }

    fn tool(&mut self, spot: Spot, rng: &mut Rng) -> String {
        let mut script = rng.choose_multiple(PROBES, 2);
        let files = match (rng.u8(..3), spot.only) {
            (0, None) => "{FUNCTION ... IN caller-scope()}()".into(),
            (choice, _) => {
                script.extend((choice == 1).then_some("ls"));
                self.expression(Binding, spot.child("files"))
            }
        };
        let (script, tools) = (script.join("; "), self.system.tools.0);
        let command = format!("(\"sh\", \"-c\", \"exec 2>/dev/null; {script}; true\")");
        format!(
            "bridge(\"tool\")$Run{{ command = {command}, tools = {tools}, files = {files} }}$stdout"
        )
    }

    fn expression(&mut self, kind: Type, spot: Spot) -> String {
        let mut rng = self.rng(spot);
        let form = if spot.depth == 0 { 0 } else { rng.u8(..18) };
        if let (1..=3, Some(call)) = (
            form,
            (1..=3)
                .contains(&form)
                .then(|| self.call(kind, spot.child("call")))
                .flatten(),
        ) {
            return call;
        }
        let field = rng
            .choice(VARIABLES.iter().filter(|v| v.1 == kind).collect::<Vec<_>>())
            .expect("each type has a name")
            .0;
        let any = VARIABLES[rng.usize(..VARIABLES.len())].0;
        // A template's holes are a digit, to tell them apart, between `<` and a letter for the type.
        let template = match (form, kind) {
            (0..=3, _) => return self.leaf(kind, spot, &mut rng),
            (4, _) if rng.bool() => "{IF lt(<0I, <1I) THEN <2= ELSE <3= END}".into(),
            (4, _) => "{IF eq(NIL, <0B) THEN <2= ELSE <3= END}".into(),
            (5, _) => format!(
                "{{LET {} IN <0=}}",
                self.record(spot.child("let"), &mut rng)
            ),
            (6, _) => "{LET <0B IN <1=}".into(),
            (7, _) => format!(
                "{{LET {{ x = <0B }} IN IF defined(x, \"{field}\") THEN x${field} ELSE <1= END}}"
            ),
            (15, _) => {
                "{{IF lt(<0I, 1) THEN error(<1T) ELSE <2= END} BUT why IN LET { t = why } IN <3=}"
                    .into()
            }
            (16, _) => TYPED_FORMS[rng.usize(..TYPED_FORMS.len())].replace('@', kind.declared()),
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
            (_, Text) => return self.tool(spot, &mut rng),
            (8..=10, List) => "(<0I, <1I)".into(),
            (_, List) => "map(<0C, <1L)".into(),
            (8, Binding) => "merge(<0B, <1B)".into(),
            (9, Binding) => "override(<0B, <1B)".into(),
            (10, Binding) => format!(
                "{}(<0B, (\"{any}\", \"d\"))",
                ["only", "without"][rng.usize(..2)]
            ),
            (11, Binding) => {
                "{ t = type-of(<0B), i = IF defined(<1B, \"t\") THEN 1 ELSE 2 END, d = <2B }".into()
            }
            (_, Binding) => return self.record(spot, &mut rng),
            (_, Closure) => {
                "{LET { kept = <0I } IN FUNCTION n IN mod(plus(n, kept), 1000)}".to_owned()
            }
        };
        let mut pieces = template.split('<');
        let mut text = pieces.next().unwrap_or_default().to_owned();
        for piece in pieces {
            let kinds = [
                ('I', Int),
                ('T', Text),
                ('L', List),
                ('B', Binding),
                ('C', Closure),
                ('=', kind),
            ];
            let hole = kinds
                .iter()
                .find(|(letter, _)| piece[1..].starts_with(*letter))
                .expect("a type's letter")
                .1;
            text += &(self.expression(hole, spot.child(&piece[..2])) + &piece[2..]);
        }
        text
    }
}
