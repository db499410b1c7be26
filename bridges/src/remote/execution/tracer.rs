//! This side of the exchange with the tracer: the root directory that a worker is given, and the
//! report that comes back. The tracer's own `main.rs`, in `bridges/tracer/`, describes both.

use std::collections::{BTreeMap, HashMap};

use parking_lot::Mutex;
use tonic::Code;
use vesta_evaluator::ToolCall;
use vesta_evaluator::internal::working_directory;
use vesta_store::text::show;
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Node, Result, Store, codec};

use super::output_tree::OutputTree;
use crate::remote::cas;
use crate::remote::connection::Connection;
use crate::remote::error::{RemoteError, RemoteResult};
use crate::sandbox::environment;

/// The tracer's executable, which `build.rs` has compiled.
const TRACER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/tracer"));

/// The command of every action. The tool's own command is in a file beside it.
pub(super) const TRACER_PATH: &str = ".vesta/tracer";
/// The directory in which the tracer leaves everything, and the only output of every action.
pub(super) const OUTPUT_PATH: &str = ".vesta/out";
/// The name of the report in that directory.
pub(super) const REPORT_FILE: &str = "report";

/// Makes the root directories for the actions of one session.
pub(super) struct RootBuilder {
    tracer: Node,
    /// For each `tools` directory so far, its form with relative links only.
    portable_tools: Mutex<HashMap<Digest, Digest>>,
}

/// What a worker gets as `/`.
pub(super) struct WorkerRoot {
    pub directory: Digest,
    /// The text that the report must start with, so that no other action's can pass for it.
    pub run_id: String,
}

impl RootBuilder {
    pub(super) fn new(store: &Store) -> Result<RootBuilder> {
        Ok(RootBuilder {
            tracer: Node::File(FileKind::Executable, store.put_bytes(TRACER)?),
            portable_tools: Mutex::default(),
        })
    }

    /// Stores the call's `tools`, with `guess` as `/build` and the tracer's files as `/.vesta`.
    pub(super) fn build(
        &self,
        store: &Store,
        call: &ToolCall,
        guess: Digest,
    ) -> Result<WorkerRoot> {
        let env = environment(call);
        let directory = [b"/build/", working_directory(&call.env)].concat();
        let identity = codec::encode(&(
            &call.command,
            &env,
            &directory,
            call.stdin,
            call.tools,
            guess,
        ));
        let run_id = Fingerprint::new("action").bytes(identity).finish();
        let run_id = run_id.to_string();

        let env_words = env.iter().flat_map(|(name, value)| [name, value]);
        let tracer_files = BTreeMap::from([
            ("command".into(), put_words(store, &call.command)?.into()),
            ("directory".into(), store.put_bytes(&directory)?.into()),
            ("env".into(), put_words(store, env_words)?.into()),
            ("id".into(), store.put_bytes(run_id.as_bytes())?.into()),
            ("stdin".into(), call.stdin.into()),
            ("tracer".into(), self.tracer),
        ]);
        let tracer_directory = store.put_tree(&tracer_files)?;
        let empty = store.put_tree(&BTreeMap::new())?;

        let tools = store.tree(self.portable_form(store, call.tools)?)?;
        let mut entries: BTreeMap<_, _> = tools.entries().iter().cloned().collect();
        for (name, directory) in [
            (".vesta", tracer_directory),
            ("build", guess),
            ("dev", empty),
            ("proc", empty),
            ("tmp", empty),
        ] {
            entries.insert(name.into(), Node::Directory(directory));
        }
        Ok(WorkerRoot {
            directory: store.put_tree(&entries)?,
            run_id,
        })
    }

    /// `tools` without absolute links, which some servers refuse.
    fn portable_form(&self, store: &Store, tools: Digest) -> Result<Digest> {
        // The lock is held meanwhile, so that the first tools of a build do not all do this work.
        let mut known = self.portable_tools.lock();
        if let Some(portable) = known.get(&tools) {
            return Ok(*portable);
        }
        let portable = with_relative_links(store, tools, 0)?;
        known.insert(tools, portable);
        Ok(portable)
    }
}

/// Stores `words` as a file in which each ends in a zero byte.
fn put_words<'a>(store: &Store, words: impl IntoIterator<Item = &'a Vec<u8>>) -> Result<Blob> {
    let mut bytes = Vec::new();
    for word in words {
        bytes.extend_from_slice(word);
        bytes.push(0);
    }
    store.put_bytes(&bytes)
}

/// Makes the absolute links in `directory` relative. It lies `depth` levels below the root.
fn with_relative_links(store: &Store, directory: Digest, depth: usize) -> Result<Digest> {
    let mut entries = BTreeMap::new();
    for (name, node) in store.tree(directory)?.entries() {
        let node = match *node {
            Node::Directory(below) => {
                Node::Directory(with_relative_links(store, below, depth + 1)?)
            }
            Node::File(FileKind::Link, target)
                if let [b'/', from_root @ ..] = &store.read(target)?[..] =>
            {
                let relative = [b"./", &b"../".repeat(depth)[..], from_root].concat();
                Node::File(FileKind::Link, store.put_bytes(&relative)?)
            }
            file => file,
        };
        entries.insert(name.clone(), node);
    }
    store.put_tree(&entries)
}

/// What the tracer says about a run.
pub(super) struct TracerReport {
    /// The tool's encoded questions about `/build`, in the order in which it first asked them.
    pub questions: Vec<Vec<u8>>,
    pub succeeded: bool,
    /// Whether the tool did nothing that might go otherwise in the sandbox.
    pub is_reliable: bool,
}

impl TracerReport {
    /// Fetches the report among `outputs`. It fails if the worker cannot run tools at all.
    pub(super) fn download(
        storage: &Connection,
        outputs: &OutputTree,
        run_id: &str,
    ) -> RemoteResult<TracerReport> {
        let Some(address) = outputs.address_of_file(REPORT_FILE) else {
            return Err(RemoteError::server(
                Code::Aborted,
                "the tracer left no report",
            ));
        };
        let bytes = cas::download_bytes(storage, address)?;
        let mut records = bytes.split(|&byte| byte == 0);
        if records.next() != Some(run_id.as_bytes()) {
            return Err(storage.reject_reply());
        }

        let mut report = TracerReport {
            questions: Vec::new(),
            succeeded: false,
            is_reliable: true,
        };
        for record in records {
            match record {
                [b'#', why @ ..] => {
                    return Err(RemoteError::server(Code::Unimplemented, show(why)));
                }
                [b'!', why @ ..] => {
                    tracing::info!(why = show(why), "a tool must run here");
                    report.is_reliable = false;
                }
                [b'=', status @ ..] => report.succeeded = status == b"0",
                [] => {}
                question => report.questions.push(question.to_vec()),
            }
        }
        Ok(report)
    }
}
