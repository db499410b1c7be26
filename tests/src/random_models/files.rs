//! Writes the files of one state of a random system: its data, its root model and its library.

use std::collections::BTreeMap;

use super::expressions::{ExprContext, ModelWriter};
use super::vocabulary::{DATA_FILES, FUNCTIONS, OPTIONAL_FILES, RESULTS};
use super::{ChoiceId, System};

pub(super) const ROOT: &str = "build.ves";
pub(super) const LIBRARY: &str = "lib/build.ves";

const PLAIN_MODE: u32 = 0o644;
const EXECUTABLE_MODE: u32 = 0o755;

pub(super) struct GeneratedFile {
    pub text: String,
    pub mode: u32,
}

/// The files of a system, and the choices that went into them.
pub(super) struct RenderedSystem {
    pub files: BTreeMap<&'static str, GeneratedFile>,
    /// Every choice, in the order in which it was made. An edit picks from these.
    pub choices: Vec<ChoiceId>,
    /// The expressions that are not yet pruned, each before its parts.
    pub expressions: Vec<ChoiceId>,
}

pub(super) fn render(system: &System) -> RenderedSystem {
    let mut writer = ModelWriter::new(system);
    let top = ExprContext {
        id: 0,
        // Some systems are shallow. Their calls observe little, so that if the cache forgets one
        // observation, no other is likely to cover for it.
        depth: (3 + (system.seed % 3) as usize) * system.scale,
        callable: FUNCTIONS.len(),
        bound: None,
    };
    let mut files = data_files(&mut writer, top);
    // Models test whether `u` is in scope, but never read it.
    let optional = ["", "u = 0, "][writer.choose(top.child("optional")).usize(..2)];
    // The library's own `j` hides the one that its callers have.
    let private = writer.choose(top.child("private")).u8(..);

    let root = root_model(&mut writer, top, system.imports, optional);
    let library = library_model(&mut writer, top, system.imports, private);
    for (path, text) in [(ROOT, root), (LIBRARY, library)] {
        let mode = PLAIN_MODE;
        files.insert(path, GeneratedFile { text, mode });
    }
    RenderedSystem {
        files,
        choices: writer.choices,
        expressions: writer.expressions,
    }
}

fn data_files(writer: &mut ModelWriter, top: ExprContext) -> BTreeMap<&'static str, GeneratedFile> {
    let mut files = BTreeMap::new();
    for (index, path) in DATA_FILES.into_iter().enumerate() {
        let length = writer.choose(top.child(path)).u8(..4);
        let mode = match writer.choose(top.child((path, "mode"))).u8(..3) {
            0 if OPTIONAL_FILES.contains(&index) => continue,
            1 => EXECUTABLE_MODE,
            _ => PLAIN_MODE,
        };
        let text = "x".repeat(length.into());
        files.insert(path, GeneratedFile { text, mode });
    }
    files
}

/// The root binds every variable and every function, and computes the results from them.
fn root_model(writer: &mut ModelWriter, top: ExprContext, imports: &str, optional: &str) -> String {
    // The variables are defined first, so they can use only the entries.
    let constants = ExprContext {
        depth: 2,
        callable: 0,
        bound: Some(&["a.h", "b.h", "d"]),
        ..top
    };
    let mut variables = Vec::new();
    for name in ["i", "j", "t", "l", "b", "k"] {
        variables.push(writer.definition(name, constants.child(name)));
    }
    let mut functions = Vec::new();
    for function in FUNCTIONS {
        let name = function.name;
        functions.push(match writer.choose(top.child(name)).u8(..3) {
            0 => writer.definition(name, top.child((name, "own"))),
            _ => format!("{name} = lib${name}"),
        });
    }
    let mut results = Vec::new();
    for (name, ty) in RESULTS {
        // The call around each result makes the function cache watch all that the result uses.
        let value = writer.call_or_expression(ty, top.child(name));
        results.push(format!("{name} = {{FUNCTION ... IN {value}}}()"));
    }

    let variables = variables.join(", ");
    let functions = functions.join(",\n  ");
    let results = results.join(",\n  ");
    format!(
        "DIRECTORY a.h, b.h, d, lib = \"{LIBRARY}\"\n{imports}\n\
         IN LET {{\n  {optional}{variables};\n  {functions}\n}} IN {{\n  {results}\n}}\n"
    )
}

/// The library defines every function, whether the root uses its definition or not.
fn library_model(writer: &mut ModelWriter, top: ExprContext, imports: &str, private: u8) -> String {
    let mut functions = Vec::new();
    for function in FUNCTIONS {
        functions.push(writer.definition(function.name, top.child((function.name, "lib"))));
    }
    let functions = functions.join(",\n  ");
    // An edit of the comment changes the model's UID, and nothing that it means.
    let comment = writer.choose(top.child("comment")).u8(..);
    format!(
        "// {comment}\nDIRECTORY b.h\n{imports}\n\
         IN LET {{ j = {private} }} IN {{\n  {functions}\n}}\n"
    )
}
