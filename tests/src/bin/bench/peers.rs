//! The build systems: how each is told about a workload, and how it is run.

use std::fmt::Write;
use std::path::PathBuf;
use std::process::Command;

use clap::ValueEnum;
use vesta_tests::World;

use crate::measure::jobs;
use crate::workloads::Workload;

/// Where Debian's packages put Bazel's rules.
const BAZEL_RULES: [(&str, &str); 2] = [
    ("rules_java", "/usr/share/bazel/rules/java"),
    ("bazel_skylib", "/usr/share/bazel/tools/skylib"),
];
const CC_RULES: [&str; 8] = [
    "cc_binary",
    "cc_import",
    "cc_library",
    "cc_proto_library",
    "cc_test",
    "cc_toolchain",
    "cc_toolchain_suite",
    "objc_library",
];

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

/// One build system, with caches that start empty, and its checkouts.
pub(crate) struct Contender {
    pub peer: Peer,
    pub world: World,
    checkouts: Vec<String>,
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

    /// Whether one checkout can use what was built in another.
    pub(crate) fn has_cache(self) -> bool {
        !matches!(self, Peer::Ninja | Peer::Make)
    }
}

impl Contender {
    pub(crate) fn new(peer: Peer) -> Contender {
        let world = if peer == Peer::Vesta {
            World::new()
        } else {
            World::empty()
        };
        Contender {
            peer,
            world,
            checkouts: Vec::new(),
        }
    }

    /// Copies the sources to `name`, with this system's build files, and starts any server.
    pub(crate) fn check_out(&mut self, workload: &Workload, name: &str) {
        self.world
            .sh(&format!(
                "cp -r '{}' {name}",
                workload.pristine.path().display()
            ))
            .ok();
        self.checkouts.push(name.into());
        match self.peer {
            Peer::Vesta => {}
            Peer::Ninja => self
                .world
                .write(format!("{name}/build.ninja"), ninja_file(workload, "cc")),
            Peer::Ccache => self.world.write(
                format!("{name}/build.ninja"),
                ninja_file(workload, "ccache cc"),
            ),
            Peer::Make => self
                .world
                .write(format!("{name}/Makefile"), makefile(workload)),
            Peer::Bazel => self.write_bazel_files(workload, name),
        }
        self.server(name);
    }

    pub(crate) fn build(&self, checkout: &str) -> Command {
        let words: &[&str] = match self.peer {
            Peer::Vesta => &["vesta", "build", "--json"],
            Peer::Ninja | Peer::Ccache => &["ninja"],
            Peer::Make => &["make", "-rs"],
            Peer::Bazel => &["bazel", "build", "//:program"],
        };
        let mut command = self.command(checkout, words);
        command.args([
            if self.peer == Peer::Bazel {
                "--jobs"
            } else {
                "-j"
            },
            &jobs().to_string(),
        ]);
        command
    }

    fn command(&self, checkout: &str, words: &[&str]) -> Command {
        let mut command = self.world.command(words[0]);
        command
            .args(&words[1..])
            .current_dir(self.world.path(checkout))
            .env("CCACHE_DIR", self.world.path("ccache"));
        command
    }

    pub(crate) fn program(&self, checkout: &str) -> PathBuf {
        self.world.path(checkout).join(match self.peer {
            Peer::Vesta => "vesta-out/program",
            Peer::Bazel => "bazel-bin/program",
            _ => "program",
        })
    }

    /// The process that does the work, if that is not the command itself.
    pub(crate) fn server(&self, checkout: &str) -> Option<u32> {
        match self.peer {
            Peer::Vesta => Some(self.world.server_pid() as u32),
            Peer::Bazel => {
                let mut command = self.command(checkout, &["bazel", "info", "server_pid"]);
                Some(
                    vesta_tests::Outcome::from(command.output().unwrap())
                        .ok()
                        .parse()
                        .unwrap(),
                )
            }
            _ => None,
        }
    }

    pub(crate) fn stop_server(&self, checkout: &str) {
        match self.peer {
            Peer::Vesta => _ = self.world.vesta("stop"),
            Peer::Bazel => _ = self.command(checkout, &["bazel", "shutdown"]).output(),
            _ => {}
        }
    }

    fn write_bazel_files(&self, workload: &Workload, name: &str) {
        let forward = |rule| format!("def {rule}(**arguments):\n    native.{rule}(**arguments)\n");
        let rules = CC_RULES.map(forward).concat();
        self.world.write_all(
            "rules_cc",
            &[("WORKSPACE", ""), ("cc/BUILD", ""), ("cc/defs.bzl", &rules)],
        );
        let top = self.world.path("").display().to_string();
        let mut settings = format!(
            "startup --output_user_root={top}/bazel\ncommon --override_repository=rules_cc={top}/rules_cc\n\
             build --spawn_strategy=linux-sandbox --disk_cache={top}/bazel-cache --dynamic_mode=off --copt={}\n",
            workload.flag
        );
        BAZEL_RULES.iter().for_each(|(rules, path)| {
            _ = writeln!(settings, "common --override_repository={rules}={path}")
        });
        let labels = |directories: &mut dyn Iterator<Item = &String>| {
            directories
                .map(|name| format!("'//{name}',"))
                .collect::<String>()
        };
        for library in &workload.libraries {
            // Headers alone, so that each library sees three others' and not those of all before it.
            let headers: String = library
                .uses
                .iter()
                .map(|name| format!("'//{name}:headers',"))
                .collect();
            let text = format!(
                "package(default_visibility = ['//visibility:public'])\n\
                 cc_library(name = 'headers', hdrs = glob(['*.h']), includes = ['.'])\n\
                 cc_library(name = '{}', srcs = glob(['*.c']), deps = [':headers', {headers}])\n",
                library.directory
            );
            self.world
                .write(format!("{name}/{}/BUILD", library.directory), text);
        }
        let all = labels(&mut workload.libraries.iter().map(|library| &library.directory));
        let program = format!(
            "cc_binary(name = 'program', srcs = ['main.c'], deps = [{all}], linkopts = ['-lm'])\n"
        );
        self.world.write_all(
            name,
            &[
                ("WORKSPACE", ""),
                (".bazelrc", &settings),
                ("BUILD", &program),
            ],
        );
    }
}

impl Drop for Contender {
    fn drop(&mut self) {
        self.checkouts
            .iter()
            .for_each(|checkout| self.stop_server(checkout));
        // Bazel leaves directories that their owner cannot write in.
        self.world.sh("chmod -R u+w bazel");
    }
}

/// Each object with its source and its `-I` flags, and each archive with its members.
type Steps = (Vec<(String, String, String)>, Vec<(String, String)>);

fn steps(workload: &Workload) -> Steps {
    let flags = |uses: &[String]| {
        uses.iter()
            .map(|directory| format!(" -I{directory}"))
            .collect::<String>()
    };
    let mut objects = vec![(
        "main.o".to_owned(),
        "main.c".to_owned(),
        flags(&workload.main_uses),
    )];
    let mut archives = Vec::new();
    for library in &workload.libraries {
        let sources = library
            .sources
            .iter()
            .map(|name| format!("{}/{name}", library.directory));
        let own: Vec<_> = sources
            .map(|source| (source.replace(".c", ".o"), source, flags(&library.uses)))
            .collect();
        let members: Vec<_> = own.iter().map(|(object, ..)| &object[..]).collect();
        archives.push((format!("{}.a", library.directory), members.join(" ")));
        objects.extend(own);
    }
    (objects, archives)
}

fn ninja_file(workload: &Workload, compiler: &str) -> String {
    let (objects, archives) = steps(workload);
    let mut text = format!(
        "rule cc\n  command = {compiler} {} $flags -MD -MF $out.d -c $in -o $out\n  depfile = $out.d\n  deps = gcc\n\
         rule ar\n  command = rm -f $out && ar qcsD $out $in\nrule link\n  command = cc -o $out $in -lm\n",
        workload.flag
    );
    objects.iter().for_each(|(object, source, flags)| {
        _ = writeln!(text, "build {object}: cc {source}\n  flags ={flags}")
    });
    archives
        .iter()
        .for_each(|(archive, members)| _ = writeln!(text, "build {archive}: ar {members}"));
    text + "build program: link main.o "
        + &archives
            .iter()
            .map(|(name, _)| format!("{name} "))
            .collect::<String>()
        + "\n"
}

fn makefile(workload: &Workload) -> String {
    let (objects, archives) = steps(workload);
    let all: String = archives
        .iter()
        .map(|(name, _)| format!(" {name}"))
        .collect();
    let mut text = format!("program: main.o{all}\n\tcc -o $@ $^ -lm\n");
    for (archive, members) in archives {
        let _ = writeln!(text, "{archive}: {members}\n\trm -f $@ && ar qcsD $@ $^");
    }
    for (object, source, flags) in objects {
        let _ = writeln!(
            text,
            "{object}: {source}\n\tcc {}{flags} -MMD -MF $@.d -c $< -o $@\n-include {object}.d",
            workload.flag
        );
    }
    text
}
