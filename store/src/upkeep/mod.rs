//! Keeping a repository small and sound: weeding, verifying and repairing.
//!
//! While commands run, [`leases`] notes what they are using, and [`disposable`] notes when each
//! record that can be made again was last used. From those two, [`weed`] decides what may go. It
//! finds what stays with [`marking`], and deletes the rest with [`sweeping`]. [`disk_space`] keeps
//! enough of the disk free for that.
//!
//! [`verify`] reads everything and sets damage aside. With [`losses`] it works out which sources
//! are gone, and [`repair`] then looks for good copies of those.

pub(crate) mod disk_space;
pub(crate) mod disposable;
pub(crate) mod leases;
pub(crate) mod losses;
mod marking;
mod repair;
mod sweeping;
pub(crate) mod verify;
pub(crate) mod weed;
