//! What a finished command printed and returned, with the assertions that tests make about it.

use std::process::Output;

use serde_json::Value as Json;

/// The exit status and the output of a command that has ended.
///
/// Running a command asserts nothing. A test follows it with [`Outcome::ok`], [`Outcome::json`]
/// or [`Outcome::fails`], which panic with the command's output if it ended in another way.
#[derive(Debug)]
pub struct Outcome {
    /// The exit status, or `None` if a signal ended the command.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Outcome {
    fn from(output: Output) -> Outcome {
        Outcome {
            status: output.status.code(),
            stdout: String::from_utf8_lossy(&output.stdout).into_owned(),
            stderr: String::from_utf8_lossy(&output.stderr).into_owned(),
        }
    }
}

impl Outcome {
    /// Asserts that the command succeeded, and returns its standard output without the last
    /// line end.
    #[track_caller]
    pub fn ok(&self) -> &str {
        self.assert_status(0);
        self.stdout.strip_suffix('\n').unwrap_or(&self.stdout)
    }

    /// Asserts that the command succeeded, and parses its standard output as JSON.
    #[track_caller]
    pub fn json(&self) -> Json {
        serde_json::from_str(self.ok()).expect(&self.stdout)
    }

    /// Asserts that the command failed with status 1, and that its standard error has all of
    /// `words`.
    #[track_caller]
    pub fn fails(&self, words: &[&str]) -> &Outcome {
        self.assert_status(1);
        self.says(words)
    }

    /// Asserts that the standard error has all of `words`. The status is not checked.
    #[track_caller]
    pub fn says(&self, words: &[&str]) -> &Outcome {
        for word in words {
            assert!(
                self.stderr.contains(word),
                "`{word}` is not in:\n{}",
                self.stderr
            );
        }
        self
    }

    /// Like [`Outcome::says`], for the standard output.
    #[track_caller]
    pub fn prints(&self, words: &[&str]) -> &Outcome {
        for word in words {
            assert!(
                self.stdout.contains(word),
                "`{word}` is not in:\n{}{}",
                self.stdout,
                self.stderr
            );
        }
        self
    }

    #[track_caller]
    fn assert_status(&self, expected: i32) {
        assert_eq!(
            self.status,
            Some(expected),
            "stdout: {}\nstderr: {}",
            self.stdout,
            self.stderr
        );
    }
}
