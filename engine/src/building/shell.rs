//! Opens a shell in the sandbox of the tool that last failed.
//!
//! No sandbox outlives its tool. So the failed build is evaluated again, and when the same command
//! fails once more, a shell is started with the same inputs.

use std::os::fd::OwnedFd;

use vesta_bridges::{C_TOOLS, Shell, ShellRequest};
use vesta_evaluator::{ToolRecord, Wanted};
use vesta_store::{Error, Result};

use super::records::BuildRecord;
use crate::Invocation;
use crate::evaluation::{Supervisor, options_to_visit_every_call};
use crate::input::BuildInput;

/// The tool that last failed, with the build that it failed in.
pub struct FailedTool {
    tool: ToolRecord,
    input: BuildInput,
}

/// How the user talks to the shell.
pub struct ShellConsole {
    /// The shell's standard input, output and error.
    pub descriptor: OwnedFd,
    /// The value for the shell's `TERM`.
    pub terminal_type: Vec<u8>,
    /// Called just before the shell starts, with the failed command as one would type it.
    pub on_start: Box<dyn FnOnce(Vec<u8>) + Send>,
}

impl FailedTool {
    pub fn last(invocation: &Invocation) -> Result<FailedTool> {
        let record = BuildRecord::last_failed(invocation.store)?;
        let tool = record.tools.iter().rfind(|tool| !tool.succeeded);
        let tool = tool.expect("only such builds are kept").clone();
        let Some(mut input) = record.input(invocation.store) else {
            return Err(Error::new("that build has been weeded").hint("build again"));
        };
        // If it was a test, the other tests need not run again.
        if let Ok(goal) = &mut input.goal
            && goal.wanted == Wanted::Tests
            && tool.is_unchecked
        {
            let names = tool.target.split('/').filter(|name| !name.is_empty());
            goal.target = names.map(Vec::from).collect();
        }
        Ok(FailedTool { tool, input })
    }

    pub fn label(&self) -> &str {
        &self.tool.label
    }

    /// Runs the shell until it ends, and returns its exit status. Whatever happens, `console` has
    /// been dropped by the time this returns.
    pub fn open_shell(&self, invocation: &Invocation, console: ShellConsole) -> Result<i64> {
        // The tool's own `tools` may lack a shell. The standard C toolchain has one.
        let spare_tools = invocation.store.latest(&C_TOOLS.parse()?)?;
        let request = ShellRequest {
            command: self.tool.command.clone(),
            console: console.descriptor,
            terminal_type: console.terminal_type,
            spare_tools: spare_tools.map(|version| version.tree),
            on_start: console.on_start,
        };
        let package = self.input.sources.package.clone();
        let shell = Shell::new(&invocation.engine.tool_runner, package, request);
        let evaluated = Supervisor::new(invocation, &self.input)
            .evaluate_with_tools(shell.clone(), options_to_visit_every_call());
        if let Some(status) = shell.finish() {
            return status;
        }
        evaluated?;
        let message = format!("`{}` did not fail this time", self.tool.label);
        Err(Error::new(message).hint("build again"))
    }
}
