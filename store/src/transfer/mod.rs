//! Copies versions from one repository to another, over any stream. This is `push` and `pull`.
//!
//! The end that starts says whether it will send or receive. After that the two directions are
//! alike. The sender offers versions. The receiver works out what it lacks, asks for that level by
//! level, checks each answer, and commits the versions. The two take turns, so neither can block
//! the other by writing.
//!
//! - [`exchange`] starts and ends a conversation. [`messages`] has what the two ends say, and
//!   [`frames`] carries that over the stream.
//! - [`sending`] is the sender's part, and [`receiving`] is the receiver's. [`compact`] has both
//!   halves of sending objects compressed and as differences, where both ends can.
//! - The receiver decides with [`numbering`] which versions get which names, and keeps track of
//!   what has come and what is lacking with [`arrivals`].

mod arrivals;
mod compact;
pub(crate) mod exchange;
mod frames;
mod messages;
mod numbering;
mod receiving;
mod sending;
