//! Tries each thing that Vesta needs of the machine, and says how to mend what does not work.

use std::fs::File;

use indicatif::BinaryBytes;
use nix::sys::statfs::{NFS_SUPER_MAGIC, TMPFS_MAGIC, statfs};
use vesta_bridges::STANDARD_C;
use vesta_evaluator::{Caching, Failure, Options};
use vesta_store::{Context, Error, Result, Store};

use crate::evaluation::Supervisor;
use crate::input::BuildInput;
use crate::{EvaluationOptions, Invocation, User};

/// Less free space than this is a fault. It is about what capturing one toolchain takes.
const LOW_SPACE_BYTES: u64 = 256 << 20;

/// Compiles, links and runs a program that prints the compiler's version.
const TRIAL_BUILD: &str = r##"LET env$default() IN bridge("tool")$Run{
  command = ("./p"), tools = C-Tools,
  files = { p = C$Prog(C$Compile(file("p.c", "#include <stdio.h>\nint main(void) { printf(\"%s\", __VERSION__); }"))) }
}$stdout"##;

/// One thing that was tried.
#[non_exhaustive]
pub struct MachineCheck {
    pub name: &'static str,
    /// What was found, in words. A fault's hint says how to mend it.
    pub outcome: Result<String>,
}

/// Tries FUSE, the sandbox, the compiler and the disk.
pub fn check_machine(invocation: &Invocation) -> Vec<MachineCheck> {
    let sandbox = check_sandbox(invocation);
    let compiler = match &sandbox {
        Ok(_) => check_compiler(invocation),
        Err(_) => Err(Error::new("it cannot be tried without the sandbox").hint("mend that first")),
    };
    let check = |name, outcome| MachineCheck { name, outcome };
    vec![
        check("fuse", check_fuse(invocation.user)),
        check("sandbox", sandbox),
        check("compiler", compiler),
        check("disk", check_disk(invocation.store)),
    ]
}

fn check_fuse(user: &User) -> Result<String> {
    File::options()
        .read(true)
        .write(true)
        .open("/dev/fuse")
        .doing("open /dev/fuse")
        .map_err(|error| error.hint(vesta_bridges::ALLOW_FUSE))?;
    let search_path = user.variable("PATH").unwrap_or_default();
    let has_helper =
        std::env::split_paths(search_path).any(|path| path.join("fusermount3").exists());
    if !has_helper && !nix::unistd::geteuid().is_root() {
        return Err(
            Error::new("`vesta mount` needs fusermount3, which is missing")
                .hint("sudo apt-get install fuse3"),
        );
    }
    Ok("/dev/fuse can be used".into())
}

fn check_sandbox(invocation: &Invocation) -> Result<String> {
    invocation.engine.tool_runner.check_sandbox()?;
    Ok("namespaces and the tools' filesystem work".into())
}

fn check_compiler(invocation: &Invocation) -> Result<String> {
    let store = invocation.store;
    let (environment, _) = store.version_named(&format!("{STANDARD_C}/latest"))?;
    let name = environment.name;
    let model = format!("IMPORT env = \"{name}\" IN {TRIAL_BUILD}");
    let input = BuildInput::of_expression(invocation, model.as_bytes())?;

    // Neither a cache nor a remote server may answer for this machine.
    let options = Options {
        caching: Caching::None,
        ..EvaluationOptions::default().for_session()
    };
    let tools = invocation.engine.tool_runner.for_build(String::new(), None);
    let evaluated = Supervisor::new(invocation, &input).evaluate_with_tools(tools, options)?;
    match &evaluated.result {
        Ok(version) => {
            let version = version.to_model_text(store, true)?;
            Ok(format!(
                "{name} builds and runs a program, with version {version}"
            ))
        }
        Err(failures) => {
            let cause = failures.first().map_or("interrupted", Failure::message);
            Err(Error::new(format!("{name} fails: {cause}")).hint(
                "run `vesta verify`; or install gcc and libc6-dev, and run `vesta init` to \
                 capture them",
            ))
        }
    }
}

fn check_disk(store: &Store) -> Result<String> {
    let filesystem = statfs(store.root()).at("read", store.root())?;
    let free = BinaryBytes(filesystem.blocks_available() * filesystem.block_size() as u64);
    if free.0 < LOW_SPACE_BYTES {
        return Err(Error::new(format!("only {free} are free")).hint(
            "free some space: `vesta weed --max-size SIZE`; `vesta config max-size SIZE` keeps \
             it so",
        ));
    }
    let danger = match filesystem.filesystem_type() {
        NFS_SUPER_MAGIC => Some("NFS, where locks and syncs are unsure"),
        TMPFS_MAGIC => Some("tmpfs, which a restart empties"),
        _ => None,
    };
    if let Some(danger) = danger {
        return Err(Error::new(format!("the repository is on {danger}"))
            .hint("after `vesta stop`, move it to a local disk"));
    }
    // These two fail if the disk does not take writes.
    store.keep_reserve()?;
    store.sync()?;
    let used = BinaryBytes(store.disk_usage());
    Ok(format!("{free} are free; the repository takes {used}"))
}
