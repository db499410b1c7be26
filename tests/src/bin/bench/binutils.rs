//! Gives Vesta's peers an `ar` that does the same work as the one in Vesta's sandbox.
//!
//! `ar`, `ranlib` and `nm` offer each object to every plugin in `lib/bfd-plugins`, beside their own
//! directory. Where clang is installed, LLVM's is among those, and makes them more than twice as
//! slow. A captured gcc has only its own plugin, so the peers would lose for no fault of theirs.

use std::ffi::OsStr;
use std::process::Command;

use vesta_tests::World;

/// The programs are copied, since they would find their plugins from the target of a link.
const SET_UP: &str = "mkdir -p binutils/bin binutils/lib/bfd-plugins && \
    cp /usr/bin/ar /usr/bin/ranlib /usr/bin/nm binutils/bin && \
    cp /usr/lib/bfd-plugins/liblto_plugin.so binutils/lib/bfd-plugins";

/// CMake prefers the programs that are beside the compiler to those in `PATH`.
pub(crate) const CMAKE_OPTIONS: &str =
    "-DCMAKE_AR=$(command -v ar) -DCMAKE_RANLIB=$(command -v ranlib)";

/// Returns a command for a peer's `program`, whose `PATH` starts with those copies.
pub(crate) fn peer_command(world: &World, program: &str) -> Command {
    let directory = world.path("binutils/bin");
    if !directory.exists() {
        world.sh(SET_UP).ok();
    }
    let mut command = world.command(program);
    search_first(&mut command, directory);
    command
}

/// Puts `directory` at the start of the `PATH` of a command that [`World::command`] has made.
pub(crate) fn search_first(command: &mut Command, directory: impl AsRef<OsStr>) {
    let rest = command.get_envs().find(|(name, _)| *name == "PATH");
    let rest = rest.and_then(|(_, value)| value).unwrap();
    let path = [directory.as_ref(), rest].join(OsStr::new(":"));
    command.env("PATH", path);
}
