//! Weeding, verifying and repairing.

pub(crate) mod disk_space;
pub(crate) mod disposable;
pub(crate) mod leases;
pub(crate) mod repair;
pub(crate) mod verify;
pub(crate) mod weed;
