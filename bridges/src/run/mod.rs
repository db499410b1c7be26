//! `Run`, from the evaluator's side: recall the result, or wait for an equal run, or start the tool.

mod causes;
mod debug_paths;
mod in_flight;
pub(crate) mod observations;
pub(crate) mod outputs;
pub(crate) mod shell;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};
use vesta_evaluator::{
    Input, Interrupted, Job, SharedCalls, ToolCall, ToolError, ToolResult, Tools,
};
use vesta_store::{
    Blob, CacheEntry, Digest, Fingerprint, Node, Observation, Store, Table, Uid, codec,
};
use vesta_vfs::Request;

use crate::remote::{Access, Calls, Lenders, Remote, RemoteSession};
use crate::run::causes::{Key, Run};
use crate::run::debug_paths::stamp;
use crate::run::in_flight::{Flights, Leader};
use crate::run::observations::{DIRECTORY, Question};
use crate::run::outputs::Outputs;
use crate::sandbox::{InputProvider, SANDBOX_VERSION, Sandbox, Scratch};

/// Runs the tools of all builds in one repository.
pub struct ToolRunner {
    pub(crate) store: Arc<Store>,
    pub(crate) sandbox: Sandbox,
    flights: Flights,
    lenders: Arc<Lenders>,
    builds: AtomicU64,
}

struct Build {
    toolbox: Arc<ToolRunner>,
    number: u64,
    package: String,
    sharing: Option<Arc<RemoteSession>>,
}

/// What a tool did, here or on a worker.
pub(crate) struct Ran {
    pub status: i64,
    pub timed_out: bool,
    pub stdout: Blob,
    pub stderr: Blob,
    pub files: Digest,
    pub observations: Vec<Observation>,
}

/// What the tool cache holds. The status was 0.
#[derive(Serialize, Deserialize)]
struct Entry {
    stdout: Blob,
    stderr: Blob,
    files: Digest,
}

impl ToolRunner {
    pub fn new(store: Arc<Store>, scratch: Scratch) -> Arc<ToolRunner> {
        let sandbox = Sandbox::new(store.clone(), scratch);
        let lenders = Arc::<Lenders>::default();
        store.set_lender(lenders.clone());
        Arc::new(ToolRunner {
            store,
            sandbox,
            lenders,
            flights: Flights::default(),
            builds: 0.into(),
        })
    }

    /// Sets a sandbox up, and runs nothing in it.
    pub fn check_sandbox(&self) -> vesta_store::Result<()> {
        self.sandbox.check()
    }

    /// Prepares one command's use of `remote`. It fails only if that is wrongly described.
    pub fn start_remote_session(&self, remote: Remote) -> vesta_store::Result<Arc<RemoteSession>> {
        let sharing = Arc::new(RemoteSession::new(&self.store, remote)?);
        self.lenders
            .add_build(&self.store, &sharing)
            .map(|()| sharing)
    }

    /// Names a cache from which the mount may fetch what was promised.
    pub fn fetch_from(&self, cache: Access) {
        self.lenders.add(cache);
    }

    /// The tools for one build. `package` serves only to explain why a tool ran.
    pub fn for_build(
        self: &Arc<Self>,
        package: String,
        sharing: Option<Arc<RemoteSession>>,
    ) -> Arc<dyn Tools> {
        Arc::new(Build {
            toolbox: self.clone(),
            number: self.builds.fetch_add(1, Ordering::Relaxed),
            package,
            sharing,
        })
    }
}

impl Tools for Build {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        let (store, key) = (&self.toolbox.store, Key::of(call));
        let digest = key.digest();
        // New runs are filed under the real tools only, so a wrong claim harms nobody who does not make it.
        let claimed = call.tools_as.map(|tools| {
            (
                tools,
                Key::of(&ToolCall {
                    tools,
                    ..call.clone()
                })
                .digest(),
            )
        });
        for (tools, digest) in claimed.into_iter().chain([(call.tools, digest)]) {
            if let Some(result) = self
                .recall(call, digest, job)?
                .map_or_else(|| self.borrow(call, digest, job), |result| Ok(Some(result)))?
            {
                return Ok(ToolResult { tools, ..result });
            }
        }
        if let Some(sharing) = &self.sharing {
            if let Some(farm) = sharing.farm.as_ref().filter(|farm| farm.is_usable())
                && let Some(ran) = farm.run(
                    call,
                    job,
                    &Run::last_paths(store, call.step)?,
                    sharing.is_read_only,
                )?
            {
                return self.conclude(call, key, ran, sharing.cache.local_key(digest));
            }
            job.check_wanted()?;
            // A linker would otherwise fetch its objects one by one.
            let mut named = Vec::new();
            for path in observations::named_paths(call) {
                observations::probe(job, path, |_, found| {
                    named.extend(found.and_then(Input::contents))
                });
            }
            job.wait(|_| store.fetch(named))?;
        }
        let mut may_follow = call.use_cache;
        let leader = loop {
            job.acquire_slot()?;
            // The wait may have been long.
            if let Some(result) = self.recall(call, digest, job)? {
                return Ok(result);
            }
            // Following only once keeps unequal runs of one command from running in single file.
            match self
                .toolbox
                .flights
                .lead(digest, self.number, std::mem::take(&mut may_follow))
            {
                Ok(leader) => break leader,
                Err(flight) => {
                    job.release_slot();
                    flight.follow(job, self.number)?;
                }
            }
        };
        let ran = self.execute(call, job, &leader)?;
        self.conclude(call, key, ran, digest)
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("sandbox").number(SANDBOX_VERSION).finish()
    }

    fn shared_calls(&self) -> Option<Arc<dyn SharedCalls>> {
        Some(Arc::new(Calls(self.sharing.as_ref()?.cache.clone())))
    }
}

fn recalled(call: &ToolCall, entry: &[u8]) -> vesta_store::Result<ToolResult> {
    let Entry {
        stdout,
        stderr,
        files,
    } = codec::decode(entry)?;
    Ok(ToolResult {
        status: 0,
        stdout,
        stderr,
        files,
        tools: call.tools,
        timed_out: false,
        causes: Vec::new(),
    })
}

impl Build {
    /// From this repository's cache. A run that the shared one may lack is published.
    fn recall(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ToolResult>, ToolError> {
        let (store, mut ask) = (&self.toolbox.store, |question: &[u8]| {
            Question::decode(question).ask(job).ok()
        });
        let entry = match self.sharing.as_ref().map(|sharing| &sharing.cache) {
            _ if !call.use_cache => None,
            None => store.look_up(Table::ToolCache, key, ask)?,
            Some(cache)
                if let Some(entry) =
                    store.look_up(Table::ToolCache, cache.local_key(key), &mut ask)? =>
            {
                Some(entry)
            }
            Some(cache) => store.find_entry(Table::ToolCache, key, ask)?.map(|entry| {
                cache.publish(key, entry.clone(), Some(Table::ToolCache));
                entry.result
            }),
        };
        Ok(entry.map(|entry| recalled(call, &entry)).transpose()?)
    }

    /// From the shared cache.
    fn borrow(
        &self,
        call: &ToolCall,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ToolResult>, ToolError> {
        let Some(sharing) = self
            .sharing
            .as_ref()
            .filter(|sharing| call.use_cache && sharing.cache.is_reachable())
        else {
            return Ok(None);
        };
        let found = job.wait(|job| {
            sharing.cache.find(Table::ToolCache, key, |question| {
                Question::decode(question).ask(job).ok()
            })
        })?;
        let Some(entry) = found else { return Ok(None) };
        self.name_outputs(key, &entry)?;
        Ok(Some(recalled(call, &entry.result)?))
    }

    fn execute(&self, call: &ToolCall, job: &mut Job, leader: &Leader) -> Result<Ran, ToolError> {
        job.start();
        tracing::debug!(command = %String::from_utf8_lossy(&call.command.join(&b' ')), "tool starts");
        let finished = self
            .toolbox
            .sandbox
            .run(call, &mut Answering { job, leader }, None)?;
        if finished.status == 0 {
            job.release_slot();
        }
        let observations = leader.observations();
        let given = observations
            .iter()
            .filter(|o| o.answer == DIRECTORY)
            .map(|o| &o.question[1..])
            .collect();
        let files = Outputs {
            store: &self.toolbox.store,
            given,
        }
        .collect(&finished.written)?;
        Ok(Ran {
            status: finished.status,
            timed_out: finished.timed_out,
            stdout: finished.stdout,
            stderr: finished.stderr,
            files,
            observations,
        })
    }

    /// Files a run that succeeded under `local_key`, and publishes it.
    fn conclude(
        &self,
        call: &ToolCall,
        key: Key,
        ran: Ran,
        local_key: Digest,
    ) -> Result<ToolResult, ToolError> {
        let Ran {
            status,
            timed_out,
            stdout,
            stderr,
            mut files,
            observations,
        } = ran;
        let (store, digest, succeeded) = (&self.toolbox.store, key.digest(), status == 0);
        if succeeded && call.stamps {
            files = stamp(store, files, &observations)?;
        }
        let holds = vec![stdout.into(), stderr.into(), Node::Directory(files)];
        let entry = CacheEntry {
            observations,
            result: codec::encode(&Entry {
                stdout,
                stderr,
                files,
            }),
            holds,
        };
        succeeded
            .then(|| self.name_outputs(digest, &entry))
            .transpose()?;
        let mut causes = vec!["the caches were off".into()];
        if call.use_cache {
            if succeeded {
                store.remember(Table::ToolCache, local_key, &entry)?;
                self.sharing.iter().for_each(|sharing| {
                    sharing.cache.publish(
                        digest,
                        entry.clone(),
                        (local_key == digest).then_some(Table::ToolCache),
                    )
                });
            }
            let run = Run {
                key,
                observations: entry.observations,
                succeeded,
                package: self.package.clone(),
            };
            causes = run.explain_and_record(store, call.step)?;
        }
        Ok(ToolResult {
            status,
            stdout,
            stderr,
            files,
            tools: call.tools,
            timed_out,
            causes,
        })
    }

    fn name_outputs(&self, key: Digest, entry: &CacheEntry) -> vesta_store::Result<()> {
        let (store, run) = (&self.toolbox.store, identify(key, &entry.observations));
        let Entry { stdout, files, .. } = codec::decode(&entry.result)?;
        let streams = (stdout.size > 0).then(|| (b"/dev/stdout".into(), stdout.into()));
        let mut outputs = store
            .walk(files)?
            .into_iter()
            .chain([(Vec::new(), Node::Directory(files))])
            .chain(streams);
        outputs.try_for_each(|(path, node)| {
            store.name_tool_output(Uid::of_tool_output(run, &path), node)
        })
    }
}

/// Covers all that a run depended on, in whatever order it looked.
fn identify(key: Digest, observations: &[Observation]) -> Digest {
    let mut sorted: Vec<_> = observations
        .iter()
        .map(|o| (&o.question, &o.answer))
        .collect();
    sorted.sort();
    let mut hash = Fingerprint::new("tool run");
    hash.digest(key);
    sorted
        .into_iter()
        .for_each(|(question, answer)| _ = hash.bytes(question).bytes(answer));
    hash.finish()
}

struct Answering<'a, 'job> {
    job: &'a mut Job<'job>,
    leader: &'a Leader<'a>,
}

impl InputProvider for Answering<'_, '_> {
    fn answer(&mut self, request: Request) -> Result<(), Interrupted> {
        let Answering { job, leader } = self;
        match request {
            Request::LookUp(path, reply) => {
                reply(leader.observe(Question::LookUp(&path), || {
                    observations::look_up(job, &path)
                })?)
            }
            Request::List(path, reply) => {
                reply(leader.observe(Question::List(&path), || observations::list(job, &path))?)
            }
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.job.check_cancelled()
    }
}
