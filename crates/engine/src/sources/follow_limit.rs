//! The bound on the URIs that one dCDN has us follow.

use cdni_fci::Finding;

/// Counts the URIs that one dCDN has us follow.
#[derive(Default)]
pub(crate) struct FollowLimit(usize);

impl FollowLimit {
    pub(crate) fn take(&mut self) -> Result<(), String> {
        self.0 += 1;
        match self.0 <= MAX_FOLLOWED {
            true => Ok(()),
            false => Err(format!("the dCDN refers to more than {MAX_FOLLOWED} documents")),
        }
    }
}

/// A reference that a partner gave and that we will not follow.
pub(crate) fn not_followed(uri: &str, why: &str) -> Finding {
    // The query may hold a key.
    let shown = cdni_fci::text::quote(uri.split(['?', '#']).next().unwrap_or(uri));
    Finding::warning(shown, format!("it is not fetched: {why}"))
}

const MAX_FOLLOWED: usize = 256;
