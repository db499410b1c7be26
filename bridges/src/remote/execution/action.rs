//! Has a worker run the tracer in a given root directory, and waits for that action to end.

use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use api::capabilities_client::CapabilitiesClient;
use api::execution_client::ExecutionClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::longrunning::operation;
use bazel_remote_apis::google::{protobuf, rpc::Status};
use parking_lot::{Condvar, Mutex};
use prost::Message;
use tonic::Code;
use vesta_store::{Address, Digest, Error};

use super::RemoteExecutor;
use super::output_tree::OutputTree;
use super::tracer::{OUTPUT_PATH, TRACER_PATH};
use crate::remote::cas::to_api_digest;
use crate::remote::connection::retried_rpc;
use crate::remote::error::{RemoteError, RemoteResult};

/// An action may take so many times the connection's time-out, its wait in the queue included. With
/// the default time-out that is ten minutes, and one option scales both.
const TIMEOUTS_PER_ACTION: u32 = 30;

/// How often one action is sent, if it is lost on the way: by a worker, or by a proxy that cuts the
/// stream before the server has named the operation. The round figure stops one that always is.
const MAX_STARTS: usize = 4;

/// A stream that ends sooner than this without an update has failed. One that ends later was cut
/// for being quiet. It is also the pause before a stream that the server ended early is opened
/// again.
const SHORTEST_STREAM: Duration = Duration::from_millis(250);

/// What is known of one action that has been sent.
struct Following {
    request: api::ExecuteRequest,
    /// The server's name for it, once an update has given that.
    operation: Option<String>,
    starts: usize,
    deadline: Instant,
}

/// How the server may use its own action cache for an action.
#[derive(Clone, Copy)]
pub(super) struct ActionCaching {
    pub reads: bool,
    pub writes: bool,
}

/// A counting semaphore, which limits how many actions of a session are under way.
pub(super) struct WorkerSlots {
    free: Mutex<usize>,
    released: Condvar,
}

impl WorkerSlots {
    pub(super) fn new(count: usize) -> WorkerSlots {
        WorkerSlots {
            free: Mutex::new(count),
            released: Condvar::new(),
        }
    }

    fn acquire(&self) {
        let mut free = self.free.lock();
        while *free == 0 {
            self.released.wait(&mut free);
        }
        *free -= 1;
    }

    fn release(&self) {
        *self.free.lock() += 1;
        self.released.notify_one();
    }
}

impl RemoteExecutor {
    /// Runs the tracer in `root`, and returns what it left. `timeout` is the tool's own limit.
    pub(super) fn execute(
        &self,
        root: Digest,
        caching: ActionCaching,
        timeout: Option<Duration>,
    ) -> RemoteResult<OutputTree> {
        self.slots.acquire();
        let mut result = self.execute_once(root, caching, timeout);
        if result.as_ref().is_err_and(may_be_eviction) {
            self.uploader.forget_uploads();
            let afresh = ActionCaching {
                reads: false,
                ..caching
            };
            result = self.execute_once(root, afresh, timeout);
        }
        for _ in 1..MAX_STARTS {
            if !result.as_ref().is_err_and(may_be_lost_worker) {
                break;
            }
            let paused = self.scheduler.pause(SHORTEST_STREAM);
            result = paused.and_then(|()| self.execute_once(root, caching, timeout));
        }
        self.slots.release();
        result
    }

    fn execute_once(
        &self,
        root: Digest,
        caching: ActionCaching,
        timeout: Option<Duration>,
    ) -> RemoteResult<OutputTree> {
        if !self.is_usable() {
            return Err(RemoteError::not_in_use());
        }
        let limit = self.scheduler.access.timeout * TIMEOUTS_PER_ACTION;
        let tool_limit = timeout.map_or(limit, |timeout| timeout.min(limit));
        let action = self.upload_action(root, caching, tool_limit)?;
        let request = api::ExecuteRequest {
            instance_name: self.scheduler.instance_name(),
            action_digest: Some(to_api_digest(action)),
            skip_cache_lookup: !caching.reads,
            ..Default::default()
        };
        self.actions.fetch_add(1, Relaxed);

        let mut following = Following {
            request,
            operation: None,
            starts: 0,
            deadline: Instant::now() + limit,
        };
        loop {
            if let Some(response) = self.scheduler.retrying(|| self.follow(&mut following))? {
                return self.outputs_of(response);
            }
        }
    }

    fn upload_action(
        &self,
        root: Digest,
        caching: ActionCaching,
        tool_limit: Duration,
    ) -> RemoteResult<Address> {
        #[expect(
            deprecated,
            reason = "servers before version 2.2 look for the platform here"
        )]
        let command = api::Command {
            arguments: vec![TRACER_PATH.into()],
            output_paths: vec![OUTPUT_PATH.into()],
            platform: Some(self.platform.clone()),
            ..Default::default()
        };
        let action = api::Action {
            timeout: Some(protobuf::Duration {
                seconds: tool_limit.as_secs().max(1) as i64,
                nanos: 0,
            }),
            do_not_cache: !caching.writes,
            platform: Some(self.platform.clone()),
            ..Default::default()
        };
        self.uploader.upload_action(action, &command, root)
    }

    /// Reads one stream of updates. Returns `None` if it was cut before the action was done, as
    /// proxies do to a stream that is quiet for a minute.
    fn follow(&self, following: &mut Following) -> RemoteResult<Option<api::ExecuteResponse>> {
        let opened = Instant::now();
        let mut has_update = false;
        let error = match self.read_updates(following, &mut has_update) {
            Ok(response) => return Ok(Some(response)),
            Err(error) => error,
        };
        let is_cut = matches!(error, RemoteError::Passing { .. })
            && (has_update || opened.elapsed() > SHORTEST_STREAM);
        // A server that has restarted no longer knows the operation.
        let is_forgotten = matches!(error.code(), Some(Code::NotFound | Code::Unimplemented))
            && !has_update
            && following.operation.take().is_some();
        if !is_cut && !is_forgotten {
            return Err(error);
        }
        if following.operation.is_none() {
            following.starts += 1;
        }
        if following.starts == MAX_STARTS {
            return Err(RemoteError::Local(Error::new(
                "it keeps being lost on the way",
            )));
        }
        self.scheduler
            .pause(SHORTEST_STREAM.saturating_sub(opened.elapsed()))?;
        Ok(None)
    }

    fn read_updates(
        &self,
        following: &mut Following,
        has_update: &mut bool,
    ) -> RemoteResult<api::ExecuteResponse> {
        let scheduler = &self.scheduler;
        let deadline = following.deadline;
        let failed = |status| scheduler.handle_failure(&status);
        // A server may send nothing at all until a worker is done, which is longer than an ordinary
        // call may take.
        let opened = match following.operation.clone() {
            Some(name) => {
                let (channel, request) = scheduler.request(api::WaitExecutionRequest { name });
                self.wait_while_alive(
                    deadline,
                    ExecutionClient::new(channel).wait_execution(request),
                )?
            }
            None => {
                let (channel, request) = scheduler.request(following.request.clone());
                self.wait_while_alive(deadline, ExecutionClient::new(channel).execute(request))?
            }
        };
        let mut updates = opened.map_err(failed)?.into_inner();
        while let Some(update) = self
            .wait_while_alive(deadline, updates.message())?
            .map_err(failed)?
        {
            *has_update = true;
            match update.result {
                Some(operation::Result::Response(encoded)) if update.done => {
                    return api::ExecuteResponse::decode(&encoded.value[..])
                        .map_err(|_| scheduler.reject_reply());
                }
                Some(operation::Result::Error(status)) if update.done => {
                    return Err(self.action_error(&status));
                }
                _ => following.operation = Some(update.name).filter(|name| !name.is_empty()),
            }
        }
        Err(RemoteError::Passing {
            code: Code::Unavailable,
            reason: "it ends its replies early".into(),
        })
    }

    /// Blocks on `future` until `deadline`, for as long as the scheduler answers other requests.
    ///
    /// A long action and a dead server are equally silent. So after each half of a time-out the
    /// scheduler is asked for its capabilities, and is given up if it does not answer that.
    fn wait_while_alive<T>(
        &self,
        deadline: Instant,
        future: impl Future<Output = T>,
    ) -> RemoteResult<T> {
        let scheduler = &self.scheduler;
        let mut future = pin!(future);
        while Instant::now() < deadline && self.is_usable() {
            if let Some(done) = scheduler.wait_at_most(scheduler.access.timeout / 2, &mut future)? {
                return Ok(done);
            }
            let request = api::GetCapabilitiesRequest {
                instance_name: scheduler.instance_name(),
            };
            let _ = retried_rpc!(scheduler, CapabilitiesClient::get_capabilities, request, 0);
        }
        let message = "no worker finished one in time";
        Err(RemoteError::server(Code::DeadlineExceeded, message))
    }

    fn outputs_of(&self, response: api::ExecuteResponse) -> RemoteResult<OutputTree> {
        // With a bad status, the result may still have an exit code of 0.
        if let Some(status) = &response.status
            && status.code != 0
        {
            if Code::from(status.code) == Code::DeadlineExceeded {
                // That is the tool's doing, and no reason to give the server up.
                return Err(RemoteError::Local(Error::new("it ran out of time there")));
            }
            return Err(self.action_error(status));
        }
        let result = response.result.unwrap_or_default();
        if let Some(metadata) = &result.execution_metadata {
            let worker = self.scheduler.quote(&metadata.worker);
            if !worker.is_empty() {
                self.workers.lock().insert(worker);
            }
        }
        let Some(directory) = result.output_directories.first() else {
            let status = result.exit_code;
            let message = format!("the tracer ended with status {status} and no report");
            return Err(RemoteError::server(Code::Aborted, message));
        };
        OutputTree::download(&self.storage, directory)
    }

    /// The error for a status that concerns one action. The connection stays usable.
    fn action_error(&self, status: &Status) -> RemoteError {
        RemoteError::server(status.code.into(), self.scheduler.quote(&status.message))
    }
}

/// Whether the server says that another try at the action may succeed.
fn may_be_lost_worker(error: &RemoteError) -> bool {
    matches!(
        error.code(),
        Some(Code::Unavailable | Code::ResourceExhausted | Code::Aborted)
    )
}

/// Whether an input may have been evicted since it was sent. Servers report that in different ways.
fn may_be_eviction(error: &RemoteError) -> bool {
    matches!(
        error.code(),
        Some(Code::FailedPrecondition | Code::Internal | Code::NotFound)
    )
}
