//! Generates a C program of any size, for tests and measurements of how a build scales.
//!
//! ```text
//! build.ves          the umbrella model, which links `program`
//! main.c             calls the first function of each library, and prints the sum
//! lib0/build.ves
//! lib0/lib0.h        #define LIB0_BASE 1
//! lib0/lib0_0.c      one function, which adds up `step` and the bases that it can see
//! lib0/lib0_1.c
//! lib1/...
//! ```
//!
//! Raising a `BASE`, or the `step` in a library's first file, raises the sum. So a test can tell
//! from the program's output that its edit was built.

use std::fs;
use std::ops::Range;
use std::path::Path;

/// How many earlier libraries' headers each library includes. It is fixed, so that an edit to a
/// header costs the same in a system of any size.
const LIBRARIES_USED: usize = 3;

/// The size of a generated system.
#[derive(Clone, Copy)]
pub struct Synthetic {
    pub libraries: usize,
    /// The number of C files in each library.
    pub files: usize,
}

impl Synthetic {
    /// Returns the libraries whose headers library `index` includes: the three before it, or as
    /// many as there are.
    pub fn uses(&self, index: usize) -> Range<usize> {
        index.saturating_sub(LIBRARIES_USED)..index
    }

    /// Returns the name of a library, which is also that of its directory.
    pub fn library(index: usize) -> String {
        format!("lib{index}")
    }

    /// Returns the names of the C files in a library's directory.
    pub fn sources(&self, index: usize) -> Vec<String> {
        (0..self.files)
            .map(|file| format!("lib{index}_{file}.c"))
            .collect()
    }

    /// Returns what the program prints before any edit.
    pub fn sum(&self) -> usize {
        // A function adds its step, its own base and each used library's base, which are all 1.
        (0..self.libraries)
            .map(|index| 2 + self.uses(index).len())
            .sum()
    }

    /// Writes `main.c` and a directory for each library, without any models.
    pub fn write_sources(&self, root: &Path) {
        for index in 0..self.libraries {
            self.write_library(root, index);
        }
        self.write_main(root);
    }

    /// Writes a model for each library, and the umbrella. The sources must be written first.
    pub fn write_models(&self, root: &Path) {
        let mut entries = Vec::new();
        let mut headers = Vec::new();
        let mut archives = Vec::new();
        for name in (0..self.libraries).map(Self::library) {
            let model = format!(
                "DIRECTORY here = \".\", {name}.h\n\
                 IN {{\n  \
                   headers = {{ {name}.h = {name}.h }},\n  \
                   build = FUNCTION ... IN C$Lib(C$Compile(here))\n\
                 }}\n"
            );
            fs::write(root.join(&name).join("build.ves"), model).unwrap();
            entries.push(format!("{name} = \"{name}/build.ves\""));
            headers.push(format!("{name}$headers"));
            archives.push(format!("{name}$build()"));
        }
        let separator = ",\n    ";
        let umbrella = format!(
            "DIRECTORY main.c,\n    {}\n\
             IMPORT env = \"std/c/1\"\n\
             IN {{\n  \
               build = FUNCTION ... IN LET {{\n    {}\n  }} IN \
               C$Prog((C$Compile(main.c),\n    {}));\n  \
               program = LET {{ env$default(); C-Options = (\"-O0\") }} IN build()\n\
             }}\n",
            entries.join(separator),
            headers.join(separator),
            archives.join(separator),
        );
        fs::write(root.join("build.ves"), umbrella).unwrap();
    }

    /// Writes a `CMakeLists.txt` for each library, and one at the top.
    pub fn write_cmake_lists(&self, root: &Path) {
        let mut top = "cmake_minimum_required(VERSION 3.16)\nproject(synthetic C)\n".to_owned();
        top += "add_executable(program main.c)\n";
        for index in 0..self.libraries {
            let name = Self::library(index);
            let mut text = format!("add_library({name} {})\n", self.sources(index).join(" "));
            for used in self.uses(index) {
                text += &format!("target_include_directories({name} PRIVATE ../lib{used})\n");
            }
            fs::write(root.join(&name).join("CMakeLists.txt"), text).unwrap();
            top += &format!("add_subdirectory({name})\ntarget_link_libraries(program {name})\n");
        }
        fs::write(root.join("CMakeLists.txt"), top).unwrap();
    }

    /// Writes the sources and the models, and `count` more files that are the same in every
    /// library. Each of those is compiled only once, but is evaluated in every library. That gives
    /// the evaluator a large system without a long first build.
    pub fn write_with_common_files(&self, root: &Path, count: usize) {
        self.write_sources(root);
        self.write_models(root);
        for library in 0..self.libraries {
            for file in 0..count {
                let path = root.join(format!("lib{library}/common{file}.c"));
                fs::write(path, format!("int common{file};")).unwrap();
            }
        }
    }

    fn write_library(&self, root: &Path, index: usize) {
        let name = Self::library(index);
        let macro_name = format!("LIB{index}_BASE");
        let directory = root.join(&name);
        fs::create_dir_all(&directory).unwrap();
        let header = format!("#pragma once\n#define {macro_name} 1\nint {name}_0(int x);\n");
        fs::write(directory.join(format!("{name}.h")), header).unwrap();

        let mut includes = String::new();
        let mut bases = String::new();
        for used in self.uses(index) {
            includes += &format!("#include \"lib{used}.h\"\n");
            bases += &format!(" + LIB{used}_BASE");
        }
        for (file, source) in self.sources(index).iter().enumerate() {
            let text = format!(
                "#include <stdlib.h>\n#include \"{name}.h\"\n{includes}\n\
                 int {name}_{file}(int x) {{\n    \
                     int step = 1;\n    \
                     return abs(x) + step + {macro_name}{bases};\n\
                 }}\n"
            );
            fs::write(directory.join(source), text).unwrap();
        }
    }

    fn write_main(&self, root: &Path) {
        let mut declarations = String::new();
        let mut calls = String::new();
        for index in 0..self.libraries {
            declarations += &format!("int lib{index}_0(int x);\n");
            calls += &format!("    sum += lib{index}_0(0);\n");
        }
        let main = format!(
            "#include <stdio.h>\n{declarations}\n\
             int main(void) {{\n    \
                 int sum = 0;\n\
                 {calls}    \
                 printf(\"%d\\n\", sum);\n\
             }}\n"
        );
        fs::write(root.join("main.c"), main).unwrap();
    }
}
