//! That the first release's own program and today's can work side by side.
//!
//! It builds that program from the project's git history, which takes minutes the first time.

use std::path::PathBuf;

use serde_json::json;
use vesta_tests::{World, programs, workspace};

const FORMAT_1_RELEASE: &str = "139e54deee7adc8398878e04fed2b24b97fc29bc";

/// Builds the release beside today's programs, and returns the path of its `vesta`.
fn released_vesta(world: &World) -> PathBuf {
    let source = programs().with_file_name("releases").join(FORMAT_1_RELEASE);
    let script = "mkdir -p \"$1\" && git archive \"$2\" | tar -x -C \"$1\" && cd \"$1\" && \
                  cargo build --quiet --locked --target-dir target --bin vesta --bin vestad";
    let mut build = world.command("sh");
    build.args(["-c", script, "sh"]).arg(&source);
    build.arg(FORMAT_1_RELEASE).current_dir(workspace());
    vesta_tests::Outcome::from(build.output().unwrap()).ok();
    source.join("target/debug/vesta")
}

/// Stops the released program's server, which the world does not know of.
struct OldServer<'a>(&'a World);

impl Drop for OldServer<'_> {
    fn drop(&mut self) {
        self.0.sh("./old stop");
    }
}

#[test]
#[ignore = "slow: builds the released program"]
fn the_released_program_refuses_format_2_and_still_exchanges_versions_with_it() {
    let world = World::empty();
    let released = released_vesta(&world);
    let released = released.display();
    // `ssh` stands in for a host on which the program is the one that `--program` names.
    world.write_all(
        "",
        &[
            ("ssh", "#!/bin/sh\nshift; exec sh -c \"$*\"\n"),
            (
                "old",
                &format!("#!/bin/sh\nVESTA_REPO=$PWD/old-repo exec '{released}' \"$@\"\n"),
            ),
        ],
    );
    world.sh("chmod +x ssh old").ok();
    let _server = OldServer(&world);
    let history = "mkdir $p && seq 5000 >$p/small && seq 1000000 >$p/large && \
                   for n in 1 2 3; do echo $p$n | tee -a $p/small >>$p/large; $v advance $p; done";
    for (program, packages) in [("vesta", "a b"), ("./old", "c d")] {
        let script = format!("set -e; v={program}; for p in {packages}; do {history}; done");
        world.sh(&script).ok();
    }
    world.sh("vesta tag a/2 v1 && vesta weed").ok();

    // Each program starts both a push and a pull.
    world
        .vesta("push --ssh ./ssh --program ./old host: a")
        .says(&["the tag a/v1 is left out: the Vesta there is too old"])
        .ok();
    let exchanges = "vesta pull --ssh ./ssh --program ./old host: c && \
                     ./old pull --ssh ./ssh host:repo b && ./old push --ssh ./ssh host:repo d";
    assert_eq!(world.sh(exchanges).ok(), "c/3\nb/3\nd/3");
    for program in ["vesta", "./old"] {
        let verified = world.sh(&format!("{program} verify --json")).json();
        assert_eq!(verified["versions"], json!(12));
        let compare = format!(
            "set -e; for p in a b c d; do rm -rf out; {program} checkout $p/3 out; \
             diff -r -x .vesta $p out; done"
        );
        world.sh(&compare).ok();
    }

    let listing = "find repo -type f -printf '%p %s %T@\\n' | sort";
    let before = world.sh(&format!("vesta stop && {listing}")).stdout;
    world
        .sh("./old --repo repo list")
        .fails(&["has format 2", "the repository was not touched"]);
    assert_eq!(world.sh(listing).stdout, before);
}
