//! Tests updates of the build graph against evaluation without any cache.
//!
//! Each random model hands files from tool to tool, and now and then looks at one in one of the
//! ways that the language has. Some edits copy a file, so files often become equal. Other
//! tests plant faults in the graph, to show that this comparison would notice them.

use fastrand::Rng;
use vesta_tests::random_models::System;

use super::repository::{TestBuild, TestRepository};
use crate::graph::{BuildGraph, Forgotten};
use crate::{Caching, MAIN_MODEL};

const SYSTEMS: u64 = 30;
const MANY_SYSTEMS: u64 = 200;
const EDITS: usize = 20;
const DEFINITIONS: usize = 6;

/// Tools see the last three as `h0`, `h1` and `h2`. The library's model names `lib/h2` too.
const SOURCES: [&str; 7] = ["a", "b", "src/c", "src/d", "h0", "h1", "lib/h2"];

const PRELUDE: &str = r#"
DIRECTORY a, b, src, h0, h1, lib = "lib/build.ves"
IN LET {
  Files = bridge("files"),
  sets = bridge("sets"),
  run = FUNCTION actuals IN bridge("tool")$Run{ command = ("sh", "-c", "expand in"), tools = NIL, actuals };
  made = run({ files = { in = h1 } })$files$out;
  headers = { h0 = h0, h1 = h1, h2 = lib$h2, made = made, late = run({ files = { in = h0 } })$stdout };
  expand = FUNCTION file IN run({ files = { headers, in = file } });
"#;

/// Expressions for a file, in which `X` and `Y` stand for earlier ones. These only pass files on.
const PASSING: [&str; 9] = [
    "run({ command = (\"sh\", \"-c\", \"cat in\"), files = { in = X } })$stdout",
    "expand(X)$files$out",
    "expand(X)$stdout",
    "run({ files = { headers, in = \"@h0 @h2\", h0 = X, h2 = Y } })$files$out",
    "expand(Files$Merge(({ f = X }, src))$f)$files$out",
    "run({ files = Files$Merge(({ in = X }, { h0 = \"1 \", h1 = Y })) })$files$out",
    "run({ files = { headers, in = X }, check = FALSE })$stdout",
    "head(reverse(sets$Items(sets$Join((sets$Of(X, a), sets$Of(Y, b))))))",
    "IF eq(X, Y) THEN a ELSE b",
];

/// These make a value depend on a file.
const LOOKING: [&str; 9] = [
    "concat(X, \"\")",
    "to-text(length(X))",
    "fingerprint(X)",
    "IF eq(X, \"1 \") THEN a ELSE b",
    "join(names(expand(X)$files), \" \")",
    "to-text(run({ files = { in = X }, check = FALSE })$status)",
    "run({ command = (\"sh\", \"-c\", \"stdin\"), files = NIL, stdin = X })$stdout",
    "run({ command = (\"sh\", \"-c\", \"tools\"), files = NIL, tools = { t = X } })$stdout",
    "fingerprint(sets$Of(X, 0))",
];

fn random_model(rng: &mut Rng) -> String {
    let mut names = ["a", "b", "src$c", "src$d"].map(String::from).to_vec();
    let mut text = PRELUDE.to_owned();
    for number in 0..DEFINITIONS {
        let forms: &[&str] = if rng.u8(..8) == 0 { &LOOKING } else { &PASSING };
        let mut form = forms[rng.usize(..forms.len())].to_owned();
        for placeholder in ["X", "Y"] {
            form = form.replace(placeholder, &names[rng.usize(..names.len())]);
        }
        text += &format!("  f{number} = {form};\n");
        names.push(format!("f{number}"));
    }
    text + "  all = (f2, f3, f4)\n} IN { all = all, directory = Files$Merge((src, { f = f5 })) }"
}

/// Returns contents for the source at `index`. A header includes only later ones.
fn random_contents(rng: &mut Rng, index: usize) -> String {
    let headers = ["@made", "@late", "@h0", "@h1", "@h2"];
    let includes = if index < 4 {
        &headers[..]
    } else {
        &headers[index - 1..]
    };
    let mut text = format!("{} ", rng.u8(..20));
    for _ in 0..rng.u8(..3) {
        text += match rng.u8(..24) {
            0 => "!fail",
            1 => "!more",
            2 | 3 => "!warn",
            4..10 => ["#one", "#two"][rng.usize(..2)],
            _ => rng.choice(includes).copied().unwrap_or("#"),
        };
        text += " ";
    }
    text
}

/// Builds as a server does: by an update if it can, and otherwise by evaluating and recording.
struct Server {
    repository: TestRepository,
    graph: Option<BuildGraph>,
    /// Without views, a graph is as that of a large build.
    keeps_views: bool,
    forgets: Option<Forgotten>,
    /// How many updates have run a tool and succeeded.
    updates: usize,
}

impl Server {
    fn new(forgets: Option<Forgotten>) -> Server {
        Server {
            repository: TestRepository::new(),
            graph: None,
            keeps_views: true,
            forgets,
            updates: 0,
        }
    }

    fn build(&mut self) -> TestBuild {
        if let Some(graph) = &mut self.graph
            && let Some(updated) = self.repository.update(graph, self.forgets)
        {
            self.updates += usize::from(!updated.runs.is_empty());
            return updated;
        }
        let built = self.repository.build(Caching::All, None);
        if built.result.is_ok() {
            self.graph = self.repository.record(self.keeps_views, self.forgets);
        }
        built
    }

    /// Builds the sources as they are. The error says how that differs from evaluating them.
    fn compare(&mut self) -> Result<(), String> {
        let expected = self.repository.build(Caching::None, None);
        let built = self.build();
        let outcome = |build: TestBuild| build.result.ok().map(|value| (value, build.warnings));
        let (built, expected) = (outcome(built), outcome(expected));
        if built != expected {
            return Err(format!("{built:?}\nis not\n{expected:?}"));
        }
        Ok(())
    }

    fn restart(&mut self) {
        self.graph = None;
    }
}

/// Takes the system `seed` through its edits. The error describes the first difference.
fn compare(server: &mut Server, seed: u64) -> Result<(), String> {
    let mut rng = Rng::with_seed(seed);
    server.keeps_views = seed % 4 != 3;
    let model = random_model(&mut rng);
    let library = "DIRECTORY h2 IN { h2 = h2 }";
    server.repository.write(MAIN_MODEL, &model);
    server.repository.write("lib/build.ves", library);
    let mut history = vec![
        (0..SOURCES.len())
            .map(|index| format!("{index} "))
            .collect::<Vec<_>>(),
    ];
    for edit in 0..EDITS {
        let mut state = history[edit].clone();
        match rng.u8(..16) {
            0 | 1 => state = history[rng.usize(..=edit)].clone(),
            2 => server.restart(),
            3 => server.repository.weed(),
            _ => {}
        }
        // A failure would otherwise last until that file is next edited.
        for contents in &mut state {
            *contents = contents.replace("!fail", "");
        }
        for _ in 0..rng.u8(..8).div_ceil(6) {
            let index = rng.usize(..SOURCES.len());
            state[index] = match rng.u8(..6) {
                0 => state[rng.usize(index..SOURCES.len())].clone(),
                _ => random_contents(&mut rng, index),
            };
        }
        for (path, contents) in SOURCES.iter().zip(&state) {
            server.repository.write(path, contents);
        }
        history.push(state);
        server
            .compare()
            .map_err(|difference| format!("seed {seed}: {difference}\n{model}\n{history:#?}"))?;
    }
    Ok(())
}

fn compare_systems(systems: u64) {
    let mut server = Server::new(None);
    for seed in 0..systems {
        compare(&mut server, seed).unwrap_or_else(|difference| panic!("{difference}"));
    }
    let updates = server.updates as u64;
    assert!(updates > 2 * systems, "only {updates} updates ran a tool");
}

#[test]
fn an_update_gives_what_an_evaluation_would() {
    compare_systems(std::env::var("VESTA_RANDOM_SYSTEMS").map_or(SYSTEMS, |n| n.parse().unwrap()));
}

#[test]
#[ignore = "slow: it makes 8,000 builds"]
fn an_update_gives_what_an_evaluation_would_for_many_systems() {
    compare_systems(MANY_SYSTEMS);
}

fn assert_caught(forgets: Forgotten) {
    let mut server = Server::new(Some(forgets));
    let is_caught = (0..MANY_SYSTEMS).any(|seed| compare(&mut server, seed).is_err());
    assert!(is_caught, "forgetting {forgets:?} went unnoticed");
}

#[test]
fn the_comparison_catches_a_graph_that_forgets_what_the_model_looked_at() {
    assert_caught(Forgotten::Pins);
}

#[test]
#[ignore = "slow: these faults show only in some of the systems"]
fn the_comparison_catches_the_other_things_that_a_graph_can_forget() {
    assert_caught(Forgotten::Comparisons);
    assert_caught(Forgotten::NewInputs);
    assert_caught(Forgotten::SecondOrigins);
}

/// Those systems use all of the language. Here only their data files are edited.
#[test]
fn an_update_is_right_for_the_systems_that_test_the_function_cache() {
    let mut server = Server::new(None);
    for seed in 0..SYSTEMS / 2 {
        let mut rng = Rng::with_seed(seed);
        let system = System::new(seed, ("NIL", ""));
        system.write(&server.repository.working_directory());
        let data = system.data_files();
        for edit in 0..EDITS / 2 {
            let edited = if edit == 0 {
                &data[..]
            } else {
                &data[rng.usize(..data.len())..][..1]
            };
            for path in edited {
                server.repository.write(path, "x".repeat(rng.usize(..30)));
            }
            (server.compare()).unwrap_or_else(|difference| panic!("{difference}\n{system:?}"));
        }
    }
    assert!(server.updates > 0);
}

#[test]
fn a_value_that_depends_on_a_models_uid_leaves_no_graph() {
    let repository = TestRepository::new();
    let hidden = "{ T = INT, zero = 0 } AS INTERFACE { T: TYPE; zero: T }";
    for (value, has_graph) in [
        ("1", true),
        ("fingerprint(m$T)", false),
        ("fingerprint(m$zero)", false),
    ] {
        repository.write(MAIN_MODEL, format!("LET {{ m = {hidden} }} IN {value}"));
        repository.build(Caching::All, None).result.unwrap();
        assert_eq!(
            repository.record(true, None).is_some(),
            has_graph,
            "{value}"
        );
    }
}
