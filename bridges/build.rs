//! Compiles the program in `tracer/`, which the library embeds and sends to remote workers.
//!
//! It is linked statically, since it runs among whatever libraries a model's `tools` has. It uses
//! no crate, so a single call of `rustc` is enough.

use std::process::Command;

/// Every server is sent the tracer, so it is kept small. It spends its time in system calls, and
/// would gain little from more optimisation.
const CODEGEN_OPTIONS: [&str; 4] = [
    "-Copt-level=1",
    "-Cpanic=abort",
    "-Cstrip=symbols",
    "-Ctarget-feature=+crt-static",
];

fn main() {
    println!("cargo::rerun-if-changed=tracer");
    let output = format!("{}/tracer", cargo_variable("OUT_DIR"));
    let status = Command::new(cargo_variable("RUSTC"))
        .arg("--edition=2024")
        .args(["--target", &cargo_variable("TARGET")])
        .arg("tracer/main.rs")
        .args(["-o", &output])
        .args(CODEGEN_OPTIONS)
        .status();
    assert!(
        status.is_ok_and(|status| status.success()),
        "cannot compile the tracer; is the static C library installed?"
    );
}

fn cargo_variable(name: &str) -> String {
    std::env::var(name).expect("Cargo sets it")
}
