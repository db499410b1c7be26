//! Measures how alike two files are, as git does when it looks for renames.
//!
//! A file is cut into pieces: its lines, or parts of a long line. Two files are as similar as the
//! share of the larger one's bytes that lie in pieces which both have, in any order.

use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::fast::FixedState;

/// The most bytes in a piece, as in git. It lets files without lines be compared too.
const MAX_PIECE_BYTES: usize = 64;

/// A piece that more files than this have, such as a line of a licence, says little about where a
/// file came from. Passing over such pieces is what keeps a search from being quadratic.
const MAX_FILES_WITH_A_PIECE: usize = 100;

/// How many of the files that share the most with a file are compared with it in full. More than
/// one is needed because the best may be taken by another file.
const MAX_CANDIDATES: usize = 8;

/// The score of two files that have the same pieces. It is git's, so that scores round alike.
pub(super) const FULL_SCORE: u64 = 60_000;

/// The pieces of one file.
pub(super) struct Signature {
    /// The hash of each different piece, in order, with the bytes that all its copies take.
    pieces: Vec<(u64, u64)>,
    size: u64,
}

impl Signature {
    pub(super) fn of(contents: &[u8]) -> Signature {
        let hasher = FixedState::default();
        let mut pieces = Vec::new();
        for line in contents.split_inclusive(|&byte| byte == b'\n') {
            // A line is the same line whether it ends in LF or in CRLF.
            let with_lf;
            let line = match line.strip_suffix(b"\r\n") {
                Some(text) => {
                    with_lf = [text, b"\n"].concat();
                    &with_lf
                }
                None => line,
            };
            for piece in line.chunks(MAX_PIECE_BYTES) {
                pieces.push((hasher.hash_one(piece), piece.len() as u64));
            }
        }
        pieces.sort_unstable();
        pieces.dedup_by(|repeat, first| {
            let is_repeat = repeat.0 == first.0;
            if is_repeat {
                first.1 += repeat.1;
            }
            is_repeat
        });
        pieces.shrink_to_fit();
        Signature {
            pieces,
            size: contents.len() as u64,
        }
    }

    /// How alike the two files are, from 0 to [`FULL_SCORE`].
    pub(super) fn score(&self, other: &Signature) -> u64 {
        let mut shared = 0;
        let mut others = other.pieces.iter().peekable();
        for (hash, bytes) in &self.pieces {
            while others.next_if(|(other, _)| other < hash).is_some() {}
            if let Some((_, other_bytes)) = others.next_if(|(other, _)| other == hash) {
                shared += bytes.min(other_bytes);
            }
        }
        shared * FULL_SCORE / self.size.max(other.size).max(1)
    }
}

/// Finds which of many files are like a given one, without comparing it with each.
pub(super) struct SimilarityIndex {
    signatures: Vec<Signature>,
    /// Each piece's hash, a file that has it, and the bytes that it takes there, in order.
    pieces: Vec<(u64, u32, u32)>,
}

impl SimilarityIndex {
    /// Files are known by their positions in `signatures`. Each must be smaller than 4 GiB.
    pub(super) fn new(signatures: Vec<Signature>) -> SimilarityIndex {
        let mut pieces = Vec::new();
        for (file, signature) in signatures.iter().enumerate() {
            for (hash, bytes) in &signature.pieces {
                pieces.push((*hash, file as u32, *bytes as u32));
            }
        }
        pieces.sort_unstable();
        SimilarityIndex { signatures, pieces }
    }

    /// The few files that are most like `wanted`, each with its score.
    pub(super) fn most_like(&self, wanted: &Signature) -> Vec<(usize, u64)> {
        let mut shared: HashMap<usize, u64> = HashMap::default();
        for (hash, bytes) in &wanted.pieces {
            let rest = &self.pieces[self.pieces.partition_point(|piece| piece.0 < *hash)..];
            let is_common = (rest.get(MAX_FILES_WITH_A_PIECE)).is_some_and(|far| far.0 == *hash);
            if is_common {
                continue;
            }
            for (_, file, their_bytes) in rest.iter().take_while(|piece| piece.0 == *hash) {
                *shared.entry(*file as usize).or_default() += u64::from(*their_bytes).min(*bytes);
            }
        }

        let mut estimates = Vec::new();
        for (file, bytes) in shared {
            let size = self.signatures[file].size.max(wanted.size);
            estimates.push((std::cmp::Reverse(bytes * FULL_SCORE / size), file));
        }
        estimates.sort_unstable();
        estimates.truncate(MAX_CANDIDATES);
        let scored = |(_, file): (_, usize)| (file, self.signatures[file].score(wanted));
        estimates.into_iter().map(scored).collect()
    }
}
