//! Saves programs and libraries of the user's machine as versions, so that models can name them.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_bridges::CaptureOptions;
use vesta_store::text::show;
use vesta_store::{Draft, Imports, Result};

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
            vesta_bridges::capture(
                store,
                &machine,
                &CaptureOptions {
                    programs,
                    paths,
                    shell,
                },
            )?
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

/// Captures the machine's compiler and make, and installs `std/c` and `std/make`, which import
/// them. Without a `compiler` it takes `cc`, `gcc` or `clang`.
pub fn install_standard_packages(
    invocation: &Invocation,
    compiler: Option<&OsStr>,
) -> Result<Vec<SavedVersion>> {
    invocation.store.keep_reserve()?;
    let machine = invocation.user.machine();
    let installed = vesta_bridges::install_standard(invocation.store, &machine, compiler)?;
    Ok(installed.into_iter().map(SavedVersion::from).collect())
}
