//! The kinds of project that can be adopted.

use std::fmt;
use std::str::FromStr;

use vesta_store::text::show;
use vesta_store::{Error, Result};

/// What builds a project.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum BuildSystem {
    CMake,
    Meson,
    /// A `configure` script and then make.
    Configure,
    Make,
    /// A `build.ninja`, which any generator may write.
    Ninja,
}

impl BuildSystem {
    /// In order of preference. The first two describe a graph, which makes a rebuild cheapest.
    pub const ALL: [BuildSystem; 5] = [
        BuildSystem::CMake,
        BuildSystem::Meson,
        BuildSystem::Configure,
        BuildSystem::Make,
        BuildSystem::Ninja,
    ];

    /// Those of a directory, in order of preference. `has_file` tells what is at its top.
    pub fn found(has_file: impl Fn(&str) -> bool) -> Vec<BuildSystem> {
        let is_there = |system: &BuildSystem| system.files().iter().any(|name| has_file(name));
        BuildSystem::ALL.into_iter().filter(is_there).collect()
    }

    /// As `--using` takes it.
    pub fn name(self) -> &'static str {
        match self {
            BuildSystem::CMake => "cmake",
            BuildSystem::Meson => "meson",
            BuildSystem::Configure => "configure",
            BuildSystem::Make => "make",
            BuildSystem::Ninja => "ninja",
        }
    }

    /// The function that a model calls to build such a project.
    pub fn function(self) -> &'static str {
        match self {
            BuildSystem::CMake => "CMake",
            BuildSystem::Meson => "Meson",
            BuildSystem::Configure => "Configure",
            BuildSystem::Make => "Make",
            BuildSystem::Ninja => "Ninja",
        }
    }

    /// Any one of these marks such a project.
    pub fn files(self) -> &'static [&'static str] {
        match self {
            BuildSystem::CMake => &["CMakeLists.txt"],
            BuildSystem::Meson => &["meson.build"],
            BuildSystem::Configure => &["configure", "configure.ac", "configure.in"],
            BuildSystem::Make => &["Makefile", "GNUmakefile", "makefile"],
            BuildSystem::Ninja => &["build.ninja"],
        }
    }

    /// The programs that it cannot do without, each with the Debian package that has it. CMake and
    /// Meson run ninja for their own checks.
    pub(crate) fn programs(self) -> &'static [(&'static str, &'static str)] {
        match self {
            BuildSystem::CMake => &[
                ("cmake", "cmake"),
                ("ctest", "cmake"),
                ("ninja", "ninja-build"),
            ],
            BuildSystem::Meson => &[("meson", "meson"), ("ninja", "ninja-build")],
            BuildSystem::Configure | BuildSystem::Make => &[("make", "make")],
            BuildSystem::Ninja => &[],
        }
    }
}

impl fmt::Display for BuildSystem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for BuildSystem {
    type Err = Error;

    fn from_str(name: &str) -> Result<BuildSystem> {
        let found = BuildSystem::ALL
            .into_iter()
            .find(|system| system.name() == name);
        found.ok_or_else(|| {
            let names = BuildSystem::ALL.map(BuildSystem::name).join(", ");
            Error::new(format!("`{}` is no build system", show(name.as_bytes())))
                .hint(format!("name one of {names}"))
        })
    }
}
