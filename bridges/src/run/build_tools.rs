//! One build's implementation of [`Tools`], which takes each result from the cheapest source.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_evaluator::{Input, Job, SharedCalls, ToolCall, ToolError, ToolResult, Tools};
use vesta_store::{Digest, Fingerprint, Observation};

use super::cache::{self, ToolCache};
use super::causes::{self, RunSummary};
use super::chains::{self, ChainLog};
use super::in_flight::{BuildId, Role};
use super::key::ToolKey;
use super::observations::PathQuestion;
use super::{ObservedRun, ToolRunner, conditions, debug_paths, local, observations};
use crate::remote::{RemoteSession, SharedFunctionCache};
use crate::sandbox::SANDBOX_VERSION;

pub(super) struct BuildTools {
    pub runner: Arc<ToolRunner>,
    pub build: BuildId,
    /// What is being built. Earlier runs count for explanations only if they were for the same.
    pub package: String,
    pub remote: Option<Arc<RemoteSession>>,
    /// The runs that failed while the build graph was updated, by their keys. The evaluation that
    /// then reports the failure takes them from here, so that no tool has to fail twice.
    pub early_failures: Mutex<HashMap<Digest, ObservedRun>>,
    pub chains: ChainLog,
}

impl Tools for BuildTools {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        // With `tools-as`, a model claims that runs of other tools count as runs of these. New runs
        // are saved under the real tools only, so a wrong claim harms nobody who does not make it.
        if let Some(tools) = call.tools_as {
            let claimed = ToolKey {
                tools,
                ..ToolKey::of(call)
            };
            if let Some(result) = self.cache().look_up(call, claimed.digest(), job)? {
                return Ok(ToolResult { tools, ..result });
            }
        }
        let key = ToolKey::of(call);
        let digest = key.digest();
        if let Some(result) = self.cache().look_up(call, digest, job)? {
            self.start_history(call, key, job)?;
            return Ok(result);
        }
        if let Some(run) = self.take_early_failure(digest, job)? {
            job.count_earlier_run(run.took);
            return self.record(call, key, run, digest, None);
        }

        if let Some(remote) = &self.remote {
            if let Some(executor) = remote.usable_executor()
                && !local::must_run_here(call)
            {
                let last_paths =
                    causes::last_looked_up(&self.runner.store, self.history_key(call))?;
                // What a worker compiles for its own processor is of no use here.
                if let Some(run) = executor.run(call, job, &last_paths)?
                    && !self.is_native(call, &run)?
                {
                    let local_key = remote.cache.local_key(conditions::cache_key(call, digest));
                    return self.record(call, key, run, local_key, None);
                }
            }
            job.check_wanted()?;
            self.prefetch_named_inputs(call, job)?;
        }
        self.run_here(call, key, digest, job)
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("sandbox").number(SANDBOX_VERSION).finish()
    }

    fn shared_calls(&self) -> Option<Arc<dyn SharedCalls>> {
        let remote = self.remote.as_ref()?;
        Some(Arc::new(SharedFunctionCache(remote.cache.clone())))
    }

    fn finish(&self) {
        if let Err(error) = self.chains.save(&self.runner.store) {
            tracing::warn!(%error, "cannot record how long the tools took");
        }
    }
}

impl BuildTools {
    fn cache(&self) -> ToolCache<'_> {
        ToolCache {
            store: &self.runner.store,
            shared: self.remote.as_ref().map(|remote| &remote.cache),
        }
    }

    /// Where the earlier runs of a step are kept. Unrelated packages have steps that look alike.
    fn history_key(&self, call: &ToolCall) -> Digest {
        let mut key = Fingerprint::new("a package's step");
        key.digest(call.step).bytes(&self.package).finish()
    }

    /// Takes a cached run for the first of this step, if it has had none. Its next run can then be
    /// explained, although another package or a trial made the result.
    fn start_history(
        &self,
        call: &ToolCall,
        key: ToolKey,
        job: &mut Job,
    ) -> vesta_store::Result<()> {
        let (store, step) = (&self.runner.store, self.history_key(call));
        if !causes::has_run(store, step)?
            && let Some(observations) = self.cache().observations_of(call, key.digest(), job)?
        {
            let summary = RunSummary {
                key,
                observations,
                succeeded: true,
            };
            summary.explain_and_record(store, step)?;
        }
        Ok(())
    }

    /// Returns the run with this key that has failed earlier in this build, if it had equal inputs.
    fn take_early_failure(
        &self,
        key: Digest,
        job: &mut Job,
    ) -> Result<Option<ObservedRun>, ToolError> {
        if job.is_ahead_of_evaluation() || self.early_failures.lock().is_empty() {
            return Ok(None);
        }
        job.check_wanted()?;
        let Some(run) = self.early_failures.lock().remove(&key) else {
            return Ok(None);
        };
        for Observation { question, answer } in &run.observations {
            if PathQuestion::decode(question).ask(job)? != *answer {
                return Ok(None);
            }
        }
        Ok(Some(run))
    }

    fn is_native(&self, call: &ToolCall, run: &ObservedRun) -> vesta_store::Result<bool> {
        let ToolRunner {
            store,
            native_flags,
            ..
        } = &*self.runner;
        native_flags.are_in(store, call, &run.observations)
    }

    /// Fetches in one go the remote blobs that the command names. A linker would otherwise fetch
    /// its objects one by one, as it reads them.
    fn prefetch_named_inputs(&self, call: &ToolCall, job: &mut Job) -> vesta_store::Result<()> {
        let mut blobs = Vec::new();
        for path in observations::paths_in_command(call) {
            observations::probe(job, &path, |_, found| {
                blobs.extend(found.and_then(Input::contents));
            });
        }
        job.wait(|_| self.runner.store.fetch(blobs))
    }

    /// Runs the tool in the sandbox, unless an equal run puts its result in the cache first.
    /// `digest` is that of `key`.
    fn run_here(
        &self,
        call: &ToolCall,
        key: ToolKey,
        digest: Digest,
        job: &mut Job,
    ) -> Result<ToolResult, ToolError> {
        let (store, history) = (&self.runner.store, self.history_key(call));
        job.check_wanted()?;
        let chain = chains::expected(store, history, call, job)?;
        job.set_chain(chain);

        let in_flight = &self.runner.in_flight;
        let mut may_follow = call.use_cache;
        let leader = loop {
            job.acquire_slot()?;
            // Another run may have ended during the wait for the slot, or for a leader.
            if let Some(result) = self.cache().look_up_locally(call, digest, job)? {
                return Ok(result);
            }
            if !may_follow {
                break in_flight.lead(digest, self.build);
            }
            // Following only once keeps unequal runs of one command from running in single file.
            may_follow = false;
            match in_flight.lead_or_follow(digest, self.build) {
                Role::Leader(leader) => break leader,
                Role::Follower(other) => {
                    job.release_slot();
                    other.follow(job, self.build)?;
                }
            }
        };
        let run = local::run(&self.runner, call, job, &leader, history)?;
        if run.status == 0 && call.use_cache {
            self.chains.add(store, history, &run)?;
        }
        if run.status != 0 && job.is_ahead_of_evaluation() {
            let result = result_of(call, &run);
            // A tool that delegates must run again, for the failure of the command that caused its
            // own to be known. That command's run is kept here.
            if job.delegate().is_none() {
                self.early_failures.lock().insert(digest, run);
            }
            return Ok(result);
        }
        let processor = self
            .is_native(call, &run)?
            .then(|| conditions::observe_processor(job));
        let result = self.record(
            call,
            key,
            run,
            conditions::cache_key(call, digest),
            processor,
        );
        // This wakes the followers, so it must wait until they can find the result in the cache.
        drop(leader);
        result
    }

    /// Finishes a run's outputs, caches the run if it succeeded, and explains why it was needed.
    /// `local_key` is as for [`ToolCache::save`].
    fn record(
        &self,
        call: &ToolCall,
        key: ToolKey,
        mut run: ObservedRun,
        local_key: Digest,
        processor: Option<Observation>,
    ) -> Result<ToolResult, ToolError> {
        let store = &self.runner.store;
        let digest = key.digest();
        let succeeded = run.status == 0;
        if succeeded && call.stamps {
            run.files = debug_paths::fill_in(store, call, run.files, &run.observations)?;
        }
        let mut result = result_of(call, &run);
        let inputs = run.observations.len();
        run.observations.extend(processor);
        run.observations
            .extend(conditions::observe_duration(call, run.took));
        let mut entry = cache::entry_of(run);
        if succeeded {
            cache::name_outputs(store, digest, &entry)?;
        }
        if !call.use_cache {
            result.causes.push("the caches were off".into());
            return Ok(result);
        }

        if succeeded {
            self.cache()
                .save(conditions::cache_key(call, digest), local_key, &entry)?;
        }
        entry.observations.truncate(inputs);
        let summary = RunSummary {
            key,
            observations: entry.observations,
            succeeded,
        };
        result.causes = summary.explain_and_record(store, self.history_key(call))?;
        Ok(result)
    }
}

fn result_of(call: &ToolCall, run: &ObservedRun) -> ToolResult {
    ToolResult {
        status: run.status,
        stdout: run.stdout,
        stderr: run.stderr,
        files: run.files,
        tools: call.tools,
        timed_out: run.timed_out,
        causes: Vec::new(),
    }
}
