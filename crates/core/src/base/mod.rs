//! Small tools that know nothing of CDNs.

pub(crate) mod bits;
pub(crate) mod hash;
pub(crate) mod interner;
pub(crate) mod shared_arrays;
pub(crate) mod yielding;
