//! Names that a release has exported from [`crate::arguments`], and that programs may still use.

#[deprecated(note = "renamed to `AdvanceArgs`")]
pub type Advance = crate::arguments::AdvanceArgs;

#[deprecated(note = "renamed to `BuildArgs`")]
pub type Build = crate::arguments::BuildArgs;

#[deprecated(note = "renamed to `CaptureArgs`")]
pub type Capture = crate::arguments::CaptureArgs;

#[deprecated(note = "renamed to `CompileCommandsArgs`")]
pub type CompileCommands = crate::arguments::CompileCommandsArgs;

#[deprecated(note = "renamed to `ConfigArgs`")]
pub type Config = crate::arguments::ConfigArgs;

#[deprecated(note = "renamed to `DiffArgs`")]
pub type Diff = crate::arguments::DiffArgs;

#[deprecated(note = "renamed to `EvalArgs`")]
pub type Eval = crate::arguments::EvalArgs;

#[deprecated(note = "renamed to `EvaluationArgs`")]
pub type Evaluation = crate::arguments::EvaluationArgs;

#[deprecated(note = "renamed to `ImportGitArgs`")]
pub type ImportGit = crate::arguments::ImportGitArgs;

#[deprecated(note = "renamed to `RemoteArgs`")]
pub type Remote = crate::arguments::RemoteArgs;

#[deprecated(note = "renamed to `RunArgs`")]
pub type Run = crate::arguments::RunArgs;

#[deprecated(note = "renamed to `TestArgs`")]
pub type Test = crate::arguments::TestArgs;

#[deprecated(note = "renamed to `TransferArgs`")]
pub type Transfer = crate::arguments::TransferArgs;

#[deprecated(note = "renamed to `UpdateArgs`")]
pub type Update = crate::arguments::UpdateArgs;

#[deprecated(note = "renamed to `VerifyArgs`")]
pub type Verify = crate::arguments::VerifyArgs;

#[deprecated(note = "renamed to `WeedArgs`")]
pub type Weed = crate::arguments::WeedArgs;
