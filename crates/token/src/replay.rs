//! Refuses the second use of a token that has a `jti` (RFC 9246 §2.1.7).

use std::collections::{BTreeSet, HashSet};

use aws_lc_rs::digest::{SHA256, digest};

use crate::grant::Grant;
use crate::refusal::{TokenCause, TokenError};

/// The single-use tokens that have been used and have not expired.
#[derive(Debug, Default)]
pub struct UsedTokens {
    used: HashSet<UseId>,
    by_expiry: BTreeSet<(u64, UseId)>,
}

type UseId = [u8; 16];

impl UsedTokens {
    /// More are refused, since forgetting one would let it be used again.
    pub const MOST: usize = 1_000_000;

    /// Whether a grant needs to be recorded at all.
    pub fn is_single_use(grant: &Grant) -> bool {
        id_of(grant).is_some()
    }

    /// Records the use of a token for some content.
    pub fn record(&mut self, grant: &Grant, content: &str, now: u64) -> Result<(), TokenError> {
        let Some(jti) = id_of(grant) else { return Ok(()) };
        while let Some(&(_, id)) = self.by_expiry.first().filter(|(expires, _)| *expires <= now) {
            self.by_expiry.pop_first();
            self.used.remove(&id);
        }
        let mut id = UseId::default();
        id.copy_from_slice(&digest(&SHA256, format!("{jti} {content}").as_bytes()).as_ref()[..16]);
        if self.used.len() >= Self::MOST {
            return Err(TokenCause::Unsupported.because("too many single-use tokens are in force"));
        }
        if !self.used.insert(id) {
            return Err(TokenCause::Replayed.because("the token has been used for this URL before"));
        }
        self.by_expiry.insert((grant.expires.unwrap_or(u64::MAX), id));
        Ok(())
    }
}

fn id_of(grant: &Grant) -> Option<&serde_json::Value> {
    grant.claims.as_ref()?.get("jti")
}
