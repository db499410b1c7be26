//! A program written against the released `vesta-evaluator`, which must compile for ever.
//!
//! It uses every item that commit 139e54d exports, under the name that it had there. If a change
//! stops this file from compiling, it would break other people's programs too: keep the old item,
//! perhaps as a deprecated alias, and leave this file as it is. A release adds its new items here.
//!
//! Only the test at the end runs. The other functions are there to be type-checked: a function is
//! assigned to a pointer of its exact type, a struct is built from all of its fields, an enum is
//! matched without a wildcard, and a `where` clause lists the traits that a type implements.

#![allow(deprecated, dead_code, clippy::type_complexity)]

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::hash::Hash;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value as Json;
use vesta_evaluator::{
    Caching, CallRecord, Checked, Counts, Data, Difference, Failure, Goal, Input, Interrupted, Job,
    Locations, MAIN_MODEL, NameUse, Options, Place, Progress, Reporter, Resolver, Root, Session,
    SharedCalls, Shipment, Test, ToolCall, ToolError, ToolOutput, ToolRecord, ToolResult, Tools,
    Verdict, Wanted, WrittenImport, builtin_names, check, lay_out, quote_name, quote_text,
    shell_words,
};
use vesta_store::{
    Blob, CacheEntry, Digest, Error, FileKind, Imports, Node, PackageName, Result, Store, Uid,
    Version, VersionName,
};

/// Stands for a value of type `T` in code that never runs.
fn any<T>() -> T {
    unreachable!()
}

/// Compiles only if its argument is a `T`.
fn is<T>(_: T) {}

/// What a record that is kept in the repository can do.
trait Record: Clone + Serialize + DeserializeOwned + Send + Sync {}
impl<T: Clone + Serialize + DeserializeOwned + Send + Sync> Record for T {}

fn syntax()
where
    Place: Record + Eq + Hash + Debug,
    Root: Record + Eq + Hash + Debug,
{
    let _ = Place {
        root: any::<Root>(),
        path: any::<Vec<u8>>(),
    };
    let _: fn() -> Place = Place::of_expression;
    match any::<Root>() {
        Root::WorkingDirectory | Root::Nowhere => {}
        Root::Version(name) => is::<VersionName>(name),
    }
    let _: fn(Place, &[u8]) -> Result<String, Failure> = lay_out;
    let _: fn() -> Vec<String> = builtin_names;
    let _: fn(&[u8]) -> String = quote_name;
    let _: fn(&[u8]) -> String = quote_text;
    let _: fn(&[Vec<u8>]) -> Vec<u8> = shell_words;
}

fn resolving<'a>()
where
    Resolver<'static>: Send + Sync,
    WrittenImport: Send + Sync,
{
    is::<&'static str>(MAIN_MODEL);
    let _: fn(&'a Store, &Version) -> Resolver<'a> = Resolver::of_version;
    let _: fn(&'a Store, Digest, Option<&Version>) -> Resolver<'a> = Resolver::of_snapshot;
    let _: fn(&Path) -> Result<Vec<u8>> = Resolver::read_file;
    let _: fn(&[u8]) -> bool = Resolver::needs_directory;
    let _: for<'b> fn(&'b Resolver<'a>) -> &'b Imports = Resolver::imports;
    let _: fn(&Store, &Version, &str) -> Imports = Resolver::imports_of;
    let _: fn(&Resolver<'a>, &[u8]) -> Place = Resolver::place;
    let _: fn(&mut Resolver<'a>, &[u8]) -> Result<Uid, Failure> = Resolver::model;
    let _: fn(&mut Resolver<'a>, Place, &[u8]) -> Result<Uid, Failure> = Resolver::loose_model;
    let _: fn(&mut Resolver<'a>) -> Result<Vec<Failure>, Failure> = Resolver::every_model;
    let _: fn(&Resolver<'a>, &[u8], Blob) -> Result<Vec<WrittenImport>, Failure> =
        Resolver::written_imports;
    let _ = WrittenImport {
        package: any::<PackageName>(),
        number: any::<Option<u64>>(),
        below: any::<String>(),
        range: any::<Range<usize>>(),
    };
}

fn checking()
where
    Checked: Default + Send + Sync,
{
    let _: fn(&Store, &Goal, bool, bool) -> Checked = check;
    let _ = Checked {
        contradictions: any::<Vec<Failure>>(),
        unreadable: any::<Vec<Failure>>(),
        models_checked: any::<u64>(),
        models_cached: any::<u64>(),
        steps: any::<u64>(),
        type_name: any::<Option<String>>(),
    };
}

fn goals_and_options()
where
    Goal: Record,
    Wanted: Record + Copy + Eq + Debug,
    Options: Clone + Default + Send + Sync,
    Caching: Copy + Default + Eq + Debug,
{
    let _ = Goal {
        model: any::<Uid>(),
        place: any::<Place>(),
        expression: any::<Option<Vec<u8>>>(),
        target: any::<Vec<Vec<u8>>>(),
        wanted: any::<Wanted>(),
    };
    match any::<Wanted>() {
        Wanted::Value | Wanted::Program | Wanted::Tests => {}
    }
    let _ = Options {
        jobs: any::<usize>(),
        remote_jobs: any::<usize>(),
        keep_going: any::<bool>(),
        caching: any::<Caching>(),
        traced_name: any::<Option<Vec<u8>>>(),
        records_calls: any::<bool>(),
        repeats_tools: any::<bool>(),
        test_timeout: any::<Option<Duration>>(),
        skips_tests: any::<bool>(),
    };
    match any::<Caching>() {
        Caching::All | Caching::ToolsOnly | Caching::None => {}
    }
}

fn sessions()
where
    Session: Send + Sync,
    NameUse: Send + Sync,
{
    let _: fn(Arc<Store>, Arc<dyn Tools>, Options) -> Arc<Session> = Session::new;
    let _: fn(&Arc<Session>, &Goal) -> Result<Data, Vec<Failure>> = Session::evaluate;
    let _: fn(&Session, &Session) = Session::follow;
    let _: fn(&Session) = Session::cancel;
    let _: fn(&Session) -> bool = Session::is_cancelled;
    let _: fn(&Session) -> Counts = Session::counts;
    let _: fn(&Session) -> Progress = Session::progress;
    let _: fn(&Session) -> Vec<ToolOutput> = Session::take_warnings;
    let _: fn(&Session) -> Vec<ToolRecord> = Session::tools_run;
    let _: fn(&Session) -> Vec<CallRecord> = Session::take_calls;
    let _: fn(&Session) -> Vec<Difference> = Session::differences;
    let _: fn(&Session) -> Vec<Test> = Session::tests;
    let _: fn(&Session) -> Vec<NameUse> = Session::name_uses;
}

fn progress<Count>()
where
    Counts: Record + Copy + Default + Debug,
    Progress: Send + Sync,
{
    is::<Counts<u64>>(any::<Counts>());
    let _ = Counts::<Count> {
        tools_run: any::<Count>(),
        tools_cached: any::<Count>(),
        calls_evaluated: any::<Count>(),
        calls_cached: any::<Count>(),
        models_parsed: any::<Count>(),
    };
    let _ = Progress {
        running: any::<Vec<String>>(),
        done: any::<u64>(),
        expected: any::<u64>(),
    };
}

fn results()
where
    Data: Clone + Send + Sync,
    Shipment: Send + Sync,
    Test: Clone + Send + Sync,
    Verdict: Clone,
{
    let _: fn(&Data, &Store) -> Result<()> = Data::fetch;
    let _: fn(&Data) -> &'static str = Data::type_name;
    let _: fn(&Data, &Store) -> Result<Json> = Data::to_json;
    let _: fn(&Data, &Store, bool) -> Result<String> = Data::to_model_text;
    let _: fn(Data, &Store, &[Vec<u8>]) -> Result<Shipment> = Data::into_shipment;
    let _ = Shipment {
        tree: any::<Digest>(),
        rest: any::<Vec<(Vec<u8>, Data)>>(),
    };

    let _ = Test {
        name: any::<String>(),
        verdict: any::<Verdict>(),
    };
    // A type alias could not stand in for the enum here.
    use vesta_evaluator::Verdict::{Broken, Ran};
    match any::<Verdict>() {
        Ran(status, streams) => is::<(i64, Vec<Blob>)>((status, streams)),
        Broken(failure) => is::<Failure>(failure),
    }
}

fn reporting<'a>()
where
    Failure: Clone + From<Error> + Send + Sync,
    Locations<'static>: Send,
    Reporter<'static>: Send,
{
    let _: fn(&Failure) -> &str = Failure::message;
    let _: fn(&Failure) -> bool = Failure::is_of_tool;

    let _: fn(&'a Store, PathBuf) -> Locations<'a> = Locations::new;
    let _: fn(&mut Locations<'a>, PathBuf, Digest) = Locations::set_working_directory;
    let _: fn(&mut Locations<'a>, VersionName) = Locations::add_version;
    let _: fn(&mut Locations<'a>, &Imports) = Locations::add_imports;
    let _: for<'b> fn(&'b Locations<'a>, &[u8], Blob, &[&Place]) -> Option<&'b Place> =
        Locations::source_of;

    let _ = Reporter {
        locations: any::<Locations<'a>>(),
        colour: any::<bool>(),
    };
    let _: fn(&Reporter<'a>, &Failure) -> String = Reporter::failure;
    let _: fn(&Reporter<'a>, &Failure) -> Json = Reporter::failure_json;
    let _: fn(&Reporter<'a>, &Failure) -> String = Reporter::harmless;
    let _: fn(&Reporter<'a>, &ToolOutput) -> String = Reporter::warning;
    let _: fn(&Reporter<'a>, &[Blob]) -> String = Reporter::streams;
    let _: fn(&Reporter<'a>, &NameUse) -> (String, Option<String>) = Reporter::name_use;
}

fn tool_calls()
where
    dyn Tools: Send + Sync,
    dyn SharedCalls: Send + Sync,
    ToolCall: Clone + Send + Sync,
    ToolResult: Send + Sync,
    ToolError: From<Interrupted> + From<Error> + Send + Sync,
{
    let _ = ToolCall {
        command: any::<Vec<Vec<u8>>>(),
        env: any::<BTreeMap<Vec<u8>, Vec<u8>>>(),
        stdin: any::<Blob>(),
        tools: any::<Digest>(),
        tools_as: any::<Option<Digest>>(),
        stamps: any::<bool>(),
        timeout: any::<Option<Duration>>(),
        use_cache: any::<bool>(),
        step: any::<Digest>(),
    };
    let _ = ToolResult {
        status: any::<i64>(),
        stdout: any::<Blob>(),
        stderr: any::<Blob>(),
        files: any::<Digest>(),
        tools: any::<Digest>(),
        timed_out: any::<bool>(),
        causes: any::<Vec<String>>(),
    };
    is::<Interrupted>(Interrupted);
    match any::<ToolError>() {
        ToolError::Interrupted => {}
        ToolError::Failed(error) => is::<Error>(error),
    }
    let _: fn(&NoTools) -> Option<Arc<dyn SharedCalls>> = Tools::shared_calls;
}

/// Implements only the methods that have no default.
struct NoTools;

impl Tools for NoTools {
    fn run(&self, _: &ToolCall, _: &mut Job<'_>) -> Result<ToolResult, ToolError> {
        Err(Error::new("this program runs no tools").into())
    }

    fn fingerprint(&self) -> Digest {
        Blob::of(b"no tools").digest
    }
}

struct OwnSharedCalls;

impl SharedCalls for OwnSharedCalls {
    fn local_key(&self, _: Digest) -> Digest {
        any()
    }

    fn is_reachable(&self) -> bool {
        any()
    }

    fn look_up(
        &self,
        _: Digest,
        _: &mut dyn FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Vec<u8>>> {
        any()
    }

    fn publish(&self, _: Digest, _: CacheEntry) {}
}

fn jobs<'a, T, Blocked: FnOnce(&mut Job<'a>) -> T>()
where
    Input: Copy + Eq + Debug + Send + Sync,
{
    match any::<Input>() {
        Input::Directory => {}
        Input::File(kind, blob) => is::<(FileKind, Blob)>((kind, blob)),
    }
    let _: fn(Input) -> Option<Blob> = Input::contents;

    let _: fn(&mut Job<'a>, &[u8]) -> Result<Option<Input>, Interrupted> = Job::look_up;
    let _: fn(&mut Job<'a>, &[u8]) -> Option<Option<Input>> = Job::look_up_if_at_hand;
    let _: fn(&mut Job<'a>, &[u8]) -> Result<Vec<(Vec<u8>, Option<FileKind>)>, Interrupted> =
        Job::list;
    let _: fn(&Job<'a>) -> Result<Digest> = Job::glimpse;
    let _: fn(&mut Job<'a>) = Job::forgive_failures;
    let _: fn(&mut Job<'a>) -> Interrupted = Job::end_build;
    let _: fn(&mut Job<'a>) -> Result<(), Interrupted> = Job::check_wanted;
    let _: fn(&mut Job<'a>) -> Result<(), Interrupted> = Job::check_cancelled;
    let _: fn(&mut Job<'a>) -> Result<(), Interrupted> = Job::acquire_slot;
    let _: fn(&mut Job<'a>) = Job::release_slot;
    let _: fn(&mut Job<'a>) = Job::start;
    let _: fn(&mut Job<'a>, Blocked) -> T = Job::wait::<T>;
}

fn records_of_tools()
where
    ToolOutput: Record,
    ToolRecord: Record,
    CallRecord: Send + Sync,
    Difference: Clone + Send + Sync,
{
    let _ = ToolRecord {
        label: any::<String>(),
        command: any::<Vec<String>>(),
        target: any::<String>(),
        trail: any::<Vec<String>>(),
        causes: any::<Vec<String>>(),
        succeeded: any::<bool>(),
        timed_out: any::<bool>(),
        is_unchecked: any::<bool>(),
        started: any::<Duration>(),
        ended: any::<Duration>(),
    };
    let _ = CallRecord {
        label: any::<String>(),
        target: any::<String>(),
        models: any::<Vec<Place>>(),
        command: any::<Vec<Vec<u8>>>(),
        env: any::<BTreeMap<Vec<u8>, Vec<u8>>>(),
        stdin: any::<Blob>(),
        tools: any::<Digest>(),
        inputs: any::<BTreeMap<Vec<u8>, Option<Node>>>(),
        outputs: any::<Option<(Blob, Digest)>>(),
    };
    let _ = Difference {
        label: any::<String>(),
        target: any::<String>(),
        outputs: any::<Vec<String>>(),
    };
}

#[test]
fn a_released_program_checks_and_evaluates_a_model() {
    let directory = tempfile::tempdir().unwrap();
    let store = Arc::new(Store::open(directory.path()).unwrap());
    let empty = store.put_tree(&BTreeMap::new()).unwrap();
    let mut resolver = Resolver::of_snapshot(&store, empty, None);
    let Ok(model) = resolver.loose_model(Place::of_expression(), b"{ answer = 42 }") else {
        panic!("the model does not resolve");
    };
    let goal = Goal {
        model,
        place: Place::of_expression(),
        expression: None,
        target: Vec::new(),
        wanted: Wanted::Value,
    };
    assert!(check(&store, &goal, true, false).contradictions.is_empty());

    let options = Options {
        jobs: 1,
        ..Options::default()
    };
    let session = Session::new(store.clone(), Arc::new(NoTools), options);
    let Ok(value) = session.evaluate(&goal) else {
        panic!("the model does not evaluate");
    };
    assert_eq!(
        value.to_json(&store).unwrap(),
        serde_json::json!({"answer": 42})
    );
    assert_eq!(session.counts().tools_run, 0);
}
