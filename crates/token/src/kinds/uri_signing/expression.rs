//! The POSIX extended expression of a `regex:` container. It must match the whole URI.
//!
//! It runs as a DFA, so matching takes linear time, and the DFA's states show whether it matches
//! everything in a directory.

use std::collections::HashSet;

use regex_automata::hybrid::LazyStateID;
use regex_automata::hybrid::dfa::{Cache, DFA};
use regex_automata::nfa::thompson;
use regex_automata::util::{start, syntax};
use regex_automata::{Anchored, MatchKind};

pub(super) struct Expression<'a> {
    text: &'a str,
    atoms: Vec<Atom>,
    matcher: Matcher,
}

/// A character, an escaped one, or a bracket expression.
struct Atom {
    /// Where it begins in the text.
    at: usize,
    /// As `regex-automata` writes it.
    translated: String,
    is_in_group: bool,
}

struct Matcher {
    dfa: DFA,
    cache: Cache,
}

impl<'a> Expression<'a> {
    /// `None` for one that is too large, or not POSIX. A dCDN might read an extension otherwise.
    pub(super) fn new(text: &'a str) -> Option<Self> {
        let atoms = atoms(text)?;
        Some(Self { text, matcher: Matcher::new(&atoms)?, atoms })
    }

    pub(super) fn matches(&mut self, uri: &str) -> bool {
        self.matcher.matches(uri)
    }

    /// Whether it matches the URI of a directory followed by any path.
    pub(super) fn matches_all_in(&mut self, directory: &str) -> bool {
        self.matcher.matches_all_after(directory).is_some()
    }

    /// The part of it that matches the path and query, once the part before has matched `origin`.
    /// `None` if that names only one file.
    pub(super) fn after_origin(&self, origin: &str) -> Option<&'a str> {
        let outer = || self.atoms.iter().enumerate().filter(|(_, it)| !it.is_in_group);
        if outer().any(|(_, it)| it.translated == "|") {
            return None;
        }
        let is_optional = |at: usize| {
            self.atoms.get(at + 1).is_some_and(|it| ["?", "*", "{"].contains(&&*it.translated))
        };
        let slashes = outer().filter(|(at, it)| it.translated == "/" && !is_optional(*at));
        let (first, slash) = slashes.take(3).find(|(at, _)| {
            Matcher::new(&self.atoms[..*at]).is_some_and(|mut start| start.matches(origin))
        })?;
        let path = self.atoms[first..].iter().map(|it| &it.translated);
        let is_choice = |atom: &String| atom.starts_with(['*', '+', '?', '{', '|', '[']);
        path.take_while(|it| **it != literal(b'?')).any(is_choice).then_some(())?;
        let end =
            self.atoms.last().filter(|it| it.translated == "$").map_or(self.text.len(), |it| it.at);
        Some(self.text[slash.at..end].trim_start_matches('\\'))
    }
}

impl Matcher {
    fn new(atoms: &[Atom]) -> Option<Self> {
        let dfa = DFA::builder()
            // Clearing the cache would make the states that we hold invalid.
            .configure(DFA::config().match_kind(MatchKind::All).minimum_cache_clear_count(Some(0)))
            .syntax(syntax::Config::new().unicode(false).utf8(false).nest_limit(32))
            .thompson(thompson::Config::new().utf8(false).nfa_size_limit(Some(MOST_BYTES)))
            .build(&String::from_iter(atoms.iter().map(|it| &*it.translated)))
            .ok()?;
        Some(Self { cache: dfa.create_cache(), dfa })
    }

    fn matches(&mut self, text: &str) -> bool {
        self.state_after(text).is_some_and(|state| self.accepts(state))
    }

    fn state_after(&mut self, text: &str) -> Option<LazyStateID> {
        let start = self
            .dfa
            .start_state(&mut self.cache, &start::Config::new().anchored(Anchored::Yes))
            .ok()?;
        text.bytes()
            .try_fold(start, |state, byte| self.dfa.next_state(&mut self.cache, state, byte).ok())
    }

    fn accepts(&mut self, state: LazyStateID) -> bool {
        self.dfa.next_eoi_state(&mut self.cache, state).is_ok_and(|it| it.is_match())
    }

    /// Visits every state that the characters of a path lead to.
    fn matches_all_after(&mut self, text: &str) -> Option<()> {
        let (mut unvisited, mut seen) = (vec![self.state_after(text)?], HashSet::new());
        while let Some(state) = unvisited.pop() {
            for byte in (b'!'..=b'~').filter(|it| !b"?#".contains(it)) {
                let next = self.dfa.next_state(&mut self.cache, state, byte).ok()?;
                if seen.insert(next) {
                    (seen.len() <= MOST_STATES && self.accepts(next)).then_some(())?;
                    unvisited.push(next);
                }
            }
        }
        Some(())
    }
}

fn atoms(text: &str) -> Option<Vec<Atom>> {
    let (mut atoms, mut depth, mut at) = (Vec::new(), 0_usize, 0);
    while at < text.len() {
        let (length, translated) = match text.as_bytes()[at..] {
            [b'\\', b'/', ..] => (2, "/".into()),
            [b'\\', byte, ..] if byte.is_ascii_punctuation() => (2, literal(byte)),
            [b'\\', ..] | [b'(', b'?', ..] | [128..=255, ..] | [] => return None,
            [b'[', ..] => bracket(&text[at..])?,
            [byte, ..] => (1, char::from(byte).into()),
        };
        depth = depth
            .checked_add_signed(isize::from(translated == "(") - isize::from(translated == ")"))?;
        atoms.push(Atom { at, translated, is_in_group: depth > 0 });
        at += length;
    }
    Some(atoms)
}

/// Its length and its translation. Within one, POSIX has no escapes and no set operations.
fn bracket(text: &str) -> Option<(usize, String)> {
    let first = if text.starts_with("[^") { 2 } else { 1 };
    let (mut translated, mut at) = (text[..first].to_owned(), first);
    loop {
        let (length, part) = match text.as_bytes()[at..] {
            [b']', ..] if at > first => return Some((at + 1, translated + "]")),
            [b'[', b':', ..] => {
                let length = text[at..].find(":]")? + 2;
                (length, text[at..at + length].into())
            }
            [b'[', b'.' | b'=', ..] | [128..=255, ..] | [] => return None,
            [low, b'-', high @ 0..128, ..] if high != b']' => {
                (3, format!("{}-{}", literal(low), literal(high)))
            }
            [byte, ..] => (1, literal(byte)),
        };
        translated += &part;
        at += length;
    }
}

fn literal(byte: u8) -> String {
    format!(r"\x{byte:02x}")
}

const MOST_BYTES: usize = 512 << 10;
const MOST_STATES: usize = 64;
