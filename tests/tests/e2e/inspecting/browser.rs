//! Tests the pages of `vesta browse` in headless Chromium, and its guards over plain HTTP.

use std::net::TcpStream;

use serde_json::{Value as Json, json};
use vesta_tests::World;
use vesta_tests::browser::{Browser, DOWN, ENTER, Pages, RIGHT, TAB};
use vesta_tests::synthetic::Synthetic;

use super::requests::{ask, build_id, question, raw_request, token_of};
use crate::adopting::sample::Sample;
use crate::support::{Gate, finish, package, start, tools_so_far};

const DETAILS: &str = "aside.details";

/// Goes to one of a build's questions, and types `about`.
fn pose(browser: &Browser, question: &str, about: &str) {
    browser.click(".tabs a", "Questions");
    browser.click(".choices a", question);
    browser.wait_for(".choices [aria-current]", question);
    if !about.is_empty() {
        browser.press(&format!("/{about}{ENTER}"));
    }
}

/// Asserts that the answer about a symbol has these words among its definitions, and among its uses.
#[track_caller]
fn assert_symbol(browser: &Browser, definition: &str, usage: &str) {
    for (heading, words) in [("Defined in", definition), ("Used by", usage)] {
        let section = browser.wait_for("section", heading);
        assert!(section.contains(words), "{words} is not in {section}");
    }
}

#[test]
fn a_native_build_is_explored_by_mouse_and_by_keyboard() {
    let world = World::new();
    let system = Synthetic {
        libraries: 2,
        files: 2,
    };
    system.write_sources(&world.path("w"));
    system.write_models(&world.path("w"));
    world.build("w -j2");
    world.edit("w/lib1/lib1_0.c", "step = 1", "step = 2");
    world.edit(
        "w/build.ves",
        "IN {",
        "IN { // A changed model is evaluated.",
    );
    world.build("w -j2");
    let tools = tools_so_far(&world);
    let (pages, browser) = (Pages::start(&world), Browser::start(&world));

    // The latest build is shown, and its three tools needed one another.
    browser.open(&pages.url);
    let details = browser.wait_for(DETAILS, "WHY IT RAN");
    assert!(details.contains(" changed"), "{details}");
    assert_eq!(browser.texts("tbody .badge"), ["critical"; 3]);
    browser.click("tbody button", "compile");
    let details = browser.wait_for(DETAILS, "lib1_0.c changed");
    for part in ["-O0", "lib0.h", "lib1_0.o", "C$Compile lib1/build.ves:4"] {
        assert!(details.contains(part), "{part} is not in {details}");
    }

    // From the top of the page, the keyboard alone reaches the chart and walks along the path.
    browser.open(&format!(
        "{}#build={}&tool=0",
        pages.url,
        build_id(&pages, 0)
    ));
    browser.wait_for(DETAILS, "compile");
    browser.press(&format!("{TAB}{ENTER}{}{DOWN}", TAB.to_string().repeat(7)));
    browser.wait_for("aside h2", "archive");
    browser.press(&RIGHT.to_string());
    browser.wait_for("aside h2", "link");
    browser.press("2");
    assert!(browser.wait_for(".tree .row", "lib0$build").contains("hit"));
    assert!(
        browser
            .wait_for(".tree .row", "lib1$build")
            .contains("miss")
    );
    browser.click(".tree a", "lib1/build.ves:4");
    browser.wait_for(".chosen-line", "build = FUNCTION");

    pose(&browser, "Which results depend", "lib1.h");
    browser.wait_for("main p", "A change to lib1/lib1.h reaches 4 tools");
    assert_eq!(browser.texts(".columns a"), ["program"]);
    pose(&browser, "Which headers", "");
    browser.wait_for("tbody tr:first-child", "lib0/lib0.h 4 7 ");
    pose(&browser, "Which library", "lib1_0");
    assert_symbol(
        &browser,
        "compile here/lib1_0.c",
        "program main.o compile main.c",
    );
    pose(&browser, "What went into", "program");
    let sources = browser.wait_for("section", "Sources");
    assert!(
        sources.ends_with("lib1/lib1.h lib1/lib1_0.c lib1/lib1_1.c main.c"),
        "{sources}"
    );
    browser.wait_for("section", "std/c-tools/1");

    browser.click(".tabs a", "Compare");
    assert!(
        browser
            .wait_for("tbody tr", "lib1_0.c")
            .contains("Read here/lib1_0.c Wrote")
    );
    browser.wait_for("tbody tr", "It ran only in the earlier build");
    browser.wait_for(".line.added", "int step = 2;");

    let background = || {
        browser.run(
            "return getComputedStyle(document.body).backgroundColor",
            &[],
        )
    };
    browser.prefer("light");
    let light = background();
    browser.prefer("dark");
    assert_ne!(background(), light);
    browser.click("header button", "Light or dark");
    assert_eq!(background(), light);

    let elsewhere = "return performance.getEntriesByType('resource').filter((r) => !r.name.startsWith(arguments[0])).length";
    assert_eq!(browser.run(elsewhere, &[&pages.url]), 0);
    assert_eq!(browser.console(), [""; 0]);
    world.build("w");
    assert_eq!(tools_so_far(&world), tools);
}

#[test]
fn an_adopted_cmake_project_has_a_critical_path_and_answers() {
    let world = Sample::new("cmake").adopted();
    world.build("w -j2");
    let (pages, browser) = (Pages::start(&world), Browser::start(&world));
    browser.open(&pages.url);
    // No compile reads a file of the configure step, and yet all wait for it.
    assert!(
        browser
            .wait_for("tbody tr", "configure")
            .contains("critical")
    );
    browser.click("tbody button", "compile src/main.c");
    browser.wait_for(DETAILS, "from Generating table.h");
    browser.click(".tabs a", "Calls");
    browser.wait_for(".tree .row", "machine$CMake");

    pose(&browser, "Which results depend", "table.txt");
    browser.wait_for("main p", "A change to table.txt reaches 3 tools");
    assert_eq!(browser.texts(".columns a"), ["sum", "table.h"]);
    pose(&browser, "Which library", "part1");
    assert_symbol(&browser, "libparts.so", "compile src/main.c");
    pose(&browser, "What went into", "libparts.so");
    assert_eq!(
        browser.wait_for("section", "Sources"),
        "Sources2 src/part0.c src/part1.c"
    );
    browser.click(".columns a", "src/part0.c");
    browser.wait_for("main p", "A change to src/part0.c reaches");
    assert_eq!(browser.console(), [""; 0]);

    let symbol = question(&pages, "symbol", "printf");
    let definitions = symbol["answer"]["definitions"].to_string();
    assert!(definitions.contains("/libc.so.6"), "{definitions}");
}

#[test]
fn a_build_is_shown_live_and_what_users_wrote_stays_text() {
    const MARKUP: &str = "<img src=x onerror=alert(1)>";
    let (world, gate) = (World::new(), Gate::new());
    let (pages, browser) = (Pages::start(&world), Browser::start(&world));
    browser.open(&pages.url);
    browser.wait_for("h1", "No builds yet");

    let tool = |label: &str, script: &str, files: &str| {
        format!(
            "bridge(\"tool\")$Run{{ label = \"{label}\", command = (\"sh\", \"-c\", \"{script}\"), tools = C-Tools, files = {files} }}"
        )
    };
    let first = tool("first", "echo made >made", "NIL") + "$files";
    let script = format!(
        "cat made *.txt; {}; echo '</pre>{MARKUP}' >&2; exit 1",
        gate.command()
    );
    let name = format!("{MARKUP}.txt");
    package(
        &world,
        &[(&name, MARKUP)],
        &tool(MARKUP, &script, &format!("{{ SOURCES, {first} }}")),
    );
    let build = start(&world, "build w");
    gate.wait_for(1);
    browser.wait_for("h1 .badge", "running");
    browser.wait_for("tbody tr", "first");
    browser.wait_for(".running-tools", MARKUP);
    gate.open();
    finish(build).fails(&["status 1"]);
    browser.wait_for("h1 .badge", "failed");
    let details = browser.wait_for(DETAILS, "status 1");
    assert!(
        details.contains(&format!("ERROR </pre>{MARKUP}")) && details.contains(&name),
        "{details}"
    );
    assert!(browser.wait_for(".failures", "error:").contains(MARKUP));

    world.vesta_with(&["advance", "w", "-m", MARKUP], b"").ok();
    browser.press("p");
    browser.wait_for("tbody tr", MARKUP);
    browser.click("tbody a", "w/1");
    browser.click("tbody a", &name);
    browser.wait_for(".line", MARKUP);
    assert_eq!(browser.texts("main img"), [""; 0]);
    assert_eq!(browser.console(), [""; 0]);
}

#[test]
fn history_files_diffs_blame_and_imports_are_shown() {
    let world = World::empty();
    let script = r#"
        mkdir z && echo 1 >z/build.ves && vesta advance z && echo 2 >z/build.ves && vesta advance z &&
        mkdir png && echo 'IMPORT z = "z/1" IN z' >png/build.ves && vesta advance png &&
        mkdir app && cd app && echo 'IMPORT png = "png/1", z = "z/2" IN z' >build.ves &&
        printf 'one\ntwo\nthree\nfour\nfive\n' >list && vesta advance -m First &&
        vesta checkout app/1 ../side && cd ../side && vesta branch side &&
        sed -i s/five/cinq/ list && vesta advance -m French &&
        cd ../app && sed -i s/one/uno/ list && printf 'caf\351\r\n' >"$(printf 'odd\377')" &&
        vesta advance -m Spanish && vesta merge side/2 && vesta advance -m Both && vesta tag app/3 v1"#;
    world.sh(script).ok();
    let (pages, browser) = (Pages::start(&world), Browser::start(&world));
    browser.open(&format!("{}#view=packages", pages.url));
    browser.click("tbody a", "app");
    browser.wait_for(".history li:first-child", "app/3 v1 Both");
    let mut versions = browser.texts(".history a");
    assert_eq!(versions.pop().unwrap(), "app/1");
    versions.sort();
    assert_eq!(versions, ["app/2", "app/3", "side/1", "side/2"]);
    assert_eq!(
        [".history path", ".history circle.lane-1"].map(|part| browser.texts(part).len()),
        [5, 2]
    );

    browser.click(".history a", "app/3");
    browser.wait_for(".line.added", "+cinq");
    assert_eq!(browser.texts(".line.removed"), ["5 -five"]);
    browser.run("document.querySelector('main input').value = ''", &[]);
    browser.press(&format!("/1{ENTER}"));
    browser.wait_for(".line.added", "+uno");
    browser.click(".diff a", "list");
    browser.click("main a", "Blame");
    assert!(
        browser
            .wait_for(".line", "side/2")
            .ends_with("French 5 cinq")
    );
    assert!(
        browser
            .wait_for(".line", "app/2")
            .ends_with("Spanish 1 uno")
    );
    browser.click(".crumbs a", "top");
    browser.click("tbody a", r"odd\xff");
    browser.wait_for(".line", r"caf\xe9");

    browser.click(".tabs a", "Imports");
    browser.wait_for("tbody tr", "z/1 z/2 is newerdoubled png/1");
    assert_eq!(
        [".box", ".box.old", ".box.doubled", ".graph .edge"].map(|part| browser.texts(part).len()),
        [4, 1, 2, 3]
    );
    assert_eq!(browser.console(), [""; 0]);

    browser.open(&format!("{}#view=version&version=app/9", pages.url));
    browser.wait_for(".problem", "app/9");
}

#[test]
fn only_a_local_request_with_the_token_is_answered() {
    let world = World::empty();
    let mut pages = Pages::start(&world);
    let token = token_of(&pages).to_owned();
    assert!(
        pages.url.starts_with("http://127.0.0.1:") && token.len() == 32,
        "{}",
        pages.url
    );
    assert_ne!(token, token_of(&Pages::start(&world)));
    let port: u16 = pages.url.split([':', '/']).nth(4).unwrap().parse().unwrap();
    let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
    assert!(
        sockets.contains(&format!("0100007F:{port:04X} 00000000:0000 0A")),
        "it listens on loopback alone"
    );

    let page = raw_request(
        &pages,
        &format!("GET /{token}/ HTTP/1.1\r\nHost: localhost:9"),
    );
    assert!(
        page.starts_with("HTTP/1.1 200") && page.contains("default-src 'none'"),
        "{page}"
    );
    let (wrong_token, wrong_host) = ("Open the whole address", "answer only to the names");
    for (request, status, words) in [
        ("GET / HTTP/1.1\r\nHost: localhost".into(), 403, wrong_token),
        (
            "GET /api/packages HTTP/1.1\r\nHost: localhost".into(),
            403,
            wrong_token,
        ),
        (
            format!("GET /{}/ HTTP/1.1\r\nHost: localhost", &token[1..]),
            403,
            wrong_token,
        ),
        (
            format!("GET /{token}/ HTTP/1.1\r\nHost: localhost.example"),
            403,
            wrong_host,
        ),
        (
            format!("GET /{token}/ HTTP/1.1\r\nHost: example@localhost"),
            403,
            wrong_host,
        ),
        (format!("GET /{token}/ HTTP/1.0"), 403, wrong_host),
        (
            format!("GET /{token} HTTP/1.1\r\nHost: localhost"),
            302,
            "location: /",
        ),
        (
            format!("POST /{token}/api/builds HTTP/1.1\r\nHost: localhost"),
            405,
            "change nothing",
        ),
        (
            format!("GET /{token}/../format HTTP/1.1\r\nHost: localhost"),
            404,
            "no such page",
        ),
        (
            format!("GET /{token}/api/build?id=x HTTP/1.1\r\nHost: localhost"),
            400,
            "no number for `id`",
        ),
    ] {
        let response = raw_request(&pages, &request);
        assert!(
            response[9..].starts_with(&status.to_string()) && response.contains(words),
            "{request}\n{response}"
        );
    }
    world
        .vesta(&format!("browse --port {port}"))
        .fails(&["cannot listen on port", "leave --port out"]);

    // A connection that says nothing does not hold the server up.
    let _idle = TcpStream::connect(("127.0.0.1", port)).unwrap();
    world.vesta("stop").ok();
    assert_eq!(pages.process.wait().unwrap().code(), Some(1));
    assert!(!world.read("repo/server.log").contains(&token));
}

#[test]
fn builds_are_kept_across_restarts_until_they_are_pushed_out_or_weeded() {
    let world = World::new();
    let tools = "map(FUNCTION n IN sh(concat(\"echo \", to-text(n)), NIL)$stdout, range(0, 130))";
    package(&world, &[], tools);
    for _ in 0..3 {
        world.build("w");
    }
    world.vesta("stop").ok();
    let pages = Pages::start(&world);
    let builds = ask(&pages, "builds");
    let tools_run = |build: &Json| build["counts"]["tools_run"].as_u64().unwrap();
    assert_eq!(
        builds
            .as_array()
            .unwrap()
            .iter()
            .map(tools_run)
            .collect::<Vec<_>>(),
        [0, 130]
    );
    let id = builds[1]["id"].as_str().unwrap();
    // The tools are stored in batches of 128, and a live page asks for them from anywhere.
    for (from, count) in [(0, 130), (127, 3), (129, 1), (999, 0)] {
        assert_eq!(
            ask(&pages, &format!("build?id={id}&from={from}"))["tools"]
                .as_array()
                .unwrap()
                .len(),
            count
        );
    }

    world.write("w/build.ves", "nothing");
    for _ in 0..40 {
        world.vesta("build w").fails(&["`nothing` is not bound"]);
    }
    assert_eq!(ask(&pages, "builds").as_array().unwrap().len(), 40);
    assert_eq!(
        ask(&pages, &format!("build?id={id}"))["message"],
        "this build is no longer kept"
    );
    world.vesta("weed").ok();
    assert_eq!(ask(&pages, "builds"), json!([]));
    world.vesta("verify").ok();
}

#[test]
fn a_long_diff_is_counted_whole_and_lines_are_those_of_blame() {
    let world = World::empty();
    let script = r"mkdir w && cd w && seq 60000 >long && printf 'x\ry\nz\n' >odd && vesta advance &&
        seq 100001 150000 >long && vesta advance";
    world.sh(script).ok();
    let pages = Pages::start(&world);
    let long = ask(&pages, "changes?before=w/1&after=w/2")["files"][0].take();
    assert_eq!(
        json!([long["added"], long["removed"], long["is_cut_short"]]),
        json!([50000, 60000, true])
    );
    assert_eq!(ask(&pages, "file?of=w/2&path=odd")["text"], "x\\x0dy\nz\n");
    assert_eq!(
        ask(&pages, "blame?of=w/2&path=odd")["lines"],
        json!(["w/1", "w/1"])
    );
}
