//! How the tool cache and the function cache are stored: as trees of observations.
//!
//! What a tool or a function depends on is known only once it has run. So a [`CacheEntry`] is saved
//! under a *primary key*, which covers what was known beforehand, together with its *observations*:
//! the questions that it asked of its inputs, and the answers. A lookup asks the same questions of
//! its own inputs. To this module, questions, answers and results are only bytes.
//!
//! The entries under one primary key form a tree. They share a path for as long as they have the
//! same observations, and each ends in its result. The tree is stored as *cache records*, each of
//! which is a series of observations and the result that they lead to. An entry leaves a record in
//! one of two ways, and goes on in another record:
//!
//! - It got *another answer* to the record's next question. The next record's key is the hash of
//!   this record's key and of the observations so far, that answer included.
//! - It *never asked* the record's next question, or it asked more than the record has. That
//!   happens because evaluation is lazy, and callers want different parts of a result. The next
//!   record is then a *fork* of that point. No answer leads to it, so the record lists its forks.
//!
//! # Invariants
//!
//! **A hit is an entry all of whose observations hold.** A record's key is a hash of every
//! observation on the way to it, and the record has all the other observations of its entry. A
//! lookup makes keys only from answers that it got itself. So when it reaches the end of a record,
//! it has confirmed them all.
//!
//! **Any record may be lost or replaced.** The argument above rests on a record's own key, and on
//! no other record. So weeding, a crash or a race between two writers can cause a miss, but never a
//! wrong hit.
//!
//! **A lookup's cost does not grow with the number of answers.** However many answers a question
//! has had, the present answer leads to one key. Only forks are tried without knowing that they
//! will match. They nest to a bounded depth, but a record may have one at each observation, and a
//! miss tries each that it passed.
//!
//! [`entry`] has the types, and [`record`] the stored form. [`saving`] adds an entry to a tree and
//! [`lookup`] finds one, both in any [`CacheBackend`]. [`local`] is the backend that uses the
//! repository's own tables.
//!
//! [`CacheEntry`]: crate::CacheEntry
//! [`CacheBackend`]: crate::CacheBackend

pub(crate) mod entry;
mod local;
mod lookup;
pub(crate) mod record;
mod saving;
