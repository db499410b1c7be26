//! Moves the imports of a working directory's models to the newest versions.
//!
//! Only the version numbers change, and no other byte of a model. The changes are first made to a
//! snapshot and checked there. The user's files are written only if nothing new is broken.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use vesta_evaluator::{Failure, Resolver, WrittenImport};
use vesta_store::WorkingDirectory;
use vesta_store::text::{replace_numbers, show};
use vesta_store::{Digest, Error, PackageName, Result, Store, Version, VersionName};

use super::files::{is_model_name, model_files, replace_contents};
use crate::input::{enclosing_directory, goal_for};
use crate::{EngineError, Invocation, Sources};

#[non_exhaustive]
pub struct UpdateRequest {
    /// The working directory, or a directory in it.
    pub directory: PathBuf,
    /// The packages whose imports to move. If it is empty, all are moved.
    pub only: Vec<String>,
    /// Whether to write the files even if the models then no longer check.
    pub force: bool,
    /// Whether to only report what would change.
    pub dry_run: bool,
}

impl UpdateRequest {
    pub fn new(directory: impl Into<PathBuf>) -> UpdateRequest {
        UpdateRequest {
            directory: directory.into(),
            only: Vec::new(),
            force: false,
            dry_run: false,
        }
    }
}

#[non_exhaustive]
pub struct UpdateReport {
    pub moves: Vec<ImportMove>,
    /// The faults that the models have after the moves, and did not have before.
    pub new_faults: Vec<Failure>,
    /// Whether nothing was written because of those.
    pub is_refused: bool,
    /// The models as they are after the moves, for putting the faults into words.
    pub sources: Sources,
}

/// One import that names a newer version afterwards.
#[non_exhaustive]
pub struct ImportMove {
    /// The model's path in the working directory.
    pub model: Vec<u8>,
    /// The number that it had. `None` stands for `latest`.
    pub from: Option<u64>,
    pub to: VersionName,
}

/// The changes to make, before any file is touched.
struct UpdatePlan {
    moves: Vec<ImportMove>,
    rewrites: Vec<Rewrite>,
    /// The snapshot with the rewrites made.
    updated_tree: Digest,
}

struct Rewrite {
    path: PathBuf,
    old: Vec<u8>,
    new: Vec<u8>,
}

pub fn update_imports(
    invocation: &Invocation,
    request: &UpdateRequest,
) -> Result<UpdateReport, EngineError> {
    let store = invocation.store;
    let directory = enclosing_directory(invocation, &invocation.user.path(&request.directory))?;
    let only = request.only.iter().map(|name| name.parse());
    let only = only.collect::<Result<Vec<PackageName>>>()?;
    let tree = directory.snapshot(store)?;
    let plan = plan_update(invocation, &directory, tree, &only)?;

    let base = directory.base(store, None)?;
    let mut new_faults = Vec::new();
    if !plan.moves.is_empty() {
        let old_faults = faults_in(store, tree, base.as_ref())?;
        new_faults = faults_in(store, plan.updated_tree, base.as_ref())?;
        new_faults.retain(|fault| !is_among(fault, &old_faults));
    }
    let is_refused = !new_faults.is_empty() && !request.force;
    if !is_refused && !request.dry_run {
        for rewrite in &plan.rewrites {
            replace_contents(&rewrite.path, &rewrite.old, &rewrite.new)?;
        }
    }
    Ok(UpdateReport {
        moves: plan.moves,
        new_faults,
        is_refused,
        sources: Sources::of_directory(&directory, plan.updated_tree),
    })
}

fn plan_update(
    invocation: &Invocation,
    directory: &WorkingDirectory,
    tree: Digest,
    only: &[PackageName],
) -> Result<UpdatePlan, EngineError> {
    let store = invocation.store;
    let resolver = Resolver::of_snapshot(store, tree, None);
    let mut plan = UpdatePlan {
        moves: Vec::new(),
        rewrites: Vec::new(),
        updated_tree: tree,
    };
    let mut imported = Vec::new();
    for (path, text) in model_files(store, tree)? {
        let imports = resolver.written_imports(&path, text).map_err(|failure| {
            EngineError::unresolved(Sources::of_directory(directory, tree), failure)
        })?;
        let mut new_numbers = Vec::new();
        for import in imports {
            if !only.is_empty() && !only.contains(&import.package) {
                continue;
            }
            if let Some(newer) = newer_version(invocation, &import)? {
                new_numbers.push((import.range, newer.number));
                plan.moves.push(ImportMove {
                    model: path.clone(),
                    from: import.number,
                    to: newer,
                });
            }
            imported.push(import.package);
        }
        if !new_numbers.is_empty() {
            let old = store.read(text)?;
            let new = replace_numbers(&old, &new_numbers);
            let node = store.put_bytes(&new)?.into();
            plan.updated_tree = store.with_file(plan.updated_tree, &path, node)?;
            let path = directory.path().join(OsStr::from_bytes(&path));
            plan.rewrites.push(Rewrite { path, old, new });
        }
    }
    if let Some(package) = only.iter().find(|package| !imported.contains(package)) {
        let error = Error::new(format!("no model here imports {package}"));
        return Err(error.hint("`vesta imports` lists what they import").into());
    }
    Ok(plan)
}

/// The version that `import` should move to, if any. An import of `latest` always gets a number.
fn newer_version(invocation: &Invocation, import: &WrittenImport) -> Result<Option<VersionName>> {
    let Some(newest) = invocation.store.latest(&import.package)? else {
        return Ok(None);
    };
    if import
        .number
        .is_some_and(|number| number >= newest.name.number)
    {
        return Ok(None);
    }
    let below = import.below.as_bytes();
    if invocation.store.node_at(newest.tree, below)?.is_none() {
        let name = &newest.name;
        invocation.warn(&format!(
            "{name} has no {}, so that import stays",
            show(below)
        ));
        return Ok(None);
    }
    Ok(Some(newest.name))
}

/// What is wrong with the models in `tree`. A fault that several models lead to is listed once.
fn faults_in(store: &Store, tree: Digest, base: Option<&Version>) -> Result<Vec<Failure>> {
    let uses_cache = true;
    let wants_type = false;
    let mut resolver = Resolver::of_snapshot(store, tree, base);
    let mut faults = Vec::new();
    for (path, _) in store.walk_where(tree, is_model_name)? {
        let mut found = match goal_for(resolver.model(&path), resolver.place(&path)) {
            Ok(goal) => vesta_evaluator::check(store, &goal, uses_cache, wants_type).contradictions,
            Err(fault) => vec![fault],
        };
        found.retain(|fault| !is_among(fault, &faults));
        faults.extend(found);
    }
    Ok(faults)
}

/// Two faults count as the same if they say the same. Their positions cannot be compared, since an
/// update moves a fault in an imported model from one version to another.
fn is_among(fault: &Failure, known: &[Failure]) -> bool {
    known.iter().any(|other| other.message() == fault.message())
}
