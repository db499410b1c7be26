//! Follows versions to their parents, to find where two lines of work parted.

use std::collections::{HashSet, VecDeque};

use crate::{Bound, Result, Store, Uid, Version};

impl Store {
    /// Finds a version that both `ours` and `theirs` follow, and that no other such version
    /// follows. A version counts as following itself. Of several, it takes the nearest to `theirs`.
    pub(crate) fn common_ancestor(&self, ours: &[Uid], theirs: Uid) -> Result<Option<Version>> {
        let our_ancestry = self.ancestry(ours)?;
        let our_uids: HashSet<Uid> = our_ancestry.iter().map(|version| version.uid).collect();
        let mut common = self.ancestry(&[theirs])?;
        common.retain(|version| our_uids.contains(&version.uid));

        // The ancestors of a common version are common too, so it is enough to rule out parents.
        let mut superseded = HashSet::new();
        for version in &common {
            superseded.extend(version.parents.iter().copied());
        }
        common.retain(|version| !superseded.contains(&version.uid));
        Ok(common.into_iter().next())
    }

    /// Lists the versions `starts` and all that they follow, the nearest first. A parent that this
    /// repository does not have is skipped.
    fn ancestry(&self, starts: &[Uid]) -> Result<Vec<Version>> {
        let mut pending: VecDeque<Uid> = starts.iter().copied().collect();
        let mut seen = HashSet::new();
        let mut found = Vec::new();
        while let Some(uid) = pending.pop_front() {
            if seen.insert(uid)
                && let Some(Bound::Version(name)) = self.bound(uid)?
            {
                let version = self.version(&name)?;
                pending.extend(&version.parents);
                found.push(version);
            }
        }
        Ok(found)
    }
}
