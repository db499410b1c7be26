//! Tests that no kill, power cut or full disk loses anything that Vesta has acknowledged.
//!
//! The repository lies on the test disk of `vesta_tests::disk`. A trial runs commands, and has the
//! disk fail at a chosen write. It then checks that the repository is whole, that every
//! acknowledged version is there, and that a build gives the right result. The choices come from a
//! fixed seed.

use fastrand::Rng;
use serde_json::{Value as Json, json};
use vesta_tests::disk::{Disk, Fault};
use vesta_tests::{Outcome, World, wait_until};

/// How many faults a quick trial suffers. The slow test has enough to strike each change that a
/// command makes to the disk several times.
const POINTS: usize = 25;
/// The number of changes that a command is taken to make, until it is seen to make more.
const FIRST_GUESS_OF_CHANGES: u64 = 40;
const ADVANCE: &str = "advance w --json --onto w/latest";
/// The commands that a fault may interrupt.
const COMMANDS: [&str; 3] = [ADVANCE, "build w", "weed --max-size 0"];
/// A model whose result is its two sources, joined by a tool.
const MODEL: &str = "DIRECTORY small, large IMPORT t = \"t/1\" IN {FUNCTION ... IN \
                     bridge(\"tool\")$Run{ command = (\"cat\", \"small\", \"large\"), tools = t, \
                     files = SOURCES }$stdout}()";

/// A repository on a disk that fails, and a record of what it must still hold.
struct Trial {
    /// This field is dropped first, so that the server stops before its disk goes.
    world: World,
    disk: Disk,
    /// Each version that was acknowledged, with the edit that it holds.
    acknowledged: Vec<(Json, usize)>,
    /// The number of the latest edit, from which `contents` gives the sources.
    edits: usize,
    /// The part of `large` that no edit changes.
    filler: String,
}

impl Trial {
    /// Returns the texts of `small` and `large` after an edit. `small` is stored in the database,
    /// and changes with each edit. `large` is stored as a file, and changes with every eighth. Each
    /// is much like its last state, so packing stores it in terms of that.
    fn contents(&self, edit: usize) -> [String; 2] {
        [
            format!("{}{edit}\n", &self.filler[..1000]),
            format!("{:08}{}", edit / 8, self.filler),
        ]
    }

    /// In this trial, packing turns `large` into a difference.
    fn new() -> Trial {
        Trial::with_large_file_of(272_000)
    }

    /// In this trial, the states of `large` share chunks.
    fn with_shared_chunks() -> Trial {
        Trial::with_large_file_of(4_400_000)
    }

    fn with_large_file_of(size: usize) -> Trial {
        let mut trial = Trial {
            world: World::empty(),
            disk: Disk::mount(),
            acknowledged: Vec::new(),
            edits: 0,
            filler: (1..size / 8).map(|line| format!("{line:07} ")).collect(),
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
        let [small, large] = self.contents(self.edits);
        self.world.write_all(
            "w",
            &[("build.ves", MODEL), ("small", &small), ("large", &large)],
        );
    }

    /// Skips ahead to the next edit that changes `large`. The edit after it leaves `large` as it
    /// is.
    fn edit_both_files(&mut self) {
        self.edits = (self.edits + 1).next_multiple_of(8) - 1;
        self.edit();
    }

    /// Runs random commands until `fault` has struck `wanted_points` times.
    fn run(&mut self, fault: Fault, wanted_points: usize) {
        let mut rng = Rng::with_seed(7);
        // For each command, the most changes that it has been seen to make.
        let mut lengths = [FIRST_GUESS_OF_CHANGES; COMMANDS.len()];
        let mut points = 0;
        let mut failed_commands = 0;
        while points < wanted_points {
            let which = rng.usize(..COMMANDS.len());
            self.edit();
            // The range reaches a little past the known length, so that some commands finish.
            let changes = rng.u64(..lengths[which] + lengths[which] / 5 + 2);
            self.disk.plan(fault, changes);
            let outcome = self.world.vesta(COMMANDS[which]);
            if outcome.status != Some(0) {
                failed_commands += 1;
            } else if COMMANDS[which] == ADVANCE {
                self.acknowledged.push((outcome.json(), self.edits));
            }
            match self.disk.finish() {
                Some(length) => {
                    outcome.ok();
                    lengths[which] = length.max(lengths[which]);
                }
                None => {
                    points += 1;
                    self.go_on_after(fault, &outcome, points, &mut rng);
                }
            }
        }
        assert!(failed_commands > 0, "no fault reached a command");
        self.check(0);
        self.check_contents();
    }

    /// Brings the repository back after the fault numbered `point`, which struck the command
    /// that gave `outcome`.
    fn go_on_after(&mut self, fault: Fault, outcome: &Outcome, point: usize, rng: &mut Rng) {
        if fault == Fault::Kill {
            self.await_death();
            // Every second kill is a power cut as well.
            if point.is_multiple_of(2) {
                self.disk.write_some_back(rng);
                self.disk.cut_power();
            }
        } else if outcome.status != Some(0) {
            outcome.fails(&["No space left on device", "free some space"]);
        }
        self.disk.recover();

        // An advance that is sure to be acknowledged gives the next fault something to lose.
        if point.is_multiple_of(5) {
            self.advance();
        }
        // Where the check is left out, the next fault may strike while the server recovers.
        if rng.bool() {
            self.check(point);
        }
    }

    fn advance(&mut self) {
        let version = self.world.vesta(ADVANCE).json();
        self.acknowledged.push((version, self.edits));
    }

    /// Checks that each acknowledged version holds the edit that it was made from.
    fn check_contents(&self) {
        assert!(!self.acknowledged.is_empty());
        for (version, edit) in &self.acknowledged {
            let held = self.world.vesta(&format!(
                "eval --json {} -e (small,length(large))",
                version["version"].as_str().unwrap()
            ));
            let [small, large] = self.contents(*edit);
            assert_eq!(held.json(), json!([small, large.len()]));
        }
    }

    /// Waits until the server no longer holds its lock on the repository.
    fn await_death(&self) {
        let repository = std::fs::File::open(&self.world.repository).unwrap();
        wait_until("the server is dead", || repository.try_lock().is_ok());
    }

    /// Runs `command`, and kills the server after `changes` changes to the disk. Returns whether
    /// the command got that far.
    fn kill_after(&self, changes: u64, command: &str) -> bool {
        self.disk.plan(Fault::Kill, changes);
        self.world.vesta(command);
        let is_killed = self.disk.finish().is_none();
        if is_killed {
            self.await_death();
        }
        self.disk.recover();
        is_killed
    }

    /// Kills an advance at each of its changes in turn. The next server finds what the dead one
    /// wrote, synced or not, and acknowledges the same advance. A power cut must then lose nothing,
    /// so that server must have synced whatever it found and relied on.
    fn repeat_killed_advances(&mut self, prepare: impl Fn(&mut Trial)) {
        for changes in 0.. {
            prepare(self);
            if !self.kill_after(changes, ADVANCE) {
                assert!(changes > 5, "an advance made only {changes} changes");
                return;
            }
            self.advance();
            // This command serves only to kill the server at its next write.
            assert!(self.kill_after(0, "uid name-source"));
            self.disk.cut_power();
            self.check(changes as usize);
        }
    }

    /// Checks that `verify` finds nothing to repair, and that every acknowledged version is in the
    /// log. At every third point, it also checks a build.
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
                self.world.read("w/vesta-out/result") == self.contents(self.edits).concat(),
                "point {point}"
            );
        }
    }
}

#[test]
fn no_kill_or_power_cut_loses_anything_acknowledged() {
    Trial::new().run(Fault::Kill, POINTS);
}

#[test]
fn no_fault_loses_a_version_whose_chunks_lie_in_others() {
    for fault in [Fault::Kill, Fault::Full] {
        Trial::with_shared_chunks().run(fault, POINTS / 5);
    }
}

#[test]
#[ignore = "slow: 1,000 faults"]
fn no_fault_in_a_long_trial_loses_anything_acknowledged() {
    for fault in [Fault::Kill, Fault::Full] {
        Trial::new().run(fault, 400);
        Trial::with_shared_chunks().run(fault, 100);
    }
}

#[test]
fn a_version_that_a_killed_server_left_is_synced_before_it_is_acknowledged() {
    Trial::new().repeat_killed_advances(Trial::edit_both_files);
}

#[test]
#[ignore = "slow: it kills a server at each write"]
fn a_file_that_a_killed_server_mended_is_synced_before_a_version_holds_it() {
    Trial::new().repeat_killed_advances(|trial| {
        trial.edit_both_files();
        trial.world.vesta(ADVANCE).ok();

        // The stored copy of `large` is lost for good, so the next advance must write it again.
        let lose_large = "find \"$VESTA_REPO/objects\" -size 272000c -exec cmp -s w/large {} ';' \
                          -delete -printf '%h\\n'";
        trial.world.sh(&format!("sync \"$({lose_large})\"")).ok();
        trial.edit();
    });
}

#[test]
fn no_full_disk_loses_anything_acknowledged() {
    Trial::new().run(Fault::Full, POINTS);
}

#[test]
fn weeding_frees_a_disk_that_is_really_full() {
    let world = World::empty();
    let model = "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ \
                 command = (\"head\", \"-c\", \"SIZE\", \"/dev/zero\"), \
                 tools = t, files = NIL }$status";
    world.write_all(
        "",
        &[
            ("one/build.ves", &model.replace("SIZE", "30M")),
            ("two/build.ves", &model.replace("SIZE", "20M")),
        ],
    );

    // This disk is a real tmpfs. Once it is full, a build fails, reading still works, and weeding
    // frees enough space to go on.
    let script = "mkdir repo && mount -t tmpfs -o size=100m none repo && \
                  trap 'vesta stop' EXIT && \
                  vesta capture t head && vesta build one && \
                  ! cat /dev/zero >repo/filler 2>/dev/null && \
                  ! vesta build two && ! vesta build two && vesta list >/dev/null && \
                  vesta weed --max-size 0 >/dev/null && vesta build two && vesta verify";
    let output = world
        .command("unshare")
        .args(["-rm", "sh", "-c", script])
        .output();
    let outcome = Outcome::from(output.unwrap());
    assert!(
        outcome
            .says(&["No space left on device", "vesta weed"])
            .ok()
            .ends_with("all whole")
    );
}
