//! Runs commands in a [`World`]: any program, a shell script, or `vesta` itself.

use std::ffi::OsStr;
use std::fs;
use std::io::Write;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value as Json;

use super::{Outcome, World, wait_until};

impl World {
    /// Prepares a command that starts in the world's directory, with `vesta` on its `PATH` and
    /// `VESTA_REPO` set. It has no input, and its output is captured.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut words: Vec<&OsStr> = self.change_user.iter().map(OsStr::new).collect();
        words.push(program.as_ref());
        let inherited_path = std::env::var("PATH").unwrap_or_default();
        let path = format!("{}:{inherited_path}", self.programs.display());

        let mut command = Command::new(words[0]);
        command
            .args(&words[1..])
            .current_dir(self.directory.path())
            .env("VESTA_REPO", &self.repository)
            .env("PATH", path)
            // Tests compare the messages and the sort order of ordinary programs.
            .env("LC_ALL", "C")
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped());
        command
    }

    /// Runs a shell script. Its status is that of its last command, so join steps that must all
    /// succeed with `&&`.
    pub fn sh(&self, script: &str) -> Outcome {
        let output = self.command("sh").args(["-c", script]).output();
        output.unwrap().into()
    }

    /// Runs `vesta` with `arguments`, which are split at spaces.
    pub fn vesta(&self, arguments: &str) -> Outcome {
        let arguments: Vec<_> = arguments.split_whitespace().collect();
        self.vesta_with(&arguments, b"")
    }

    /// Runs `vesta` with exactly these `arguments`, and with `input` on its standard input.
    pub fn vesta_with(&self, arguments: &[&str], input: &[u8]) -> Outcome {
        let mut child = self
            .command("vesta")
            .args(arguments)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        // The command may rightly end without reading its input.
        let _ = child.stdin.take().unwrap().write_all(input);
        child.wait_with_output().unwrap().into()
    }

    /// Evaluates `expression`, which may be a whole model, with `vesta eval --json`.
    pub fn eval(&self, expression: &str) -> Outcome {
        self.vesta_with(&["eval", "--json", "-e", expression], b"")
    }

    /// Runs `vesta build --json`, which must succeed, and returns its report.
    #[track_caller]
    pub fn build(&self, arguments: &str) -> Json {
        self.vesta(&format!("build --json {arguments}")).json()
    }

    /// Builds, and returns the sorted labels of the tools that ran, as `vesta why` gives them.
    #[track_caller]
    pub fn tools_for(&self, arguments: &str) -> Vec<String> {
        let count = self.build(arguments)["tools_run"].clone();
        let why = self.vesta("why --json").json();
        let tools = why["tools"].as_array().unwrap();
        let mut labels: Vec<_> = tools
            .iter()
            .map(|tool| tool["label"].as_str().unwrap().into())
            .collect();
        assert_eq!(count, labels.len());
        labels.sort();
        labels
    }

    /// Waits until the server has recorded the graphs of the builds so far, and returns how many it
    /// keeps.
    pub fn wait_for_graphs(&self) -> u64 {
        loop {
            let graphs = &self.vesta("server --json").json()["build_graphs"];
            if graphs["recording"] == false {
                return graphs["count"].as_u64().unwrap();
            }
            std::thread::sleep(std::time::Duration::from_millis(20));
        }
    }

    /// Returns the process id of the server, which is started if it is not running.
    pub fn server_pid(&self) -> i32 {
        self.vesta("server --json").json()["pid"].as_i64().unwrap() as i32
    }

    /// Kills the server as a crash would, and waits until it has closed its files.
    pub fn kill_server(&self) {
        let pid = self.server_pid();
        kill(Pid::from_raw(pid), Signal::SIGKILL).unwrap();
        // A process that nobody has reaped stays in /proc, but without open files.
        wait_until("the server is dead", || {
            match fs::read_dir(format!("/proc/{pid}/fd")) {
                Ok(mut open_files) => open_files.next().is_none(),
                Err(_) => true,
            }
        });
    }
}
