//! The text of an adopted project's model: one to be written, or one that is there.

use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use regex::Regex;
use regex::bytes::Regex as BytesRegex;
use vesta_evaluator::internal::ADOPTED_PREFIX;
use vesta_evaluator::{Place, lay_out, quote_name, quote_text};
use vesta_store::{Fingerprint, Result, VersionName};

use super::{AdoptRequest, Adoption, BuildSystem};
use crate::input::whole_version;

/// How many hex digits of a model's hash stand in the lock file. They only serve to notice an edit.
const HASH_DIGITS: usize = 16;

/// An import of an adopted project's tools, on a line that is not a comment.
static IMPORT: LazyLock<Regex> = LazyLock::new(|| {
    let pattern = format!(r#"(?m)^(?:[^/\n]|/[^/\n])*?("({ADOPTED_PREFIX}[^"/\\]+)/1")"#);
    Regex::new(&pattern).expect("the pattern is valid")
});

pub(super) fn quoted(version: &VersionName) -> String {
    quote_text(version.to_string().as_bytes())
}

/// A model that imports an adopted project's tools.
pub(super) struct ModelText {
    text: String,
    import: VersionName,
    /// Where the import is in the text, with its quotation marks.
    range: Range<usize>,
}

impl ModelText {
    /// Returns `None` if `text` has no such import.
    pub(super) fn parse(text: &str) -> Option<ModelText> {
        let found = IMPORT.captures(text)?;
        let package: vesta_store::PackageName = found[2].parse().ok()?;
        Some(ModelText {
            text: text.into(),
            import: package.version(1),
            range: found.get(1)?.range(),
        })
    }

    pub(super) fn import(&self) -> &VersionName {
        &self.import
    }

    pub(super) fn with_import(&self, import: &str) -> String {
        let mut text = self.text.clone();
        text.replace_range(self.range.clone(), import);
        text
    }

    /// The build system whose function it calls, if that is plain to see.
    pub(super) fn system(&self) -> Option<BuildSystem> {
        let is_called = |system: &BuildSystem| {
            self.text
                .contains(&format!("machine${}(", system.function()))
        };
        BuildSystem::ALL.into_iter().find(is_called)
    }

    /// A hash of all but its import.
    pub(super) fn hash(&self) -> String {
        let hash = Fingerprint::new("adopted model")
            .bytes(self.with_import(""))
            .finish();
        hash.to_string()[..HASH_DIGITS].into()
    }
}

/// What goes into a new model.
pub(super) struct NewModel {
    system: BuildSystem,
    name: String,
    arguments: Vec<Vec<u8>>,
    packages: Vec<VersionName>,
    /// For a project that comes with a `configure` script, a hash of what that is made from.
    pub script_is_for: Option<String>,
}

impl NewModel {
    pub(super) fn new(adoption: &Adoption, request: &AdoptRequest) -> Result<NewModel> {
        // The project lies at /build in a sandbox, wherever it is on this machine.
        let directory = regex::escape(&adoption.files.directory.to_string_lossy());
        let in_project = BytesRegex::new(&format!("(?-u:(^|[=:;, ]|-[IL])){directory}($|/)"));
        let in_project = in_project.expect("the path is escaped");
        let arguments = request.arguments.iter();
        let arguments = arguments.map(|word| {
            in_project
                .replace_all(word.as_bytes(), &b"${1}/build${2}"[..])
                .into()
        });

        let store = adoption.invocation.store;
        let packages = request
            .packages
            .iter()
            .map(|name| Ok(whole_version(store, name)?.name));
        Ok(NewModel {
            system: adoption.system,
            name: adoption.name(),
            arguments: arguments.collect(),
            packages: packages.collect::<Result<_>>()?,
            script_is_for: None,
        })
    }

    /// `import` is what the import of the machine's tools is to name.
    pub(super) fn text(&self, import: &str) -> String {
        let mut imports = vec![format!("machine = {import}")];
        let mut packages = Vec::new();
        for version in &self.packages {
            // The ending keeps the name clear of the model's other names, and of the built-ins.
            let name = quote_name(format!("{}-package", version.package).as_bytes());
            imports.push(format!("{name} = {}", quoted(version)));
            packages.push(name);
        }
        let arguments: Vec<_> = self.arguments.iter().map(|word| quote_text(word)).collect();
        let meaning = match self.system {
            BuildSystem::CMake => "For cmake, such as \"-DCMAKE_BUILD_TYPE=Release\".",
            BuildSystem::Meson => "For meson setup, such as \"--buildtype=release\".",
            BuildSystem::Configure => "For configure, such as \"--disable-shared\".",
            BuildSystem::Make => "For make, such as \"CFLAGS=-O3\".",
            _ => "The command that writes build.ninja, if the project does not come with one.",
        };
        let mut settings = vec![
            format!("name = {}", quote_text(self.name.as_bytes())),
            "source = source".into(),
            format!("// {meaning}\narguments = ({})", arguments.join(", ")),
        ];
        if !packages.is_empty() {
            settings.push(format!("packages = ({})", packages.join(", ")));
        }
        if let Some(hash) = &self.script_is_for {
            settings.push(format!(
                "// Once configure.ac or a Makefile.am no longer has this hash, autoreconf runs \
                 first.\nscript-is-for = \"{hash}\""
            ));
        }
        if self.system == BuildSystem::Ninja {
            settings.push("// Where that build.ninja is.\ndirectory = \"\"".into());
        } else {
            settings.push("debug = FALSE".into());
            settings.push(
                "// For another, such as \"clang\", run `vesta adopt` again \
                afterwards.\ncompiler = \"cc\""
                    .into(),
            );
        }
        let text = format!(
            "// Builds this project from its own build files. `vesta adopt` wrote it, and you may \
             edit it.\n\n\
             DIRECTORY source = \".\"\nIMPORT {}\nIN machine${}({{\n{}\n}})\n",
            imports.join(", "),
            self.system.function(),
            settings.join(",\n")
        );
        lay_out(Place::of_expression(), text.as_bytes()).unwrap_or(text)
    }
}
