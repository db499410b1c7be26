//! Makes the next version of a package from a working directory.

use std::path::PathBuf;

use vesta_evaluator::Resolver;
use vesta_store::{Digest, Draft, Error, Imports, Result, Version, WorkingDirectory};

use super::SavedVersion;
use super::merge::refuse_conflicts;
use crate::input::{Sources, whole_version, working_directory};
use crate::{EngineError, Invocation, Notice};

#[non_exhaustive]
pub struct AdvanceRequest {
    pub directory: PathBuf,
    pub message: String,
    /// By default it is the package that the directory comes from, or else the directory's name.
    /// Naming one also lets a directory follow a package that it has never come from.
    pub package: Option<String>,
    /// A version to follow although the directory does not come from it. It must be the newest.
    pub onto: Option<String>,
}

impl AdvanceRequest {
    pub fn new(directory: impl Into<PathBuf>, message: impl Into<String>) -> AdvanceRequest {
        AdvanceRequest {
            directory: directory.into(),
            message: message.into(),
            package: None,
            onto: None,
        }
    }
}

/// Saves the directory as the next version. It refuses to follow a version that the directory has
/// not seen, since that would silently undo somebody's work.
pub fn advance(
    invocation: &Invocation,
    request: &AdvanceRequest,
) -> Result<SavedVersion, EngineError> {
    let store = invocation.store;
    store.keep_reserve()?;
    let mut directory = working_directory(invocation, &invocation.user.path(&request.directory))?;
    let onto = match &request.onto {
        Some(name) => Some(whole_version(store, name)?),
        None => None,
    };
    let package = match (&onto, &request.package) {
        (Some(onto), _) => onto.name.package.clone(),
        (None, Some(name)) => name.parse()?,
        (None, None) => directory.package()?,
    };
    let tree = directory.snapshot(store)?;
    invocation.warn_about(&directory);
    // The version that the directory last came from, which may be of another package.
    let origin = directory.base(store, None)?;
    refuse_conflicts(store, &directory, tree)?;
    let imports = resolve_imports(invocation, &directory, tree, origin.as_ref())?;

    // The version of this package that the new one is meant to follow.
    let base = match onto {
        Some(onto) => Some(onto),
        None => directory.base(store, Some(&package))?,
    };
    let may_follow = |newest: &Version| match &base {
        Some(base) if base.uid != newest.uid => Err(out_of_date(base, newest)),
        None if request.package.is_none() => Err(unrelated(newest)),
        _ => Ok(()),
    };
    let author = invocation.user.author();
    let mut draft = Draft::new(tree, imports, author, request.message.clone());
    // A directory that starts a new package takes its history along.
    if let Some(origin) = origin
        && matches!(store.version_count(&package), Ok(0))
    {
        draft.parents.push(origin.uid);
    }
    draft.parents.extend(directory.merged());

    invocation.check_still_wanted()?;
    let saved = SavedVersion::from(store.advance(&package, draft, may_follow)?);
    if let Err(error) = directory.set_base(store, &saved.version) {
        let name = &saved.version.name;
        invocation.warn(&format!(
            "{error}; the version is made, but the next advance will need --onto {name}"
        ));
    }
    Ok(saved)
}

/// Resolves every model in the snapshot `tree`, and returns what they import. The version records
/// that, so its models mean the same for ever.
fn resolve_imports(
    invocation: &Invocation,
    directory: &WorkingDirectory,
    tree: Digest,
    origin: Option<&Version>,
) -> Result<Imports, EngineError> {
    let sources = Sources::of_directory(directory, tree);
    let mut resolver = Resolver::of_snapshot(invocation.store, tree, origin);
    let harmless_faults = match resolver.every_model() {
        Ok(faults) => faults,
        Err(failure) => return Err(EngineError::unresolved(sources, failure)),
    };
    let reporter = &sources.reporter(invocation);
    for failure in &harmless_faults {
        invocation
            .observer
            .notice(Notice::HarmlessFault { failure, reporter });
    }
    Ok(resolver.imports().clone())
}

fn out_of_date(base: &Version, newest: &Version) -> Error {
    let base = &base.name;
    let newest = &newest.name;
    Error::new(format!(
        "this directory comes from {base}, but someone has advanced the package to {newest}"
    ))
    .hint(format!(
        "your files are untouched. `vesta merge` brings in the changes of {newest}; or \
         `vesta branch NAME` goes on apart"
    ))
}

fn unrelated(newest: &Version) -> Error {
    let newest = &newest.name;
    Error::new(format!(
        "there is a {newest} already, and this directory does not come from it"
    ))
    .hint(format!(
        "choose another name with --package NAME; or join the two with `vesta merge {newest}`; or \
         make this directory its successor with `vesta advance --onto {newest}`"
    ))
}
