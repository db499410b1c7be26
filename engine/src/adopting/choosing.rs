//! Tells which build system a project uses.

use std::path::Path;

use vesta_store::text::show_path;
use vesta_store::{Error, Result};

use super::model_text::ModelText;
use super::project_files::ProjectFiles;
use super::{AdoptRequest, BuildSystem};

/// The hint for a directory that has no model. `directory` is absolute.
pub(crate) fn hint_for_missing_model(directory: &Path) -> String {
    match build_file_in(directory) {
        Some(file) => format!("`vesta adopt` writes one that builds the project from its {file}"),
        None => "`vesta new DIR` writes one".into(),
    }
}

/// The name of a file from which the project in `directory` could be adopted, if it has one.
pub fn build_file_in(directory: &Path) -> Option<&'static str> {
    let names = BuildSystem::ALL.into_iter().flat_map(BuildSystem::files);
    names.copied().find(|name| directory.join(name).is_file())
}

/// Also returns the other systems that the project has files for, if nobody has named one.
pub(super) fn choose_system(
    files: &ProjectFiles,
    request: &AdoptRequest,
) -> Result<(BuildSystem, Vec<BuildSystem>)> {
    let directory = show_path(&files.directory);
    let mut found = BuildSystem::found(|name| files.directory.join(name).is_file());
    let of_model = files.model.as_ref().and_then(ModelText::system);
    match request.using.or(of_model).or(files.lock.system) {
        // Arguments may say where the build files are.
        Some(system)
            if found.contains(&system)
                || files.model.is_some()
                || !request.arguments.is_empty() =>
        {
            Ok((system, Vec::new()))
        }
        Some(system) => {
            Err(
                Error::new(format!("there is no {} in {directory}", system.files()[0])).hint(
                    "if it is in a subdirectory, say so after `--`, as in: vesta adopt --using \
                cmake -- -S build/cmake",
                ),
            )
        }
        None if found.is_empty() => Err(Error::new(format!(
            "there is no CMakeLists.txt, meson.build, configure, Makefile or build.ninja in \
             {directory}"
        ))
        .hint(
            "name the project's top directory; for bare sources, `vesta new DIR` writes a \
            model",
        )),
        None => Ok((found.remove(0), found)),
    }
}
