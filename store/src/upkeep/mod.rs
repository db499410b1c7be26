//! Keeping a repository small and sound: packing, weeding, verifying and repairing.
//!
//! While commands run, [`leases`] notes what they are using, and [`disposable`] notes when each
//! record that can be made again was last used. [`pins`] has the files that may be open. From those
//! three, [`weed`] decides what may go. It finds what stays with [`marking`], and [`bases`], and
//! deletes the rest with [`sweeping`].
//! [`disk_space`] keeps enough of the disk free for that. [`packing`] compresses what stays.
//!
//! [`verify`] reads everything and sets damage aside. With [`losses`] it works out which sources
//! are gone, and [`repair`] then looks for good copies of those.

mod bases;
pub(crate) mod disk_space;
pub(crate) mod disposable;
pub(crate) mod leases;
pub(crate) mod losses;
mod marking;
pub(crate) mod packing;
pub(crate) mod pins;
mod repair;
mod sweeping;
pub(crate) mod verify;
pub(crate) mod weed;
