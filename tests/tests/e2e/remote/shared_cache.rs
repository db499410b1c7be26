//! Tests a cache that several repositories share, on a real server.
//!
//! A hit leaves its files on the server as remote blobs, which are fetched when they are first
//! read. A server that misbehaves must cost a warning and some time, and never a wrong result.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::Value as Json;
use vesta_tests::casd::Casd;
use vesta_tests::real_code::{copy_sources, lua_sources};
use vesta_tests::{Outcome, World};

use crate::support::{Daemon, tools_so_far};

/// Returns a server that has what building `hello/1` gave, and the world that built it.
fn published_hello() -> (Casd, World) {
    let casd = Casd::start();
    let world = World::new();
    world.copy_example("hello");
    world.vesta("advance hello").ok();
    assert_eq!(
        world.build(&format!("hello -t release --remote-cache {}", casd.url()))["tools_run"],
        3
    );
    (casd, world)
}

fn with_hello() -> World {
    let world = World::new();
    world.copy_example("hello");
    world
}

/// Checks that `build` made a working program, with one warning that says `words`. Returns the
/// report.
#[track_caller]
fn survived(world: &World, build: &Outcome, words: &str) -> Json {
    assert_eq!(
        build.says(&[words]).stderr.matches("warning:").count(),
        1,
        "{}",
        build.stderr
    );
    assert!(
        world
            .sh("hello/vesta-out/release/hello")
            .ok()
            .ends_with(", world!")
    );
    build.json()
}

#[test]
#[ignore = "slow: it builds Lua here and on workers"]
fn an_empty_repository_builds_lua_from_the_cache_and_workers_give_the_same_bytes() {
    let casd = Casd::start();
    let first = World::new();
    let second = World::empty();
    let cache = format!("--remote-cache {}", casd.url());

    // The first repository builds Lua, and publishes the results.
    copy_sources(&lua_sources(), &first.path("lua/src"));
    first.write(
        "lua/build.ves",
        "DIRECTORY src IMPORT env = \"std/c/1\" IN LET env$default() IN \
         { liblua.a = C$Lib(C$Compile(src)) }",
    );
    first.vesta("advance lua").ok();
    let tools = first.build(&format!("lua/1 -o here {cache}"))["tools_run"].clone();
    let same_bytes = |world: &World, out: &str| {
        world
            .sh(&format!("diff -r {out} {}", first.path("here").display()))
            .ok()
            .is_empty()
    };

    // The second runs no tool, and fetches no file until it has to ship one.
    assert_eq!(
        second
            .vesta(&format!("pull {} lua/1", first.repository.display()))
            .ok(),
        "lua/1"
    );
    let report = second.build(&format!("lua/1 {cache}"));
    assert_eq!(
        [&report["tools_run"], &report["remote"]["files_fetched"]],
        [0, 0]
    );
    second.vesta("checkout lua/1 lua").ok();
    let report = second.build(&format!("lua {cache}"));
    assert_eq!(
        [&report["tools_run"], &report["remote"]["files_fetched"]],
        [0, 1],
        "the library, and no object"
    );
    assert!(same_bytes(&second, "lua/vesta-out"));

    // After an edit it runs only what the first would have run.
    second.edit(
        "lua/src/lmathlib.c",
        "interval is empty",
        "the interval is empty",
    );
    assert_eq!(
        second.tools_for(&format!("lua {cache}")),
        ["archive", "compile src/lmathlib.c"]
    );

    // Built anew on the workers, the library has the same bytes.
    let report = second.build(&format!(
        "lua/1 -o there --no-cache --remote-exec {}",
        casd.url()
    ));
    assert_eq!(
        [
            &report["tools_run"],
            &report["remote"]["tools_run"],
            &report["remote"]["actions"]
        ],
        [&tools; 3]
    );
    assert!(same_bytes(&second, "there"));
}

#[test]
fn a_setting_shares_what_was_built_before_and_a_reader_publishes_nothing() {
    let casd = Casd::start();
    let writer = with_hello();
    let reader = with_hello();
    let read = format!(
        "hello -t release --remote-read-only --remote-cache {}",
        casd.url()
    );

    // The writer builds before it knows of the cache. Once it does, it publishes that result.
    assert!(writer.build("hello -t release").get("remote").is_none());
    writer
        .vesta(&format!("config remote-cache {}", casd.url()))
        .ok();
    assert_eq!(writer.build("hello -t release")["tools_run"], 0);
    assert_eq!(reader.build(&read)["tools_run"], 0);

    // Both make the same edit. The reader builds first, and the writer gains nothing from that.
    for world in [&reader, &writer] {
        world.edit("hello/greet.c", "Hello", "Welcome");
    }
    let report = reader.build(&read);
    assert_eq!(
        [
            &report["tools_run"],
            &report["remote"]["published"],
            &report["remote"]["bytes_sent"]
        ],
        [2, 0, 0]
    );
    assert_eq!(writer.build("hello -t release")["tools_run"], 2);
    assert!(
        writer
            .build("hello -t release --no-remote")
            .get("remote")
            .is_none()
    );
    assert_eq!(
        reader.tools_for("hello -t release"),
        ["compile main.c"],
        "a local build trusts nothing that was shared"
    );
}

#[test]
fn the_mount_fetches_what_it_is_asked_for_and_remote_blobs_are_no_damage() {
    let (casd, _first) = published_hello();
    let world = with_hello();
    world
        .sh(&format!(
            "vesta advance hello && vesta build hello/1 -t release --remote-cache {} && vesta stop",
            casd.url()
        ))
        .ok();
    assert_eq!(world.vesta("verify --json").json()["dropped_records"], 0);
    assert_eq!(
        world
            .sh("vesta weed >/dev/null && vesta mount mnt && mnt/out/hello/1/release/hello")
            .ok(),
        "Hello, world!"
    );
}

#[test]
fn an_evicted_file_costs_a_warning_and_its_own_tool() {
    let (casd, _first) = published_hello();
    let world = with_hello();
    let cache = format!("-t release --remote-cache {}", casd.url());
    world.vesta("advance hello").ok();
    assert_eq!(world.build(&format!("hello/1 {cache}"))["tools_run"], 0);

    // The server loses the program. Byte 16 of an ELF file is its type, which is 1 for an object.
    let programs = casd.blobs(|bytes| bytes.starts_with(b"\x7fELF") && bytes[16] != 1);
    assert_eq!(programs.len(), 1);
    fs::remove_file(&programs[0]).unwrap();
    let report = survived(
        &world,
        &world.vesta(&format!("build --json hello {cache}")),
        "has evicted a file",
    );
    assert_eq!(report["tools_run"], 1);

    // The warning is not repeated.
    let again = world.vesta(&format!("build hello {cache}"));
    again.ok();
    assert!(!again.stderr.contains("warning"));
}

#[test]
fn the_mount_builds_with_the_configured_cache_and_makes_what_that_has_lost() {
    let (casd, _first) = published_hello();
    let reader = || {
        let world = with_hello();
        let url = casd.url();
        let set_up =
            format!("vesta advance hello && vesta config remote-cache {url} && vesta mount mnt");
        world.sh(&set_up).ok();
        world.sh("ls mnt/build/hello/1/release").ok();
        world
    };
    let tools_for = |world: &World, part: &str| {
        let printed = world.sh(&format!("mnt/build/hello/1/{part}/hello"));
        assert_eq!(printed.ok(), "Hello, world!");
        tools_so_far(world)
    };
    let [first, second] = [reader(), reader()];
    assert_eq!(tools_for(&first, "release"), 0);
    for program in casd.blobs(|bytes| bytes.starts_with(b"\x7fELF") && bytes[16] != 1) {
        fs::remove_file(program).unwrap();
    }
    assert_eq!(tools_for(&second, "release"), 1);

    // What the mount builds is published.
    assert_eq!(tools_for(&first, "debug"), 3);
    assert_eq!(tools_for(&second, "debug"), 1);
}

#[test]
fn a_file_that_the_mount_could_not_fetch_is_made_by_the_next_build() {
    let (casd, _first) = published_hello();
    let world = with_hello();
    let build = format!("hello/1 -t release --remote-cache {}", casd.url());
    world
        .sh(&format!(
            "vesta advance hello && vesta build {build} && vesta mount mnt"
        ))
        .ok();

    // The server loses the program and its objects. Nothing is built under `out`, so reading fails.
    for path in casd.blobs(|bytes| bytes.starts_with(b"\x7fELF")) {
        fs::remove_file(path).unwrap();
    }
    world
        .sh("cat mnt/out/hello/1/release/hello")
        .fails(&["Input/output error"]);
    assert_eq!(world.build(&build)["tools_run"], 3);
    assert_eq!(
        world.sh("mnt/out/hello/1/release/hello").ok(),
        "Hello, world!"
    );
}

#[test]
fn a_server_that_lies_stalls_or_is_down_costs_one_warning() {
    let (casd, _first) = published_hello();
    // Builds in a new repository, and returns how many tools had to run there.
    let build = |url: &str, words| {
        let world = with_hello();
        let outcome = world.vesta(&format!(
            "build --json hello -t release --remote-timeout 2s --remote-cache {url}"
        ));
        survived(&world, &outcome, words)["tools_run"].clone()
    };
    assert_eq!(
        build(&casd.corrupting(b"Hello"), "returns wrong bytes"),
        3,
        "in a file"
    );
    assert_eq!(
        build(&casd.corrupting(b"release"), "returns wrong bytes"),
        3,
        "in an entry"
    );
    casd.signal(Signal::SIGSTOP);
    assert_eq!(build(&casd.url(), "does not answer within 2 s"), 3);
    casd.signal(Signal::SIGKILL);
    assert_eq!(build(&casd.url(), "going on without it"), 3);
}

/// The token that the TLS proxy asks for.
const SECRET: &str = "s3cr3t-t0k3n";

/// Makes a certificate authority `ca`, and has it issue `server` and `client`.
fn make_certificates(world: &World) {
    let certificate = |name: &str, more: &str| {
        format!(
            "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
             -subj /CN={name} -keyout {name}.key -out {name}.pem {more}"
        )
    };
    let issued = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \
                  -addext subjectAltName=IP:127.0.0.1";
    world
        .sh(&[
            certificate("ca", ""),
            certificate("server", issued),
            certificate("client", issued),
        ]
        .join(" && "))
        .ok();
}

/// Puts nginx before `casd`, on a free local port. It admits only clients that have both a
/// certificate and [`SECRET`]. Returns the process and the port.
fn start_tls_proxy(world: &World, casd: &Casd) -> (Daemon, u16) {
    let settings = format!(
        "ssl_certificate server.pem; ssl_certificate_key server.key;
         ssl_client_certificate ca.pem; ssl_verify_client on;
         location / {{ if ($http_authorization != 'Bearer {SECRET}') {{ return 401; }}
                       grpc_pass {}; }}",
        casd.url()
    );
    super::nginx::start(world, "ssl", &settings)
}

#[test]
fn tls_and_tokens_work_and_no_secret_is_kept_or_shown() {
    let (casd, _first) = published_hello();
    let world = with_hello();
    make_certificates(&world);
    let (_nginx, port) = start_tls_proxy(&world, &casd);

    let build = |options: &str| {
        world.sh(&format!(
            "VESTA_LOG=trace vesta build --json hello -t release \
             --remote-cache grpcs://127.0.0.1:{port} {options}"
        ))
    };
    let tls =
        "--tls-certificate ca.pem --tls-client-certificate client.pem --tls-client-key client.key";

    // With the right credentials there is a hit, and even the fullest log lacks the token.
    let good = build(&format!(
        "{tls} --remote-header 'authorization=Bearer {SECRET}'"
    ));
    assert_eq!(
        [&good.json()["tools_run"], &good.json()["remote"]["hits"]],
        [0, 1],
        "{}",
        good.stderr
    );
    assert_eq!(
        world
            .sh(&format!("grep -rl {SECRET} repo/server.log repo/db; true"))
            .ok(),
        ""
    );
    // grep exits with 1 if it read everything and found nothing, and with 2 if it could not read.
    assert_eq!(
        world
            .sh(&format!("grep -q {SECRET} repo/server.log"))
            .status,
        Some(1)
    );
    world.sh("test -s repo/server.log && test -d repo/db").ok();

    // A wrong token costs one warning, and so does a server that cannot be trusted.
    world.edit("hello/greet.c", "Hello", "Hallo");
    survived(
        &world,
        &build(&format!("{tls} --remote-header authorization=wrong")),
        "401 Unauthorized",
    );
    world.edit("hello/greet.c", "Hallo", "Hullo");
    survived(
        &world,
        &build("--tls-certificate client.pem"),
        "certificate",
    );

    // A token in the settings is used, and is never shown.
    let shown = world.sh(&format!(
        "vesta config remote-header 'authorization=Bearer {SECRET}' && cat repo/server.log"
    ));
    assert!(shown.ok().contains("remote-header = authorization=…") && !shown.ok().contains(SECRET));
    world.edit("hello/greet.c", "Hullo", "Hiya");
    world
        .vesta(&format!("config remote-cache grpcs://127.0.0.1:{port}"))
        .ok();
    let stored = build(tls);
    assert!(
        stored.json()["remote"]["published"].as_u64() > Some(0)
            && !stored.stderr.contains("warning"),
        "{}",
        stored.stderr
    );
}

#[test]
fn wrong_options_are_refused_without_repeating_a_secret() {
    let world = World::empty();
    for (options, words) in [
        ("--remote-cache http://cache", "grpc://HOST:PORT"),
        ("--remote-cache grpc://me:hunter2@cache", "--remote-header"),
        (
            "--remote-cache unix:s --remote-header hunter2",
            "NAME=VALUE",
        ),
        ("--remote-exec unix:s --remote-jobs 0", "from 1 to 4096"),
        (
            "--remote-cache grpcs://cache --tls-certificate absent.pem",
            "absent.pem",
        ),
        (
            "--remote-cache grpcs://cache --tls-client-key k",
            "give both",
        ),
    ] {
        let refused = world.vesta(&format!("eval -e 1 {options}"));
        refused.fails(&[words]);
        assert!(!refused.stderr.contains("hunter2"));
    }
    world
        .vesta("config remote-timeout soon")
        .fails(&["such as 30s"]);
    assert!(!world.read("repo/server.log").contains("hunter2"));
}
