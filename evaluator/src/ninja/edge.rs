//! Runs one edge's command as a call of `Run`.

use std::sync::Arc;

use memchr::memmem;
use vesta_store::text::show;
use vesta_store::{Node, split_path};

use super::groups::EdgeOutputs;
use super::layer::Layer;
use super::manifest::{Action, EdgeId, Graph};
use super::request::NinjaRequest;
use super::view::{Questions, View};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::ToolCall;
use crate::tools::arguments::{FailedRun, FailureHints, RunArguments, shortened, step};
use crate::tools::compiler_command::CompilerCommand;
use crate::tools::pool::Pool;
use crate::tools::run::execute;
use crate::tools::settings::path_in_build;
use crate::values::Binding;

/// One edge that has a command.
pub(super) struct EdgeRun<'a> {
    pub request: &'a Arc<NinjaRequest>,
    pub graph: &'a Arc<Graph>,
    pub edge: EdgeId,
    pub action: &'a Action,
    /// The outputs that only a dyndep file names.
    pub further_outputs: &'a [Vec<u8>],
    pub pool: Option<Arc<Pool>>,
}

impl EdgeRun<'_> {
    /// Runs the command on `view`, or finds its result in a cache. What it asks of `view` is added
    /// to `questions`. It also returns whether the outputs hold for any kind of processor.
    pub(super) fn run(
        &self,
        cx: &Cx,
        view: &View,
        questions: Option<Arc<Questions>>,
    ) -> Eval<(EdgeOutputs, bool)> {
        let request = self.request;
        let name = self.graph.name_of(self.edge);
        let mut label = None;
        let mut stamps = false;
        // A compiler is started directly. That saves a shell, and gives `vesta why` its words.
        let command = match CompilerCommand::of_line(&self.action.command, &request.directory) {
            Some(mut compiler) => {
                label = compiler.label();
                stamps = compiler.make_reproducible();
                if let Some(library_path) = request.call.env.get(&b"LIBRARY_PATH"[..]) {
                    compiler.add_relative_run_path(library_path);
                }
                compiler.into_words()
            }
            None => vec!["/bin/sh".into(), "-c".into(), self.action.command.clone()],
        };
        let label = label.unwrap_or_else(|| match &self.action.description[..] {
            b"" => format!("make {}", show(name)),
            description => shortened(show(description)),
        });
        let files = vec![
            view.clone().into_binding(questions),
            self.prepared_files(cx)?.into_binding(None),
        ];
        let arguments = RunArguments {
            call: ToolCall {
                command,
                stamps,
                step: step(&request.trail, name),
                ..request.call.clone()
            },
            files: Binding::merging(files),
            label,
            trail: request.trail.clone(),
            must_succeed: true,
            takes_test_timeout: false,
            hints: Some(self.hints()),
            pool: self.pool.clone(),
        };
        let (executed, _) = execute(cx, &arguments, &request.caller)?;

        let mut files = cx.store().walk(executed.result.files)?;
        // Ninja itself reads the depfile, and the next command would not find it there.
        let depfile = path_in_build(&request.directory, &self.action.depfile);
        if self.graph.find(&self.action.depfile).is_none() {
            files.retain(|(path, _)| Some(path) != depfile.as_ref());
        }
        let warning = executed.warning;
        Ok((
            EdgeOutputs { files, warning },
            !executed.depends_on_processor,
        ))
    }

    /// Returns what Ninja makes for a command: its outputs' directories, and its response file.
    fn prepared_files(&self, cx: &Cx) -> Eval<View> {
        let place = |path: &[u8]| path_in_build(&self.request.directory, path);
        let mut prepared = Layer::default();
        prepared.make_directory(&self.request.directory);
        let outputs = self.graph.edges[self.edge].outputs.iter();
        let outputs = outputs.map(|output| &self.graph.paths[*output][..]);
        let further = self.further_outputs.iter().map(Vec::as_slice);
        for output in outputs.chain(further).chain([&self.action.depfile[..]]) {
            if let Some(output) = place(output) {
                prepared.make_directory(split_path(&output).0);
            }
        }
        if let Some((path, contents)) = &self.action.response_file
            && let Some(path) = place(path).filter(|path| !path.is_empty())
        {
            let contents = cx.store().put_bytes(contents)?;
            cx.pin(contents);
            prepared.add(&path, Node::from(contents), 0);
        }
        Ok(View {
            stored: None,
            written: Some(Arc::new(prepared)),
        })
    }

    /// A dependency that the graph lacks is a surer cause than any that the model's hints know.
    fn hints(&self) -> FailureHints {
        let request = self.request.clone();
        let graph = self.graph.clone();
        let edge = self.edge;
        Arc::new(move |cx: &Cx, failed: &FailedRun| {
            if let Some(output) = undeclared_input(&graph, &request.directory, edge, failed) {
                return Ok(Some(format!(
                    "another step makes {output}, but the build files do not say that this one \
                     needs it, so it works elsewhere only by luck. Declare that dependency (in \
                     CMake, with add_dependencies), or add first = (\"{output}\") to the model"
                )));
            }
            match &request.hints {
                Some(hints) => hints(cx, failed),
                None => Ok(None),
            }
        })
    }
}

/// Returns another edge's output that the command of `failed_edge` missed, and complained of.
fn undeclared_input(
    graph: &Graph,
    directory: &[u8],
    failed_edge: EdgeId,
    failed: &FailedRun,
) -> Option<String> {
    let was_missed = |path: &[u8]| {
        let is_at_or_above =
            |absent: &&[u8]| matches!(path.strip_prefix(*absent), Some([] | [b'/', ..]));
        failed.absent.iter().any(is_at_or_above)
    };
    let is_printed = |text: &[u8]| memmem::find(failed.printed, text).is_some();
    let is_complained_of = |name: &[u8]| {
        // A linker that misses `libz.so` complains of `-lz`.
        let library = name.strip_prefix(b"lib");
        let library = library.and_then(|rest| rest.split(|&byte| byte == b'.').next());
        is_printed(name) || library.is_some_and(|library| is_printed(&[b"-l", library].concat()))
    };
    let others = graph.edge_ids().filter(|edge| *edge != failed_edge);
    let others = others
        .map(|edge| &graph.edges[edge])
        .filter(|edge| edge.action.is_some());
    let mut outputs = others
        .flat_map(|edge| &edge.outputs)
        .map(|output| &graph.paths[*output]);
    let output = outputs.find(|output| {
        path_in_build(directory, output)
            .is_some_and(|path| was_missed(&path) && is_complained_of(split_path(&path).1))
    })?;
    Some(show(output))
}
