//! What is built: static libraries, and a program that links them and prints a number.

use std::fs;
use std::path::Path;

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

pub(crate) struct Library {
    pub directory: String,
    pub sources: Vec<String>,
    /// The directories of the libraries whose headers it reads.
    pub uses: Vec<String>,
}

/// A number in a file. Raising it raises what the program prints.
pub(crate) struct Knob {
    pub path: String,
    /// The text with the number's first value, and what comes before any other.
    original: &'static str,
    start: &'static str,
    first_value: usize,
    /// How much the output rises for each step of the number.
    pub weight: usize,
}

impl Knob {
    /// Takes the text from `pristine`, and writes it to `root` with the number raised by `steps`.
    pub(crate) fn turn(&self, pristine: &Path, root: &Path, steps: usize) {
        let text = fs::read_to_string(pristine.join(&self.path)).unwrap();
        assert!(
            text.contains(self.original),
            "{} lacks {}",
            self.path,
            self.original
        );
        let turned = format!("{}{}", self.start, self.first_value + steps);
        fs::write(root.join(&self.path), text.replace(self.original, &turned)).unwrap();
    }
}

pub(crate) struct Workload {
    pub title: String,
    pub flag: &'static str,
    pub pristine: tempfile::TempDir,
    pub libraries: Vec<Library>,
    /// The libraries whose headers `main.c` reads.
    pub main_uses: Vec<String>,
    pub output: usize,
    pub source: Knob,
    pub header: Knob,
}

impl Workload {
    pub(crate) fn lua() -> Workload {
        let pristine = tempfile::tempdir().unwrap();
        let mut sources = copy_sources(&lua_sources(), &pristine.path().join("lua"));
        sources.retain(|name| name.ends_with(".c"));
        fs::write(pristine.path().join("main.c"), LUA_MAIN).unwrap();
        fs::write(pristine.path().join("build.ves"), LUA_MODEL).unwrap();
        let knob = |path: &str, original, start, first_value, weight| Knob {
            path: path.into(),
            original,
            start,
            first_value,
            weight,
        };
        Workload {
            title: format!("Lua, {} files at -O2", sources.len() + 1),
            flag: "-O2",
            pristine,
            libraries: vec![Library {
                directory: "lua".into(),
                sources,
                uses: Vec::new(),
            }],
            main_uses: vec!["lua".into()],
            output: 7 + 3,
            source: knob(
                "lua/lmathlib.c",
                "(3.141592653589793238462643383279502884",
                "(0.14 + ",
                3,
                1,
            ),
            header: knob(
                "lua/lstring.h",
                "\"not enough memory\"",
                "\"not enough memory\" + 0 * ",
                0,
                0,
            ),
        }
    }

    pub(crate) fn generated(system: Synthetic) -> Workload {
        let pristine = tempfile::tempdir().unwrap();
        system.write_sources(pristine.path());
        system.write_models(pristine.path());
        let library = |index| Library {
            directory: Synthetic::library(index),
            sources: system.sources(index),
            uses: system.uses(index).map(Synthetic::library).collect(),
        };
        let middle = Synthetic::library(system.libraries / 2);
        let knob = |name: &str, original, start, weight| Knob {
            path: format!("{middle}/{middle}{name}"),
            original,
            start,
            first_value: 1,
            weight,
        };
        Workload {
            title: format!(
                "{} libraries of {} files at -O0",
                system.libraries, system.files
            ),
            flag: "-O0",
            pristine,
            libraries: (0..system.libraries).map(library).collect(),
            main_uses: Vec::new(),
            output: system.sum(),
            source: knob("_0.c", "step = 1", "step = ", 1),
            header: knob(".h", "BASE 1", "BASE ", 4),
        }
    }
}
