//! Takes every build system through the same edits, in turns, and checks what each one built.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use crate::measure::{
    duration, measure, mebibytes, median, peak_memory, print_table, ratio, settle,
};
use crate::peers::{Contender, Peer};
use crate::workloads::{Knob, Workload};

const QUICK_REPEATS: usize = 5;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scenario {
    Full,
    NoChange,
    Restarted,
    OneFile,
    OneHeader,
    Previous,
    FreshCheckout,
}
use Scenario::*;

impl Scenario {
    fn name(self) -> &'static str {
        match self {
            Full => "Full build",
            NoChange => "No change",
            Restarted => "No change, starting the server",
            OneFile => "One file changed",
            OneHeader => "One header changed",
            Previous => "Back to the previous version",
            FreshCheckout => "A fresh checkout",
        }
    }
}

struct Race<'a> {
    workload: &'a Workload,
    contenders: Vec<Contender>,
    /// For each scenario, each contender's times.
    times: BTreeMap<Scenario, Vec<Vec<f64>>>,
    memory: Vec<u64>,
    /// Vesta's last report in each scenario.
    reports: BTreeMap<Scenario, Json>,
    turns: usize,
}

pub(crate) fn compare(workload: &Workload, peers: &[Peer], rounds: usize) {
    let peers = [&[Peer::Vesta], peers].concat();
    let (contenders, times, reports, turns) = Default::default();
    let mut race = Race {
        workload,
        contenders,
        times,
        memory: vec![0; peers.len()],
        reports,
        turns,
    };
    for _ in 0..rounds {
        race.contenders = peers.iter().map(|peer| Contender::new(*peer)).collect();
        race.round();
    }
    race.print();
}

impl Race<'_> {
    fn round(&mut self) {
        let Workload {
            output,
            source,
            header,
            ..
        } = self.workload;
        self.check_out("first");
        self.time(Full, "first", *output, |_| {});
        for _ in 0..QUICK_REPEATS {
            self.time(NoChange, "first", *output, |_| {});
        }
        let turn = |knob: &Knob, steps, contender: &Contender, workload: &Workload| {
            knob.turn(
                workload.pristine.path(),
                &contender.world.path("first"),
                steps,
            );
        };
        let workload = self.workload;
        for steps in 1..=QUICK_REPEATS {
            self.time(OneFile, "first", output + steps * source.weight, |c| {
                turn(source, steps, c, workload)
            });
        }
        let edited = output + QUICK_REPEATS * source.weight;
        self.time(OneHeader, "first", edited + header.weight, |c| {
            turn(header, 1, c, workload)
        });
        self.time(Previous, "first", edited, |c| {
            std::fs::copy(
                workload.pristine.path().join(&header.path),
                c.world.path("first").join(&header.path),
            )
            .unwrap();
        });
        for _ in 0..2 {
            self.time(Restarted, "first", edited, |contender| {
                contender.stop_server("first")
            });
        }
        self.check_out("second");
        self.time(FreshCheckout, "second", *output, |_| {});
    }

    fn check_out(&mut self, name: &str) {
        self.contenders
            .iter_mut()
            .for_each(|contender| contender.check_out(self.workload, name));
        settle();
    }

    fn time(
        &mut self,
        scenario: Scenario,
        checkout: &str,
        output: usize,
        prepare: impl Fn(&Contender),
    ) {
        let count = self.contenders.len();
        self.turns += 1;
        for index in (0..count).map(|index| (index + self.turns) % count) {
            let contender = &self.contenders[index];
            let seconds = if scenario == FreshCheckout && !contender.peer.has_cache() {
                // It would do its full build again.
                *self.times[&Full][index].last().unwrap()
            } else {
                prepare(contender);
                let measured = measure(&mut contender.build(checkout));
                let printed =
                    measure(&mut contender.world.command(contender.program(checkout))).outcome;
                assert_eq!(
                    printed.ok(),
                    output.to_string(),
                    "{}: {}",
                    contender.peer.name(),
                    scenario.name()
                );
                let memory = contender
                    .server(checkout)
                    .map_or(measured.peak_memory, peak_memory);
                self.memory[index] = memory.max(self.memory[index]);
                if contender.peer == Peer::Vesta {
                    self.reports.insert(scenario, measured.outcome.json());
                }
                measured.seconds
            };
            eprintln!(
                "{}: {}, {}",
                scenario.name(),
                contender.peer.name(),
                duration(seconds)
            );
            self.times
                .entry(scenario)
                .or_insert_with(|| vec![Vec::new(); count])[index]
                .push(seconds);
        }
    }

    fn print(&self) {
        let names = self
            .contenders
            .iter()
            .map(|contender| contender.peer.name().to_owned());
        let mut rows = vec![
            [String::new()]
                .into_iter()
                .chain(names)
                .chain(["Tools, evaluated, cached".into()])
                .collect(),
        ];
        for (scenario, times) in &self.times {
            let counters = ["tools_run", "calls_evaluated", "calls_cached"]
                .map(|name| self.reports[scenario][name].to_string());
            let ratios = times[1..].iter().map(|peer| ratio(&times[0], peer));
            let start = [scenario.name().to_owned(), duration(median(&times[0]))];
            rows.push(
                start
                    .into_iter()
                    .chain(ratios)
                    .chain([counters.join(", ")])
                    .collect(),
            );
        }
        let memory = self.memory.iter().map(|bytes| mebibytes(*bytes));
        rows.push(
            ["Peak memory".to_owned()]
                .into_iter()
                .chain(memory)
                .chain([String::new()])
                .collect(),
        );
        print_table(&self.workload.title, &rows);
    }
}
