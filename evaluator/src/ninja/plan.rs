//! Works out which edges a build needs, and which of them wait for the same others.

use foldhash::HashMap;
use vesta_store::text::show;

use super::manifest::{EdgeId, Graph, PathId};
use crate::diagnostics::failure::{Eval, Failure};

/// The index of a list in [`Plan::need_lists`].
pub(super) type NeedsId = usize;

/// The list that is empty.
const NO_NEEDS: NeedsId = 0;

pub(super) struct Plan {
    /// For each edge of the graph, its place in the plan, if it has one.
    pub steps: Vec<Option<PlannedEdge>>,
    /// The distinct lists of edges that others wait for. Edges with one list see the same files.
    pub need_lists: Vec<Vec<EdgeId>>,
    /// The edges of the targets, and of all validations.
    pub goals: Vec<EdgeId>,
}

#[derive(Clone, Copy)]
pub(super) struct PlannedEdge {
    pub needs: NeedsId,
    /// It is higher than the rank of each edge that this one needs.
    pub rank: usize,
}

struct Planner<'a> {
    graph: &'a Graph,
    plan: Plan,
    list_ids: HashMap<Vec<EdgeId>, NeedsId>,
    /// What each edge that is planned from here on needs, besides its inputs.
    common_needs: Vec<EdgeId>,
    next_rank: usize,
    /// Whether the search has entered each edge. One that has no step yet is on the search's path.
    is_entered: Vec<bool>,
}

impl Plan {
    /// Plans `targets`. Every edge that `first` does not need itself comes after `first`.
    pub(super) fn new(graph: &Graph, first: &[PathId], targets: &[PathId]) -> Eval<Plan> {
        let mut planner = Planner {
            graph,
            plan: Plan {
                steps: vec![None; graph.edges.len()],
                need_lists: vec![Vec::new()],
                goals: Vec::new(),
            },
            list_ids: HashMap::from_iter([(Vec::new(), NO_NEEDS)]),
            common_needs: Vec::new(),
            next_rank: 0,
            is_entered: vec![false; graph.edges.len()],
        };
        let first: Vec<_> = planner.producers(first).collect();
        for edge in &first {
            planner.add_with_needs(*edge)?;
        }
        planner.common_needs = first;

        // Planning an edge adds its validations to the goals, so this list grows on the way.
        planner.plan.goals.extend(planner.producers(targets));
        let mut planned = 0;
        while let Some(&goal) = planner.plan.goals.get(planned) {
            planner.add_with_needs(goal)?;
            planned += 1;
        }
        Ok(planner.plan)
    }
}

impl<'a> Planner<'a> {
    fn producers<'p>(&self, paths: &'p [PathId]) -> impl Iterator<Item = EdgeId> + use<'a, 'p> {
        let graph = self.graph;
        paths.iter().filter_map(|path| graph.producers[*path])
    }

    /// Plans `goal` after all that it needs. The search has a stack of its own, since a chain of
    /// edges may be very long.
    fn add_with_needs(&mut self, goal: EdgeId) -> Eval<()> {
        let graph = self.graph;
        let mut path = Vec::new();
        let mut next = Some(goal);
        loop {
            if let Some(edge) = next.filter(|edge| self.plan.steps[*edge].is_none()) {
                if std::mem::replace(&mut self.is_entered[edge], true) {
                    return Err(cycle(graph, path.iter().map(|(edge, _)| *edge), edge).into());
                }
                path.push((edge, self.producers(&graph.edges[edge].inputs)));
            }
            let Some((edge, needs)) = path.last_mut() else {
                return Ok(());
            };
            next = needs.next();
            if next.is_none() {
                self.add(*edge);
                path.pop();
            }
        }
    }

    fn add(&mut self, edge: EdgeId) {
        let described = &self.graph.edges[edge];
        // CMake makes each target's compiles wait for a phony edge of its own, which mostly stands
        // for nothing. Without those, the compiles of all targets can share a list.
        let gives_nothing = |need: &EdgeId| {
            let is_alone = self.plan.steps[*need].is_some_and(|step| step.needs == NO_NEEDS);
            is_alone && self.graph.edges[*need].action.is_none()
        };
        let needs = self
            .producers(&described.inputs)
            .chain(self.common_needs.clone());
        let mut needs: Vec<_> = needs.filter(|need| !gives_nothing(need)).collect();
        needs.sort_unstable();
        needs.dedup();

        let lists = &mut self.plan.need_lists;
        let needs = *self.list_ids.entry(needs).or_insert_with_key(|needs| {
            lists.push(needs.clone());
            lists.len() - 1
        });
        self.plan.steps[edge] = Some(PlannedEdge {
            needs,
            rank: self.next_rank,
        });
        self.next_rank += 1;
        self.plan
            .goals
            .extend(self.producers(&described.validations));
    }
}

/// The failure for a search along `path` that has come to `repeated` again.
fn cycle(graph: &Graph, path: impl Iterator<Item = EdgeId>, repeated: EdgeId) -> Failure {
    let edges = path.skip_while(|edge| *edge != repeated).chain([repeated]);
    let names: Vec<_> = edges.map(|edge| show(graph.name_of(edge))).collect();
    let message = format!("targets need each other in a cycle: {}", names.join(" -> "));
    Failure::new(message).hint("take one of these dependencies out of the build files")
}
