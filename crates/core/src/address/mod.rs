//! Addresses, sets and maps of them, and the trie that requests read.

pub(crate) mod client;
pub(crate) mod packed;
pub(crate) mod range_map;
pub(crate) mod translated;
pub(crate) mod trie;
