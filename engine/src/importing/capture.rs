//! Saves programs and libraries of the user's machine as versions, so that models can name them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_bridges::CaptureOptions;
use vesta_bridges::internal::{capture_c_tools, try_programs};
use vesta_store::text::show;
use vesta_store::{Digest, Draft, Imports, Result};

use crate::Invocation;
use crate::versions::SavedVersion;

/// What to take from the machine.
#[non_exhaustive]
pub enum CaptureRequest<'a> {
    /// Programs with all that they need to run, for use as a model's `tools`.
    Tools {
        programs: &'a [OsString],
        /// Further files and directories.
        paths: &'a [PathBuf],
        /// Whether to take a shell and the core utilities too.
        shell: bool,
    },
    /// Libraries that pkg-config knows, with their headers and flags.
    Libraries {
        names: &'a [String],
        /// Whether to take the shared libraries, and not the archives.
        shared: bool,
    },
}

/// Makes the next version of `package` from what `request` names.
pub fn capture(
    invocation: &Invocation,
    package: &str,
    request: CaptureRequest,
) -> Result<SavedVersion> {
    let store = invocation.store;
    store.keep_reserve()?;
    let package = package.parse()?;
    let machine = invocation.user.machine();
    let mut taken = Vec::new();
    let tree = match request {
        CaptureRequest::Tools {
            programs,
            paths,
            shell,
        } => {
            taken.extend(programs.iter().map(|name| show(name.as_bytes())));
            taken.extend(paths.iter().map(|path| show(path.as_os_str().as_bytes())));
            let options = CaptureOptions {
                programs,
                paths,
                shell,
            };
            let tools = vesta_bridges::capture(store, &machine, &options)?;
            try_out(invocation, tools, programs)?;
            tools
        }
        CaptureRequest::Libraries { names, shared } => {
            taken.extend(names.iter().map(|name| show(name.as_bytes())));
            vesta_bridges::capture_library(store, &machine, names, shared)?
        }
    };
    invocation.check_still_wanted()?;
    let message = format!("Capture {}", taken.join(" "));
    let draft = Draft::new(tree, Imports::new(), invocation.user.author(), message);
    // A capture does not build on the version before it, so it may follow any.
    Ok(store.advance(&package, draft, |_| Ok(()))?.into())
}

/// Fails if one of `programs` does not run in a sandbox that has only `tools`.
fn try_out(invocation: &Invocation, tools: Digest, programs: &[OsString]) -> Result<()> {
    let runner = &invocation.engine.tool_runner;
    match runner.check_sandbox() {
        Ok(()) => try_programs(runner, &invocation.user.machine(), tools, programs),
        Err(error) => {
            invocation.warn(&format!("the programs have not been tried, since {error}"));
            Ok(())
        }
    }
}

/// Captures the machine's compiler and make, and installs `std/c` and `std/make`, which import
/// them. Without a `compiler` it takes `cc`, `gcc` or `clang`.
pub fn install_standard_packages(
    invocation: &Invocation,
    compiler: Option<&OsStr>,
) -> Result<Vec<SavedVersion>> {
    invocation.store.keep_reserve()?;
    let machine = invocation.user.machine();
    if let Some(compiler) = compiler {
        let tools = capture_c_tools(invocation.store, &machine, Some(compiler))?;
        try_out(invocation, tools, &[compiler.into()])?;
    }
    let installed = vesta_bridges::install_standard(invocation.store, &machine, compiler)?;
    Ok(installed.into_iter().map(SavedVersion::from).collect())
}
