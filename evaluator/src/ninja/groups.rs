//! Caches the results of several edges in one entry of the function cache.
//!
//! A lookup in the tool cache asks about every header of one compile. The compiles of a project
//! read much the same headers, so one lookup for a group of them costs little more than one for a
//! single compile. After an edit only the groups that it touches miss, and their edges are then
//! looked up one by one.
//!
//! # Why a hit is never wrong
//!
//! The members of a group see the same view. The key covers all else that reaches their commands:
//! each edge's fingerprint, the tools, the variables and the directory. The observations are all
//! that any member asked of the view, whether its tool ran or was found in the tool cache.

use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_store::{CacheEntry, Digest, Fingerprint, Node, Observation, Result, Table, codec};

use super::manifest::{EdgeId, Graph};
use super::plan::{NeedsId, Plan};
use super::view::{Questions, View};
use crate::eval::context::Cx;
use crate::tools::ToolOutput;

/// A group ends at about one edge in this many. A larger group saves more on each build, and costs
/// more when it misses. This round figure makes the two alike for a project of some hundred files.
const MEAN_GROUP_SIZE: u8 = 16;

/// What one edge's command gave. The order of the fields is part of the repository's format.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct EdgeOutputs {
    /// Each file and directory that it wrote, by its path under `/build`.
    pub files: Vec<(Vec<u8>, Node)>,
    pub warning: Option<ToolOutput>,
}

/// Edges that see the same files, and are cached together.
pub(super) struct Group {
    key: Digest,
    /// What the lookup found for each member. It is set by the first member that is wanted.
    cached: OnceLock<Option<Vec<EdgeOutputs>>>,
    pub questions: Arc<Questions>,
    /// After a miss, each member's outputs once it has them.
    finished: Mutex<Vec<Option<EdgeOutputs>>>,
}

/// An edge's group, and its position there.
pub(super) type Membership = (Arc<Group>, usize);

/// Divides the planned edges into groups. `common` covers what all commands of the build share.
///
/// An edge's own fingerprint decides whether a group ends with it. So a new source changes the one
/// group that it falls into, and does not shift the bounds of the others.
pub(super) fn divide(graph: &Graph, plan: &Plan, common: &Fingerprint) -> Vec<Option<Membership>> {
    let mut memberships = vec![None; graph.edges.len()];
    let mut close = |members: Vec<(EdgeId, Digest)>| {
        if members.len() < 2 {
            return;
        }
        let mut key = common.clone();
        for (_, fingerprint) in &members {
            key.digest(*fingerprint);
        }
        let group = Arc::new(Group {
            key: key.finish(),
            cached: OnceLock::new(),
            questions: Arc::default(),
            finished: Mutex::new(vec![None; members.len()]),
        });
        for (position, (edge, _)) in members.into_iter().enumerate() {
            memberships[edge] = Some((group.clone(), position));
        }
    };

    let mut open: HashMap<NeedsId, Vec<(EdgeId, Digest)>> = HashMap::default();
    for edge in graph.edge_ids() {
        // An edge with a dyndep file sees more than the others with its needs.
        if let (Some(step), Some(action)) = (plan.steps[edge], &graph.edges[edge].action)
            && action.dyndep.is_none()
        {
            let members = open.entry(step.needs).or_default();
            members.push((edge, action.fingerprint));
            if action.fingerprint.as_bytes()[0].is_multiple_of(MEAN_GROUP_SIZE) {
                close(std::mem::take(members));
            }
        }
    }
    for members in open.into_values() {
        close(members);
    }
    memberships
}

impl Group {
    /// Returns the outputs of the member at `position`, if the whole group is cached for `view`.
    pub(super) fn cached(&self, cx: &Cx, view: &View, position: usize) -> Option<&EdgeOutputs> {
        // The lookup evaluates nothing, so a thread that waits here does not wait for long.
        let cached = self.cached.get_or_init(|| {
            let key = cx.session().calls.local_key(self.key);
            let ask = |question: &[u8]| view.answer(cx.store(), question).ok();
            let found = cx.store().look_up(Table::FunctionCache, key, ask);
            codec::decode(&found.ok()??).ok()
        });
        cached.as_ref()?.get(position)
    }

    /// Notes the outputs of the member at `position`. With the last member's, it saves the entry.
    pub(super) fn finish(&self, cx: &Cx, view: &View, position: usize, outputs: &EdgeOutputs) {
        let mut finished = self.finished.lock();
        finished[position] = Some(outputs.clone());
        if finished.iter().any(Option::is_none) {
            return;
        }
        let all: Vec<_> = finished.iter_mut().filter_map(Option::take).collect();
        // A missing entry only costs time, so the build goes on.
        if let Err(error) = self.save(cx, view, &all) {
            tracing::warn!(%error, "cannot write to the function cache");
        }
    }

    fn save(&self, cx: &Cx, view: &View, all: &[EdgeOutputs]) -> Result<()> {
        let mut observations = Vec::new();
        for question in std::mem::take(&mut *self.questions.lock()) {
            let answer = view.answer(cx.store(), &question)?;
            observations.push(Observation { question, answer });
        }
        let mut holds = Vec::new();
        for outputs in all {
            holds.extend(outputs.files.iter().map(|(_, node)| *node));
            let streams = outputs.warning.iter().flat_map(|warning| &warning.streams);
            holds.extend(streams.map(|stream| Node::from(*stream)));
        }
        let entry = CacheEntry {
            observations,
            result: codec::encode(&all),
            holds,
        };
        let key = cx.session().calls.local_key(self.key);
        cx.store().put_entry(Table::FunctionCache, key, &entry)
    }
}
