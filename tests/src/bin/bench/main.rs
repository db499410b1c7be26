//! The benchmark. It prints Markdown tables of Vesta against its peers, from interleaved runs.

mod building;
mod history;
mod measure;
mod peers;
mod scaling;
mod sharing;
mod storage;
mod workloads;

use clap::{Parser, ValueEnum};
use vesta_tests::synthetic::Synthetic;

use crate::peers::Peer;
use crate::workloads::Workload;

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Arguments {
    /// What to measure [default: everything]
    parts: Vec<Part>,
    /// The build systems to compare Vesta with
    #[arg(long, value_delimiter = ',', default_value = "ninja,make,ccache,bazel")]
    peers: Vec<Peer>,
    /// How often to measure what takes seconds. Quicker things are measured more often
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Lua at -O2
    Lua,
    /// 1,000 small files at -O0
    Small,
    /// 10,000 small files at -O0, in one round
    Large,
    /// 100,000 files against 10,000
    Scaling,
    /// Requests and bytes with a shared cache, and with remote execution
    Sharing,
    /// A cache lookup after 10 and after 1,000 versions of a file
    History,
    /// Advancing against git, reading the mount against the disk, and a 4 GiB file
    Storage,
}

fn main() {
    let Arguments {
        parts,
        peers,
        rounds,
    } = Arguments::parse();
    println!("{}", measure::machine());
    for part in if parts.is_empty() {
        Part::value_variants()
    } else {
        &parts
    } {
        let generated = |libraries| {
            Workload::generated(Synthetic {
                libraries,
                files: 100,
            })
        };
        match part {
            Part::Lua => building::compare(&Workload::lua(), &peers, rounds.into()),
            Part::Small => building::compare(&generated(10), &peers, rounds.into()),
            Part::Large => building::compare(&generated(100), &peers, 1),
            Part::Scaling => scaling::compare(),
            Part::Sharing => sharing::count(),
            Part::History => history::compare(),
            Part::Storage => storage::compare(rounds.into()),
        }
    }
}
