//! A program written against the released library of the `vesta` package, which must compile for
//! ever.
//!
//! It uses every item that commit 139e54d exports, under the name that it had there. If a change
//! stops this file from compiling, keep the old item, perhaps as a deprecated alias, and leave this
//! file as it is. A release adds its new items here.
//!
//! Only the test at the end runs. The other functions are there to be type-checked. New commands,
//! flags and frames must remain possible, so this program reads fields and matches variants, but
//! builds no struct from its fields and gives every `match` a wildcard.

#![allow(deprecated, dead_code, unreachable_patterns, clippy::type_complexity)]

use std::ffi::OsString;
use std::fmt::Debug;
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};
use vesta::arguments::{
    Advance, Arguments, Build, Capture, Command, CompileCommands, Config, DEFAULT_MOUNT_POINT,
    Diff, Eval, Evaluation, ImportGit, Remote, Run, Setting, Test, Transfer, UidCommand, Update,
    Verify, Weed, parse_size,
};
use vesta::protocol::{self, Tag};

/// Compiles only if its argument is a `T`.
fn is<T>(_: T) {}

/// Compiles only if its argument is a `T`, and a `T` is a group of arguments that clap can parse.
fn is_group<T: Args + Send + Sync>(_: T) {}

fn command_line(arguments: Arguments)
where
    Arguments: Parser + Args + Send + Sync,
    Command: Subcommand,
    UidCommand: Subcommand,
{
    is::<Option<PathBuf>>(arguments.repo);
    is::<bool>(arguments.json);
    is::<Command>(arguments.command);
    is::<&'static str>(DEFAULT_MOUNT_POINT);
    let _: fn(&Command) -> Option<&Evaluation> = Command::evaluation;
    let _: fn(&str) -> Result<u64, String> = parse_size;
}

fn commands(command: Command) {
    match command {
        Command::Init { cc, .. } => is::<Option<OsString>>(cc),
        Command::Mount { dir, .. } => is::<PathBuf>(dir),
        Command::Unmount { dir, .. } => is::<Option<PathBuf>>(dir),
        Command::Stop => {}
        Command::Server => {}
        Command::New { dir, .. } => is::<PathBuf>(dir),
        Command::Advance(group) => is_group::<Advance>(group),
        Command::Checkout { version, dir, .. } => is::<(String, PathBuf)>((version, dir)),
        Command::Build(group) => is_group::<Build>(group),
        Command::Eval(group) => is_group::<Eval>(group),
        Command::Check {
            subject, no_cache, ..
        } => is::<(PathBuf, bool)>((subject, no_cache)),
        Command::Fmt { paths, check, .. } => is::<(Vec<PathBuf>, bool)>((paths, check)),
        Command::Repl { model, .. } => is::<Option<PathBuf>>(model),
        Command::Uid(command) => is::<UidCommand>(command),
        Command::Show { version, .. } => is::<String>(version),
        Command::Capture(group) => is_group::<Capture>(group),
        Command::Why {
            target, provenance, ..
        } => is::<(Option<String>, Option<PathBuf>)>((target, provenance)),
        Command::Test(group) => is_group::<Test>(group),
        Command::Run(group) => is_group::<Run>(group),
        Command::Shell => {}
        Command::CompileCommands(group) => is_group::<CompileCommands>(group),
        Command::Where { name, subject, .. } => is::<(OsString, Option<PathBuf>)>((name, subject)),
        Command::Stats => {}
        Command::List { prefix, .. } => is::<Option<String>>(prefix),
        Command::Log { package, limit, .. } => {
            is::<(Option<String>, Option<usize>)>((package, limit))
        }
        Command::Status { dir, .. } => is::<PathBuf>(dir),
        Command::Diff(group) => is_group::<Diff>(group),
        Command::Imports { subject, .. } => is::<PathBuf>(subject),
        Command::Update(group) => is_group::<Update>(group),
        Command::Branch { name, from, .. } => is::<(String, PathBuf)>((name, from)),
        Command::Merge { version, into, .. } => is::<(Option<String>, PathBuf)>((version, into)),
        Command::ImportGit(group) => is_group::<ImportGit>(group),
        Command::Watch(group) => is_group::<Build>(group),
        Command::Weed(group) => is_group::<Weed>(group),
        Command::Verify(group) => is_group::<Verify>(group),
        Command::Doctor => {}
        Command::Push(group) => is_group::<Transfer>(group),
        Command::Pull(group) => is_group::<Transfer>(group),
        Command::Exchange { existing, .. } => is::<bool>(existing),
        Command::Completions { shell, .. } => is::<clap_complete::Shell>(shell),
        Command::ManPages { dir, .. } => is::<PathBuf>(dir),
        Command::Config(group) => is_group::<Config>(group),
        _ => {}
    }
}

fn uid_commands(command: UidCommand) {
    match command {
        UidCommand::NameSource => {}
        UidCommand::NameDerived { input, .. } => is::<OsString>(input),
        UidCommand::Write { uid, .. } => is::<String>(uid),
        UidCommand::Read { uid, .. } => is::<String>(uid),
        _ => {}
    }
}

fn advance(group: Advance) {
    is::<PathBuf>(group.dir);
    is::<String>(group.message);
    is::<Option<String>>(group.package);
    is::<Option<String>>(group.onto);
}

fn build(group: Build) {
    is::<PathBuf>(group.subject);
    is::<Option<OsString>>(group.target);
    is::<Option<PathBuf>>(group.out);
    is::<Option<PathBuf>>(group.trace);
    is::<bool>(group.check_reproducible);
    is::<Option<String>>(group.package);
    is::<Evaluation>(group.evaluation);
}

fn eval(group: Eval) {
    is::<Option<PathBuf>>(group.model);
    is::<Option<OsString>>(group.expression);
    is::<bool>(group.only_type);
    is::<bool>(group.with_type);
    is::<bool>(group.builtins);
    is::<Evaluation>(group.evaluation);
}

fn evaluation(group: Evaluation)
where
    Evaluation: Args + Default,
{
    is::<Option<u16>>(group.jobs);
    is::<bool>(group.keep_going);
    is::<bool>(group.no_cache);
    is::<Remote>(group.remote);
}

fn capture(group: Capture) {
    is::<String>(group.package);
    is::<Vec<OsString>>(group.programs);
    is::<Vec<PathBuf>>(group.paths);
    is::<bool>(group.shell);
    is::<Vec<String>>(group.libraries);
    is::<bool>(group.shared);
}

fn test(group: Test) {
    is::<PathBuf>(group.subject);
    is::<Option<OsString>>(group.target);
    is::<Duration>(group.timeout);
    is::<Option<PathBuf>>(group.junit);
    is::<Evaluation>(group.evaluation);
}

fn run(group: Run) {
    is::<PathBuf>(group.subject);
    is::<Evaluation>(group.evaluation);
    is::<Vec<OsString>>(group.words);
}

fn compile_commands(group: CompileCommands) {
    is::<PathBuf>(group.dir);
    is::<Option<OsString>>(group.target);
    is::<Option<PathBuf>>(group.out);
}

fn diff(group: Diff) {
    is::<PathBuf>(group.a);
    is::<Option<PathBuf>>(group.b);
    is::<bool>(group.text);
}

fn update(group: Update) {
    is::<PathBuf>(group.dir);
    is::<Vec<String>>(group.only);
    is::<bool>(group.force);
    is::<bool>(group.dry_run);
}

fn import_git(group: ImportGit) {
    is::<PathBuf>(group.dir);
    is::<String>(group.package);
    is::<String>(group.branch);
}

fn weed(group: Weed) {
    is::<Option<Duration>>(group.older_than);
    is::<Option<u64>>(group.max_size);
    is::<bool>(group.dry_run);
}

fn verify(group: Verify) {
    is::<Vec<PathBuf>>(group.from);
    is::<bool>(group.after_salvage);
}

fn config(group: Config) {
    is::<Option<Setting>>(group.name);
    is::<Option<String>>(group.value);
    is::<bool>(group.unset);
}

fn transfer(group: Transfer) {
    is::<OsString>(group.other);
    is::<Vec<String>>(group.versions);
    is::<Option<String>>(group.rename);
    is::<Option<OsString>>(group.ssh);
    is::<OsString>(group.program);
}

fn remote(group: Remote)
where
    Remote: Args + Clone + Default,
{
    is::<Option<String>>(group.remote_cache);
    is::<Option<String>>(group.remote_exec);
    is::<bool>(group.remote_read_only);
    is::<Vec<String>>(group.remote_header);
    is::<Option<String>>(group.remote_instance);
    is::<Vec<String>>(group.remote_platform);
    is::<Option<String>>(group.remote_jobs);
    is::<Option<String>>(group.remote_timeout);
    is::<Option<String>>(group.tls_certificate);
    is::<Option<String>>(group.tls_client_certificate);
    is::<Option<String>>(group.tls_client_key);
    is::<bool>(group.no_remote);
}

fn settings()
where
    Setting: Copy + PartialEq + ValueEnum + Send + Sync,
{
    use Setting::*;
    is::<&[Setting]>(&[
        MaxSize,
        RemoteCache,
        RemoteExec,
        RemoteReadOnly,
        RemoteHeader,
        RemoteInstance,
        RemotePlatform,
        RemoteJobs,
        RemoteTimeout,
        TlsCertificate,
        TlsClientCertificate,
        TlsClientKey,
    ]);
    let _: fn(Setting) -> String = Setting::name;
}

fn frames<Reader: Read, Writer: Write>()
where
    Tag: Copy + Eq + Debug + Send + Sync,
{
    use Tag::*;
    is::<&[Tag]>(&[
        Hello, Accepted, Replaced, Argument, Directory, Variable, Run, Input, Stdout, Stderr,
        Progress, Exit, Again, Become, Converse, Relay,
    ]);
    let _: fn(&mut Writer, Tag, &[u8]) -> io::Result<()> = protocol::send;
    let _: fn(&mut Reader) -> io::Result<(Tag, Vec<u8>)> = protocol::receive;
}

fn reaching_the_server() {
    is::<&'static str>(protocol::SOCKET);
    is::<&'static str>(protocol::LOG);
    is::<&'static str>(protocol::READY);
    is::<[&'static str; 8]>(protocol::VARIABLES);
    let _: fn(&File) -> PathBuf = protocol::socket_path;
    let _: fn(&Path) -> io::Result<String> = protocol::identify;
}

fn failing() {
    is::<u8>(protocol::FAILURE);
    is::<u8>(protocol::INTERRUPTED);
    let _: fn(&str, Option<&str>, bool) -> String = protocol::complaint;
    let _: fn(&Command, &str, Option<&str>) -> Option<serde_json::Value> = protocol::failure_json;
}

#[test]
fn a_released_program_parses_a_command_line_and_greets_a_server() {
    let arguments = Arguments::parse_from(["vesta", "build", "hello/1", "-j", "3", "--json"]);
    assert!(arguments.json);
    let Command::Build(build) = arguments.command else {
        panic!("the command is not `build`");
    };
    assert_eq!(build.subject, Path::new("hello/1"));
    assert_eq!(build.evaluation.jobs, Some(3));

    let mut sent = Vec::new();
    protocol::send(&mut sent, Tag::Hello, b"hi").unwrap();
    assert_eq!(sent, b"H\x02\0\0\0hi");
    let received = protocol::receive(&mut &sent[..]).unwrap();
    assert_eq!(received, (Tag::Hello, b"hi".to_vec()));
}
