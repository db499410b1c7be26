//! Evaluates models that are not written anywhere, and tells how each of their tools ended.
//!
//! Nothing is shipped. The tools' results are cached as ever, so the user's first build finds them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::LazyLock;

use regex::bytes::Regex;
use vesta_evaluator::FailureKind;
use vesta_evaluator::internal::{Lacking, OutsideWorld, missing_header, take_ended_calls};
use vesta_store::text::show;
use vesta_store::{Digest, Error, Result, Store, WorkingDirectory, join_path, split_path};

use super::paths::pattern;
use crate::Invocation;
use crate::evaluation::{Supervisor, options_to_record_calls};
use crate::explaining::outside::UsersMachine;
use crate::input::BuildInput;

/// The first error comes within this many bytes, unless there are hundreds of warnings.
const MAX_KEPT_OUTPUT: usize = 64 << 10;
const MAX_REASON_BYTES: usize = 200;

static COLOUR: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?-u)\x1b\[[0-9;]*[mK]"));
static COMPILER_ERROR: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?m-u)^.*([Ee]rror:|cannot execute).*"));
static LINKER_ERROR: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r"(?-u)(undefined (reference|symbol)|multiple definition|duplicate symbol|cannot find)[^;\n]*",
    )
});

pub(super) struct Trial<'a> {
    invocation: &'a Invocation<'a>,
    directory: &'a WorkingDirectory,
    obstacle: RefCell<Option<Error>>,
    /// The first thing that `std/c` has refused to do.
    refusal: RefCell<Option<String>>,
}

#[derive(Default)]
pub(super) struct Outcome {
    /// Each is under the name in the result that it was for.
    pub steps: HashMap<String, Step>,
    /// The evaluation's first failure.
    pub failure: Option<Error>,
}

/// One run of a compiler or a linker.
pub(super) struct Step {
    pub has_succeeded: bool,
    pub stderr: Vec<u8>,
    /// The project's files that it found.
    pub found: Vec<Vec<u8>>,
    /// The directory of what it wrote.
    pub written: Digest,
}

impl<'a> Trial<'a> {
    pub(super) fn new(invocation: &'a Invocation<'a>, directory: &'a WorkingDirectory) -> Self {
        Trial {
            invocation,
            directory,
            obstacle: RefCell::default(),
            refusal: RefCell::default(),
        }
    }

    pub(super) fn store(&self) -> &'a Store {
        self.invocation.store
    }

    /// Why no tool can run on this machine, if that has turned out to be so.
    pub(super) fn obstacle(&self) -> Option<Error> {
        self.obstacle.borrow().clone()
    }

    /// Evaluates all that it can of `model`, and returns the steps whose labels start with `label`.
    pub(super) fn run(&self, model: &str, label: &str) -> Result<Outcome> {
        let mut outcome = Outcome::default();
        if self.obstacle.borrow().is_some() {
            return Ok(outcome);
        }
        let input = BuildInput::of_text_in(self.invocation, self.directory, model.as_bytes())?;
        let evaluated =
            Supervisor::new(self.invocation, &input).evaluate(options_to_record_calls())?;
        self.invocation.check_still_wanted()?;

        let calls = take_ended_calls(&evaluated.session);
        let failures = evaluated.result.err().unwrap_or_default();
        if !calls.is_empty() && calls.iter().all(|call| call.ending.is_none()) {
            let of_system = failures.iter().find(|it| it.kind() != FailureKind::Model);
            *self.obstacle.borrow_mut() = of_system.or(failures.first()).map(|it| it.to_error());
        }
        if let Some(refusal) = failures.iter().find(|failure| !failure.is_of_tool()) {
            self.refusal
                .borrow_mut()
                .get_or_insert(refusal.message().into());
        }
        outcome.failure = failures.first().map(|failure| failure.to_error());
        for ended in calls {
            let call = ended.call;
            if let (Some((status, stderr)), Some((_, written))) = (ended.ending, call.outputs)
                && call.label.starts_with(label)
            {
                let stderr = self.store().read_range(stderr, 0, MAX_KEPT_OUTPUT)?;
                let found = call.inputs.into_iter();
                let found =
                    found.filter(|(_, node)| node.is_some_and(|it| it.contents().is_some()));
                let step = Step {
                    has_succeeded: status == 0,
                    stderr: COLOUR.replace_all(&stderr, &b""[..]).into_owned(),
                    found: found.map(|(path, _)| path).collect(),
                    written,
                };
                let name = call.target.split('/').next().unwrap_or_default();
                outcome.steps.insert(name.into(), step);
            }
        }
        Ok(outcome)
    }

    /// What to tell the user of the `compile` of `source`, which has failed or never started.
    pub(super) fn why_not_compiled(&self, source: &[u8], compile: Option<&Step>) -> String {
        let Some(compile) = compile else {
            let refusal = self.refusal.borrow().clone().unwrap_or_default();
            return format!(
                "not compiled, which a newer std/c from `vesta init` may mend: {refusal}"
            );
        };
        let Some(header) = missing_header(&compile.stderr) else {
            return format!("does not compile: {}", compile.complaint(&COMPILER_ERROR));
        };
        let machine = UsersMachine {
            store: self.store(),
            user: self.invocation.user,
            directory: Some(self.directory.path().into()),
        };
        let places = [join_path(split_path(source).0, header), header.to_vec()];
        let is_there =
            |path: &&Vec<u8>| self.directory.path().join(OsStr::from_bytes(path)).exists();
        let ignored = places
            .iter()
            .filter(is_there)
            .find_map(|path| machine.why_left_out(path));
        match ignored.or_else(|| machine.how_to_capture(Lacking::Header(header))) {
            Some(hint) => format!("needs {}: {hint}", show(header)),
            None => format!("needs {}, which is not there", show(header)),
        }
    }
}

impl Step {
    pub(super) fn why_not_linked(&self) -> String {
        format!("does not link: {}", self.complaint(&LINKER_ERROR))
    }

    fn complaint(&self, error: &Regex) -> String {
        let first_line = || self.stderr.split(|&byte| byte == b'\n').next();
        let found = error.find(&self.stderr).map(|found| found.as_bytes());
        let line = found.or_else(first_line).unwrap_or_default();
        show(line[..line.len().min(MAX_REASON_BYTES)].trim_ascii())
    }
}
