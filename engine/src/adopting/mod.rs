//! Adopts a project that CMake, Meson, a configure script, make or Ninja builds.
//!
//! `choosing.rs` finds the build system. `project_files.rs` reads and writes the project's model
//! and its lock file, and `model_text.rs` words a new model. `kept_files.rs` finds sources that
//! would be left out. `trial.rs` builds the project once, to find out what it needs of the machine.
//! This file decides what to do, and saves those needs as the package that the model imports.

mod choosing;
mod kept_files;
mod model_text;
mod project_files;
mod trial;

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::path::PathBuf;

pub use vesta_bridges::internal::{BuildSystem, TakenKind};
use vesta_bridges::internal::{Lock, ProjectMachine, Taken, package_with};
use vesta_evaluator::internal::ADOPTED_PREFIX;
use vesta_evaluator::{MAIN_MODEL, Resolver};
use vesta_store::internal::LOCK_FILE;
use vesta_store::{
    Digest, Draft, Error, Fingerprint, Imports, Result, VersionName, WorkingDirectory,
};

pub use self::choosing::build_file_in;
use self::choosing::choose_system;
pub(crate) use self::choosing::hint_for_missing_model;
use self::model_text::{ModelText, NewModel};
use self::project_files::ProjectFiles;
use crate::building::{BuildRequest, build};
use crate::input::working_directory;
use crate::{FailedEvaluation, Invocation};

/// How many hex digits of a hash tell one project's packages apart. A clash is noticed and avoided.
const NAME_DIGITS: usize = 8;

/// How much of a directory's name goes into its package's, which has a limit of its own.
const MAX_NAME_CHARACTERS: usize = 40;

/// Which project to adopt, and how.
#[non_exhaustive]
pub struct AdoptRequest {
    pub directory: PathBuf,
    /// Without one, the project's files decide.
    pub using: Option<BuildSystem>,
    /// For the configure step, or for make.
    pub arguments: Vec<OsString>,
    /// Versions of adopted packages, whose installed trees the project may use.
    pub packages: Vec<String>,
    /// Directories of the machine that the project may use, besides the system's own.
    pub paths: Vec<PathBuf>,
}

impl AdoptRequest {
    pub fn new(directory: impl Into<PathBuf>) -> AdoptRequest {
        AdoptRequest {
            directory: directory.into(),
            using: None,
            arguments: Vec::new(),
            packages: Vec::new(),
            paths: Vec::new(),
        }
    }

    /// Whether it has something that goes into the model.
    fn describes_model(&self) -> bool {
        self.using.is_some() || !self.arguments.is_empty() || !self.packages.is_empty()
    }
}

/// What adopting a project did.
#[non_exhaustive]
pub struct Adopted {
    pub system: BuildSystem,
    /// The further systems that the project has files for, if this one was chosen among them.
    pub alternatives: Vec<BuildSystem>,
    /// The version that holds what was taken from the machine.
    pub tools: VersionName,
    pub taken: Vec<TakenItem>,
    /// The project's own files that builds see although its ignore files name them.
    pub kept_files: Vec<String>,
    /// The project's files that were written, which are at most its model and its lock file.
    pub written: Vec<PathBuf>,
    /// If the project came with a lock file, how this machine differs from that, a line for each.
    pub differences: Vec<String>,
    /// Why the project does not build, if it does not. It has been adopted all the same.
    pub failure: Option<Box<FailedEvaluation>>,
}

/// One thing that was taken from the machine.
#[non_exhaustive]
pub struct TakenItem {
    pub kind: TakenKind,
    pub name: String,
    /// A package's version, or a file's hash.
    pub version: String,
}

/// What is being adopted.
struct Adoption<'a> {
    invocation: &'a Invocation<'a>,
    /// The project's directory, which keeps the files that the lock file is going to list.
    directory: WorkingDirectory,
    kept_files: BTreeSet<String>,
    files: ProjectFiles,
    system: BuildSystem,
    machine: ProjectMachine<'a>,
}

/// A package's directory, and what went into it.
struct Captured {
    root: Digest,
    package: Digest,
    taken: Taken,
}

/// Captures what the project in a directory needs, and writes its model and its lock file.
///
/// If it has both already, and only its tools are not in this repository, neither is changed.
pub fn adopt(invocation: &Invocation, request: &AdoptRequest) -> Result<Adopted> {
    let store = invocation.store;
    store.keep_reserve()?;
    let mut directory = working_directory(invocation, &invocation.user.path(&request.directory))?;
    let files = ProjectFiles::read(directory.path())?;
    if request.describes_model() {
        files.check_model_is_unedited()?;
    }
    let (system, alternatives) = choose_system(&files, request)?;
    // A trial that could run nothing would leave a lock file that lacks what the project needs.
    invocation.engine.tool_runner.check_sandbox()?;
    let visibility = trial::visibility(invocation, request, &files.directory)?;
    let mut kept_files =
        kept_files::find(invocation, directory.path(), directory.snapshot(store)?)?;
    directory.keep(kept_files.clone());
    kept_files.extend(
        files
            .lock
            .kept_files
            .iter()
            .filter(|path| directory.path().join(path).symlink_metadata().is_ok())
            .cloned(),
    );
    invocation
        .observer
        .progress(0, 1, "capturing the machine's programs");
    let adoption = Adoption {
        invocation,
        directory,
        kept_files,
        machine: ProjectMachine::new(store, &invocation.user.machine(), system, visibility)?,
        files,
        system,
    };

    let mut adopted = match &adoption.files.model {
        Some(model) if !request.describes_model() => {
            let is_locked = adoption.files.lock.tools.0 == model.import().to_string();
            if is_locked && store.find_version(model.import())?.is_none() {
                adoption.follow_lock(model)?
            } else {
                adoption.update(Some(model), request)?
            }
        }
        _ => adoption.update(None, request)?,
    };
    adopted.alternatives = alternatives;
    Ok(adopted)
}

impl Adoption<'_> {
    fn capture(&self, wanted: &Taken) -> Result<Captured> {
        self.invocation
            .observer
            .progress(0, 1, "capturing what the project uses");
        let store = self.invocation.store;
        let (root, taken) = self.machine.capture(wanted)?;
        let package = package_with(store, root)?;
        Ok(Captured {
            root,
            package,
            taken,
        })
    }

    /// Builds `model` as a trial, and captures `known` with all else that it needed.
    fn capture_with_trial(
        &self,
        known: Captured,
        model: &mut TrialModel,
    ) -> Result<(Captured, bool)> {
        let outcome = trial::run(self, known.root, model)?;
        let mut wanted = known.taken;
        self.machine.add_found(&mut wanted, &outcome.found);
        Ok((self.capture(&wanted)?, outcome.has_built))
    }

    /// For a teammate: fills the import of `model` from this machine, and changes no file.
    fn follow_lock(&self, model: &ModelText) -> Result<Adopted> {
        let lock = &self.files.lock;
        let mut captured = self.capture(&lock.taken)?;
        let mut has_built = true;
        let mut differences = Vec::new();
        // Other versions of the programs may need other files.
        if captured.package.to_string() != lock.tools.1 {
            (captured, has_built) =
                self.capture_with_trial(captured, &mut TrialModel::Written(model))?;
            differences = lock.differences(&captured.taken);
            if differences.is_empty() && captured.package.to_string() != lock.tools.1 {
                differences
                    .push("every version is the same, but Vesta's or some file is not".into());
            }
        }
        self.save(model.import(), captured.package)?;
        Ok(Adopted {
            differences,
            ..self.report(model.import().clone(), captured.taken, has_built)?
        })
    }

    /// For the author: adds to the lock file, and makes the model import what that lists. Without a
    /// `model`, one is written.
    fn update(&self, model: Option<&ModelText>, request: &AdoptRequest) -> Result<Adopted> {
        let mut trial_model = match model {
            Some(model) => TrialModel::Written(model),
            None => TrialModel::New(NewModel::new(self, request)?),
        };
        let known = self.capture(&self.files.lock.taken)?;
        let (captured, has_built) = self.capture_with_trial(known, &mut trial_model)?;
        let name = match model {
            Some(model) if self.holds(model.import(), captured.package)? == Some(true) => {
                model.import().clone()
            }
            _ => self.free_name(captured.package)?,
        };
        self.save(&name, captured.package)?;

        let text = trial_model.text(&model_text::quoted(&name));
        let lock = Lock {
            system: Some(self.system),
            tools: (name.to_string(), captured.package.to_string()),
            model: match model {
                Some(_) => self.files.lock.model.clone(),
                None => ModelText::parse(&text)
                    .map(|model| model.hash())
                    .unwrap_or_default(),
            },
            kept_files: self.kept_files.clone(),
            taken: captured.taken,
        };
        let written = self.files.write(&text, &lock)?;
        for name in kept_files::ignored_by_git(
            self.invocation.user,
            &self.files.directory,
            &[MAIN_MODEL, LOCK_FILE],
        ) {
            self.invocation.warn(&format!(
                "git ignores {name}; to share it, run: git add -f {name}"
            ));
        }
        Ok(Adopted {
            written,
            ..self.report(name, lock.taken, has_built)?
        })
    }

    /// What the project is called. A model keeps the name that it was first given.
    fn name(&self) -> String {
        if let Some(model) = &self.files.model {
            let package = &model.import().package.as_str()[ADOPTED_PREFIX.len()..];
            return package
                .rsplit_once('-')
                .map_or(package, |(name, _)| name)
                .into();
        }
        let name = self
            .files
            .directory
            .file_name()
            .unwrap_or_default()
            .to_string_lossy();
        let plain = |c: char| {
            if c.is_alphanumeric() || "+._".contains(c) {
                c
            } else {
                '-'
            }
        };
        name.chars().take(MAX_NAME_CHARACTERS).map(plain).collect()
    }

    /// Whether the version `name` has the directory `package`, if there is such a version.
    fn holds(&self, name: &VersionName, package: Digest) -> Result<Option<bool>> {
        let version = self.invocation.store.find_version(name)?;
        Ok(version.map(|version| version.tree == package))
    }

    /// Returns a first version for `package`. Its name follows from its contents, so that a model
    /// which imports it stops building for a teammate whenever the author has taken something new.
    fn free_name(&self, package: Digest) -> Result<VersionName> {
        let mut hash = package;
        loop {
            let digits = &hash.to_string()[..NAME_DIGITS];
            let name = format!("{ADOPTED_PREFIX}{}-{digits}", self.name());
            let name = name.parse::<vesta_store::PackageName>()?.version(1);
            if self.holds(&name, package)? != Some(false) {
                return Ok(name);
            }
            hash = Fingerprint::new("another name").digest(hash).finish();
        }
    }

    fn save(&self, name: &VersionName, package: Digest) -> Result<()> {
        let invocation = self.invocation;
        invocation.check_still_wanted()?;
        let mut resolver = Resolver::of_snapshot(invocation.store, package, None);
        resolver
            .model(MAIN_MODEL.as_bytes())
            .map_err(|failure| failure.to_error())?;
        let message = format!("The programs and libraries for {}", self.name());
        let draft = Draft::new(package, Imports::new(), invocation.user.author(), message);
        let refuse = |_: &_| {
            Err(Error::new(format!("{name} was made meanwhile")).hint("run the command again"))
        };
        invocation.store.advance(&name.package, draft, refuse)?;
        Ok(())
    }

    /// If the trial has not built, a real build says why. Its messages name the project's model,
    /// and `vesta shell` can open its sandbox.
    fn report(&self, tools: VersionName, taken: Taken, has_built: bool) -> Result<Adopted> {
        let mut failure = None;
        if !has_built {
            failure = build(self.invocation, &BuildRequest::new(&self.files.directory))?.failure;
        }
        let item = |((kind, name), version)| TakenItem {
            kind,
            name,
            version,
        };
        Ok(Adopted {
            system: self.system,
            alternatives: Vec::new(),
            tools,
            taken: taken.into_iter().map(item).collect(),
            kept_files: self.kept_files.iter().cloned().collect(),
            written: Vec::new(),
            differences: Vec::new(),
            failure,
        })
    }
}

/// The model that a trial builds.
enum TrialModel<'a> {
    Written(&'a ModelText),
    New(NewModel),
}

impl TrialModel<'_> {
    /// Its text, with `import` as what its import of the machine's tools names.
    fn text(&self, import: &str) -> String {
        match self {
            TrialModel::Written(model) => model.with_import(import),
            TrialModel::New(model) => model.text(import),
        }
    }
}
