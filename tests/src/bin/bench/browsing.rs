//! Measures how soon `vesta browse` shows a build of 10,000 tools in headless Chromium, against
//! `vesta why`, which prints the same tools.

use std::time::Instant;

use vesta_tests::World;
use vesta_tests::browser::{Browser, Pages};
use vesta_tests::synthetic::Synthetic;

use crate::measure::{measure, settle};
use crate::table::{MarkdownTable, comparison, duration, median};

const SYSTEM: Synthetic = Synthetic {
    libraries: 100,
    files: 100,
};

/// Each view with its address, and what shows that it is complete. They are opened in this order.
const VIEWS: [(&str, &str, &str, &str); 5] = [
    (
        "The first view: the timeline, its list and one tool",
        "",
        "aside h3",
        "COMMAND",
    ),
    ("The tree of calls", "tab=calls", ".tree .row", "build"),
    (
        "The first question: the costliest headers",
        "tab=questions&kind=headers",
        "tbody tr",
        ".h",
    ),
    (
        "What went into the program",
        "tab=questions&kind=ingredients&about=program",
        "section",
        "lib0",
    ),
    (
        "Who defines a symbol",
        "tab=questions&kind=symbol&about=lib50_0",
        "tbody tr",
        "lib50_0",
    ),
];

pub(crate) fn compare(rounds: usize) {
    let world = World::new();
    SYSTEM.write_sources(&world.path("w"));
    SYSTEM.write_models(&world.path("w"));
    let tools = world.build("w")["tools_run"].take();
    let browser = Browser::start(&world);
    let mut times = VIEWS.map(|_| Vec::new());
    let mut listings = Vec::new();
    for _ in 0..rounds {
        // A new server has nothing of the build in memory.
        world.vesta("stop").ok();
        settle();
        let pages = Pages::start(&world);
        for ((_, place, selector, text), times) in VIEWS.iter().zip(&mut times) {
            let began = Instant::now();
            browser.open(&format!("{}#{place}", pages.url));
            browser.wait_for(selector, text);
            browser.run(
                "return new Promise((drawn) => requestAnimationFrame(() => setTimeout(drawn)))",
                &[],
            );
            times.push(began.elapsed().as_secs_f64());
        }
        listings.push(measure(world.command("vesta").arg("why")).seconds);
    }
    let mut table = MarkdownTable::new(&["Until it is drawn", "`vesta why`"]);
    for ((name, ..), times) in VIEWS.iter().zip(&times) {
        table.add_row(
            name,
            [duration(median(times)), comparison(times, &listings)],
        );
    }
    table.print(&format!("Opening a page about a build of {tools} tools"));
}
