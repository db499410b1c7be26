//! Which tools ran in the last build. Each tool's record says what caused it to run.

use vesta_evaluator::ToolRecord;
use vesta_store::Result;

use crate::building::records::BuildRecord;
use crate::{Invocation, Sources};

/// The last build in the repository, whoever asked for it.
#[non_exhaustive]
pub struct LastBuild {
    pub sources: Sources,
    /// The tools that really ran, in the order in which they ended.
    pub tools: Vec<ToolRecord>,
}

/// The last build. With a `target`, only the tools that ran for it are listed. That may be a part
/// of the result, a definition in a model, or a file that a command names.
pub fn last_build(invocation: &Invocation, target: Option<&str>) -> Result<LastBuild> {
    let mut record = BuildRecord::last(invocation.store)?;
    if let Some(target) = target {
        record.tools.retain(|tool| ran_for(tool, target));
    }
    Ok(LastBuild {
        sources: record.sources,
        tools: record.tools,
    })
}

fn ran_for(tool: &ToolRecord, target: &str) -> bool {
    // With slashes around both, only whole names match: `a.c` is not found in `extra.c`.
    let wanted = format!("/{target}/");
    let has_target = |path: &str| format!("/{path}/").contains(&wanted);
    // A step of the trail is a model and a definition in it: `build.ves: debug/hello`.
    let mut definitions = tool.trail.iter().flat_map(|step| step.split(": "));
    let mut arguments = tool.command.iter().skip(1);
    has_target(&tool.target)
        || definitions.any(has_target)
        || arguments.any(|word| has_target(word))
}
