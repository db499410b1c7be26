//! Keeps the repository whole and small, and checks that the machine can run Vesta.

mod doctor;
mod packing;
mod repair;
pub(crate) mod size_limit;
mod statistics;
mod weed;

pub use doctor::{MachineCheck, check_machine};
pub use packing::{migrate, pack, pack_when_idle};
pub use repair::{RepairReport, repair};
pub use statistics::{CacheStatistics, Statistics, statistics};
pub use weed::weed;
