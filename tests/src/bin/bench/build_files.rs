//! Describes a workload to ninja, make and Bazel, with the same steps as Vesta's models have.

use vesta_tests::World;

use crate::workloads::{StaticLibrary, Workload};

/// Where Debian's packages put the rules that Bazel would otherwise download.
const BAZEL_RULES: [(&str, &str); 2] = [
    ("rules_java", "/usr/share/bazel/rules/java"),
    ("bazel_skylib", "/usr/share/bazel/tools/skylib"),
];
/// The rules of our stand-in for `rules_cc`. Each forwards to the one that is built into Bazel.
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

struct Compile {
    object: String,
    source: String,
    /// The `-I` flags, each with a space before it.
    flags: String,
}

struct Archive {
    name: String,
    /// The objects' paths, with spaces between them.
    members: String,
}

/// All that comes before the link, for the systems that must be told each step.
struct Steps {
    compiles: Vec<Compile>,
    archives: Vec<Archive>,
}

impl Steps {
    fn of(workload: &Workload) -> Steps {
        let mut compiles = vec![Compile {
            object: "main.o".into(),
            source: "main.c".into(),
            flags: include_flags(&workload.main_uses),
        }];
        let mut archives = Vec::new();
        for library in &workload.libraries {
            let mut members = Vec::new();
            for name in &library.sources {
                let source = format!("{}/{name}", library.directory);
                let object = source.replace(".c", ".o");
                members.push(object.clone());
                compiles.push(Compile {
                    object,
                    source,
                    flags: include_flags(&library.uses),
                });
            }
            archives.push(Archive {
                name: format!("{}.a", library.directory),
                members: members.join(" "),
            });
        }
        Steps { compiles, archives }
    }
}

fn include_flags(directories: &[String]) -> String {
    directories
        .iter()
        .map(|directory| format!(" -I{directory}"))
        .collect()
}

/// Returns the text of a `build.ninja` that compiles with the command `compiler`.
pub(crate) fn ninja_file(workload: &Workload, compiler: &str) -> String {
    let steps = Steps::of(workload);
    let mut text = format!(
        "rule cc\n  \
           command = {compiler} {} $flags -MD -MF $out.d -c $in -o $out\n  \
           depfile = $out.d\n  \
           deps = gcc\n\
         rule ar\n  \
           command = rm -f $out && ar qcsD $out $in\n\
         rule link\n  \
           command = cc -o $out $in -lm\n",
        workload.flag
    );
    for Compile {
        object,
        source,
        flags,
    } in &steps.compiles
    {
        text += &format!("build {object}: cc {source}\n  flags ={flags}\n");
    }
    for Archive { name, members } in &steps.archives {
        text += &format!("build {name}: ar {members}\n");
    }
    text += "build program: link main.o ";
    for archive in &steps.archives {
        text += &format!("{} ", archive.name);
    }
    text + "\n"
}

/// Returns the text of a `Makefile`, which learns of headers from the compiler.
pub(crate) fn makefile(workload: &Workload) -> String {
    let steps = Steps::of(workload);
    let mut text = String::from("program: main.o");
    for archive in &steps.archives {
        text += &format!(" {}", archive.name);
    }
    text += "\n\tcc -o $@ $^ -lm\n";
    for Archive { name, members } in &steps.archives {
        text += &format!("{name}: {members}\n\trm -f $@ && ar qcsD $@ $^\n");
    }
    for Compile {
        object,
        source,
        flags,
    } in &steps.compiles
    {
        text += &format!(
            "{object}: {source}\n\
             \tcc {}{flags} -MMD -MF $@.d -c $< -o $@\n\
             -include {object}.d\n",
            workload.flag
        );
    }
    text
}

/// Makes `checkout` a Bazel workspace that builds without the network.
pub(crate) fn write_bazel_files(world: &World, workload: &Workload, checkout: &str) {
    let forward = |rule| format!("def {rule}(**arguments):\n    native.{rule}(**arguments)\n");
    world.write("rules_cc/WORKSPACE", "");
    world.write("rules_cc/cc/BUILD", "");
    world.write("rules_cc/cc/defs.bzl", CC_RULES.map(forward).concat());

    let mut all = String::new();
    for library in &workload.libraries {
        let directory = &library.directory;
        world.write(
            format!("{checkout}/{directory}/BUILD"),
            bazel_library(library),
        );
        all += &format!("'//{directory}',");
    }
    let program = format!(
        "cc_binary(name = 'program', srcs = ['main.c'], deps = [{all}], linkopts = ['-lm'])\n"
    );
    world.write(format!("{checkout}/WORKSPACE"), "");
    world.write(
        format!("{checkout}/.bazelrc"),
        bazel_settings(world, workload),
    );
    world.write(format!("{checkout}/BUILD"), program);
}

/// Returns the text of a `.bazelrc`, which keeps all of Bazel's state inside `world`.
fn bazel_settings(world: &World, workload: &Workload) -> String {
    let top = world.path("").display().to_string();
    let mut settings = format!(
        "startup --output_user_root={top}/bazel\n\
         common --override_repository=rules_cc={top}/rules_cc\n\
         build --spawn_strategy=linux-sandbox --disk_cache={top}/bazel-cache \
         --dynamic_mode=off --copt={}\n",
        workload.flag
    );
    for (rules, path) in BAZEL_RULES {
        settings += &format!("common --override_repository={rules}={path}\n");
    }
    settings
}

/// Returns the text of a library's `BUILD` file.
///
/// Bazel's dependencies are transitive. The headers are therefore a target of their own, so that
/// a library sees those of the three that it uses, and not those of all before it.
fn bazel_library(library: &StaticLibrary) -> String {
    let headers: String = library
        .uses
        .iter()
        .map(|name| format!("'//{name}:headers',"))
        .collect();
    format!(
        "package(default_visibility = ['//visibility:public'])\n\
         cc_library(name = 'headers', hdrs = glob(['*.h']), includes = ['.'])\n\
         cc_library(name = '{}', srcs = glob(['*.c']), deps = [':headers', {headers}])\n",
        library.directory
    )
}
