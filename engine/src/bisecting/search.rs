//! A binary search among versions, some of which cannot be tried.
//!
//! The two ends are taken on trust, which saves two builds, but no answer rests on that. An end is
//! tried if the boundary turns out to lie beside it. Both are tried once any version has had to be
//! skipped, since a misspelt test would otherwise have every version built.

use std::collections::BTreeSet;

use super::Verdict;

pub(super) enum Search {
    Found(Boundary),
    /// The end with this index has a verdict that it should not have.
    WrongEnd(usize, Verdict),
}

/// Two indexes with these verdicts, between which all have been skipped.
pub(super) struct Boundary {
    pub good: usize,
    pub bad: usize,
    pub failure: String,
}

/// Searches `count` versions, of which the first should be good and the last bad. It may ask for the
/// verdict on an end twice.
pub(super) fn search<E>(
    count: usize,
    mut verdict_on: impl FnMut(usize) -> Result<Verdict, E>,
) -> Result<Search, E> {
    let (mut good, mut bad) = (0, count - 1);
    let mut failure = None;
    let mut skipped = BTreeSet::new();
    loop {
        let next = middle_of_longest_gap(good, bad, &skipped);
        if let Some(index) = next {
            match verdict_on(index)? {
                Verdict::Good => good = index,
                Verdict::Bad(what) => (bad, failure) = (index, Some(what)),
                Verdict::Skipped(_) => _ = skipped.insert(index),
            }
            if skipped.len() != 1 || !skipped.contains(&index) {
                continue;
            }
        }
        let known_failure = match failure.take() {
            Some(what) => what,
            None => match verdict_on(bad)? {
                Verdict::Bad(what) => what,
                other => return Ok(Search::WrongEnd(bad, other)),
            },
        };
        if good == 0
            && let verdict @ (Verdict::Bad(_) | Verdict::Skipped(_)) = verdict_on(good)?
        {
            return Ok(Search::WrongEnd(good, verdict));
        }
        if next.is_none() {
            let failure = known_failure;
            return Ok(Search::Found(Boundary { good, bad, failure }));
        }
        failure = Some(known_failure);
    }
}

/// The next index to try. Versions that do not build come in runs, so it keeps away from those.
fn middle_of_longest_gap(good: usize, bad: usize, skipped: &BTreeSet<usize>) -> Option<usize> {
    let between = skipped.range(good..bad).copied();
    let tried: Vec<_> = [good].into_iter().chain(between).chain([bad]).collect();
    let gap = tried.windows(2).max_by_key(|pair| pair[1] - pair[0])?;
    (gap[1] - gap[0] > 1).then(|| gap[0].midpoint(gap[1]))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Searches a history in which `g` is good, `b` is bad and `-` cannot be tried. It also returns
    /// how many versions were tried.
    fn search_in(history: &str) -> (Result<(usize, usize), usize>, usize) {
        let mut tried = BTreeSet::new();
        let found = search::<()>(history.len(), |index| {
            tried.insert(index);
            Ok(match history.as_bytes()[index] {
                b'g' => Verdict::Good,
                b'b' => Verdict::Bad(String::new()),
                _ => Verdict::Skipped(String::new()),
            })
        });
        let found = match found.unwrap() {
            Search::Found(boundary) => Ok((boundary.good, boundary.bad)),
            Search::WrongEnd(index, _) => Err(index),
        };
        (found, tried.len())
    }

    #[test]
    fn it_finds_the_boundary_of_every_short_history() {
        for count in 2..=10 {
            for first_bad in 1..count {
                for skips in 0..1 << (count - 2) {
                    let letter = |index| match (skips << 1 >> index) & 1 {
                        1 => '-',
                        _ if index < first_bad => 'g',
                        _ => 'b',
                    };
                    let history: String = (0..count).map(letter).collect();
                    let boundary = (history.rfind('g').unwrap(), history.find('b').unwrap());
                    assert_eq!(search_in(&history).0, Ok(boundary), "{history}");
                }
            }
        }
    }

    #[test]
    fn it_tries_few_versions_and_trusts_no_end() {
        let history = |parts: &[(&str, usize)]| -> String {
            parts
                .iter()
                .map(|(letter, count)| letter.repeat(*count))
                .collect()
        };
        assert_eq!(
            search_in(&history(&[("g", 300), ("b", 200)])),
            (Ok((299, 300)), 9)
        );
        let (found, tried) = search_in(&history(&[("g", 100), ("-", 300), ("g", 50), ("b", 50)]));
        assert!(found == Ok((449, 450)) && tried < 20, "{tried}");
        assert_eq!(search_in(&"g".repeat(500)).0, Err(499));
        assert_eq!(search_in(&"b".repeat(500)).0, Err(0));
        assert_eq!(search_in(&"-".repeat(500)), (Err(499), 2));
    }
}
