//! A map from host names that reads a name of usual length as four words, with no loop or call.

use std::hash::{Hash, Hasher};

use foldhash::HashMap;

#[derive(Clone, Debug, Default)]
pub(crate) struct HostMap<T> {
    /// The key is in the table itself, which spares a cache miss where there are many.
    usual: HashMap<Words, T>,
    others: HashMap<Box<[u8]>, T>,
}

/// A name of 8 to 32 bytes. Its words overlap where it is shorter than all four.
#[derive(Clone, Copy, Debug, Eq)]
struct Words {
    words: [u64; 4],
    len: usize,
}

impl<T: Default> HostMap<T> {
    pub(crate) fn entry(&mut self, name: &str) -> &mut T {
        match Words::of(name.as_bytes()) {
            Some(words) => self.usual.entry(words).or_default(),
            None => self.others.entry(name.as_bytes().into()).or_default(),
        }
    }

    #[inline(always)]
    pub(crate) fn get(&self, name: &[u8]) -> Option<&T> {
        match Words::of(name) {
            Some(words) => self.usual.get(&words),
            None => self.get_other(name),
        }
    }

    #[inline(never)]
    fn get_other(&self, name: &[u8]) -> Option<&T> {
        self.others.get(name)
    }
}

impl Words {
    #[inline(always)]
    fn of(name: &[u8]) -> Option<Self> {
        let last = name.len().checked_sub(8).filter(|&last| last <= 24)?;
        let word = |at: usize| name[at..].first_chunk().map(|it| u64::from_ne_bytes(*it));
        let words = [word(0)?, word(last.min(8))?, word(last.min(16))?, word(last)?];
        Some(Self { words, len: name.len() })
    }
}

impl PartialEq for Words {
    #[inline(always)]
    fn eq(&self, other: &Self) -> bool {
        let differences = (0..4).map(|at| self.words[at] ^ other.words[at]);
        differences.fold((self.len ^ other.len) as u64, |all, it| all | it) == 0
    }
}

impl Hash for Words {
    #[inline(always)]
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.words.iter().for_each(|&word| state.write_u64(word));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_differ_only_in_length_or_in_one_byte_are_kept_apart() {
        let with_b_at =
            |length, place| (0..length).map(move |at| if at == place { 'b' } else { 'a' });
        let all = Vec::from_iter((0..42).flat_map(|length| {
            (0..=length).map(move |place| String::from_iter(with_b_at(length, place)))
        }));
        let mut names = HostMap::default();
        all.iter().enumerate().for_each(|(at, name)| *names.entry(name) = at);
        for (at, name) in all.iter().enumerate() {
            assert_eq!(names.get(name.as_bytes()), Some(&at), "{name}");
            assert_eq!(names.get(format!("{name}c").as_bytes()), None, "{name}");
        }
    }
}
