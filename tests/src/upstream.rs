//! Real projects with their own build files, for the tests and the benchmark to adopt.
//!
//! Their sources are not in the checkout. `scripts/fetch-upstream` downloads each one's upstream
//! archive from Debian's source package of it.

use std::fs::{self, File};
use std::process::Command;

use crate::{Outcome, World, programs, workspace};

/// One project, built in one way.
#[derive(Clone, Copy)]
pub struct Upstream {
    pub name: &'static str,
    /// Debian's source package.
    package: &'static str,
    /// As `vesta adopt --using` takes it.
    pub system: &'static str,
    /// A source of middling size in its main library.
    pub source: &'static str,
    /// A header that most of its sources read.
    pub header: &'static str,
}

const fn project(
    name: &'static str,
    package: &'static str,
    system: &'static str,
    [source, header]: [&'static str; 2],
) -> Upstream {
    Upstream {
        name,
        package,
        system,
        source,
        header,
    }
}

pub const UPSTREAM: [Upstream; 11] = [
    project("libuv", "libuv1", "cmake", ["src/timer.c", "include/uv.h"]),
    project("cJSON", "cjson", "cmake", ["cJSON.c", "cJSON.h"]),
    project(
        "ninja",
        "ninja-build",
        "cmake",
        ["src/state.cc", "src/util.h"],
    ),
    project("libpng", "libpng1.6", "cmake", ["pngget.c", "png.h"]),
    project(
        "curl",
        "curl",
        "cmake",
        ["lib/escape.c", "lib/curl_setup.h"],
    ),
    project(
        "tinyxml2",
        "tinyxml2",
        "meson",
        ["tinyxml2.cpp", "tinyxml2.h"],
    ),
    project(
        "pkgconf",
        "pkgconf",
        "meson",
        ["libpkgconf/fragment.c", "libpkgconf/libpkgconf.h"],
    ),
    project(
        "xz",
        "xz-utils",
        "configure",
        ["src/liblzma/common/index.c", "src/common/sysdefs.h"],
    ),
    project("lz4", "lz4", "make", ["programs/lz4cli.c", "lib/lz4.h"]),
    project("hiredis", "hiredis", "make", ["net.c", "hiredis.h"]),
    project("Lua", "lua5.4", "make", ["src/ltable.c", "src/lua.h"]),
];

impl Upstream {
    pub fn named(name: &str) -> Upstream {
        let found = UPSTREAM.into_iter().find(|project| project.name == name);
        found.unwrap_or_else(|| panic!("there is no project {name}"))
    }

    /// Unpacks its archive as `directory` of `world`, and downloads that first if need be.
    pub fn unpack(&self, world: &World, directory: &str) {
        let archives = programs().with_file_name("upstream");
        fs::create_dir_all(&archives).unwrap();
        {
            // Tests in other threads and other processes use the same directory.
            let lock = File::create(archives.join("lock")).unwrap();
            lock.lock().unwrap();
            let mut fetch = Command::new(workspace().join("scripts/fetch-upstream"));
            Outcome::from(fetch.arg(&archives).arg(self.package).output().unwrap()).ok();
        }
        let archive = archives.join(format!("{}.tar", self.package));
        let archive = archive.display();
        let script =
            format!("mkdir {directory} && tar xf '{archive}' -C {directory} --strip-components=1");
        world.sh(&script).ok();
    }

    /// Unpacks it as `directory` of `world`, and adopts it.
    pub fn adopt(&self, world: &World, directory: &str) {
        self.unpack(world, directory);
        world
            .vesta(&format!("adopt {directory} --using {}", self.system))
            .ok();
    }
}
