//! Has a server's workers run the tracer in a given root directory.

mod directories;
mod input_guess;

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};

use api::capabilities_client::CapabilitiesClient;
use api::execution_client::ExecutionClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::longrunning::{Operation, operation};
use bazel_remote_apis::google::protobuf;
use parking_lot::{Condvar, Mutex, RwLock};
use prost::Message;
use tonic::{Code, Streaming};
use vesta_store::{Address, Digest, FileKind, Node, Store};

use self::directories::{Gathering, Output, with_relative_links};
use crate::remote::cas::{digest, piece_of};
use crate::remote::connection::{Connection, Fault, Reply, rpc};

const TRACER: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/tracer"));
/// An action gets so many of the connection's time-outs to be done, its time in the queue included.
const TIMEOUTS_PER_ACTION: u32 = 30;
/// With more pieces than this, other actions probably want the same, and wait rather than send them too.
const FEW_PIECES: usize = 200;
const MAX_RECONNECTIONS: usize = 5;

pub(crate) struct Farm {
    pub(crate) store: Arc<Store>,
    pub(crate) storage: Arc<Connection>,
    scheduler: Arc<Connection>,
    platform: api::Platform,
    pub(crate) is_read_only: bool,
    pub(crate) tracer: Node,
    free_jobs: Mutex<usize>,
    job_ended: Condvar,
    is_given_up: AtomicBool,
    supplied: RwLock<HashMap<Digest, Address>>,
    supplying_much: Mutex<()>,
    portable_tools: Mutex<HashMap<Digest, Digest>>,
    pub(crate) actions: AtomicU64,
    pub(crate) tools_run: AtomicU64,
    pub(crate) workers: Mutex<BTreeSet<String>>,
}

/// How the server's own cache may be used for an action.
#[derive(Clone, Copy)]
pub(crate) struct Caching {
    pub reads: bool,
    pub writes: bool,
}

impl Farm {
    pub(crate) fn new(
        store: Arc<Store>,
        [storage, scheduler]: [Arc<Connection>; 2],
        platform: &[(String, String)],
        jobs: usize,
        is_read_only: bool,
    ) -> vesta_store::Result<Farm> {
        let properties = BTreeSet::from_iter(platform.iter().cloned())
            .into_iter()
            .map(|(name, value)| api::platform::Property { name, value });
        let (platform, tracer) = (
            api::Platform {
                properties: properties.collect(),
            },
            Node::File(FileKind::Executable, store.put_bytes(TRACER)?),
        );
        let (
            job_ended,
            is_given_up,
            supplied,
            supplying_much,
            portable_tools,
            actions,
            tools_run,
            workers,
        ) = Default::default();
        let free_jobs = Mutex::new(jobs);
        Ok(Farm {
            store,
            storage,
            scheduler,
            platform,
            tracer,
            is_read_only,
            free_jobs,
            job_ended,
            is_given_up,
            supplied,
            supplying_much,
            portable_tools,
            actions,
            tools_run,
            workers,
        })
    }

    pub(crate) fn is_usable(&self) -> bool {
        !self.is_given_up.load(Relaxed) && self.storage.is_usable() && self.scheduler.is_usable()
    }

    /// The cache may still be of use.
    pub(crate) fn give_up(&self, why: &str) {
        if !self.is_given_up.swap(true, Relaxed) && self.storage.is_usable() {
            self.scheduler
                .warn(&format!("cannot run tools: {why}; running them here"));
        }
    }

    pub(crate) fn portable(&self, tools: Digest) -> vesta_store::Result<Digest> {
        let mut known = self.portable_tools.lock();
        let portable = known
            .get(&tools)
            .copied()
            .map_or_else(|| with_relative_links(&self.store, tools, 0), Ok)?;
        Ok(*known.entry(tools).or_insert(portable))
    }

    fn supply(
        &self,
        root: Digest,
        action: impl Fn(Address) -> api::Action,
        command: &[u8],
    ) -> Reply<Address> {
        let gather = || {
            let mut gathering = Gathering {
                store: &self.store,
                supplied: &self.supplied.read(),
                found: HashMap::new(),
                pieces: Vec::new(),
            };
            gathering
                .add(Node::Directory(root))
                .map(|root| (root, gathering.found, gathering.pieces))
        };
        let mut alone = Some(self.supplying_much.lock());
        let (root, found, mut pieces) = gather()?;
        alone.take_if(|_| pieces.len() <= FEW_PIECES);
        let action = piece_of(action(root).encode_to_vec());
        let address = action.0;
        pieces.extend([action, piece_of(command.into())]);
        self.storage.supply(&self.store, pieces)?;
        self.supplied.write().extend(found);
        Ok(address)
    }

    /// Returns what the tracer left.
    pub(crate) fn execute(
        &self,
        root: Digest,
        caching: Caching,
        timeout: Option<Duration>,
    ) -> Reply<Output> {
        self.job_ended
            .wait_while(&mut self.free_jobs.lock(), |free| {
                free.checked_sub(1).map(|fewer| *free = fewer).is_none()
            });
        let result = self
            .attempt(root, caching, timeout)
            .or_else(|fault| match fault {
                // An input may have been evicted since it was sent. Servers report that in different ways.
                Fault::Remote(Code::FailedPrecondition | Code::Internal | Code::NotFound, _) => {
                    self.supplied.write().clear();
                    self.attempt(
                        root,
                        Caching {
                            reads: false,
                            ..caching
                        },
                        timeout,
                    )
                }
                other => Err(other),
            });
        *self.free_jobs.lock() += 1;
        self.job_ended.notify_one();
        result
    }

    fn attempt(&self, root: Digest, caching: Caching, timeout: Option<Duration>) -> Reply<Output> {
        if !self.is_usable() {
            return Err(Fault::Remote(Code::Unavailable, "it is not in use".into()));
        }
        let (scheduler, platform) = (&*self.scheduler, Some(self.platform.clone()));
        let limit = scheduler.access.timeout * TIMEOUTS_PER_ACTION;
        #[expect(
            deprecated,
            reason = "servers before version 2.2 look for the platform here"
        )]
        let command = api::Command {
            arguments: vec![".vesta/tracer".into()],
            output_paths: vec![".vesta/out".into()],
            platform: platform.clone(),
            ..Default::default()
        };
        let command = command.encode_to_vec();
        let action = |root| api::Action {
            command_digest: Some(digest(crate::remote::cas::address_of(&command))),
            input_root_digest: Some(digest(root)),
            timeout: Some(protobuf::Duration {
                seconds: timeout
                    .map_or(limit, |timeout| timeout.min(limit))
                    .as_secs()
                    .max(1) as i64,
                nanos: 0,
            }),
            do_not_cache: !caching.writes,
            platform: platform.clone(),
            salt: Vec::new(),
        };
        let (action_digest, instance_name) = (
            Some(digest(self.supply(root, action, &command)?)),
            scheduler.access.instance.clone(),
        );
        let request = api::ExecuteRequest {
            instance_name,
            action_digest,
            skip_cache_lookup: !caching.reads,
            ..Default::default()
        };
        self.actions.fetch_add(1, Relaxed);
        let response = self.conclude(request, Instant::now() + limit)?;
        // With a bad status, the result may still have an exit code of 0.
        if let Some(status) = response.status.filter(|status| status.code != 0) {
            if Code::from(status.code) == Code::DeadlineExceeded {
                return Err(vesta_store::Error::new("it ran out of time there").into());
            }
            return Err(Fault::Remote(
                status.code.into(),
                scheduler.quote(&status.message),
            ));
        }
        let result = response.result.unwrap_or_default();
        self.workers.lock().extend(
            result
                .execution_metadata
                .map(|metadata| scheduler.quote(&metadata.worker))
                .filter(|worker| !worker.is_empty()),
        );
        let silent = || {
            Fault::Remote(
                Code::Aborted,
                format!(
                    "the tracer ended with status {} and no report",
                    result.exit_code
                ),
            )
        };
        Output::download(
            &self.storage,
            result.output_directories.first().ok_or_else(silent)?,
        )
    }

    fn conclude(
        &self,
        request: api::ExecuteRequest,
        deadline: Instant,
    ) -> Reply<api::ExecuteResponse> {
        let (scheduler, mut name) = (&*self.scheduler, String::new());
        let start = scheduler.call(request, 0, |channel, request| async move {
            // A server may send nothing at all until a worker is done, so that this too must be waited for below.
            let (sender, receiver) = tokio::sync::oneshot::channel();
            tokio::spawn(async move {
                let (mut sender, mut client) = (sender, ExecutionClient::new(channel));
                tokio::select! {
                    () = sender.closed() => {}
                    reply = client.execute(request) => drop(sender.send(reply)),
                }
            });
            Ok(tonic::Response::new(receiver))
        })?;
        let started = self
            .patiently(deadline, start)?
            .map_err(|_| scheduler.wrong_bytes())?;
        let mut updates: Streaming<Operation> = started
            .map_err(|status| scheduler.judge(&status))?
            .into_inner();
        for _ in 0..MAX_RECONNECTIONS {
            while let Some(update) = self
                .patiently(deadline, updates.message())?
                .map_err(|status| scheduler.judge(&status))?
            {
                match update.result.filter(|_| update.done) {
                    Some(operation::Result::Response(any)) => {
                        return api::ExecuteResponse::decode(&any.value[..])
                            .map_err(|_| scheduler.wrong_bytes());
                    }
                    Some(operation::Result::Error(status)) => {
                        return Err(Fault::Remote(
                            status.code.into(),
                            scheduler.quote(&status.message),
                        ));
                    }
                    None => name = update.name,
                }
            }
            updates = rpc!(
                scheduler,
                ExecutionClient::wait_execution,
                api::WaitExecutionRequest { name: name.clone() },
                0
            )?;
        }
        Err(Fault::Remote(
            Code::Aborted,
            "it keeps ending its replies early".into(),
        ))
    }

    /// Waits for as long as the server answers other questions.
    fn patiently<T>(&self, deadline: Instant, future: impl Future<Output = T>) -> Reply<T> {
        let (scheduler, mut future) = (&*self.scheduler, std::pin::pin!(future));
        while Instant::now() < deadline && self.is_usable() {
            if let Some(done) = scheduler.wait(scheduler.access.timeout / 2, &mut future)? {
                return Ok(done);
            }
            let _ = rpc!(
                scheduler,
                CapabilitiesClient::get_capabilities,
                api::GetCapabilitiesRequest {
                    instance_name: scheduler.access.instance.clone()
                },
                0
            );
        }
        Err(Fault::Remote(
            Code::DeadlineExceeded,
            "no worker finished one in time".into(),
        ))
    }
}
