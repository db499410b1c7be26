//! What `vesta adopt` needs of this crate: to find out what a project takes from the machine, and
//! to freeze that as a package.
//!
//! No list could say what a build file will look for. So the project is built once as a *trial*, in
//! the usual sandbox, but with the machine's programs and libraries showing read-only beneath its
//! `tools`. `visibility.rs` says which parts show, and `trial.rs` notes the files that were found.
//! `lock.rs` lists those by system package, and [`crate::capture`] copies what it lists. No other
//! build ever sees the machine.
//!
//! `build_system.rs` knows the kinds of project. Their models are in `bridges/std/adopted/`.

mod build_system;
mod lock;
mod trial;
mod visibility;

use vesta_store::{Digest, FileKind, Node, Result, Store, TreeBuilder};

pub use self::build_system::BuildSystem;
pub use self::lock::{Lock, Taken, TakenKind};
pub use self::trial::Trial;
pub use self::visibility::Visibility;

/// Pairs the name of each file in a directory of `std/adopted/` with its text.
macro_rules! embedded {
    ($directory:literal: $($name:literal),*) => {
        [$(($name, include_str!(concat!("../../std/adopted/", $directory, $name)))),*]
    };
}

const MODELS: [(&str, &str); 8] = embedded![
    "":
    "build.ves",
    "cmake.ves",
    "configure.ves",
    "hints.ves",
    "make.ves",
    "meson.ves",
    "ninja.ves",
    "project.ves"
];

const SCRIPTS: [(&str, &str); 10] = embedded![
    "scripts/":
    "autoreconf",
    "cmake-configure",
    "cmake-list-tests",
    "cmake-test",
    "configure",
    "install",
    "make",
    "make-list-targets",
    "meson-configure",
    "meson-test"
];

/// Where in `tools` the models expect those scripts.
const SCRIPT_DIRECTORY: &[u8] = b"usr/lib/vesta";

/// Stores the directory of the package that an adopted project imports. `root` has its tools.
pub fn package_with(store: &Store, root: Digest) -> Result<Digest> {
    let mut scripts = TreeBuilder::default();
    for (name, text) in SCRIPTS {
        scripts.add(
            name.as_bytes(),
            Node::File(FileKind::Executable, store.put_bytes(text.as_bytes())?),
        );
    }
    let root = store.with_file(
        root,
        SCRIPT_DIRECTORY,
        Node::Directory(scripts.finish(store)?),
    )?;

    let mut package = TreeBuilder::default();
    for (name, text) in MODELS {
        package.add(name.as_bytes(), store.put_bytes(text.as_bytes())?.into());
    }
    store.with_file(package.finish(store)?, b"root", Node::Directory(root))
}
