//! Short ways to write a model that compiles C or runs a shell script.
//!
//! These models import `std/c/1`, so they need a world from `World::new`.

use vesta_tests::World;

/// Returns a model with the `DIRECTORY` entries `directory`, whose value is `body`.
///
/// In `body` the C environment is in scope, and so is `sh(script, files)`, which runs a shell
/// script as a tool with `files` in its working directory.
pub(crate) fn model(directory: &str, body: &str) -> String {
    format!(
        "DIRECTORY {directory}\n\
         IMPORT env = \"std/c/1\"\n\
         IN LET {{\n  \
           env$default();\n  \
           sh = FUNCTION script, files IN \
           bridge(\"tool\")$Run{{ command = (\"sh\", \"-c\", script), \
           tools = C-Tools, files = files }}\n\
         }} IN {body}\n"
    )
}

/// Writes the working directory `w`, with `files` and a [`model`] whose value is `body`.
///
/// The model names the first component of each file's path, so `src/a.c` makes it name `src`.
/// Files from an earlier call stay in `w`, but the model no longer names them.
pub(crate) fn package(world: &World, files: &[(&str, &str)], body: &str) {
    world.write_all("w", files);
    let mut names: Vec<_> = files
        .iter()
        .map(|(path, _)| format!("`{}`", path.split('/').next().unwrap()))
        .collect();
    names.sort();
    names.dedup();
    world.write("w/build.ves", model(&names.join(", "), body));
}

/// Runs `script` as a tool, which must succeed, and returns what it printed without the spaces
/// and line ends at its end. `files` is an expression for its inputs, or `NIL` for none.
#[track_caller]
pub(crate) fn sandboxed(world: &World, script: &str, files: &str) -> String {
    let expression = model("", &format!("sh(\"\"\"{script}\"\"\", {files})$stdout"));
    let printed = world.eval(&expression).json();
    printed.as_str().unwrap().trim_end().to_owned()
}
