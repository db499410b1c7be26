//! Compiles the programs in `tracer/` and `stub/`, which the library embeds.
//!
//! They are linked statically, since they run among whatever libraries a model's `tools` has. They
//! use no crate, so a single call of `rustc` is enough for each.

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
    compile("tracer");
    compile("stub");
}

fn compile(program: &str) {
    println!("cargo::rerun-if-changed={program}");
    let output = format!("{}/{program}", cargo_variable("OUT_DIR"));
    let status = Command::new(cargo_variable("RUSTC"))
        .arg("--edition=2024")
        .args(["--target", &cargo_variable("TARGET")])
        .arg(format!("{program}/main.rs"))
        .args(["-o", &output])
        .args(CODEGEN_OPTIONS)
        .status();
    assert!(
        status.is_ok_and(|status| status.success()),
        "cannot compile the {program}; is the static C library installed?"
    );
}

fn cargo_variable(name: &str) -> String {
    std::env::var(name).expect("Cargo sets it")
}
