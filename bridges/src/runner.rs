//! `Run`, from the evaluator's side: recall the result, or wait for an equal run, or start the tool.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError, ToolResult, Tools};
use vesta_store::{Blob, Digest, Fingerprint, Node, Observation, Store, Table, Uid, codec};
use vesta_vfs::Request;

use crate::causes::{Key, Run};
use crate::flights::{Flights, Leader};
use crate::observe::{self, DIRECTORY, Question};
use crate::outputs::Outputs;
use crate::sandbox::{Attendant, SANDBOX_VERSION, Sandbox, Scratch};
use crate::stamps::stamp;

/// Runs the tools of all builds in one repository.
pub struct Toolbox {
    pub(crate) store: Arc<Store>,
    pub(crate) sandbox: Sandbox,
    flights: Flights,
    builds: AtomicU64,
}

struct Build {
    toolbox: Arc<Toolbox>,
    number: u64,
    package: String,
}

/// What the tool cache holds. The status was 0.
#[derive(Serialize, Deserialize)]
struct Entry {
    stdout: Blob,
    stderr: Blob,
    files: Digest,
}

impl Toolbox {
    pub fn new(store: Arc<Store>, scratch: Scratch) -> Arc<Toolbox> {
        let sandbox = Sandbox::new(store.clone(), scratch);
        Arc::new(Toolbox { store, sandbox, flights: Flights::default(), builds: 0.into() })
    }

    /// Sets a sandbox up, and runs nothing in it.
    pub fn check_sandbox(&self) -> vesta_store::Result<()> {
        self.sandbox.check()
    }

    /// The tools for one build. `package` serves only to explain why a tool ran.
    pub fn for_build(self: &Arc<Self>, package: String) -> Arc<dyn Tools> {
        Arc::new(Build { toolbox: self.clone(), number: self.builds.fetch_add(1, Ordering::Relaxed), package })
    }
}

impl Tools for Build {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        let key = Key::of(call);
        let digest = key.digest();
        // New runs are filed under the real tools only, so a wrong claim harms nobody who does not make it.
        if let Some(tools) = call.tools_as
            && let Some(result) = self.recall(call, Key::of(&ToolCall { tools, ..call.clone() }).digest(), job)?
        {
            return Ok(ToolResult { tools, ..result });
        }
        let mut has_slot = false;
        let mut has_followed = !call.use_cache;
        let leader = loop {
            if let Some(result) = self.recall(call, digest, job)? {
                return Ok(result);
            }
            if !std::mem::replace(&mut has_slot, true) {
                // The wait may be long, so the cache gets another look.
                job.acquire_slot()?;
                continue;
            }
            // Following only once keeps unequal runs of one command from running in single file.
            match self.toolbox.flights.lead(digest, self.number, !has_followed) {
                Ok(leader) => break leader,
                Err(flight) => {
                    job.release_slot();
                    (has_slot, has_followed) = (false, true);
                    flight.follow(job, self.number)?;
                }
            }
        };
        self.execute(call, key, job, &leader)
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("sandbox").number(SANDBOX_VERSION).finish()
    }
}

impl Build {
    fn recall(&self, call: &ToolCall, key: Digest, job: &mut Job) -> Result<Option<ToolResult>, ToolError> {
        if !call.use_cache {
            return Ok(None);
        }
        let ask = |question: &[u8]| Question::decode(question).ask(job).ok();
        let Some(entry) = self.toolbox.store.look_up(Table::ToolCache, key, ask)? else { return Ok(None) };
        let Entry { stdout, stderr, files } = codec::decode(&entry)?;
        Ok(Some(ToolResult {
            status: 0,
            stdout,
            stderr,
            files,
            tools: call.tools,
            timed_out: false,
            causes: Vec::new(),
        }))
    }

    fn execute(&self, call: &ToolCall, key: Key, job: &mut Job, leader: &Leader) -> Result<ToolResult, ToolError> {
        let store = &self.toolbox.store;
        job.start();
        tracing::debug!(command = %String::from_utf8_lossy(&call.command.join(&b' ')), "tool starts");
        let finished = self.toolbox.sandbox.run(call, &mut Answering { job, leader }, None)?;
        let (digest, observations, succeeded) = (key.digest(), leader.observations(), finished.status == 0);
        if succeeded {
            job.release_slot();
        }

        let given = observations.iter().filter(|o| o.answer == DIRECTORY).map(|o| &o.question[1..]).collect();
        let mut files = Outputs { store, given }.collect(&finished.written)?;
        if succeeded {
            files = if call.stamps { stamp(store, files, &observations)? } else { files };
            let (run, top) = (identify(digest, &observations), (Vec::new(), Node::Directory(files)));
            for (path, node) in store.walk(files)?.into_iter().chain([top]) {
                store.name_tool_output(Uid::of_tool_output(run, &path), node)?;
            }
            if finished.stdout.size > 0 {
                store.name_tool_output(Uid::of_tool_output(run, b"/dev/stdout"), finished.stdout.into())?;
            }
        }
        let entry = Entry { stdout: finished.stdout, stderr: finished.stderr, files };
        let mut causes = vec!["the caches were off".into()];
        if call.use_cache {
            if succeeded {
                let holds = vec![entry.stdout.into(), entry.stderr.into(), Node::Directory(entry.files)];
                store.remember(Table::ToolCache, digest, &observations, &codec::encode(&entry), holds)?;
            }
            let run = Run { key, observations, succeeded, package: self.package.clone() };
            causes = run.explain_and_record(store, call.step)?;
        }
        Ok(ToolResult {
            status: finished.status,
            stdout: entry.stdout,
            stderr: entry.stderr,
            files: entry.files,
            tools: call.tools,
            timed_out: finished.timed_out,
            causes,
        })
    }
}

/// Covers all that a run depended on, in whatever order it looked.
fn identify(key: Digest, observations: &[Observation]) -> Digest {
    let mut sorted: Vec<_> = observations.iter().map(|o| (&o.question, &o.answer)).collect();
    sorted.sort();
    let mut hash = Fingerprint::new("tool run");
    hash.digest(key);
    sorted.into_iter().for_each(|(question, answer)| _ = hash.bytes(question).bytes(answer));
    hash.finish()
}

struct Answering<'a, 'job> {
    job: &'a mut Job<'job>,
    leader: &'a Leader<'a>,
}

impl Attendant for Answering<'_, '_> {
    fn answer(&mut self, request: Request) -> Result<(), Interrupted> {
        let Answering { job, leader } = self;
        match request {
            Request::LookUp(path, reply) => {
                reply(leader.observe(Question::LookUp(&path), || observe::look_up(job, &path))?)
            }
            Request::List(path, reply) => reply(leader.observe(Question::List(&path), || observe::list(job, &path))?),
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.job.check_cancelled()
    }
}
