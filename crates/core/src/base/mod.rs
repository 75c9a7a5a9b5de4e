//! Small tools that know nothing of CDNs.

pub(crate) mod hash;
pub(crate) mod interner;
pub(crate) mod yielding;
