//! The build systems that are measured, and how each is set up, run and stopped.

use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;
use vesta_tests::{Outcome, World};

use crate::binutils::peer_command;
use crate::build_files::{makefile, ninja_file, write_bazel_files};
use crate::measure::jobs;
use crate::workloads::Workload;

/// A build system. Vesta is always measured, so `--peers` does not offer it.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum Peer {
    #[value(skip)]
    Vesta,
    Ninja,
    Make,
    /// Ninja with ccache
    Ccache,
    /// Sandboxed, with a disk cache
    Bazel,
}

impl Peer {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Peer::Vesta => "Vesta",
            Peer::Ninja => "ninja",
            Peer::Make => "make",
            Peer::Ccache => "ninja + ccache",
            Peer::Bazel => "Bazel",
        }
    }

    /// Returns whether one checkout can use what was built in another.
    pub(crate) fn has_cache(self) -> bool {
        !matches!(self, Peer::Ninja | Peer::Make)
    }
}

/// One build system in one round, with caches that start empty. Dropping it stops its servers.
pub(crate) struct Contender {
    pub peer: Peer,
    /// The directory that holds the checkouts and the caches.
    pub world: World,
    /// The names of the checkouts. Bazel runs a server for each.
    checkouts: Vec<String>,
}

impl Contender {
    pub(crate) fn new(peer: Peer) -> Contender {
        let world = match peer {
            Peer::Vesta => World::new(),
            _ => World::empty(),
        };
        Contender {
            peer,
            world,
            checkouts: Vec::new(),
        }
    }

    /// Copies the sources to `name`, and adds this system's build files.
    pub(crate) fn check_out(&mut self, workload: &Workload, name: &str) {
        let world = &self.world;
        let pristine = workload.pristine.path().display();
        world.sh(&format!("cp -r '{pristine}' {name}")).ok();
        self.checkouts.push(name.into());

        let ninja_path = format!("{name}/build.ninja");
        match self.peer {
            // The models are among the sources.
            Peer::Vesta => {}
            Peer::Ninja => world.write(ninja_path, ninja_file(workload, "cc")),
            Peer::Ccache => world.write(ninja_path, ninja_file(workload, "ccache cc")),
            Peer::Make => world.write(format!("{name}/Makefile"), makefile(workload)),
            Peer::Bazel => write_bazel_files(world, workload, name),
        }
        // Asking for the server starts it, which keeps that time out of the first build.
        self.server(name);
    }

    /// Returns the command that builds the program in `checkout`.
    pub(crate) fn build(&self, checkout: &str) -> Command {
        let words: &[&str] = match self.peer {
            Peer::Vesta => &["vesta", "build", "--json", "-j"],
            Peer::Ninja | Peer::Ccache => &["ninja", "-j"],
            Peer::Make => &["make", "-rs", "-j"],
            Peer::Bazel => &["bazel", "build", "//:program", "--jobs"],
        };
        let mut command = self.command(checkout, words);
        command.arg(jobs().to_string());
        command
    }

    /// Returns where a build of `checkout` leaves the program.
    pub(crate) fn program(&self, checkout: &str) -> PathBuf {
        let path = match self.peer {
            Peer::Vesta => "vesta-out/program",
            Peer::Bazel => "bazel-bin/program",
            _ => "program",
        };
        self.world.path(checkout).join(path)
    }

    /// Returns the process id of the system's server, if it has one, and starts it if need be.
    pub(crate) fn server(&self, checkout: &str) -> Option<u32> {
        match self.peer {
            Peer::Vesta => Some(self.world.server_pid() as u32),
            Peer::Bazel => {
                let mut command = self.command(checkout, &["bazel", "info", "server_pid"]);
                let answer = Outcome::from(command.output().unwrap());
                Some(answer.ok().parse().unwrap())
            }
            _ => None,
        }
    }

    pub(crate) fn stop_server(&self, checkout: &str) {
        match self.peer {
            Peer::Vesta => {
                self.world.vesta("stop");
            }
            Peer::Bazel => {
                let _ = self.command(checkout, &["bazel", "shutdown"]).output();
            }
            _ => {}
        }
    }

    fn command(&self, checkout: &str, words: &[&str]) -> Command {
        let mut command = match self.peer {
            Peer::Vesta => self.world.command(words[0]),
            _ => peer_command(&self.world, words[0]),
        };
        command
            .args(&words[1..])
            .current_dir(self.world.path(checkout))
            .env("CCACHE_DIR", self.world.path("ccache"));
        command
    }
}

impl Drop for Contender {
    fn drop(&mut self) {
        for checkout in &self.checkouts {
            self.stop_server(checkout);
        }
        // Bazel leaves directories that their owner cannot write in, and so cannot delete.
        self.world.sh("chmod -R u+w bazel");
    }
}
