//! A small project that can be written with the build files of any one system.
//!
//! Its program prints the sum of several numbers, each of which reaches it in another way.

use std::collections::BTreeMap;

use vesta_tests::World;

/// The numbers in the project's files.
#[derive(Clone)]
pub(crate) struct Sample {
    pub system: &'static str,
    /// In `include/base.h`.
    pub base: u32,
    /// In `src/base.h`, if that exists. It hides the other.
    pub nearer_base: Option<u32>,
    /// In `version.h`, which only the build files read.
    pub version: u32,
    /// In `table.txt`, from which a step of the build makes a header.
    pub table: u32,
    /// In the build files, as a compiler's option.
    pub option: u32,
    /// In `src/partN.c`, by that N. Each is a source of the shared library.
    pub parts: BTreeMap<u32, u32>,
    /// The length of a comment in `src/main.c`.
    pub comment_bytes: usize,
}

const CMAKE: &str = r#"cmake_minimum_required(VERSION 3.19)
project(sample C)
file(STRINGS version.h version)
string(REGEX MATCH "[0-9]+" version "${version}")
add_custom_command(OUTPUT table.h DEPENDS table.txt
  COMMAND sh ${CMAKE_SOURCE_DIR}/table.sh ${CMAKE_SOURCE_DIR}/table.txt table.h)
file(GLOB parts src/part*.c)
add_library(parts SHARED ${parts})
add_executable(sum src/main.c table.h)
target_include_directories(sum PRIVATE include ${CMAKE_BINARY_DIR})
target_compile_definitions(sum PRIVATE OPTION=@OPTION@ NUMBER=${version})
target_link_libraries(sum parts)
"#;

const MESON: &str = r#"project('sample', 'c')
version = import('fs').read('version.h').split()[2]
table = custom_target('table', input: ['table.sh', 'table.txt'], output: 'table.h',
  command: ['sh', '@INPUT@', '@OUTPUT@'])
parts = shared_library('parts', '@PARTS@'.split())
executable('sum', 'src/main.c', table, include_directories: 'include', link_with: parts,
  c_args: ['-DOPTION=@OPTION@', '-DNUMBER=' + version])
"#;

const MAKE: &str = "\
NUMBER := $(shell cut -d' ' -f3 version.h)
CFLAGS = -fPIC -Iinclude -I.
sum: src/main.o libparts.so
\t$(CC) src/main.o -L. -lparts -o $@
src/main.o: CFLAGS += -DOPTION=@OPTION@ -DNUMBER=$(NUMBER)
src/main.o: table.h
table.h:
\tsh table.sh table.txt $@
libparts.so: $(patsubst %.c,%.o,$(wildcard src/part*.c))
\t$(CC) -shared $^ -o $@
";

const CONFIGURE_AC: &str = "\
AC_INIT([sample], [1])
AM_INIT_AUTOMAKE([foreign subdir-objects])
AC_PROG_CC
AC_SUBST([NUMBER], [$(cut -d' ' -f3 version.h)])
AC_CONFIG_FILES([Makefile])
AC_OUTPUT
";

const MAKEFILE_AM: &str = "\
bin_PROGRAMS = sum
sum_SOURCES = src/main.c @PARTS@
AM_CPPFLAGS = -Iinclude -DOPTION=@OPTION@ -DNUMBER=$(NUMBER)
BUILT_SOURCES = table.h
table.h:
\tsh table.sh table.txt $@
";

impl Sample {
    pub(crate) fn new(system: &'static str) -> Sample {
        Sample {
            system,
            base: 1,
            nearer_base: None,
            version: 2,
            table: 3,
            option: 4,
            parts: [(0, 5), (1, 6)].into(),
            comment_bytes: 0,
        }
    }

    /// What the program prints.
    pub(crate) fn sum(&self) -> String {
        let base = self.nearer_base.unwrap_or(self.base);
        let parts: u32 = self.parts.values().sum();
        (base + self.version + self.table + self.option + parts).to_string()
    }

    /// Makes `directory` hold these sources, and leaves a model there as it is.
    pub(crate) fn write(&self, world: &World, directory: &str) {
        let write = |name: &str, text: String| world.write(format!("{directory}/{name}"), text);
        let define = |name: &str, number: u32| format!("#define {name} {number}\n");
        world.sh(&format!("rm -rf {directory}/src")).ok();
        write("include/base.h", define("BASE", self.base));
        if let Some(base) = self.nearer_base {
            write("src/base.h", define("BASE", base));
        }
        write("version.h", define("NUMBER", self.version));
        write("table.txt", self.table.to_string());
        write(
            "table.sh",
            "echo \"#define TABLE $(cat \"$1\")\" >\"$2\"\n".into(),
        );

        let (mut declarations, mut calls, mut parts) = (String::new(), String::new(), Vec::new());
        for (part, number) in &self.parts {
            parts.push(format!("src/part{part}.c"));
            write(
                &format!("src/part{part}.c"),
                format!("int part{part}(void) {{ return {number}; }}\n"),
            );
            declarations += &format!("int part{part}(void);\n");
            calls += &format!(" + part{part}()");
        }
        let comment = "x".repeat(self.comment_bytes);
        write(
            "src/main.c",
            format!(
                "#include <stdio.h>\n#include \"base.h\"\n#include \"table.h\"\n{declarations}\
                 int main(void) {{\n  printf(\"%d\\n\", BASE + NUMBER + TABLE + OPTION{calls});\n\
                 }}\n/* {comment} */\n"
            ),
        );

        let build_files: &[_] = match self.system {
            "cmake" => &[("CMakeLists.txt", CMAKE)],
            "meson" => &[("meson.build", MESON)],
            "configure" => &[("configure.ac", CONFIGURE_AC), ("Makefile.am", MAKEFILE_AM)],
            _ => &[("Makefile", MAKE)],
        };
        for (name, text) in build_files {
            let text = text.replace("@OPTION@", &self.option.to_string());
            write(name, text.replace("@PARTS@", &parts.join(" ")));
        }
    }

    /// Makes a world in which this is the adopted directory `w`.
    pub(crate) fn adopted(&self) -> World {
        let world = World::empty();
        self.write(&world, "w");
        assert_eq!(world.vesta("adopt w --json").json()["using"], self.system);
        world
    }
}
