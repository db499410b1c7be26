//! Compiles the tracer, statically, since it runs among whatever libraries a model's `tools` has.

use std::env::var;
use std::process::Command;

fn main() {
    println!("cargo::rerun-if-changed=tracer");
    let [rustc, target, out] =
        ["RUSTC", "TARGET", "OUT_DIR"].map(|name| var(name).expect("Cargo sets it"));
    let options = [
        "opt-level=1",
        "panic=abort",
        "strip=symbols",
        "target-feature=+crt-static",
    ]
    .map(|option| format!("-C{option}"));
    let mut command = Command::new(rustc);
    command
        .args([
            "--edition=2024",
            "--target",
            &target,
            "tracer/main.rs",
            "-o",
            &format!("{out}/tracer"),
        ])
        .args(options);
    assert!(
        command.status().is_ok_and(|status| status.success()),
        "cannot compile the tracer; is the static C library installed?"
    );
}
