//! Real C projects for the tests and the benchmark to build.
//!
//! Their sources are not in the checkout. They come from crates that carry a copy, which
//! `tests/Cargo.toml` names so that Cargo fetches them. Their models are in `examples/`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value as Json;

use crate::{World, workspace};

/// Returns the directory into which Cargo has unpacked the crate `name`, fetching it if need be.
pub fn crate_directory(name: &str) -> PathBuf {
    let output = Command::new(env!("CARGO"))
        .args(["metadata", "--locked", "--format-version=1"])
        .current_dir(workspace())
        .output()
        .unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{complaint}");

    let metadata: Json = serde_json::from_slice(&output.stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    let package = packages
        .iter()
        .find(|package| package["name"] == name)
        .expect(name);
    let manifest = Path::new(package["manifest_path"].as_str().unwrap());
    manifest.parent().unwrap().to_owned()
}

/// Returns the directory of Lua 5.4's sources. Their crate has other releases beside it.
pub fn lua_sources() -> PathBuf {
    let mut releases = fs::read_dir(crate_directory("lua-src")).unwrap().flatten();
    releases
        .find(|entry| entry.file_name().to_string_lossy().starts_with("lua-5.4"))
        .expect("Lua 5.4")
        .path()
}

/// Copies the `.c` and `.h` files at the top of `from`, and returns their sorted names.
pub fn copy_sources(from: &Path, to: &Path) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(from)
        .unwrap()
        .flatten()
        .map(|entry| entry.file_name().into_string().unwrap())
        .filter(|name| name.ends_with(".c") || name.ends_with(".h"))
        .collect();
    names.sort();

    fs::create_dir_all(to).unwrap();
    for name in &names {
        let contents = fs::read(from.join(name)).unwrap();
        fs::write(to.join(name), contents).unwrap();
    }
    names
}

/// Makes the working directories `lua`, `zlib` and `luaz`, and advances each to its version 1.
/// `luaz` is a program that imports the other two.
pub fn advance_lua_and_zlib(world: &World) {
    copy_sources(&lua_sources(), &world.path("lua/src"));
    let zlib_sources = crate_directory("libz-sys").join("src/zlib");
    copy_sources(&zlib_sources, &world.path("zlib/src"));
    for package in ["lua", "zlib", "luaz"] {
        world.copy_example(package);
        assert_eq!(
            world.vesta(&format!("advance {package}")).ok(),
            format!("{package}/1")
        );
    }
}
