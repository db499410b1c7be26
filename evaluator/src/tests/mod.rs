//! Tests of the language and the function cache, with a tool that is imitated in memory.

mod cache;
mod fuzz;
mod language;
mod random;
mod typing;

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use serde_json::Value as Json;
use tempfile::TempDir;
use vesta_store::{Digest, FileKind, Fingerprint, Store};

use crate::*;

/// Imitates `sh -c` for scripts made of `cat PATH`, `test -x PATH && …`, `ls`, `warn` and `exit 1`.
struct Shell {
    store: Arc<Store>,
    /// Each script that ran, with what it printed.
    runs: Mutex<Vec<String>>,
}

fn find(job: &mut Job, path: &str) -> Result<Option<Input>, Interrupted> {
    let is_directory = |found| matches!(found, Some(Input::Directory));
    for (end, _) in path.match_indices('/') {
        if !is_directory(job.look_up(&path.as_bytes()[..end])?) {
            return Ok(None);
        }
    }
    job.look_up(path.as_bytes())
}

impl Tools for Shell {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        job.acquire_slot()?;
        job.start();
        let script = String::from_utf8_lossy(&call.command[2]);
        let (mut stdout, mut stderr, mut status) = (Vec::new(), Vec::new(), 0);
        for command in script.split("; ") {
            match command.split(' ').collect::<Vec<_>>()[..] {
                ["cat", path] => {
                    if let Some(Input::File(_, blob)) = find(job, path)? {
                        stdout.extend(self.store.read(blob)?);
                    }
                }
                ["test", "-x", path, ..] => {
                    stdout.extend(
                        matches!(find(job, path)?, Some(Input::File(FileKind::Executable, _)))
                            .then_some(b'x'),
                    );
                }
                ["ls"] => stdout.extend(job.list(b"")?.into_iter().flat_map(|(name, _)| name)),
                ["warn"] => stderr.extend(b"beware"),
                ["exit", "1"] => status = 1,
                _ => {}
            }
        }
        self.runs
            .lock()
            .push(format!("{script} => {}", String::from_utf8_lossy(&stdout)));
        let [stdout, stderr] = [stdout, stderr].map(|bytes| self.store.put_bytes(&bytes).unwrap());
        Ok(ToolResult {
            status,
            stdout,
            stderr,
            files: self.store.put_tree(&Default::default())?,
            causes: Vec::new(),
            timed_out: false,
            tools: call.tools,
        })
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("imitated shell").finish()
    }
}

struct Repository {
    store: Arc<Store>,
    directory: TempDir,
}

struct Built {
    /// The value, or the report of the failures.
    result: Result<Json, String>,
    counts: Counts,
    runs: BTreeSet<String>,
    warnings: usize,
}

impl Repository {
    fn new() -> Repository {
        let directory = TempDir::new().unwrap();
        std::fs::create_dir(directory.path().join("repo")).unwrap();
        Repository {
            store: Arc::new(Store::open(&directory.path().join("repo")).unwrap()),
            directory,
        }
    }

    fn reopened(self) -> Repository {
        // A helper thread may hold its session for a moment after its last task.
        vesta_tests::wait_until("the store is free", || Arc::strong_count(&self.store) == 1);
        let Repository { store, directory } = self;
        drop(store);
        Repository {
            store: Arc::new(Store::open(&directory.path().join("repo")).unwrap()),
            directory,
        }
    }

    fn work(&self) -> std::path::PathBuf {
        self.directory.path().join("work")
    }

    fn write(&self, path: impl AsRef<Path>, contents: impl AsRef<[u8]>) {
        let path = self.work().join(path);
        std::fs::create_dir_all(path.parent().unwrap())
            .and_then(|()| std::fs::write(path, contents))
            .unwrap();
    }

    fn check(&self, model: &str) -> Checked {
        self.write("build.ves", model);
        let mut resolver = Resolver::of_snapshot(
            &self.store,
            self.store.snapshot(&self.work()).unwrap(),
            None,
        );
        let (model, place) = (
            resolver.model(MAIN_MODEL.as_bytes()).ok().unwrap(),
            resolver.place(MAIN_MODEL.as_bytes()),
        );
        let checked = check(
            &self.store,
            &Goal {
                model,
                place,
                expression: None,
                target: Vec::new(),
                wanted: Wanted::Value,
            },
            true,
            false,
        );
        assert!(
            checked.unreadable.is_empty(),
            "{}",
            checked.unreadable[0].message()
        );
        checked
    }

    fn build(&self, caching: Caching, target: Option<&str>) -> Built {
        self.build_with(caching, target, |_| {})
    }

    fn build_with(
        &self,
        caching: Caching,
        target: Option<&str>,
        prepare: impl FnOnce(&Session),
    ) -> Built {
        let shell = Arc::new(Shell {
            store: self.store.clone(),
            runs: Mutex::default(),
        });
        let options = Options {
            jobs: 2,
            keep_going: true,
            caching,
            ..Options::default()
        };
        let session = Session::new(self.store.clone(), shell.clone(), options);
        prepare(&session);
        let snapshot = self.store.snapshot(&self.work()).unwrap();
        let mut resolver = Resolver::of_snapshot(&self.store, snapshot, None);
        let (place, target) = (
            resolver.place(MAIN_MODEL.as_bytes()),
            target.map(Vec::from).into_iter().collect(),
        );
        let model = resolver
            .model(MAIN_MODEL.as_bytes())
            .map_err(|failure| vec![failure]);
        let result = model.and_then(|model| {
            session.evaluate(&Goal {
                model,
                place,
                expression: None,
                target,
                wanted: Wanted::Value,
            })
        });
        let mut locations = Locations::new(&self.store, "/vesta".into());
        locations.set_working_directory("".into(), snapshot);
        let reporter = Reporter {
            locations,
            colour: false,
        };
        let result = result.map(|data| data.to_json(&self.store).unwrap_or_default());
        Built {
            result: result.map_err(|failures| {
                failures
                    .iter()
                    .map(|failure| reporter.failure(failure))
                    .collect()
            }),
            counts: session.counts(),
            runs: shell.runs.lock().iter().cloned().collect(),
            warnings: session.take_warnings().len(),
        }
    }
}
