//! Measures how soon `vesta lsp` answers in a system of 1,000 models, against `vesta check`.
//!
//! A keystroke is timed from the editor's message to the diagnostics for that very text. The same
//! edit is then saved, and checked by the command.

use std::time::Instant;

use serde_json::json;
use vesta_tests::World;
use vesta_tests::lsp_client::LspClient;
use vesta_tests::synthetic::Synthetic;

use crate::measure::{measure, settle};
use crate::table::{MarkdownTable, comparison, duration, median};

const SYSTEM: Synthetic = Synthetic {
    libraries: 1000,
    files: 10,
};
const KEYSTROKES: usize = 50;
const REQUESTS: usize = 5;

const MODELS: [(&str, &str); 2] = [
    ("A library's model", "w/lib500/build.ves"),
    ("The model that names all 1,000", "w/build.ves"),
];

pub(crate) fn compare() {
    let world = World::new();
    SYSTEM.write_sources(&world.path("w"));
    SYSTEM.write_models(&world.path("w"));
    settle();
    let mut client = LspClient::start(&world);

    let began = Instant::now();
    client.set_text("w/build.ves", &world.read("w/build.ves"));
    let first = duration(began.elapsed().as_secs_f64());
    let mut typing = MarkdownTable::new(&["Median", "Slowest", "`vesta check`"]);
    typing.add_row(
        "Opening the first model, in a new repository",
        [first, "".into(), "".into()],
    );
    let mut asking = MarkdownTable::new(&["Hover", "Completion", "Definition", "References"]);
    for (name, path) in MODELS {
        let [ours, checks] = type_into(&world, &mut client, path);
        let slowest = ours.iter().copied().fold(0.0, f64::max);
        let cells = [
            duration(median(&ours)),
            duration(slowest),
            comparison(&ours, &checks),
        ];
        typing.add_row(name, cells);
        let methods = ["hover", "completion", "definition", "references"];
        asking.add_row(
            name,
            methods.map(|method| ask(&world, &mut client, path, method)),
        );
    }
    typing.print("From a keystroke to its diagnostics, among 1,000 models and 10,000 files");
    asking.print("Requests about `C$Compile`, which comes from a caller");
}

/// Types a name that is not bound, letter by letter, with both models open.
fn type_into(world: &World, client: &mut LspClient, path: &str) -> [Vec<f64>; 2] {
    let saved = world.read(path);
    client.set_text(path, &saved);
    let text_after = |letters: usize| format!("{saved}, typed = {}", "x".repeat(letters));
    let mut times = [Vec::new(), Vec::new()];
    for letters in 1..=KEYSTROKES {
        let began = Instant::now();
        let diagnostics = client.set_text(path, &text_after(letters));
        times[0].push(began.elapsed().as_secs_f64());
        assert_eq!(diagnostics.len(), 1, "{diagnostics:?}");
        // A quick typist's pause, in which the other open model is checked again.
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    for letters in 1..=KEYSTROKES {
        world.write(path, text_after(letters));
        times[1].push(measure(world.command("vesta").args(["check", "w"])).seconds);
    }
    world.write(path, &saved);
    client.set_text(path, &saved);
    times
}

fn ask(world: &World, client: &mut LspClient, path: &str, method: &str) -> String {
    let text = world.read(path);
    let before = &text[..text.find("Compile").unwrap()];
    let column = before.rsplit('\n').next().unwrap().len();
    let params = json!({
        "textDocument": {"uri": client.uri(path)},
        "position": {"line": before.matches('\n').count(), "character": column},
    });
    let time = |_| {
        let began = Instant::now();
        let answer = client.request(&format!("textDocument/{method}"), params.clone());
        let seconds = began.elapsed().as_secs_f64();
        let answer = answer.unwrap().to_string();
        assert!(
            answer.contains("Compile") || answer.contains("build.ves"),
            "{answer}"
        );
        seconds
    };
    duration(median(&(0..REQUESTS).map(time).collect::<Vec<_>>()))
}
