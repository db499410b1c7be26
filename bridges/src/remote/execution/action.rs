//! Has a worker run the tracer in a given root directory, and waits for that action to end.

use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use api::capabilities_client::CapabilitiesClient;
use api::execution_client::ExecutionClient;
use bazel_remote_apis::build::bazel::remote::execution::v2 as api;
use bazel_remote_apis::google::longrunning::{Operation, operation};
use bazel_remote_apis::google::{protobuf, rpc::Status};
use parking_lot::{Condvar, Mutex};
use prost::Message;
use tonic::{Code, Streaming};
use vesta_store::{Address, Digest, Error};

use super::RemoteExecutor;
use super::output_tree::OutputTree;
use super::tracer::{OUTPUT_PATH, TRACER_PATH};
use crate::remote::cas::to_api_digest;
use crate::remote::connection::rpc;
use crate::remote::error::{RemoteError, RemoteResult};

/// An action may take so many times the connection's time-out, its wait in the queue included. With
/// the default time-out that is ten minutes, and one option scales both.
const TIMEOUTS_PER_ACTION: u32 = 30;

/// How many streams of updates are read for one action. A server or a proxy may end a long-lived
/// stream now and then; this small round figure only stops one that always does.
const MAX_UPDATE_STREAMS: usize = 5;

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

        let deadline = Instant::now() + limit;
        let updates = self.submit(request, deadline)?;
        let response = self.wait_for_response(updates, deadline)?;
        self.outputs_of(response)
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

    /// Sends the action to the scheduler, and returns the stream of updates about it.
    fn submit(
        &self,
        request: api::ExecuteRequest,
        deadline: Instant,
    ) -> RemoteResult<Streaming<Operation>> {
        let scheduler = &self.scheduler;
        // A server may send nothing at all until a worker is done, which is longer than a call may
        // take. So the call only starts a task, which ends early if nobody waits for it any more.
        let pending = scheduler.call(request, 0, |channel, request| async move {
            let (mut sender, receiver) = tokio::sync::oneshot::channel();
            tokio::spawn(async move {
                let mut client = ExecutionClient::new(channel);
                tokio::select! {
                    () = sender.closed() => {}
                    reply = client.execute(request) => drop(sender.send(reply)),
                }
            });
            Ok(tonic::Response::new(receiver))
        })?;
        match self.wait_while_alive(deadline, pending)? {
            Ok(Ok(response)) => Ok(response.into_inner()),
            Ok(Err(status)) => Err(scheduler.handle_failure(&status)),
            Err(_) => Err(scheduler.reject_reply()),
        }
    }

    /// Reads updates until the action is done. If they end early, it asks for more.
    fn wait_for_response(
        &self,
        mut updates: Streaming<Operation>,
        deadline: Instant,
    ) -> RemoteResult<api::ExecuteResponse> {
        let scheduler = &self.scheduler;
        let mut operation_name = String::new();
        for _ in 0..MAX_UPDATE_STREAMS {
            while let Some(update) = self
                .wait_while_alive(deadline, updates.message())?
                .map_err(|status| scheduler.handle_failure(&status))?
            {
                match update.result {
                    Some(operation::Result::Response(encoded)) if update.done => {
                        return api::ExecuteResponse::decode(&encoded.value[..])
                            .map_err(|_| scheduler.reject_reply());
                    }
                    Some(operation::Result::Error(status)) if update.done => {
                        return Err(self.action_error(&status));
                    }
                    _ => operation_name = update.name,
                }
            }
            let request = api::WaitExecutionRequest {
                name: operation_name.clone(),
            };
            updates = rpc!(scheduler, ExecutionClient::wait_execution, request, 0)?;
        }
        let message = "it keeps ending its replies early";
        Err(RemoteError::server(Code::Aborted, message))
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
            let _ = rpc!(scheduler, CapabilitiesClient::get_capabilities, request, 0);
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

/// Whether an input may have been evicted since it was sent. Servers report that in different ways.
fn may_be_eviction(error: &RemoteError) -> bool {
    matches!(
        error.code(),
        Some(Code::FailedPrecondition | Code::Internal | Code::NotFound)
    )
}
