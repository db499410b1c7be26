//! A generated system of libraries of small C files. Each library uses the headers of three others.

use std::fs;
use std::path::Path;

#[derive(Clone, Copy)]
pub struct Synthetic {
    pub libraries: usize,
    pub files: usize,
}

impl Synthetic {
    /// The libraries whose headers library `index` uses. The first three have fewer before them.
    pub fn uses(&self, index: usize) -> std::ops::Range<usize> {
        index.saturating_sub(3)..index
    }

    pub fn library(index: usize) -> String {
        format!("lib{index}")
    }

    /// The names of a library's sources, in its directory.
    pub fn sources(&self, index: usize) -> Vec<String> {
        (0..self.files)
            .map(|file| format!("lib{index}_{file}.c"))
            .collect()
    }

    /// Writes `main.c` and a directory for each library.
    pub fn write_sources(&self, root: &Path) {
        for index in 0..self.libraries {
            let (name, macro_name) = (Self::library(index), format!("LIB{index}_BASE"));
            let directory = root.join(&name);
            fs::create_dir_all(&directory).unwrap();
            let header = format!("#pragma once\n#define {macro_name} 1\nint {name}_0(int x);\n");
            fs::write(directory.join(format!("{name}.h")), header).unwrap();
            let includes: String = self
                .uses(index)
                .map(|used| format!("#include \"lib{used}.h\"\n"))
                .collect();
            let bases: String = self
                .uses(index)
                .map(|used| format!(" + LIB{used}_BASE"))
                .collect();
            for (file, source) in self.sources(index).iter().enumerate() {
                let text = format!(
                    "#include <stdlib.h>\n#include \"{name}.h\"\n{includes}\n\
                     int {name}_{file}(int x) {{\n    int step = 1;\n    return abs(x) + step + {macro_name}{bases};\n}}\n"
                );
                fs::write(directory.join(source), text).unwrap();
            }
        }
        let declarations: String = (0..self.libraries)
            .map(|index| format!("int lib{index}_0(int x);\n"))
            .collect();
        let calls: String = (0..self.libraries)
            .map(|index| format!("    sum += lib{index}_0(0);\n"))
            .collect();
        let main = format!(
            "#include <stdio.h>\n{declarations}\nint main(void) {{\n    int sum = 0;\n{calls}    printf(\"%d\\n\", sum);\n}}\n"
        );
        fs::write(root.join("main.c"), main).unwrap();
    }

    /// Sources and models, with `count` more files in each library that are the same in all. They save tool runs, and no evaluation.
    pub fn write_with_common_files(&self, root: &Path, count: usize) {
        self.write_sources(root);
        self.write_models(root);
        for (library, file) in
            (0..self.libraries).flat_map(|library| (0..count).map(move |file| (library, file)))
        {
            fs::write(
                root.join(format!("lib{library}/common{file}.c")),
                format!("int common{file};"),
            )
            .unwrap();
        }
    }

    /// What the program prints before any edit. It calls the first function of each library.
    pub fn sum(&self) -> usize {
        (0..self.libraries)
            .map(|index| 2 + self.uses(index).len())
            .sum()
    }

    /// Writes a model for each library, and an umbrella that links `program`.
    pub fn write_models(&self, root: &Path) {
        let names: Vec<_> = (0..self.libraries).map(Self::library).collect();
        for (index, name) in names.iter().enumerate() {
            let model = format!(
                "DIRECTORY here = \".\", {name}.h\nIN {{\n  headers = {{ {name}.h = {name}.h }},\n  \
                 build = FUNCTION ... IN C$Lib(C$Compile(here))\n}}\n"
            );
            fs::write(root.join(Self::library(index)).join("build.ves"), model).unwrap();
        }
        let each = |form: &dyn Fn(&String) -> String| {
            names.iter().map(form).collect::<Vec<_>>().join(",\n    ")
        };
        let umbrella = format!(
            "DIRECTORY main.c,\n    {}\nIMPORT env = \"std/c/1\"\nIN {{\n  build = FUNCTION ... IN LET {{\n    {}\n  }} IN \
             C$Prog((C$Compile(main.c),\n    {}));\n  program = LET {{ env$default(); C-Options = (\"-O0\") }} IN build()\n}}\n",
            each(&|name| format!("{name} = \"{name}/build.ves\"")),
            each(&|name| format!("{name}$headers")),
            each(&|name| format!("{name}$build()")),
        );
        fs::write(root.join("build.ves"), umbrella).unwrap();
    }
}
