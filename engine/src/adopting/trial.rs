//! Builds, installs and tests a project once, while its tools can see the machine.
//!
//! Only the list of what they found there is kept. Nothing is shipped, and nothing goes to a
//! server.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use vesta_bridges::internal::{Trial, Visibility, package_with};
use vesta_evaluator::{MAIN_MODEL, Options, Resolver, Wanted};
use vesta_store::text::show_path;
use vesta_store::{Digest, Error, Result};

use super::{AdoptRequest, Adoption, BuildSystem, TrialModel};
use crate::evaluation::{Evaluated, Supervisor};
use crate::input::BuildInput;
use crate::{EvaluationOptions, Invocation, Notice};

/// The tests get this long, or as long as the build took if that is more. A test mostly starts all
/// the programs that it needs at once, so its end is not worth a long wait.
const LEAST_TIME_FOR_TESTS: Duration = Duration::from_secs(30);

pub(super) struct TrialOutcome {
    /// The machine's files and links that were looked up.
    pub found: BTreeSet<PathBuf>,
    pub has_built: bool,
}

/// The system's directories, and those that the user has named on the command line.
pub(super) fn visibility(
    invocation: &Invocation,
    request: &AdoptRequest,
    project: &Path,
) -> Result<Visibility> {
    let home = invocation.user.variable("HOME").unwrap_or_default();
    let mut visibility =
        Visibility::of_system(&[Path::new(home), invocation.store.root(), project]);
    for path in &request.paths {
        if !visibility.show(&invocation.user.path(path)) {
            let message = format!("the project cannot be given {}", show_path(path));
            return Err(Error::new(message).hint(
                "name a directory that exists, and that does not hold your home directory, the \
                 project or the repository",
            ));
        }
    }
    let pieces = request
        .arguments
        .iter()
        .flat_map(|word| word.as_bytes().split(|byte| b"=:;, ".contains(byte)));
    for piece in pieces {
        let path = piece.strip_prefix(b"-I").or(piece.strip_prefix(b"-L"));
        let path = Path::new(OsStr::from_bytes(path.unwrap_or(piece)));
        // A prefix such as /etc or /var says where to install, and is no reason to show that.
        if path.is_absolute() && path.components().count() > 2 && !path.starts_with(project) {
            visibility.show(path);
        }
    }
    Ok(visibility)
}

/// `root` has what has been captured so far. A new `model` is completed on the way.
pub(super) fn run(
    adoption: &Adoption,
    root: Digest,
    model: &mut TrialModel,
) -> Result<TrialOutcome> {
    let invocation = adoption.invocation;
    let store = invocation.store;
    invocation.observer.notice(Notice::Note(
        "building once, in a sandbox that shows this machine's programs and libraries, to find \
         what the project needs",
    ));
    let visibility = adoption.machine.visibility.clone();
    let trial = Trial::start(store, &invocation.engine.tool_runner, root, visibility)?;
    let mut resolver = Resolver::of_snapshot(store, package_with(store, trial.root)?, None);
    let import = resolver.model(MAIN_MODEL.as_bytes());
    let import = import.map_err(|failure| failure.to_error())?.to_string();

    let directory = &adoption.files.directory;
    let input_for =
        |text: &str| BuildInput::of_text_in(invocation, &adoption.directory, text.as_bytes());
    let of_machine = |call: &str| {
        input_for(&format!(
            "DIRECTORY source = \".\" IMPORT machine = {import} IN machine${call}"
        ))
    };
    let has = |name: &str| directory.join(name).is_file();
    let has_script_inputs = adoption.system == BuildSystem::Configure
        && has("configure")
        && (has("configure.ac") || has("configure.in"));
    if has_script_inputs && let TrialModel::New(model) = model {
        let hash = evaluate(adoption, &of_machine("Autoreconf-Inputs(source)")?, None)?.result;
        let hash = hash.ok().and_then(|hash| hash.to_json(store).ok());
        model.script_is_for = hash.and_then(|hash| Some(hash.as_str()?.to_owned()));
    }

    let input = input_for(&model.text(&import))?;
    let began = Instant::now();
    let has_built = evaluate(adoption, &input, None)?.result.is_ok();
    if has_built {
        // A project need not be able to do any of these, so their failures do not matter.
        let time_for_tests = began.elapsed().max(LEAST_TIME_FOR_TESTS);
        let installed = input
            .clone()
            .with_target(Some(OsStr::new("installed")), Wanted::Value);
        evaluate(adoption, &installed, None)?;
        if has_script_inputs {
            evaluate(
                adoption,
                &of_machine("Autoreconf({ source = source })")?,
                None,
            )?;
        }
        let tests = input.with_target(None, Wanted::Tests);
        if evaluate(adoption, &tests, Some(time_for_tests))?
            .session
            .is_cancelled()
        {
            let seconds = time_for_tests.as_secs();
            invocation.observer.notice(Notice::Note(&format!(
                "the tests were stopped after {seconds} s; if one turns out to lack a program, \
                 add its package to vesta.lock"
            )));
        }
    }
    Ok(TrialOutcome {
        found: trial.finish(),
        has_built,
    })
}

fn evaluate(adoption: &Adoption, input: &BuildInput, limit: Option<Duration>) -> Result<Evaluated> {
    let invocation = adoption.invocation;
    let options = Options {
        keep_going: true,
        ..EvaluationOptions::default().for_session()
    };
    let tools = invocation
        .engine
        .tool_runner
        .for_build("the trial of `vesta adopt`".into(), None);
    let supervisor = Supervisor::new(invocation, input).cancelling_after(limit);
    let evaluated = supervisor.evaluate_with_tools(tools, options)?;
    invocation.check_still_wanted()?;
    Ok(evaluated)
}
