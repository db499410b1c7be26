//! Makes a package of a system library, so that a model can import it like any other.
//!
//! The package has the library's headers in `include`, its archives or shared libraries in `lib`,
//! and a generated model. That model's `build` gives the headers, a list of link inputs for each
//! library, and the flags that compiling and linking need.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_evaluator::{MAIN_MODEL, quote_name, quote_text};
use vesta_store::text::show;
use vesta_store::{Context, Digest, Error, Result, Store, TreeBuilder, join_path};

use super::collector::leads_up_from;
use super::compiler::printed_path;
use super::dpkg::{self, SYSTEM_HEADERS};
use super::machine::{Machine, output_of};
use super::pkg_config::{Linkage, PkgConfig};

/// Every toolchain has these, so they are named and not copied.
const TOOLCHAIN_LIBRARIES: [&str; 11] = [
    "c", "m", "dl", "pthread", "rt", "util", "resolv", "anl", "stdc++", "gcc_s", "atomic",
];

/// How deep a copy goes. Links are followed, and may form a cycle. This round figure ends that, and
/// is far beyond any real tree of headers.
const MAX_COPY_DEPTH: usize = 32;

/// One library on a linker's command line.
enum LinkInput {
    /// One of the [`TOOLCHAIN_LIBRARIES`].
    Toolchain(String),
    /// The host's file at `path`, which becomes `name` in the package's `lib`.
    File { name: String, path: PathBuf },
}

/// All that linking with one of pkg-config's libraries takes.
struct LinkLine {
    inputs: Vec<LinkInput>,
    options: Vec<String>,
}

struct PackageBuilder<'a> {
    store: &'a Store,
    machine: &'a Machine,
    pkg_config: PkgConfig<'a>,
    tree: TreeBuilder,
    /// The fields of the binding that the model's `build` returns, as the model writes them.
    fields: Vec<String>,
}

/// Stores the libraries that pkg-config knows as `names`, with all that they require, and returns
/// the package's directory.
///
/// Each is taken as archives, unless `is_shared` is set or one of its archives is missing.
pub fn capture_library(
    store: &Store,
    machine: &Machine,
    names: &[String],
    is_shared: bool,
) -> Result<Digest> {
    let mut package = PackageBuilder {
        store,
        machine,
        pkg_config: PkgConfig(machine),
        tree: TreeBuilder::default(),
        fields: vec!["include".to_owned()],
    };
    let compile_options = package.add_headers(names)?;
    let mut link_options = Vec::new();
    for name in names {
        let line = if !is_shared && let Ok(archives) = package.link_line(name, Linkage::Static) {
            archives
        } else {
            package.link_line(name, Linkage::Shared)?
        };
        package.add_link_inputs(name, &line.inputs)?;
        link_options.extend(line.options);
    }
    package.add_options("C-Options", &compile_options);
    package.add_options("C-LinkOptions", &link_options);
    package.finish(names)
}

impl PackageBuilder<'_> {
    /// Fills `include`. Returns the flags for compiling, without those that name directories.
    fn add_headers(&mut self, names: &[String]) -> Result<Vec<String>> {
        let mut flags = self.pkg_config.compile_flags(names)?.into_iter();
        let mut options = Vec::new();
        let mut has_own_directory = false;
        while let Some(flag) = flags.next() {
            let directory = if flag == "-isystem" {
                flags.next()
            } else {
                flag.strip_prefix("-I").map(String::from)
            };
            match directory {
                None => options.push(flag),
                Some(directory) if Path::new(&directory) == Path::new(SYSTEM_HEADERS) => {}
                Some(directory) => {
                    let directory = self.machine.working_directory.join(directory);
                    self.copy(&directory, b"include", 0)?;
                    has_own_directory = true;
                }
            }
        }

        let system_headers = self.system_headers(names)?;
        if system_headers.is_empty() && !has_own_directory {
            let names = show(names.join(" ").as_bytes());
            let message = format!("cannot tell which headers belong to {names}");
            return Err(Error::new(message).hint(
                "copy its headers and its library into a directory, advance that, and link with \
                 C$Prebuilt",
            ));
        }
        for header in &system_headers {
            let name = included_name(header).as_os_str().as_bytes();
            self.copy(header, &join_path(b"include", name), 0)?;
        }
        Ok(options)
    }

    /// The headers in `/usr/include` that came in one system package with a library's `.pc` file.
    fn system_headers(&self, names: &[String]) -> Result<Vec<PathBuf>> {
        let mut headers = Vec::new();
        for pc_file in self.pkg_config.pc_files(names)? {
            let packaged = dpkg::headers_packaged_with(&[pc_file.as_os_str()])?;
            headers.extend(packaged.unwrap_or_default());
        }
        Ok(headers)
    }

    /// Finds the files for linking with `name`. It fails if one is missing in that form.
    fn link_line(&self, name: &str, linkage: Linkage) -> Result<LinkLine> {
        let flags = self.pkg_config.link_flags(name, linkage)?;
        let directories: Vec<_> = flags
            .iter()
            .filter_map(|flag| flag.strip_prefix("-L"))
            .map(|directory| self.machine.working_directory.join(directory))
            .collect();
        let extension = match linkage {
            Linkage::Static => "a",
            Linkage::Shared => "so",
        };

        let mut inputs = Vec::new();
        let mut options = Vec::new();
        for flag in flags {
            match flag.strip_prefix("-l") {
                Some(library) if TOOLCHAIN_LIBRARIES.contains(&library) => {
                    inputs.push(LinkInput::Toolchain(library.to_owned()));
                }
                Some(library) => {
                    let file = format!("lib{library}.{extension}");
                    inputs.push(self.find_library(&file, &directories)?);
                }
                None if flag.starts_with("-L") => {}
                None => options.push(flag),
            }
        }
        if linkage == Linkage::Shared {
            // What a shared library itself needs is left for the machine that runs the program.
            options.push("-Wl,--allow-shlib-undefined".to_owned());
        }
        Ok(LinkLine { inputs, options })
    }

    /// Finds `file` in `directories`, or else where the C compiler would.
    fn find_library(&self, file: &str, directories: &[PathBuf]) -> Result<LinkInput> {
        let in_directories = directories
            .iter()
            .map(|directory| directory.join(file))
            .find(|path| path.exists());
        let compiler = self.machine.compiler(None)?;
        let by_compiler = printed_path(&compiler, &format!("-print-file-name={file}"))?;
        let Some(path) = in_directories.or(by_compiler) else {
            let file = show(file.as_bytes());
            let message = format!("the library needs {file}, which is not on this machine");
            return Err(Error::new(message).hint("install the -dev package that has it"));
        };
        // A program asks for a shared library by its soname, so that must be the file's name.
        let name = self.soname(&path)?.unwrap_or_else(|| file.to_owned());
        Ok(LinkInput::File { name, path })
    }

    /// The soname of `library`, if it has one that can be a file's name.
    fn soname(&self, library: &Path) -> Result<Option<String>> {
        let readelf = self.machine.require("readelf".as_ref())?;
        let output = output_of(&readelf, [OsStr::new("-d"), library.as_os_str()])?;
        let dynamic_section = String::from_utf8_lossy(&output.stdout);
        let soname = dynamic_section
            .split_once("soname: [")
            .and_then(|(_, rest)| rest.split(']').next())
            .filter(|name| !name.contains('/'));
        Ok(soname.map(String::from))
    }

    /// Copies the files among `inputs` to `lib`, and adds the fields for the library `library`.
    fn add_link_inputs(&mut self, library: &str, inputs: &[LinkInput]) -> Result<()> {
        let mut expressions = Vec::new();
        for input in inputs {
            match input {
                LinkInput::Toolchain(name) => {
                    expressions.push(format!("C$SystemLib({})", quote_text(name.as_bytes())));
                }
                LinkInput::File { name, path } => {
                    self.copy(path, &join_path(b"lib", name.as_bytes()), 0)?;
                    let expression = format!("C$Prebuilt(lib${})", quote_name(name.as_bytes()));
                    // A shared library has a field of its own, so that a model can ship it.
                    if name.contains(".so") {
                        self.add_field(name, &expression);
                    }
                    expressions.push(expression);
                }
            }
        }
        let list = format!("({})", expressions.join(", "));
        self.add_field(&format!("{library}-libs"), &list);
        // The plain name may be taken by the headers' directory, as in <openssl/ssl.h>.
        if !self.tree.directory(b"include").has(library.as_bytes()) {
            self.add_field(library, &list);
        }
        Ok(())
    }

    fn add_field(&mut self, name: &str, expression: &str) {
        let name = quote_name(name.as_bytes());
        self.fields.push(format!("{name} = {expression}"));
    }

    /// Adds a field that appends `flags`, if there are any, to the caller's `variable`.
    fn add_options(&mut self, variable: &str, flags: &[String]) {
        if flags.is_empty() {
            return;
        }
        let quoted: Vec<_> = flags
            .iter()
            .map(|flag| quote_text(flag.as_bytes()))
            .collect();
        let field = format!("{variable} = ({variable}, {})", quoted.join(", "));
        self.fields.push(field);
    }

    /// Copies the host's file or directory `from`, if it exists, to `to` in the package.
    ///
    /// Links are followed, since what they lead to may lie anywhere.
    fn copy(&mut self, from: &Path, to: &[u8], depth: usize) -> Result<()> {
        if depth >= MAX_COPY_DEPTH {
            return Ok(());
        }
        let Ok(real) = from.canonicalize() else {
            return Ok(());
        };
        if !real.is_dir() {
            let metadata = real.metadata().at("read", &real)?;
            self.tree.add(to, self.store.put_file(&real, &metadata)?);
            return Ok(());
        }
        for entry in fs::read_dir(&real).at("read", &real)?.flatten() {
            let path = entry.path();
            if !leads_up_from(&path, &real) {
                let to = join_path(to, entry.file_name().as_bytes());
                self.copy(&path, &to, depth + 1)?;
            }
        }
        Ok(())
    }

    /// Writes the model, and stores the package.
    fn finish(mut self, names: &[String]) -> Result<Digest> {
        let versions = self.pkg_config.versions(names)?;
        let described: Vec<_> = names
            .iter()
            .zip(versions.lines())
            .map(|(name, version)| show(format!("{name} {version}").as_bytes()))
            .collect();
        let model = format!(
            "// {}, as pkg-config described it.\n\
             DIRECTORY include, lib\n\
             IN {{\n  build = FUNCTION ... IN {{\n    {}\n  }}\n}}\n",
            described.join(", "),
            self.fields.join(",\n    ")
        );
        let model = self.store.put_bytes(model.as_bytes())?;
        self.tree.add(MAIN_MODEL.as_bytes(), model.into());
        // The model names both directories, so they must exist even if they are empty.
        self.tree.directory(b"include");
        self.tree.directory(b"lib");
        self.tree.finish(self.store)
    }
}

/// The name by which a system header is included. That leaves out `/usr/include`, and a directory
/// for one architecture such as `x86_64-linux-gnu`.
fn included_name(header: &Path) -> &Path {
    let below = header.strip_prefix(SYSTEM_HEADERS).unwrap_or(header);
    let mut components = below.components();
    match components.next() {
        Some(first) if first.as_os_str().to_string_lossy().contains("-linux-") => {
            components.as_path()
        }
        _ => below,
    }
}
