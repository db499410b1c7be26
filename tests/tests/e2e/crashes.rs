//! Kills, power cuts and a full disk, at seeded points of advancing, building and weeding.

use fastrand::Rng;
use serde_json::{Value as Json, json};
use vesta_tests::disk::{Disk, Fault};
use vesta_tests::{World, wait_until};

const POINTS: usize = 200;
const COMMANDS: [&str; 3] = ["advance w --json --onto w/latest", "build w", "weed --max-size 0"];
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
    [format!("{edit}\n"), format!("{:08}", edit / 8).repeat(34_000)]
}

impl Trial {
    fn new() -> Trial {
        let world = World::empty();
        let disk = Disk::mount(&world.path("disk"));
        let mut trial = Trial { world, disk, acknowledged: Vec::new(), edits: 0 };
        trial.world.repository = trial.world.path("disk/repo");
        trial.edit();
        trial.world.sh("vesta capture t cat && vesta advance w").ok();
        trial
    }

    fn edit(&mut self) {
        self.edits += 1;
        let [small, large] = contents(self.edits);
        self.world.write_all("w", &[("build.ves", MODEL), ("small", &small), ("large", &large)]);
    }

    fn run(&mut self, fault: Fault) {
        let (mut rng, mut lengths, mut points) = (Rng::with_seed(7), [40; 3], 0);
        while points < POINTS {
            let which = rng.usize(..COMMANDS.len());
            self.edit();
            self.disk.plan(fault, rng.u64(..lengths[which] + lengths[which] / 5 + 2));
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
                let repository = std::fs::File::open(&self.world.repository).unwrap();
                wait_until("the server is dead", || repository.try_lock().is_ok());
                (points % 2 == 0).then(|| self.disk.cut_power(&mut rng));
            } else if outcome.status != Some(0) {
                outcome.fails(&["No space left on device", "free some space"]);
            }
            self.disk.recover();
            // An advance that is sure to be acknowledged, so that the next fault has something to lose.
            if points % 5 == 0 {
                self.acknowledged.push((self.world.vesta(COMMANDS[0]).json(), self.edits));
            }
            // Otherwise the next fault may strike while the server recovers from this one.
            if rng.bool() {
                self.check(points);
            }
        }
        self.check(0);
        for (version, edit) in &self.acknowledged {
            let held = self
                .world
                .vesta(&format!("eval --json {} -e (small,length(large))", version["version"].as_str().unwrap()));
            assert_eq!(held.json(), json!([contents(*edit)[0], 272_000]));
        }
    }

    fn check(&self, point: usize) {
        let verdict = self.world.vesta("verify --json").json();
        let found = [&verdict["damaged_objects"], &verdict["dropped_records"], &verdict["repaired"]];
        assert_eq!(found, [&json!(0), &json!(0), &json!([])], "point {point}");
        let log = self.world.vesta("log w --json").json();
        for (version, _) in &self.acknowledged {
            let is_it = |logged: &Json| logged["version"] == version["version"] && logged["uid"] == version["uid"];
            assert!(log["versions"].as_array().unwrap().iter().any(is_it), "point {point} lost {version}");
        }
        if point.is_multiple_of(3) {
            self.world.build("w");
            assert!(self.world.read("w/vesta-out/result") == contents(self.edits).concat(), "point {point}");
        }
    }
}

#[test]
fn no_kill_or_power_cut_loses_anything_acknowledged() {
    Trial::new().run(Fault::Kill);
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
        &[("one/build.ves", &model.replace("SIZE", "30M")), ("two/build.ves", &model.replace("SIZE", "20M"))],
    );
    let script = "mkdir repo && mount -t tmpfs -o size=100m none repo && trap 'vesta stop' EXIT && \
                  vesta capture t head && vesta build one && ! cat /dev/zero >repo/filler 2>/dev/null && \
                  ! vesta build two && ! vesta build two && vesta list >/dev/null && \
                  vesta weed --max-size 0 >/dev/null && vesta build two && vesta verify";
    let outcome =
        vesta_tests::Outcome::from(world.command("unshare").args(["-rm", "sh", "-c", script]).output().unwrap());
    assert!(outcome.says(&["No space left on device", "vesta weed"]).ok().ends_with("all whole"));
}
