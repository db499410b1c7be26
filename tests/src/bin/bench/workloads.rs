//! What the build systems are given to build: static libraries, and a program that links them.
//!
//! The program prints a number, and each edit has a known effect on it. So a build that is quick
//! because it missed an edit is caught.

use std::fs;
use std::path::Path;

use tempfile::TempDir;
use vesta_tests::real_code::{copy_sources, lua_sources};
use vesta_tests::synthetic::Synthetic;

const LUA_MAIN: &str = r#"#include <lauxlib.h>
#include <lualib.h>
int main(void) {
    lua_State *lua = luaL_newstate();
    luaL_openlibs(lua);
    return luaL_dostring(lua, "print(#_VERSION + math.floor(math.pi))");
}
"#;
const LUA_MODEL: &str = r#"DIRECTORY main.c, lua
IMPORT env = "std/c/1"
IN LET { env$default(); C-Includes = ("lua") } IN {
  program = C$Prog((C$Compile(main.c), C$Lib(C$Compile(lua)), libm.a))
}
"#;

/// A directory of C files that become one archive.
pub(crate) struct StaticLibrary {
    pub directory: String,
    /// The names of the C files in the directory.
    pub sources: Vec<String>,
    /// The directories of the libraries whose headers it reads.
    pub uses: Vec<String>,
}

/// A number in a source file, which the benchmark raises in order to cause a rebuild.
pub(crate) struct EditableNumber {
    path: String,
    /// The text that an edit replaces.
    original: &'static str,
    /// An edit writes this prefix, and then the new number.
    prefix: &'static str,
    /// The number that gives the same output as the original text.
    first_value: usize,
    /// How much the program's output rises for each step of the number.
    pub weight: usize,
}

impl EditableNumber {
    /// Takes the file from `pristine`, and writes it to `root` with the number raised by `steps`.
    pub(crate) fn raise(&self, pristine: &Path, root: &Path, steps: usize) {
        let text = fs::read_to_string(pristine.join(&self.path)).unwrap();
        assert!(
            text.contains(self.original),
            "{} lacks {}",
            self.path,
            self.original
        );
        let raised = format!("{}{}", self.prefix, self.first_value + steps);
        fs::write(root.join(&self.path), text.replace(self.original, &raised)).unwrap();
    }

    /// Copies the file from `pristine` to `root` as it is.
    pub(crate) fn restore(&self, pristine: &Path, root: &Path) {
        fs::copy(pristine.join(&self.path), root.join(&self.path)).unwrap();
    }
}

/// A project, described in terms from which any build system's files can be written.
pub(crate) struct Workload {
    pub title: String,
    /// The compiler's optimisation flag.
    pub flag: &'static str,
    /// The unedited sources and Vesta's models. Each checkout is a copy of this directory.
    pub pristine: TempDir,
    pub libraries: Vec<StaticLibrary>,
    /// The libraries whose headers `main.c` reads.
    pub main_uses: Vec<String>,
    /// What the program prints before any edit.
    pub output: usize,
    /// The edit to one C file.
    pub source: EditableNumber,
    /// The edit to a header that many files read.
    pub header: EditableNumber,
}

impl Workload {
    /// Returns Lua, as an example of real code whose files take a while to compile.
    pub(crate) fn lua() -> Workload {
        let pristine = tempfile::tempdir().unwrap();
        let mut sources = copy_sources(&lua_sources(), &pristine.path().join("lua"));
        sources.retain(|name| name.ends_with(".c"));
        fs::write(pristine.path().join("main.c"), LUA_MAIN).unwrap();
        fs::write(pristine.path().join("build.ves"), LUA_MODEL).unwrap();
        Workload {
            title: format!("Lua, {} files at -O2", sources.len() + 1),
            flag: "-O2",
            pristine,
            libraries: vec![StaticLibrary {
                directory: "lua".into(),
                sources,
                uses: Vec::new(),
            }],
            main_uses: vec!["lua".into()],
            // The length of "Lua 5.4", and the whole part of pi.
            output: 7 + 3,
            source: EditableNumber {
                path: "lua/lmathlib.c".into(),
                original: "(3.141592653589793238462643383279502884",
                prefix: "(0.14 + ",
                first_value: 3,
                weight: 1,
            },
            // This edit makes the header's readers compile again, and leaves the output as it is.
            header: EditableNumber {
                path: "lua/lstring.h".into(),
                original: "\"not enough memory\"",
                prefix: "\"not enough memory\" + 0 * ",
                first_value: 0,
                weight: 0,
            },
        }
    }

    /// Returns a generated system. Its files are tiny, so a build system's own work stands out.
    pub(crate) fn generated(system: Synthetic) -> Workload {
        let pristine = tempfile::tempdir().unwrap();
        system.write_sources(pristine.path());
        system.write_models(pristine.path());
        let library = |index| StaticLibrary {
            directory: Synthetic::library(index),
            sources: system.sources(index),
            uses: system.uses(index).map(Synthetic::library).collect(),
        };
        let middle = Synthetic::library(system.libraries / 2);
        Workload {
            title: match system.libraries {
                1 => format!("One library of {} files at -O0", system.files),
                count => format!("{count} libraries of {} files at -O0", system.files),
            },
            flag: "-O0",
            pristine,
            libraries: (0..system.libraries).map(library).collect(),
            main_uses: Vec::new(),
            output: system.sum(),
            source: EditableNumber {
                path: format!("{middle}/{middle}_0.c"),
                original: "step = 1",
                prefix: "step = ",
                first_value: 1,
                weight: 1,
            },
            // The header's own library adds its base to the sum, and so do up to three after it.
            header: EditableNumber {
                path: format!("{middle}/{middle}.h"),
                original: "BASE 1",
                prefix: "BASE ",
                first_value: 1,
                weight: (system.libraries - system.libraries / 2).min(4),
            },
        }
    }
}
