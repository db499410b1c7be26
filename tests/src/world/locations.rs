//! Finds the checkout, Vesta's programs and the third-party servers that tests start.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;

/// Returns the top directory of the checkout.
pub fn workspace() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .parent()
        .expect("this crate lies in the workspace")
}

/// Returns the directory that holds `vesta` and `vestad`.
///
/// Cargo does not build one package's programs for another package's tests, so the first call
/// builds them, in the profile of the running program.
pub fn programs() -> &'static Path {
    static DIRECTORY: OnceLock<PathBuf> = OnceLock::new();
    DIRECTORY.get_or_init(|| {
        build_programs();
        let running = std::env::current_exe().unwrap();
        running
            .ancestors()
            .find(|directory| directory.join("vestad").is_file())
            .expect("vestad is built")
            .to_owned()
    })
}

fn build_programs() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo
        .args(["build", "--quiet", "--workspace"])
        .args(["--bin", "vesta", "--bin", "vestad"])
        .current_dir(workspace());
    if !cfg!(debug_assertions) {
        cargo.arg("--release");
    }
    // Cargo set these for this program, and some build scripts would run again on seeing them.
    for (name, _) in std::env::vars_os() {
        if name.to_string_lossy().starts_with("CARGO_PKG_") {
            cargo.env_remove(name);
        }
    }
    assert!(cargo.status().unwrap().success());
}

/// Finds a third-party server, such as `usr/sbin/nginx`. The copy that `scripts/test` unpacks
/// into `target/servers` is preferred to the system's own.
pub fn server_program(path: &str) -> PathBuf {
    for top in [programs().with_file_name("servers"), "/".into()] {
        let program = top.join(path);
        if program.exists() {
            return program;
        }
    }
    panic!("{path} is missing; scripts/test fetches it")
}
