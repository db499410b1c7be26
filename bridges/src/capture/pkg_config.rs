//! Asks pkg-config about system libraries, with the user's own settings for it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::slice;

use vesta_store::text::show_lines;
use vesta_store::{Context, Error, Result};

use super::Machine;
use super::machine::entries_of;

/// Which form of a library to link with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Linkage {
    Static,
    Shared,
}

pub(super) struct PkgConfig<'a>(pub &'a Machine);

impl PkgConfig<'_> {
    /// The flags for compiling with all of `names`.
    pub(super) fn compile_flags(&self, names: &[String]) -> Result<Vec<String>> {
        Ok(split_words(&self.run(&["--cflags"], names)?))
    }

    /// The flags for linking with `name`.
    pub(super) fn link_flags(&self, name: &str, linkage: Linkage) -> Result<Vec<String>> {
        let options: &[&str] = match linkage {
            Linkage::Static => &["--libs", "--static"],
            Linkage::Shared => &["--libs"],
        };
        Ok(split_words(&self.run(options, &[name.into()])?))
    }

    /// The version of each of `names`, one a line.
    pub(super) fn versions(&self, names: &[String]) -> Result<String> {
        self.run(&["--modversion"], names)
    }

    /// The `.pc` files of `names`, and of all that those require, directly or not.
    pub(super) fn pc_files(&self, names: &[String]) -> Result<BTreeSet<PathBuf>> {
        let mut files = BTreeSet::new();
        let mut pending = names.to_vec();
        while let Some(name) = pending.pop() {
            let ask = |option| self.run(&[option], slice::from_ref(&name));
            let directory = ask("--variable=pcfiledir")?;
            if !files.insert(Path::new(directory.trim()).join(format!("{name}.pc"))) {
                continue;
            }
            let required = ask("--print-requires")? + &ask("--print-requires-private")?;
            // Each line is a name, perhaps followed by a condition on its version.
            for line in required.lines() {
                pending.extend(line.split(' ').next().map(String::from));
            }
        }
        Ok(files)
    }

    /// Every `.pc` file that pkg-config would find. There are none if it is not installed.
    pub(super) fn all_pc_files(&self) -> Vec<PathBuf> {
        let built_in = self
            .run(&["--variable=pc_path"], &["pkg-config".into()])
            .unwrap_or_default();
        let chosen = self
            .0
            .pkg_config_variables
            .iter()
            .map(|(_, paths)| paths.as_os_str());
        let directories = chosen
            .chain([built_in.trim().as_ref()])
            .flat_map(std::env::split_paths);
        let files = directories.flat_map(|directory| entries_of(&directory));
        files
            .filter(|file| file.extension() == Some("pc".as_ref()))
            .collect()
    }

    fn run(&self, options: &[&str], names: &[String]) -> Result<String> {
        let PkgConfig(machine) = self;
        let program = machine.require("pkg-config".as_ref())?;
        let output = Command::new(&program)
            .args(options)
            .arg("--")
            .args(names)
            .env_clear()
            .envs(machine.pkg_config_variables.clone())
            .current_dir(&machine.working_directory)
            .stdin(Stdio::null())
            .output()
            .at("run", &program)?;
        if !output.status.success() {
            let complaint = show_lines(output.stderr.trim_ascii());
            return Err(Error::new(format!("pkg-config failed: {complaint}")).hint(
                "install the library's -dev package; `pkg-config --list-all` shows the names it \
                 knows",
            ));
        }
        Ok(String::from_utf8_lossy(&output.stdout).into_owned())
    }
}

/// Splits what pkg-config printed. It puts a backslash before a space or a quote inside a word.
fn split_words(printed: &str) -> Vec<String> {
    // A zero stands in for each escaped space while the text is split.
    printed
        .replace("\\ ", "\0")
        .split_whitespace()
        .map(|word| word.replace('\0', " ").replace("\\\"", "\""))
        .collect()
}
