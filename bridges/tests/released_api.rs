//! A program written against the released `vesta-bridges`, which must compile for ever.
//!
//! It uses every item that commit 139e54d exports, under the name that it had there. If a change
//! stops this file from compiling, it would break other people's programs too: keep the old item,
//! perhaps as a deprecated alias, and leave this file as it is. A release adds its new items here.
//!
//! Only the test at the end runs. The other functions are there to be type-checked: a function is
//! assigned to a pointer of its exact type, a struct is built from all of its fields, an enum is
//! matched without a wildcard, and a `where` clause lists the traits that a type implements.

#![allow(deprecated, dead_code, clippy::type_complexity)]

use std::ffi::{OsStr, OsString};
use std::fmt::Debug;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use vesta_bridges::{
    ALLOW_FUSE, Access, C_TOOLS, HELPER_FLAG, Machine, Remote, STANDARD_C, Scratch, Sharing, Shell,
    ShellRequest, Toolbox, Traffic, Wishes, capture, capture_library, helper_main,
    install_standard,
};
use vesta_evaluator::Tools;
use vesta_store::{Digest, Result, Store, Version};

/// Stands for a value of type `T` in code that never runs.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if its argument is a `T`.
fn is<T>(_: T) {}

fn capturing<'a>()
where
    Machine: Send + Sync,
    Wishes<'static>: Default + Send + Sync,
{
    let _ = Machine {
        search_path: any::<OsString>(),
        working_directory: any::<PathBuf>(),
        pkg_config_variables: any::<Vec<(String, OsString)>>(),
    };
    let _: Wishes<'a> = Wishes {
        programs: any::<&'a [OsString]>(),
        paths: any::<&'a [PathBuf]>(),
        shell: any::<bool>(),
    };
    let _: fn(&Store, &Machine, &Wishes<'_>) -> Result<Digest> = capture;
    let _: fn(&Store, &Machine, &[String], bool) -> Result<Digest> = capture_library;
}

fn standard_models() {
    is::<&'static str>(C_TOOLS);
    is::<&'static str>(STANDARD_C);
    let _: fn(&Store, &Machine, Option<&OsStr>) -> Result<Vec<(Version, bool)>> = install_standard;
}

fn running_tools()
where
    Toolbox: Send + Sync,
    Scratch: Copy + Eq + Debug + Send + Sync,
{
    is::<&'static str>(ALLOW_FUSE);
    is::<&'static str>(HELPER_FLAG);
    let _: fn() -> ExitCode = helper_main;
    match any::<Scratch>() {
        Scratch::Memory | Scratch::Disk => {}
    }
    let _: fn(Arc<Store>, Scratch) -> Arc<Toolbox> = Toolbox::new;
    let _: fn(&Toolbox) -> Result<()> = Toolbox::check_sandbox;
    let _: fn(&Toolbox, Remote) -> Result<Arc<Sharing>> = Toolbox::share;
    let _: fn(&Toolbox, Access) = Toolbox::fetch_from;
    let _: fn(&Arc<Toolbox>, String, Option<Arc<Sharing>>) -> Arc<dyn Tools> = Toolbox::for_build;
}

fn shells()
where
    Shell: Tools,
    ShellRequest: Send,
{
    let _ = ShellRequest {
        command: any::<Vec<String>>(),
        console: any::<OwnedFd>(),
        terminal_type: any::<Vec<u8>>(),
        spare_tools: any::<Option<Digest>>(),
        on_start: any::<Box<dyn FnOnce(Vec<u8>) + Send>>(),
    };
    let _: fn(&Arc<Toolbox>, String, ShellRequest) -> Arc<Shell> = Shell::new;
    let _: fn(&Shell) -> Option<Result<i64>> = Shell::finish;
}

fn remote_servers()
where
    Access: Clone + PartialEq + Serialize + DeserializeOwned + Send + Sync,
    Remote: Send + Sync,
{
    let _ = Access {
        url: any::<String>(),
        instance: any::<String>(),
        headers: any::<Vec<String>>(),
        timeout: any::<Duration>(),
        authority: any::<Option<PathBuf>>(),
        identity: any::<Option<(PathBuf, PathBuf)>>(),
    };
    let _: fn(&str) -> Result<()> = Access::check_url;
    let _: fn(&str) -> Result<()> = Access::check_header;
    let _ = Remote {
        cache: any::<Access>(),
        execution: any::<Option<Access>>(),
        is_read_only: any::<bool>(),
        platform: any::<Vec<(String, String)>>(),
        jobs: any::<usize>(),
    };
}

fn sharing()
where
    Sharing: Send + Sync,
    Traffic: Serialize + Send + Sync,
{
    let _: fn(&Sharing) = Sharing::cancel;
    let _: fn(&Sharing) -> Vec<String> = Sharing::take_warnings;
    let _: fn(&Sharing) -> u64 = Sharing::unpublished;
    let _: fn(&Sharing) -> Result<bool> = Sharing::must_start_again;
    let _: fn(&Sharing) -> Traffic = Sharing::traffic;
    let _ = Traffic {
        hits: any::<u64>(),
        published: any::<u64>(),
        tools_run: any::<u64>(),
        actions: any::<u64>(),
        workers: any::<Vec<String>>(),
        requests: any::<u64>(),
        files_fetched: any::<u64>(),
        bytes_sent: any::<u64>(),
        bytes_received: any::<u64>(),
    };
}

#[test]
fn a_released_program_captures_a_tool() -> Result<()> {
    let repository = tempfile::tempdir().unwrap();
    let store = Store::open(repository.path())?;
    let machine = Machine {
        search_path: "/usr/bin:/bin".into(),
        working_directory: "/".into(),
        pkg_config_variables: Vec::new(),
    };
    let wishes = Wishes {
        programs: &["cat".into()],
        ..Wishes::default()
    };
    let tools = capture(&store, &machine, &wishes)?;

    let files = store.walk(tools)?;
    assert!(files.iter().any(|(path, _)| path.ends_with(b"bin/cat")));
    Ok(())
}
