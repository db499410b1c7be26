//! The benchmark. It runs Vesta and its peers in turns, and prints Markdown tables.
//!
//! `docs/performance.md` has the method and the figures. Each [`Part`] has a file that measures
//! it: `adopted.rs`, `building.rs`, `scaling.rs`, `sharing.rs`, `history.rs`, `storage.rs`,
//! `compactness.rs`, `mounted.rs`, `bisecting.rs`, `editing.rs`, `browsing.rs` and `baseline.rs`.
//! They time commands with `measure.rs`, and print with `table.rs`. Progress goes to the standard
//! error.
//!
//! `building.rs` takes its sources from `workloads.rs`. It runs each build system through
//! `peers.rs`, which has `build_files.rs` describe the workload in that system's language.
//! `binutils.rs` makes sure that the peers have no slower an archiver than Vesta has.

mod adopted;
mod baseline;
mod binutils;
mod bisecting;
mod browsing;
mod build_files;
mod building;
mod compactness;
mod editing;
mod git_history;
mod history;
mod measure;
mod mounted;
mod peers;
mod scaling;
mod sharing;
mod storage;
mod table;
mod workloads;

use std::path::{Path, PathBuf};

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, ValueEnum};
use vesta_tests::synthetic::Synthetic;
use vesta_tests::upstream::{UPSTREAM, Upstream};

use crate::peers::Peer;
use crate::workloads::Workload;

#[derive(Parser)]
#[command(name = "scripts/bench")]
struct Arguments {
    /// What to measure [default: everything]
    parts: Vec<Part>,
    /// The build systems to compare Vesta with [default: those that the part names, or else all]
    #[arg(long, value_delimiter = ',')]
    peers: Vec<Peer>,
    /// The projects for the part `adopted`, in place of its own
    #[arg(long, value_delimiter = ',', value_parser = UPSTREAM.map(|project| project.name))]
    projects: Vec<String>,
    /// A git repository for the part `compactness` [default: a generated one]
    #[arg(long, value_name = "DIR")]
    git: Option<PathBuf>,
    /// Compare `lua`, `small` or `storage` with the `vesta` and `vestad` in this directory instead
    #[arg(long, value_name = "DIR", requires = "parts")]
    baseline: Option<PathBuf>,
    /// How often to measure what takes seconds. Quicker things are measured more often
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// cJSON, libpng and libuv by CMake, against their own builds
    Adopted,
    /// The same for ninja and curl
    AdoptedLong,
    /// The same for projects by Meson, configure and make
    AdoptedOthers,
    /// A generated CMake project of 10,000 files, against CMake and ninja
    AdoptedLarge,
    /// Lua at -O2
    Lua,
    /// 1,000 small files at -O0
    Small,
    /// One library of 300 small files, and one of 3,000 in one round, against ninja
    Wide,
    /// 10,000 small files at -O0, in one round, against ninja and make
    Large,
    /// The same against ninja with ccache
    LargeCcache,
    /// The same against Bazel
    LargeBazel,
    /// 100,000 distinct files against 10,000
    Scaling,
    /// Requests and bytes with a shared cache, and with remote execution
    Sharing,
    /// A cache lookup after 10 and after 1,000 versions of a file
    History,
    /// Advancing against git, reading the mount against the disk, and a 4 GiB file
    Storage,
    /// The size of a long history and the time to check it out, against git
    Compactness,
    /// Reading results under /vesta/build, against `vesta build -t` and the disk
    Mount,
    /// `vesta bisect`, against `git bisect run` with ninja and ccache
    Bisect,
    /// `vesta lsp` among 1,000 models, against `vesta check`
    Editing,
    /// `vesta browse` on a build of 10,000 tools, in Chromium
    Browsing,
}

fn main() {
    let arguments = Arguments::parse();
    let peers_or = |usual: &'static [Peer]| match &arguments.peers[..] {
        [] => usual,
        chosen => chosen,
    };
    let peers = peers_or(&[Peer::Ninja, Peer::Make, Peer::Ccache, Peer::Bazel]);
    let large = |usual| building::compare(&libraries_of_100_files(100), peers_or(usual), 1);
    let rounds = usize::from(arguments.rounds);
    let parts = if arguments.parts.is_empty() {
        Part::value_variants()
    } else {
        &arguments.parts
    };

    let adopted = |names: &[&str]| {
        let projects: Vec<_> = names.iter().map(|name| Upstream::named(name)).collect();
        adopted::compare(&projects, rounds);
    };
    let chosen: Vec<_> = arguments.projects.iter().map(String::as_str).collect();

    println!("{}", measure::machine());
    println!("\n{}", table::LEGEND);
    if let Some(programs) = &arguments.baseline {
        return compare_with_baseline(programs, parts, rounds);
    }
    for part in parts {
        match part {
            Part::Adopted if chosen.is_empty() => adopted(&["cJSON", "libpng", "libuv"]),
            Part::Adopted => adopted(&chosen),
            Part::AdoptedLong => adopted(&["ninja", "curl"]),
            Part::AdoptedOthers => adopted(&["tinyxml2", "pkgconf", "xz", "lz4", "hiredis", "Lua"]),
            Part::AdoptedLarge => adopted::compare_generated(Synthetic {
                libraries: 100,
                files: 100,
            }),
            Part::Lua => building::compare(&Workload::lua(), peers, rounds),
            Part::Small => building::compare(&libraries_of_100_files(10), peers, rounds),
            Part::Wide => {
                for (files, rounds) in [(300, rounds), (3000, 1)] {
                    let libraries = 1;
                    let workload = Workload::generated(Synthetic { libraries, files });
                    building::compare(&workload, peers_or(&[Peer::Ninja]), rounds);
                }
            }
            Part::Large => large(&[Peer::Ninja, Peer::Make]),
            Part::LargeCcache => large(&[Peer::Ccache]),
            Part::LargeBazel => large(&[Peer::Bazel]),
            Part::Scaling => scaling::compare(),
            Part::Sharing => sharing::count(),
            Part::History => history::compare(),
            Part::Storage => storage::compare(rounds),
            Part::Compactness => compactness::compare(arguments.git.as_deref(), rounds),
            Part::Mount => {
                mounted::compare(&Workload::lua(), rounds);
                mounted::compare(&libraries_of_100_files(10), rounds);
            }
            Part::Editing => editing::compare(),
            Part::Browsing => browsing::compare(rounds),
            Part::Bisect => bisecting::compare(rounds),
        }
    }
}

fn compare_with_baseline(programs: &Path, parts: &[Part], rounds: usize) {
    for part in parts {
        match part {
            Part::Lua => baseline::compare_builds(programs, &Workload::lua(), rounds),
            Part::Small => baseline::compare_builds(programs, &libraries_of_100_files(10), rounds),
            Part::Storage => baseline::compare_storage(programs, rounds),
            _ => {
                let message = "--baseline measures only lua, small and storage";
                let mut command = Arguments::command();
                command.error(ErrorKind::ArgumentConflict, message).exit()
            }
        }
    }
}

fn libraries_of_100_files(libraries: usize) -> Workload {
    Workload::generated(Synthetic {
        libraries,
        files: 100,
    })
}
