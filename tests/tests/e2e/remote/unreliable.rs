//! Tests servers behind proxies that close connections, cut streams and fail in passing, and
//! servers with limits and habits of their own. None of that may cost a warning or a result.

use std::fs;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use prost::Message;
use serde_json::Value as Json;
use vesta_tests::World;
use vesta_tests::casd::Casd;
use vesta_tests::grpc_proxy::{GrpcProxy, Treatment};

use super::nginx;

const UNAVAILABLE: u32 = 14;
const RESOURCE_EXHAUSTED: u32 = 8;
const INVALID_ARGUMENT: u32 = 3;

/// A world whose package `p` runs `script` on each of `count` files, which it calls `in`.
fn with_files(count: usize, script: &str) -> World {
    let world = World::empty();
    world.vesta("capture sh sh cat sleep seq").ok();
    for number in 0..count {
        world.write(
            format!("p/src/{number}"),
            format!("file {number}\n").repeat(50),
        );
    }
    let model = format!(
        "DIRECTORY src IMPORT sh = \"sh/1\" IN map-binding(FUNCTION name, file IN \
         bridge(\"tool\")$Run{{ command = (\"sh\", \"-c\", \"{script}\", name), tools = sh, \
         files = {{ in = file }} }}$stdout, src)"
    );
    world.write("p/build.ves", model);
    world
}

/// Builds `p`, which must give no warning.
#[track_caller]
fn build_quietly(world: &World, options: &str) -> Json {
    let build = world.vesta(&format!("build --json p {options}"));
    assert!(!build.stderr.contains("warning"), "{}", build.stderr);
    build.json()
}

/// Forgets all results, and changes the model, so that each tool is looked up by itself.
fn start_afresh(world: &World) {
    world
        .sh("vesta weed --older-than 0s && rm -r p/vesta-out")
        .ok();
    world.edit(
        "p/build.ves",
        "IN map-binding(FUNCTION name, file IN ",
        "IN map-binding(FUNCTION name, file IN LET NIL IN ",
    );
}

fn publish_and_fetch(files: usize, url: &str) {
    let world = with_files(files, "cat in in");
    let cache = format!("--remote-cache {url}");
    assert_eq!(build_quietly(&world, &cache)["tools_run"], files);
    start_afresh(&world);
    let report = build_quietly(&world, &cache);
    assert_eq!(
        [&report["tools_run"], &report["remote"]["files_fetched"]],
        [0, files]
    );
    assert_eq!(world.read("p/vesta-out/7"), "file 7\n".repeat(100));
}

#[test]
fn hundreds_of_files_go_through_an_nginx_that_closes_connections() {
    let casd = Casd::start();
    let world = World::empty();
    let settings = format!(
        "keepalive_requests 100; location / {{ grpc_pass {}; }}",
        casd.url()
    );
    let (_nginx, port) = nginx::start(&world, "", &settings);
    publish_and_fetch(300, &format!("grpc://127.0.0.1:{port}"));
}

#[test]
fn passing_errors_and_dropped_streams_are_retried() {
    let casd = Casd::start();
    let calls = AtomicUsize::new(0);
    let proxy = GrpcProxy::start(&casd.socket(), move |_| {
        match calls.fetch_add(1, Relaxed) % 20 {
            0 | 1 => Treatment::Fail(UNAVAILABLE),
            7 => Treatment::Fail(RESOURCE_EXHAUSTED),
            13 => Treatment::CutAfter(Duration::ZERO),
            _ => Treatment::Pass,
        }
    });
    publish_and_fetch(40, &proxy.url());

    // The retries have an end.
    let failing = GrpcProxy::start(&casd.socket(), |_| Treatment::Fail(UNAVAILABLE));
    let options = format!(
        "build p --remote-timeout 1s --remote-cache {}",
        failing.url()
    );
    with_files(1, "cat in")
        .vesta(&options)
        .says(&["going on without it"])
        .ok();
}

#[test]
fn an_action_outlives_the_streams_that_a_proxy_cuts() {
    let casd = Casd::start();
    let methods = Arc::new(Mutex::new(Vec::new()));
    let seen = methods.clone();
    let proxy = GrpcProxy::start(&casd.socket(), move |call| {
        if !call.method.contains("Execut") {
            return Treatment::Pass;
        }
        seen.lock().unwrap().push(call.method.clone());
        Treatment::CutAfter(Duration::from_millis(300))
    });
    let world = with_files(1, "sleep 2; cat in");
    let report = build_quietly(&world, &format!("--remote-exec {}", proxy.url()));
    assert_eq!(report["remote"]["tools_run"], 1);
    let methods = methods.lock().unwrap();
    let count = |name: &str| methods.iter().filter(|method| *method == name).count();
    assert!(
        report["remote"]["actions"] == count("Execute") && count("WaitExecution") > 5,
        "{methods:?}"
    );
}

#[test]
fn a_stated_limit_on_batches_is_obeyed() {
    const LIMIT: usize = 1 << 20;
    let casd = Casd::start();
    let proxy = GrpcProxy::start(&casd.socket(), |call| {
        let read = api::BatchReadBlobsRequest::decode(&call.message[..]).unwrap_or_default();
        let wanted: i64 = read.digests.iter().map(|digest| digest.size_bytes).sum();
        match &call.method[..] {
            "GetCapabilities" => {
                let mut stated = api::ServerCapabilities::default();
                stated
                    .cache_capabilities
                    .get_or_insert_default()
                    .max_batch_total_size_bytes = LIMIT as i64;
                Treatment::Reply(stated.encode_to_vec())
            }
            "BatchReadBlobs" if wanted as usize > LIMIT => Treatment::Fail(INVALID_ARGUMENT),
            _ if call.message.len() > LIMIT => Treatment::Fail(INVALID_ARGUMENT),
            _ => Treatment::Pass,
        }
    });
    // The results take from 0.6 to 1.9 MB.
    let world = with_files(3, "seq $(($0 + 1))00000");
    let cache = format!("--remote-cache {}", proxy.url());
    build_quietly(&world, &cache);
    start_afresh(&world);
    assert_eq!(build_quietly(&world, &cache)["tools_run"], 0);
}

#[test]
fn newer_results_outlive_the_files_of_the_oldest() {
    let casd = Casd::start();
    // Most servers hide a result once they have evicted one of its files.
    let objects = casd.objects();
    let proxy = GrpcProxy::start(&casd.socket(), move |call| {
        let objects = objects.clone();
        let is_evicted = move |file: &api::OutputFile| {
            let (shard, rest) = file.digest.as_ref().unwrap().hash.split_at(2);
            !objects.join(shard).join(rest).exists()
        };
        match &call.method[..] {
            "GetActionResult" => Treatment::HideIf(Box::new(move |reply| {
                api::ActionResult::decode(reply)
                    .unwrap()
                    .output_files
                    .iter()
                    .any(&is_evicted)
            })),
            _ => Treatment::Pass,
        }
    });
    let world = with_files(1, "cat in in");
    let cache = format!("--remote-cache {}", proxy.url());
    let tools_for = |word: &str| {
        world.write("p/src/0", word.repeat(99));
        let tools = build_quietly(&world, &cache)["tools_run"].clone();
        start_afresh(&world);
        tools
    };
    assert_eq!([tools_for("oldest"), tools_for("newer")], [1, 1]);
    fs::remove_file(&casd.blobs(|blob| blob.starts_with(b"oldestoldest"))[0]).unwrap();
    assert_eq!([tools_for("newer"), tools_for("oldest")], [0, 1]);
}

#[test]
fn what_a_server_only_pretended_to_take_is_published_later() {
    let casd = Casd::start();
    let proxy = GrpcProxy::start(&casd.socket(), |call| {
        if call.method == "UpdateActionResult" && !call.headers.contains_key("may-write") {
            return Treatment::Reply(Vec::new());
        }
        Treatment::Pass
    });
    let world = with_files(5, "cat in in");
    let cache = format!("--remote-cache {}", proxy.url());
    world
        .vesta(&format!("build p {cache}"))
        .says(&["does not keep them"])
        .ok();

    let as_writer = format!("{cache} --remote-header may-write=yes");
    let report = build_quietly(&world, &as_writer);
    assert!(
        report["tools_run"] == 0 && report["remote"]["published"].as_u64() > Some(5),
        "{report}"
    );
    assert_eq!(build_quietly(&world, &as_writer)["remote"]["requests"], 0);
    start_afresh(&world);
    assert_eq!(build_quietly(&world, &as_writer)["tools_run"], 0);
}

#[test]
fn a_stored_header_goes_only_to_the_stored_server() {
    let casd = Casd::start();
    let with_secret = Arc::new(AtomicUsize::new(0));
    let count = with_secret.clone();
    let proxy = GrpcProxy::start(&casd.socket(), move |call| {
        count.fetch_add(call.headers.contains_key("secret").into(), Relaxed);
        Treatment::Pass
    });
    let world = with_files(1, "cat in");
    let build = |text: &str| {
        world.write("p/src/0", text);
        world.vesta(&format!("build p --remote-cache {}", proxy.url()))
    };
    world.vesta("config remote-header secret=hunter2").ok();
    build("no server")
        .says(&["goes only to a server that the settings name"])
        .ok();
    world
        .vesta(&format!("config remote-cache {}", casd.url()))
        .ok();
    build("another server").ok();
    assert_eq!(with_secret.load(Relaxed), 0);

    world
        .vesta(&format!("config remote-cache {}", proxy.url()))
        .says(&["will now go"])
        .ok();
    build("its own").ok();
    assert!(with_secret.load(Relaxed) > 0);
}
