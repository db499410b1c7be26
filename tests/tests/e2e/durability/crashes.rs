//! Kills, power cuts and a full disk, at seeded points of advancing, building and weeding.

use fastrand::Rng;
use serde_json::{Value as Json, json};
use vesta_tests::disk::{Disk, Fault};
use vesta_tests::{World, wait_until};

const POINTS: usize = 200;
const COMMANDS: [&str; 3] = [
    "advance w --json --onto w/latest",
    "build w",
    "weed --max-size 0",
];
const MODEL: &str = "DIRECTORY small, large IMPORT t = \"t/1\" IN {FUNCTION ... IN \
    bridge(\"tool\")$Run{ command = (\"cat\", \"small\", \"large\"), tools = t, files = SOURCES }$stdout}()";

struct Trial {
    // First, so that the server stops before its disk goes.
    world: World,
    disk: Disk,
    /// Each version that was acknowledged, with the edit that it holds.
    acknowledged: Vec<(Json, usize)>,
    edits: usize,
}

/// The first is stored in the database, and the second as a file.
fn contents(edit: usize) -> [String; 2] {
    [
        format!("{edit}\n"),
        format!("{:08}", edit / 8).repeat(34_000),
    ]
}

impl Trial {
    fn new() -> Trial {
        let mut trial = Trial {
            world: World::empty(),
            disk: Disk::mount(),
            acknowledged: Vec::new(),
            edits: 0,
        };
        trial.world.repository = trial.disk.path().join("new/repo");
        trial.edit();
        trial
            .world
            .sh("vesta capture t cat && vesta advance w")
            .ok();
        trial
    }

    fn edit(&mut self) {
        self.edits += 1;
        let [small, large] = contents(self.edits);
        self.world.write_all(
            "w",
            &[("build.ves", MODEL), ("small", &small), ("large", &large)],
        );
    }

    /// The edit after this one leaves `large` as it is.
    fn edit_both_files(&mut self) {
        self.edits = (self.edits + 1).next_multiple_of(8) - 1;
        self.edit();
    }

    fn run(&mut self, fault: Fault) {
        let (mut rng, mut lengths, mut points) = (Rng::with_seed(7), [40; 3], 0);
        while points < POINTS {
            let which = rng.usize(..COMMANDS.len());
            self.edit();
            self.disk
                .plan(fault, rng.u64(..lengths[which] + lengths[which] / 5 + 2));
            let outcome = self.world.vesta(COMMANDS[which]);
            if which == 0 && outcome.status == Some(0) {
                self.acknowledged.push((outcome.json(), self.edits));
            }
            if let Some(length) = self.disk.finish() {
                outcome.ok();
                lengths[which] = length.max(lengths[which]);
                continue;
            }
            points += 1;
            if fault == Fault::Kill {
                self.await_death();
                if points % 2 == 0 {
                    self.disk.write_some_back(&mut rng);
                    self.disk.cut_power();
                }
            } else if outcome.status != Some(0) {
                outcome.fails(&["No space left on device", "free some space"]);
            }
            self.disk.recover();
            // An advance that is sure to be acknowledged, so that the next fault has something to lose.
            if points % 5 == 0 {
                self.acknowledged
                    .push((self.world.vesta(COMMANDS[0]).json(), self.edits));
            }
            // Otherwise the next fault may strike while the server recovers from this one.
            if rng.bool() {
                self.check(points);
            }
        }
        self.check(0);
        for (version, edit) in &self.acknowledged {
            let held = self.world.vesta(&format!(
                "eval --json {} -e (small,length(large))",
                version["version"].as_str().unwrap()
            ));
            assert_eq!(held.json(), json!([contents(*edit)[0], 272_000]));
        }
    }

    fn await_death(&self) {
        let repository = std::fs::File::open(&self.world.repository).unwrap();
        wait_until("the server is dead", || repository.try_lock().is_ok());
    }

    /// Runs `command`, and kills the server after `changes` to the disk. Returns whether it made that many.
    fn kill_after(&self, changes: u64, command: &str) -> bool {
        self.disk.plan(Fault::Kill, changes);
        self.world.vesta(command);
        let is_killed = self.disk.finish().is_none();
        is_killed.then(|| self.await_death());
        self.disk.recover();
        is_killed
    }

    /// Kills an advance at each of its changes in turn. The next server finds what it wrote, synced or not.
    fn repeat_killed_advances(&mut self, prepare: impl Fn(&mut Trial)) {
        for changes in 0.. {
            prepare(self);
            if !self.kill_after(changes, COMMANDS[0]) {
                return assert!(changes > 5, "an advance made only {changes} changes");
            }
            self.acknowledged
                .push((self.world.vesta(COMMANDS[0]).json(), self.edits));
            assert!(self.kill_after(0, "uid name-source"));
            self.disk.cut_power();
            self.check(changes as usize);
        }
    }

    fn check(&self, point: usize) {
        let verdict = self.world.vesta("verify --json").json();
        let found = [
            &verdict["damaged_objects"],
            &verdict["dropped_records"],
            &verdict["repaired"],
        ];
        assert_eq!(found, [&json!(0), &json!(0), &json!([])], "point {point}");
        let log = self.world.vesta("log w --json").json();
        for (version, _) in &self.acknowledged {
            let is_it = |logged: &Json| {
                logged["version"] == version["version"] && logged["uid"] == version["uid"]
            };
            assert!(
                log["versions"].as_array().unwrap().iter().any(is_it),
                "point {point} lost {version}"
            );
        }
        if point.is_multiple_of(3) {
            self.world.build("w");
            assert!(
                self.world.read("w/vesta-out/result") == contents(self.edits).concat(),
                "point {point}"
            );
        }
    }
}

#[test]
fn no_kill_or_power_cut_loses_anything_acknowledged() {
    Trial::new().run(Fault::Kill);
}

#[test]
fn a_version_that_a_killed_server_left_is_synced_before_it_is_acknowledged() {
    Trial::new().repeat_killed_advances(Trial::edit_both_files);
}

#[test]
fn a_file_that_a_killed_server_mended_is_synced_before_a_version_holds_it() {
    Trial::new().repeat_killed_advances(|trial| {
        trial.edit_both_files();
        trial.world.vesta(COMMANDS[0]).ok();
        let lose_large =
            "find \"$VESTA_REPO/objects\" -size 272000c -exec cmp -s w/large {} ';' -delete -printf '%h\\n'";
        trial.world.sh(&format!("sync \"$({lose_large})\"")).ok();
        trial.edit();
    });
}

#[test]
fn no_full_disk_loses_anything_acknowledged() {
    Trial::new().run(Fault::Full);
}

#[test]
fn weeding_frees_a_disk_that_is_really_full() {
    let world = World::empty();
    let model = "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ command = (\"head\", \"-c\", \"SIZE\", \"/dev/zero\"), tools = t, files = NIL }$status";
    world.write_all(
        "",
        &[
            ("one/build.ves", &model.replace("SIZE", "30M")),
            ("two/build.ves", &model.replace("SIZE", "20M")),
        ],
    );
    let script = "mkdir repo && mount -t tmpfs -o size=100m none repo && trap 'vesta stop' EXIT && \
                  vesta capture t head && vesta build one && ! cat /dev/zero >repo/filler 2>/dev/null && \
                  ! vesta build two && ! vesta build two && vesta list >/dev/null && \
                  vesta weed --max-size 0 >/dev/null && vesta build two && vesta verify";
    let outcome = vesta_tests::Outcome::from(
        world
            .command("unshare")
            .args(["-rm", "sh", "-c", script])
            .output()
            .unwrap(),
    );
    assert!(
        outcome
            .says(&["No space left on device", "vesta weed"])
            .ok()
            .ends_with("all whole")
    );
}
