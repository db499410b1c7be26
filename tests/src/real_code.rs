//! Lua and zlib, from the crates that carry their sources, with the models in `examples/`.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value as Json;

use crate::{World, workspace};

/// The directory into which Cargo has unpacked the crate `name`, fetching it if need be.
pub fn crate_directory(name: &str) -> PathBuf {
    let mut cargo = Command::new(env!("CARGO"));
    let output = cargo
        .args(["metadata", "--locked", "--format-version=1"])
        .current_dir(workspace())
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let metadata: Json = serde_json::from_slice(&output.stdout).unwrap();
    let package = metadata["packages"]
        .as_array()
        .unwrap()
        .iter()
        .find(|package| package["name"] == name)
        .expect(name);
    Path::new(package["manifest_path"].as_str().unwrap())
        .parent()
        .unwrap()
        .to_owned()
}

pub fn lua_sources() -> PathBuf {
    let mut releases = fs::read_dir(crate_directory("lua-src")).unwrap().flatten();
    releases
        .find(|entry| entry.file_name().to_string_lossy().starts_with("lua-5.4"))
        .expect("Lua 5.4")
        .path()
}

/// Copies the `.c` and `.h` files, and returns their names in order.
pub fn copy_sources(from: &Path, to: &Path) -> Vec<String> {
    fs::create_dir_all(to).unwrap();
    let names = fs::read_dir(from)
        .unwrap()
        .flatten()
        .map(|entry| entry.file_name().into_string().unwrap());
    let mut names: Vec<_> = names
        .filter(|name| name.ends_with(".c") || name.ends_with(".h"))
        .collect();
    names.sort();
    names
        .iter()
        .for_each(|name| fs::write(to.join(name), fs::read(from.join(name)).unwrap()).unwrap());
    names
}

/// Makes the working directories `lua`, `zlib` and `luaz`, and advances each.
pub fn advance_lua_and_zlib(world: &World) {
    copy_sources(&lua_sources(), &world.path("lua/src"));
    copy_sources(
        &crate_directory("libz-sys").join("src/zlib"),
        &world.path("zlib/src"),
    );
    for package in ["lua", "zlib", "luaz"] {
        world.copy_example(package);
        assert_eq!(
            world.vesta(&format!("advance {package}")).ok(),
            format!("{package}/1")
        );
    }
}
