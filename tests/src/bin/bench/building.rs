//! Takes every build system through the same edits, in turns, and checks what each one built.

use std::collections::BTreeMap;

use serde_json::Value as Json;

use crate::measure::{measure, measure_peer, peak_memory, settle};
use crate::peers::{Contender, Peer};
use crate::table::{MarkdownTable, comparison, duration, mebibytes, median};
use crate::workloads::Workload;

/// How often a round repeats the builds that take under a second or so. They are the noisiest,
/// and cheap to repeat.
const QUICK_REPEATS: usize = 5;
/// How many edits of one file a round times. That is the figure that matters most.
const EDITS: usize = 15;
/// How often a round restarts the servers. It is fewer, since Bazel takes many seconds to start.
const RESTARTS: usize = 2;

/// What has happened before a timed build. The table's rows are in this order.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Scenario {
    Full,
    NoChange,
    Restarted,
    OneFile,
    OneFileRestarted,
    OneHeader,
    Previous,
    FreshCheckout,
}

impl Scenario {
    fn name(self) -> &'static str {
        match self {
            Scenario::Full => "Full build",
            Scenario::NoChange => "No change",
            Scenario::Restarted => "No change, starting the server",
            Scenario::OneFile => "One file changed",
            Scenario::OneFileRestarted => "One file changed, starting the server",
            Scenario::OneHeader => "One header changed",
            Scenario::Previous => "Back to the previous version",
            Scenario::FreshCheckout => "A fresh checkout",
        }
    }

    /// Returns the directory in which this scenario builds.
    fn checkout(self) -> &'static str {
        match self {
            Scenario::FreshCheckout => "second",
            _ => "first",
        }
    }
}

/// The measurements of one workload. In every list by contender, Vesta comes first.
struct Race<'a> {
    workload: &'a Workload,
    contenders: Vec<Contender>,
    /// For each scenario and contender, the seconds of each build.
    times: BTreeMap<Scenario, Vec<Vec<f64>>>,
    /// Each contender's peak memory in any scenario, in bytes.
    memory: Vec<u64>,
    /// Vesta's last report in each scenario.
    reports: BTreeMap<Scenario, Json>,
    /// The number of turns so far, which decides who goes first in the next.
    turns: usize,
}

/// Measures Vesta and `peers` on `workload`, and prints the table.
pub(crate) fn compare(workload: &Workload, peers: &[Peer], rounds: usize) {
    let peers = [&[Peer::Vesta], peers].concat();
    let mut race = Race {
        workload,
        contenders: Vec::new(),
        times: BTreeMap::new(),
        memory: vec![0; peers.len()],
        reports: BTreeMap::new(),
        turns: 0,
    };
    for _ in 0..rounds {
        // Every round starts with empty caches.
        race.contenders = peers.iter().map(|peer| Contender::new(*peer)).collect();
        race.round();
    }
    race.print();
}

impl Race<'_> {
    /// Goes through every scenario. Each starts from the files that the one before it left.
    fn round(&mut self) {
        let workload = self.workload;
        let pristine = workload.pristine.path();
        let source = &workload.source;
        let header = &workload.header;
        let first = Scenario::Full.checkout();

        self.check_out(first);
        self.take_turn(Scenario::Full, workload.output, |_| {});
        for _ in 0..QUICK_REPEATS {
            self.take_turn(Scenario::NoChange, workload.output, |_| {});
        }

        // Each edit gives a text that no cache has seen.
        let mut output = workload.output;
        for steps in 1..=EDITS {
            output += source.weight;
            self.take_turn(Scenario::OneFile, output, |contender| {
                source.raise(pristine, &contender.world.path(first), steps);
            });
        }

        self.take_turn(Scenario::OneHeader, output + header.weight, |contender| {
            header.raise(pristine, &contender.world.path(first), 1);
        });
        self.take_turn(Scenario::Previous, output, |contender| {
            header.restore(pristine, &contender.world.path(first));
        });
        for _ in 0..RESTARTS {
            self.take_turn(Scenario::Restarted, output, |contender| {
                contender.stop_server(first);
            });
        }

        // A server that has just started has no graph of the last build.
        output += source.weight;
        self.take_turn(Scenario::OneFileRestarted, output, |contender| {
            contender.stop_server(first);
            source.raise(pristine, &contender.world.path(first), EDITS + 1);
        });

        self.check_out(Scenario::FreshCheckout.checkout());
        self.take_turn(Scenario::FreshCheckout, workload.output, |_| {});
    }

    fn check_out(&mut self, name: &str) {
        for contender in &mut self.contenders {
            contender.check_out(self.workload, name);
        }
        settle();
    }

    /// Times one build by each contender, after `prepare` has been applied to that contender.
    /// The program that is built must print `output`.
    fn take_turn(&mut self, scenario: Scenario, output: usize, prepare: impl Fn(&Contender)) {
        let count = self.contenders.len();
        self.turns += 1;
        for position in 0..count {
            let index = (position + self.turns) % count;
            let peer = self.contenders[index].peer;
            let seconds = if scenario == Scenario::FreshCheckout && !peer.has_cache() {
                // This peer would only do its full build again.
                *self.times[&Scenario::Full][index].last().unwrap()
            } else {
                prepare(&self.contenders[index]);
                self.time_build(index, scenario, output)
            };
            eprintln!(
                "{}: {}, {}",
                scenario.name(),
                peer.name(),
                duration(seconds)
            );
            let times = self.times.entry(scenario);
            times.or_insert_with(|| vec![Vec::new(); count])[index].push(seconds);
        }
    }

    /// Builds with one contender, checks its program, and notes its memory. Returns the seconds.
    fn time_build(&mut self, index: usize, scenario: Scenario, output: usize) -> f64 {
        let contender = &self.contenders[index];
        let checkout = scenario.checkout();
        let mut command = contender.build(checkout);
        let build = match contender.peer {
            Peer::Vesta => measure(&mut command),
            _ => measure_peer(&mut command, &self.contenders[0].world),
        };

        let printed = measure(&mut contender.world.command(contender.program(checkout))).outcome;
        assert_eq!(
            printed.ok(),
            output.to_string(),
            "{}: {}",
            contender.peer.name(),
            scenario.name()
        );

        let memory = match contender.server(checkout) {
            Some(server) => peak_memory(server),
            None => build.peak_memory,
        };
        self.memory[index] = memory.max(self.memory[index]);
        if contender.peer == Peer::Vesta {
            // A person's next edit would come after the graph has been recorded.
            contender.world.wait_for_graphs();
            self.reports.insert(scenario, build.outcome.json());
        }
        build.seconds
    }

    fn print(&self) {
        let contenders = self.contenders.iter();
        let mut headings: Vec<_> = contenders.map(|contender| contender.peer.name()).collect();
        headings.push("Tools, evaluated, cached");
        let mut table = MarkdownTable::new(&headings);

        for (scenario, times) in &self.times {
            let vesta = &times[0];
            let mut cells = vec![duration(median(vesta))];
            for peer in &times[1..] {
                cells.push(comparison(vesta, peer));
            }
            let counters = ["tools_run", "calls_evaluated", "calls_cached"]
                .map(|name| self.reports[scenario][name].to_string());
            cells.push(counters.join(", "));
            table.add_row(scenario.name(), cells);
        }

        let mut cells: Vec<_> = self.memory.iter().map(|bytes| mebibytes(*bytes)).collect();
        cells.push(String::new());
        table.add_row("Peak memory", cells);
        table.print(&self.workload.title);
    }
}
