//! Writes a first `build.ves` for a directory of C or C++ sources.
//!
//! `survey` finds out what the sources amount to, and `first_model` words the model for that.

use std::fs;
use std::path::{Path, PathBuf};

use vesta_bridges::STANDARD_C;
use vesta_evaluator::MAIN_MODEL;
use vesta_store::text::show_path;
use vesta_store::{Context, Error, Result};

use super::first_model::first_model;
use super::survey::Survey;
use crate::Invocation;
use crate::input::working_directory;

const HELLO_WORLD: &str = "\
#include <stdio.h>

int main(void) {
    puts(\"Hello, world!\");
    return 0;
}
";

/// Writes a model for the sources in `directory`, and returns its path. If the directory does not
/// exist, or has no sources, it also gets a `main.c` to start from.
pub fn new_model(invocation: &Invocation, directory: &Path) -> Result<PathBuf> {
    let store = invocation.store;
    let directory = invocation.user.path(directory);
    let (environment, _) = store.version_named(&format!("{STANDARD_C}/latest"))?;
    let model = directory.join(MAIN_MODEL);
    if model.symlink_metadata().is_ok() {
        return Err(Error::new(format!("{} exists already", show_path(&model)))
            .hint("edit it, or delete it to start again"));
    }
    fs::create_dir_all(&directory).at("create", &directory)?;
    let directory = working_directory(invocation, &directory)?.path().to_owned();

    let mut survey = Survey::of(store, &directory)?;
    let main = directory.join("main.c");
    // A `main.c` can be there although the survey found no source, if it is ignored.
    if !survey.has_sources() && main.symlink_metadata().is_err() {
        fs::write(main, HELLO_WORLD).at("write in", &directory)?;
        survey = Survey::of(store, &directory)?;
    }
    let package = directory.file_name().unwrap_or_default().as_encoded_bytes();
    let text = first_model(&survey, package, &environment.name);
    fs::write(&model, text).at("write", &model)?;
    Ok(model)
}
