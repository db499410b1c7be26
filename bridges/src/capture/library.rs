//! A system library as a package: its headers, its libraries, and a model that gives them with their flags.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use vesta_evaluator::{MAIN_MODEL, quote_name, quote_text};
use vesta_store::text::{show, show_lines};
use vesta_store::{Context, Digest, Error, Result, Store, TreeBuilder, join_path};

use super::compiler::{packaged_headers, printed_path};
use super::{Machine, ask};

/// Every toolchain has these.
const TOOLCHAIN_LIBRARIES: [&str; 11] = [
    "c", "m", "dl", "pthread", "rt", "util", "resolv", "anl", "stdc++", "gcc_s", "atomic",
];
const MAX_HEADER_DEPTH: usize = 32;

/// A library's name, and where it lies unless every toolchain has it.
type Found = (String, Option<PathBuf>);

struct Library<'a> {
    store: &'a Store,
    machine: &'a Machine,
    tree: TreeBuilder,
}

/// pkg-config puts a backslash before a space that belongs to a word.
fn words(printed: &str) -> Vec<String> {
    let marked = printed.replace("\\ ", "\0");
    marked
        .split_whitespace()
        .map(|word| word.replace('\0', " ").replace("\\\"", "\""))
        .collect()
}

/// Stores the libraries that pkg-config knows as `names`, with all that they require.
/// It takes archives, unless `is_shared` or one of them is missing.
pub fn capture_library(
    store: &Store,
    machine: &Machine,
    names: &[String],
    is_shared: bool,
) -> Result<Digest> {
    let mut library = Library {
        store,
        machine,
        tree: TreeBuilder::default(),
    };
    let options = library.add_headers(names)?;
    let mut link_options = Vec::new();
    let mut parts = vec!["include".to_owned()];
    for name in names {
        let archives = (!is_shared)
            .then(|| library.libraries(name, ".a"))
            .and_then(Result::ok);
        let (files, flags) = archives.map_or_else(|| library.libraries(name, ".so"), Ok)?;
        let inputs = library.add_libraries(files)?;
        link_options.extend(flags);
        let shared = inputs.iter().filter_map(|(file, input)| {
            Some(format!(
                "{} = {input}",
                quote_name(file.as_ref()?.as_bytes())
            ))
        });
        parts.extend(shared.filter(|part| part.contains(".so")));
        let inputs: Vec<_> = inputs.into_iter().map(|(_, input)| input).collect();
        // The plain name may be that of the headers' directory, as in <openssl/ssl.h>.
        let names = [
            Some(format!("{name}-libs")),
            Some(name.clone())
                .filter(|name| !library.tree.directory(b"include").has(name.as_bytes())),
        ];
        parts.extend(
            names
                .iter()
                .flatten()
                .map(|name| format!("{} = ({})", quote_name(name.as_bytes()), inputs.join(", "))),
        );
    }
    for (name, flags) in [("C-Options", options), ("C-LinkOptions", link_options)]
        .iter()
        .filter(|pair| !pair.1.is_empty())
    {
        let flags: Vec<_> = flags
            .iter()
            .map(|flag| quote_text(flag.as_bytes()))
            .collect();
        parts.push(format!("{name} = ({name}, {})", flags.join(", ")));
    }
    let versions = library.pkg_config(&["--modversion"], names)?;
    let described: Vec<_> = names
        .iter()
        .zip(versions.lines())
        .map(|(name, version)| show(format!("{name} {version}").as_bytes()))
        .collect();
    let model = format!(
        "// {}, as pkg-config described it.\nDIRECTORY include, lib\nIN {{\n  build = FUNCTION ... IN {{\n    {}\n  }}\n}}\n",
        described.join(", "),
        parts.join(",\n    ")
    );
    library.tree.add(
        MAIN_MODEL.as_bytes(),
        store.put_bytes(model.as_bytes())?.into(),
    );
    library.tree.directory(b"include");
    library.tree.directory(b"lib");
    library.tree.finish(store)
}

impl Library<'_> {
    fn pkg_config(&self, options: &[&str], names: &[String]) -> Result<String> {
        let program = self.machine.require("pkg-config".as_ref())?;
        let mut command = Command::new(&program);
        command
            .args(options)
            .arg("--")
            .args(names)
            .env_clear()
            .envs(self.machine.pkg_config_variables.clone());
        let output = command
            .current_dir(&self.machine.working_directory)
            .stdin(Stdio::null())
            .output()
            .at("run", &program)?;
        if !output.status.success() {
            return Err(Error::new(format!("pkg-config failed: {}", show_lines(output.stderr.trim_ascii())))
                .hint("install the library's -dev package; `pkg-config --list-all` shows the names it knows"));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }

    /// Links are followed, since what they lead to may lie anywhere.
    fn add_copy(&mut self, from: &Path, to: &[u8], depth: usize) -> Result<()> {
        let Some(real) = from
            .canonicalize()
            .ok()
            .filter(|_| depth < MAX_HEADER_DEPTH)
        else {
            return Ok(());
        };
        if !real.is_dir() {
            self.tree.add(
                to,
                self.store
                    .put_file(&real, &real.metadata().at("read", &real)?)?,
            );
            return Ok(());
        }
        for entry in fs::read_dir(&real).at("read", &real)?.flatten() {
            if !entry
                .path()
                .canonicalize()
                .is_ok_and(|target| real.starts_with(target))
            {
                self.add_copy(
                    &entry.path(),
                    &join_path(to, entry.file_name().as_bytes()),
                    depth + 1,
                )?;
            }
        }
        Ok(())
    }

    /// Returns the other flags that compiling needs.
    fn add_headers(&mut self, names: &[String]) -> Result<Vec<String>> {
        let (mut flags, mut options) = (
            words(&self.pkg_config(&["--cflags"], names)?).into_iter(),
            Vec::new(),
        );
        let mut has_own_directory = false;
        while let Some(flag) = flags.next() {
            let directory = if flag == "-isystem" {
                flags.next()
            } else {
                flag.strip_prefix("-I").map(String::from)
            };
            match directory {
                Some(directory)
                    if Path::new(&directory)
                        .components()
                        .eq(Path::new("/usr/include").components()) => {}
                Some(directory) => {
                    self.add_copy(
                        &self.machine.working_directory.join(directory),
                        b"include",
                        0,
                    )?;
                    has_own_directory = true;
                }
                None => options.push(flag),
            }
        }
        // Headers in the system's own directories are told from their neighbours by the package that holds them.
        let (mut pending, mut descriptions) = (names.to_vec(), BTreeSet::new());
        while let Some(name) = pending.pop().map(|name| [name]) {
            let path = Path::new(self.pkg_config(&["--variable=pcfiledir"], &name)?.trim())
                .join(format!("{}.pc", name[0]));
            if descriptions.insert(path) {
                let required = self.pkg_config(&["--print-requires"], &name)?
                    + &self.pkg_config(&["--print-requires-private"], &name)?;
                pending.extend(
                    required
                        .lines()
                        .filter_map(|line| Some(line.split(' ').next()?.to_owned())),
                );
            }
        }
        let mut headers = Vec::new();
        for description in descriptions {
            headers.extend(packaged_headers(&[description.as_os_str()])?.unwrap_or_default());
        }
        if headers.is_empty() && !has_own_directory {
            return Err(Error::new(format!(
                "cannot tell which headers belong to {}",
                show(names.join(" ").as_bytes())
            ))
            .hint("copy its headers and its library into a directory, advance that, and link with C$Prebuilt"));
        }
        for header in headers {
            let mut below = header
                .strip_prefix("/usr/include")
                .unwrap_or(&header)
                .components();
            if below
                .clone()
                .next()
                .is_some_and(|first| first.as_os_str().to_string_lossy().contains("-linux-"))
            {
                below.next();
            }
            self.add_copy(
                &header,
                &join_path(b"include", below.as_path().as_os_str().as_bytes()),
                0,
            )?;
        }
        Ok(options)
    }

    /// What linking with `name` takes: libraries, with the path of each that no toolchain has; and other flags.
    fn libraries(&self, name: &str, suffix: &str) -> Result<(Vec<Found>, Vec<String>)> {
        let is_static = suffix == ".a";
        let flags = words(&self.pkg_config(
            &["--libs", "--static"][..1 + usize::from(is_static)],
            &[name.into()],
        )?);
        let directories: Vec<_> = flags
            .iter()
            .filter_map(|flag| {
                Some(
                    self.machine
                        .working_directory
                        .join(flag.strip_prefix("-L")?),
                )
            })
            .collect();
        let find = |short: &str| match TOOLCHAIN_LIBRARIES.contains(&short) {
            true => Ok((short.to_owned(), None)),
            false => self
                .find(&format!("lib{short}{suffix}"), &directories)
                .map(|(file, path)| (file, Some(path))),
        };
        let found = flags
            .iter()
            .filter_map(|flag| flag.strip_prefix("-l"))
            .map(find)
            .collect::<Result<_>>()?;
        // What a shared library itself needs is left for the machine that runs the program.
        let lenient = (!is_static).then(|| "-Wl,--allow-shlib-undefined".to_owned());
        Ok((
            found,
            flags
                .iter()
                .filter(|flag| !flag.starts_with("-L") && !flag.starts_with("-l"))
                .cloned()
                .chain(lenient)
                .collect(),
        ))
    }

    /// Returns each link input as a model writes it, with the name of its file if it has one.
    fn add_libraries(&mut self, libraries: Vec<Found>) -> Result<Vec<(Option<String>, String)>> {
        let add = |(name, path): Found| {
            let Some(path) = path else {
                return Ok((
                    None,
                    format!("C$SystemLib({})", quote_text(name.as_bytes())),
                ));
            };
            self.add_copy(&path, &join_path(b"lib", name.as_bytes()), 0)?;
            Ok((
                Some(name.clone()),
                format!("C$Prebuilt(lib${})", quote_name(name.as_bytes())),
            ))
        };
        libraries.into_iter().map(add).collect()
    }

    /// A shared library goes by its soname.
    fn find(&self, file: &str, directories: &[PathBuf]) -> Result<(String, PathBuf)> {
        let given = directories
            .iter()
            .map(|directory| directory.join(file))
            .find(|path| path.exists());
        let path = given
            .or(printed_path(
                &self.machine.compiler(None)?,
                &format!("-print-file-name={file}"),
            )?)
            .ok_or_else(|| {
                Error::new(format!(
                    "the library needs {}, which is not on this machine",
                    show(file.as_bytes())
                ))
                .hint("install the -dev package that has it")
            })?;
        let dynamic = ask(
            &self.machine.require("readelf".as_ref())?,
            [OsStr::new("-d"), path.as_os_str()],
        )?
        .stdout;
        let dynamic = String::from_utf8_lossy(&dynamic);
        let soname = dynamic
            .split_once("soname: [")
            .and_then(|(_, rest)| rest.split(']').next());
        Ok((
            soname
                .filter(|name| !name.contains('/'))
                .unwrap_or(file)
                .into(),
            path,
        ))
    }
}
