//! Writes a first `build.ves` for a directory of C or C++ sources.
//!
//! [`survey`] finds the sources. [`compiling`] has the compiler try each, which also gives the
//! [`search_path`]. [`linking`] sorts the objects into a library and programs by their [`symbols`].
//! [`model_text`] words the model for that, and it is built before it is written.

mod compiling;
mod linking;
mod model_text;
mod paths;
mod search_path;
mod survey;
mod symbols;
mod trial;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use vesta_bridges::STANDARD_C;
use vesta_evaluator::MAIN_MODEL;
use vesta_store::text::{show, show_path};
use vesta_store::{Context, Error, Result};

use self::compiling::Compiled;
use self::linking::{Linker, Plan, Reach};
use self::model_text::Recipe;
use self::survey::Survey;
use self::trial::Trial;
use crate::Invocation;
use crate::input::working_directory;

const HELLO_WORLD: &str = "\
#include <stdio.h>

int main(void) {
    puts(\"Hello, world!\");
    return 0;
}
";

/// Why each of some sources, by its path, is no part of the build.
type Reasons = BTreeMap<Vec<u8>, String>;

/// What [`write_first_model`] has written.
#[derive(Debug)]
#[non_exhaustive]
pub struct FirstModel {
    pub path: PathBuf,
    /// Whether there were no sources, so that a `main.c` was written too.
    pub has_new_main: bool,
    pub verdict: Verdict,
    /// The sources that the model does not name.
    pub left_out: Vec<LeftOut>,
}

/// What came of building a new model.
#[derive(Debug)]
#[non_exhaustive]
pub enum Verdict {
    Builds,
    /// The model names these sources although they fail, since it would be of no use without them.
    Fails(Vec<LeftOut>),
    /// No compiler could be run, for this reason. The model is a guess from the sources' text.
    NotTried(Error),
}

/// Sources that have the same trouble.
#[derive(Debug)]
#[non_exhaustive]
pub struct LeftOut {
    /// Relative to the model, and escaped for display.
    pub paths: Vec<String>,
    pub reason: String,
}

/// Like [`write_first_model`], but returns only the model's path.
pub fn new_model(invocation: &Invocation, directory: &Path) -> Result<PathBuf> {
    Ok(write_first_model(invocation, directory)?.path)
}

/// Writes a model for the sources in `directory`, which it builds first. If the directory does not
/// exist, or has no sources, it also gets a `main.c` to start from.
pub fn write_first_model(invocation: &Invocation, directory: &Path) -> Result<FirstModel> {
    let store = invocation.store;
    let directory = invocation.user.path(directory);
    let (environment, _) = store.version_named(&format!("{STANDARD_C}/latest"))?;
    let path = directory.join(MAIN_MODEL);
    if path.symlink_metadata().is_ok() {
        return Err(Error::new(format!("{} exists already", show_path(&path)))
            .hint("edit it, or delete it to start again"));
    }
    fs::create_dir_all(&directory).at("create", &directory)?;
    let directory = working_directory(invocation, &directory)?;

    let mut survey = Survey::of(store, directory.snapshot(store)?)?;
    let main = directory.path().join("main.c");
    // A `main.c` can be there although the survey found no source, if it is ignored.
    let has_new_main = survey.is_empty() && main.symlink_metadata().is_err();
    if has_new_main {
        fs::write(main, HELLO_WORLD).at("write in", directory.path())?;
        survey = Survey::of(store, directory.snapshot(store)?)?;
    }
    if survey.sources.is_empty() {
        return Err(nothing_to_compile(&survey));
    }

    let package = directory.path().file_name().unwrap_or_default();
    let recipe = Recipe::new(&survey, package.as_encoded_bytes(), &environment.name);
    let trial = Trial::new(invocation, &directory);
    let compiled = compiling::compile_all(&trial, &survey, recipe)?;
    let (plan, verdict) = choose_plan(&trial, &survey, &compiled)?;
    fs::write(&path, compiled.recipe.model(&plan)).at("write", &path)?;

    let mut left_out = survey.unusable.clone();
    left_out.extend(plan.left_out);
    Ok(FirstModel {
        path,
        has_new_main,
        verdict,
        left_out: grouped(left_out),
    })
}

fn nothing_to_compile(survey: &Survey) -> Error {
    match survey.unusable.first_key_value() {
        Some((path, reason)) => Error::new(format!(
            "there is no source that a first model can name. {}: {reason}",
            show(path)
        ))
        .hint("write build.ves by hand, or run `vesta adopt` if the project has build files"),
        None => Error::new("the only source, main.c, is ignored or is no plain file")
            .hint("`vesta status` lists what a version would hold"),
    }
}

/// The plan with all that builds, unless that would miss the point of the project.
fn choose_plan(trial: &Trial, survey: &Survey, compiled: &Compiled) -> Result<(Plan, Verdict)> {
    let hopeful_plan = || Linker::hopeful(survey, compiled).plan(&BTreeMap::new());
    if let Some(obstacle) = trial.obstacle() {
        return Ok((hopeful_plan(), Verdict::NotTried(obstacle)));
    }
    let linker = Linker::new(trial, compiled)?;
    let mut reaches = BTreeMap::new();
    // Each round moves a program that fails on to its next reach, so there are only a few.
    let (plan, failure) = loop {
        let plan = linker.plan(&reaches);
        let mut outcome = trial.run(&compiled.recipe.model(&plan), "link ")?;
        let mut has_changed = false;
        for (name, program) in compiled.recipe.named_programs(&plan) {
            let link = outcome.steps.remove(&*String::from_utf8_lossy(&name));
            if let Some(link) = link.filter(|link| !link.has_succeeded) {
                let reach = match reaches.get(&program.main) {
                    None => Reach::Wide,
                    Some(_) => Reach::Hopeless(link.why_not_linked()),
                };
                reaches.insert(program.main.clone(), reach);
                has_changed = true;
            }
        }
        if !has_changed {
            break (plan, outcome.failure);
        }
    };
    if failure.is_none() && !misses_the_point(survey, compiled, &plan) {
        return Ok((plan, Verdict::Builds));
    }
    let hopeful = hopeful_plan();
    let mut troubles = plan.left_out;
    troubles.retain(|path, _| !hopeful.left_out.contains_key(path));
    troubles.extend(failure.map(|failure| (MAIN_MODEL.into(), failure.message)));
    Ok((hopeful, Verdict::Fails(grouped(troubles))))
}

/// Whether `plan` lacks most of what the project is about, or every program that would use it.
fn misses_the_point(survey: &Survey, compiled: &Compiled, plan: &Plan) -> bool {
    let all = || survey.sources.keys();
    let central = || all().filter(|path| paths::is_central(path));
    let failed = central().filter(|path| compiled.has_failed(path)).count();
    let is_program = |path: &Vec<u8>| compiled.is_program(survey, path);
    let has_central_program = plan.programs.iter().any(|it| paths::is_central(&it.main));
    failed * 2 > central().count()
        || (!has_central_program && central().any(is_program))
        || (plan.programs.is_empty() && failed > 0 && all().any(is_program))
        || (plan.programs.is_empty() && plan.library.is_empty())
}

fn grouped(reasons: Reasons) -> Vec<LeftOut> {
    let mut by_reason: BTreeMap<String, Vec<String>> = BTreeMap::new();
    for (path, reason) in reasons {
        by_reason.entry(reason).or_default().push(show(&path));
    }
    let groups = by_reason.into_iter();
    let mut groups: Vec<_> = groups
        .map(|(reason, paths)| LeftOut { paths, reason })
        .collect();
    groups.sort_by(|a, b| a.paths.cmp(&b.paths));
    groups
}
