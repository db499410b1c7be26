//! `bridge("ninja")`, whose `Build` builds a Ninja manifest, and whose `Plan` tells what that is
//! going to write. [`crate::ninja`] does the work, and reaches tools only as `Run` does.

use std::sync::Arc;

use vesta_store::{Digest, Node};

use super::{NativeBridge, binding_of};
use crate::builtins::{Args, Builtin, NamedArgs};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::session::Caching;
use crate::ninja::{self, Layer, NinjaRequest};
use crate::tools::settings::set_working_directory;
use crate::tools::{ToolCall, arguments};
use crate::values::data::store_directory;
use crate::values::{Binding, Native, Thunk, Value};

const BUILD: &str = "`Ninja";
const PLAN: &str = "`NinjaPlan";

const ARGUMENT_NAMES: [&str; 9] = [
    "files",
    "tools",
    "directory",
    "targets",
    "also",
    "first",
    "private",
    "env",
    "hints",
];

pub(super) const BRIDGE: NativeBridge = NativeBridge {
    name: "ninja",
    value,
    builtins: &[
        Builtin::variadic(BUILD, build),
        Builtin::variadic(PLAN, plan),
    ],
};

fn value() -> Value {
    binding_of([
        ("Build", Native::Builtin(BUILD.into())),
        ("Plan", Native::Builtin(PLAN.into())),
    ])
}

/// Reads the actuals of `function`, and returns the request with the patterns of `private`.
fn read_request(args: &Args, function: &'static str) -> Eval<(NinjaRequest, Vec<Vec<u8>>)> {
    let cx = args.cx;
    let named = NamedArgs::new(cx, function, &args.actuals, &ARGUMENT_NAMES)?;
    let texts = |name: &str| match named.value(name)? {
        Some(list) => arguments::c_strings(cx, &list, &format!("{function}'s `{name}`")),
        None => Ok(Vec::new()),
    };
    let stored = |name: &str| {
        let directory = named.required(name)?.force(cx)?;
        store_directory(
            cx,
            &directory.to_binding(&format!("{function}'s `{name}`"))?,
            0,
        )
    };
    let directory = arguments::directory(cx, &named)?;
    let mut env = arguments::environment(cx, &named)?;
    set_working_directory(&mut env, &directory);
    let tools = stored("tools")?;
    let request = NinjaRequest {
        files: stored("files")?,
        directory,
        targets: texts("targets")?,
        also: texts("also")?,
        first: texts("first")?,
        call: ToolCall {
            command: Vec::new(),
            env,
            stdin: cx.store().put_bytes(b"")?,
            tools,
            tools_as: None,
            stamps: false,
            timeout: None,
            use_cache: cx.session().options.caching != Caching::None,
            step: tools,
        },
        trail: arguments::trail(args.caller),
        hints: arguments::hints(&named)?,
        caller: args.caller.clone(),
    };
    Ok((request, texts("private")?))
}

fn plan(args: &Args) -> Eval<Value> {
    let (request, private) = read_request(args, "Plan")?;
    let outputs = ninja::planned_outputs(args.cx, &request)?.without(&private);
    Ok(directory_value(outputs.store(args.cx.store())?))
}

fn build(args: &Args) -> Eval<Value> {
    let (request, private) = read_request(args, "Build")?;
    let directory = request.directory.clone();
    let result = ninja::build(args.cx, request)?;

    let relative = |path: &[u8]| match &directory[..] {
        b"" => Some(path.to_vec()),
        directory => Some(path.strip_prefix(directory)?.strip_prefix(b"/")?.to_vec()),
    };
    let in_directory = result.written.directory_at(&directory);
    let mut products = in_directory.map_or_else(Layer::default, |layer| layer.without(&private));
    // What was asked for by name is wanted, whatever kind of file it is.
    for target in &result.targets {
        if let (Some(node), Some(path)) = (result.written.file_at(target), relative(target)) {
            products.add(&path, node, 0);
        }
    }
    let program = result.program.as_deref().and_then(relative);
    Ok(Value::Binding(Binding::record([
        ("files".into(), stored_lazily(result.written)),
        ("products".into(), stored_lazily(Arc::new(products))),
        (
            "program".into(),
            Thunk::ready(program.map_or(Value::Err, Value::text)),
        ),
    ])))
}

fn stored_lazily(layer: Arc<Layer>) -> Thunk {
    Thunk::new(move |cx: &Cx| Ok(directory_value(layer.store(cx.store())?)))
}

pub(super) fn directory_value(directory: Digest) -> Value {
    Value::stored(Node::Directory(directory), "".into())
}
