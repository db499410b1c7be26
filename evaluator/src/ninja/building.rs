//! Makes each planned edge a lazy value, and forces those that were asked for.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use vesta_store::{check_file_name, codec};

use super::edge::EdgeRun;
use super::groups::{self, EdgeOutputs, Membership};
use super::layer::Layer;
use super::linking::SharedLibraries;
use super::manifest::{Action, Dyndeps, EdgeId, Graph, PathId, canonical, parse_dyndeps};
use super::plan::{NeedsId, Plan, PlannedEdge};
use super::request::NinjaRequest;
use super::view::View;
use super::{loading, targets};
use crate::diagnostics::failure::{Eval, Failure, Halt, fail};
use crate::eval::context::Cx;
use crate::tools::pool::Pool;
use crate::tools::run::note_result;
use crate::tools::settings::path_in_build;
use crate::values::{Lazy, Name};

/// What a build gave. Its paths are under `/build`.
pub(crate) struct NinjaResult {
    pub written: Arc<Layer>,
    /// The targets' own paths.
    pub targets: Vec<Vec<u8>>,
    /// The one program that the targets stand for, if there is one.
    pub program: Option<Vec<u8>>,
}

/// What an edge leaves for those that need it.
///
/// The two layers are not merged here. A thousand compiles may each add one file to the same large
/// directory, and the link that needs them all then merges it only once.
#[derive(Clone)]
struct BuiltEdge {
    seen: Arc<Layer>,
    written: Arc<Layer>,
}

/// One build of one manifest. Its lazy values are made when they are first wanted.
struct GraphBuild {
    request: Arc<NinjaRequest>,
    graph: Arc<Graph>,
    plan: Plan,
    memberships: Vec<Option<Membership>>,
    pools: Vec<Arc<Pool>>,
    libraries: SharedLibraries,
    edges: Vec<OnceLock<Lazy<BuiltEdge>>>,
    /// For each of the plan's lists, all that its edges have seen and written.
    merged_needs: Vec<OnceLock<Lazy<Arc<Layer>>>>,
    dyndeps: HashMap<PathId, OnceLock<Lazy<Arc<Dyndeps>>>>,
}

/// Reads the manifest, and returns it with the plan for `request` and the paths of its targets.
fn load_and_plan(cx: &Cx, request: &NinjaRequest) -> Eval<(Arc<Graph>, Plan, Vec<PathId>)> {
    let files = View {
        stored: Some(request.files),
        written: None,
    };
    let graph = loading::load(cx, &files, &request.directory)?;
    let all_named = |names: &[Vec<u8>]| -> Eval<Vec<PathId>> {
        let found = names.iter().map(|name| targets::named(&graph, name));
        Ok(found.collect::<Eval<Vec<_>>>()?.concat())
    };
    let mut wanted = all_named(&request.targets)?;
    if request.targets.is_empty() {
        wanted = graph.default_targets();
    }
    let also = request.also.iter();
    wanted.extend(also.filter_map(|name| targets::made_path(&graph, name)));
    let plan = Plan::new(&graph, &all_named(&request.first)?, &wanted)?;
    Ok((graph, plan, wanted))
}

/// Returns the outputs that the commands of a build declare, as the manifest spells them, so far as
/// they lie in its directory. Each is an empty file. It runs nothing.
pub(crate) fn planned_outputs(cx: &Cx, request: &NinjaRequest) -> Eval<Layer> {
    let (graph, plan, _) = load_and_plan(cx, request)?;
    let empty = cx.store().put_bytes(b"")?.into();
    let planned = graph.edge_ids().filter(|edge| plan.steps[*edge].is_some());
    let edges = planned.map(|edge| &graph.edges[edge]);
    let mut outputs = Layer::default();
    for edge in edges.filter(|edge| edge.action.is_some()) {
        for path in edge.outputs.iter().map(|output| &graph.paths[*output]) {
            let mut names = path.split(|&byte| byte == b'/');
            if names.all(|name| check_file_name(name).is_ok()) {
                outputs.add(path, empty, 0);
            }
        }
    }
    Ok(outputs)
}

pub(crate) fn build(cx: &Cx, request: NinjaRequest) -> Eval<NinjaResult> {
    let (graph, plan, wanted) = load_and_plan(cx, &request)?;
    let build = GraphBuild::new(cx, request, graph, plan);
    let written = build.merge(cx, &build.plan.goals)?;
    let directory = &build.request.directory;
    let place = |path: &PathId| path_in_build(directory, &build.graph.paths[*path]);
    Ok(NinjaResult {
        targets: wanted.iter().filter_map(place).collect(),
        program: targets::program(&build.graph, directory, &wanted, &written),
        written,
    })
}

impl GraphBuild {
    fn new(cx: &Cx, request: NinjaRequest, graph: Arc<Graph>, plan: Plan) -> Arc<GraphBuild> {
        let mut memberships = vec![None; graph.edges.len()];
        if cx.session().caches_calls() {
            let mut common = cx.session().calls.key("ninja edges");
            common.digest(request.call.tools);
            common.bytes(codec::encode(&request.call.env));
            memberships = groups::divide(&graph, &plan, &common);
        }
        let planned = graph.edge_ids().filter(|edge| plan.steps[*edge].is_some());
        let dyndep_files = planned.filter_map(|edge| graph.edges[edge].action.as_ref()?.dyndep);
        Arc::new(GraphBuild {
            libraries: SharedLibraries::new(&graph, &request.directory),
            request: Arc::new(request),
            memberships,
            pools: graph
                .pool_depths
                .iter()
                .copied()
                .map(Pool::new)
                .map(Arc::new)
                .collect(),
            edges: graph.edge_ids().map(|_| OnceLock::new()).collect(),
            merged_needs: plan.need_lists.iter().map(|_| OnceLock::new()).collect(),
            dyndeps: dyndep_files.map(|file| (file, OnceLock::new())).collect(),
            graph,
            plan,
        })
    }

    /// Returns the lazy value in `cell`, which `recipe` computes.
    ///
    /// The build holds its lazy values, so they may hold it only weakly, or one that is never
    /// forced would keep it in memory for ever.
    fn lazy<T: Clone + Send + Sync + 'static>(
        self: &Arc<Self>,
        cell: &OnceLock<Lazy<T>>,
        recipe: impl Fn(&Arc<Self>, &Cx) -> Eval<T> + Send + Sync + 'static,
    ) -> Lazy<T> {
        let make = || {
            let build = Arc::downgrade(self);
            Lazy::new(move |cx| recipe(&build.upgrade().ok_or(Halt::Stopped)?, cx))
        };
        cell.get_or_init(make).clone()
    }

    /// Builds `edges` in parallel, and merges all that they have seen and written.
    fn merge(self: &Arc<Self>, cx: &Cx, edges: &[EdgeId]) -> Eval<Arc<Layer>> {
        let lazy = |&edge: &EdgeId| {
            self.lazy(&self.edges[edge], move |build, cx| {
                let caller = &build.request.caller;
                // A helper thread reports a failure before the call of the bridge can place it.
                let built = build.build_edge(cx, edge);
                built.map_err(|halt| halt.at(&caller.env, caller.span))
            })
        };
        let built = cx.force_all(&edges.iter().map(lazy).collect::<Vec<_>>())?;
        let layers = built.iter().flat_map(|edge| [&edge.seen, &edge.written]);
        Ok(Layer::merged(layers))
    }

    fn merged_needs(self: &Arc<Self>, cx: &Cx, needs: NeedsId) -> Eval<Arc<Layer>> {
        let merged = self.lazy(&self.merged_needs[needs], move |build, cx| {
            build.merge(cx, &build.plan.need_lists[needs])
        });
        merged.force(cx)
    }

    fn view(&self, written: &Arc<Layer>) -> View {
        View {
            stored: Some(self.request.files),
            written: Some(written.clone()),
        }
    }

    fn build_edge(self: &Arc<Self>, cx: &Cx, edge: EdgeId) -> Eval<BuiltEdge> {
        let Some(PlannedEdge { needs, rank }) = self.plan.steps[edge] else {
            let name = Name::from(self.graph.name_of(edge));
            return fail(format!(
                "a dyndep file needs {name}, which no target leads to"
            ));
        };
        let mut seen = self.merged_needs(cx, needs)?;
        let Some(action) = &self.graph.edges[edge].action else {
            let written = Arc::default();
            return Ok(BuiltEdge { seen, written });
        };

        let mut further_outputs = Vec::new();
        if let Some(file) = action.dyndep {
            let dyndeps = self.dyndeps(cx, file)?;
            further_outputs = dyndeps.outputs.get(&edge).cloned().unwrap_or_default();
            let inputs = dyndeps.inputs.get(&edge).map_or(&[][..], Vec::as_slice);
            let found = self.merge(cx, &self.producers_of(cx, inputs, &seen)?)?;
            seen = Layer::merged([&seen, &found].into_iter());
        }
        let outputs = self.outputs_of(cx, edge, action, &further_outputs, &seen)?;
        let written = Arc::new(Layer::of_files(&outputs.files, rank));
        Ok(BuiltEdge { seen, written })
    }

    /// Takes the outputs of `edge` from its group's entry, or else has its command run.
    fn outputs_of(
        &self,
        cx: &Cx,
        edge: EdgeId,
        action: &Action,
        further_outputs: &[Vec<u8>],
        seen: &Arc<Layer>,
    ) -> Eval<EdgeOutputs> {
        let own = self.libraries.with_copies(cx, &self.graph, edge, seen)?;
        let view = self.view(own.as_ref().unwrap_or(seen));
        // A group's members must all see the same files.
        let membership = self.memberships[edge].as_ref().filter(|_| own.is_none());
        if let Some((group, position)) = membership
            && let Some(outputs) = group.cached(cx, &view, *position)
        {
            cx.session().count_cached_tool(&self.request.caller, &[]);
            note_result(cx, &self.request.caller, 0, outputs.warning.as_ref());
            return Ok(outputs.clone());
        }

        let run = EdgeRun {
            request: &self.request,
            graph: &self.graph,
            edge,
            action,
            further_outputs,
            pool: action.pool.map(|pool| self.pools[pool].clone()),
        };
        let questions = membership.map(|(group, _)| group.questions.clone());
        let (outputs, is_portable) = run.run(cx, &view, questions)?;
        // A group's entry cannot say which processor it is for.
        if let Some((group, position)) = membership.filter(|_| is_portable) {
            group.finish(cx, &view, *position, &outputs);
        }
        Ok(outputs)
    }

    /// Builds the dyndep file `file`, and parses it.
    fn dyndeps(self: &Arc<Self>, cx: &Cx, file: PathId) -> Eval<Arc<Dyndeps>> {
        let parsed = self.lazy(&self.dyndeps[&file], move |build, cx| {
            let name = &build.graph.paths[file];
            let written = build.merge(cx, build.graph.producers[file].as_slice())?;
            let path = path_in_build(&build.request.directory, name).unwrap_or_default();
            let node = build.view(&written).file_at(cx.store(), &path)?;
            loading::pin(cx, node);
            let Some(text) = loading::read(cx.store(), node)? else {
                return fail(format!("there is no dyndep file {}", Name(name.clone())));
            };
            let dyndeps = parse_dyndeps(&build.graph, name, &text);
            Ok(Arc::new(dyndeps.map_err(Failure::from)?))
        });
        parsed.force(cx)
    }

    /// Finds the edges that make `inputs`, which a dyndep file names.
    ///
    /// One may be an output that only another dyndep file names. Only those files count that are
    /// among what the edge has `seen`, so that the answer does not depend on what else is built.
    fn producers_of(
        self: &Arc<Self>,
        cx: &Cx,
        inputs: &[Vec<u8>],
        seen: &Arc<Layer>,
    ) -> Eval<Vec<EdgeId>> {
        let view = self.view(seen);
        let mut files: Vec<_> = self.dyndeps.keys().copied().collect();
        files.sort_unstable();
        let mut known = Vec::new();
        for file in files {
            if let Some(path) = path_in_build(&self.request.directory, &self.graph.paths[file])
                && view.file_at(cx.store(), &path)?.is_some()
            {
                known.push(self.dyndeps(cx, file)?);
            }
        }
        let producer = |input: &Vec<u8>| {
            let declared = self
                .graph
                .find(input)
                .and_then(|path| self.graph.producers[path]);
            let input = canonical(input);
            declared.or_else(|| {
                known
                    .iter()
                    .find_map(|file| file.producers.get(&input).copied())
            })
        };
        Ok(inputs.iter().filter_map(producer).collect())
    }
}
