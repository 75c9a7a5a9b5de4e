//! The rules that hold for every kind of token.

use std::fmt;

use crate::grant::{Grant, Viewer};
use crate::kinds::{Format, Kind, Order};
use crate::refusal::{TokenCause, TokenError};
use crate::settings::{Coverage, Keys, Scope, Terms};
use crate::target::{Target, as_sent, directories, has_dot_segment, normal_origin};

/// A longer path and query, with any token in them, is refused before anything is read.
pub const MOST_URL_BYTES: usize = 8192;

/// One kind of token, with its keys.
pub struct TokenScheme {
    format: Box<dyn Format>,
    terms: Terms,
}

/// What to sign, for any CDN.
#[derive(Clone, Copy, Debug)]
pub struct Signing<'a> {
    /// The path and query that the viewer asked for, without its token.
    pub target: &'a str,
    /// What the viewer's token allows.
    pub grant: &'a Grant,
    /// Who will use the token, and from when it lasts.
    pub viewer: Viewer,
    /// Whether a player will resolve relative URLs against the signed one.
    pub is_for_segments: bool,
}

/// A URL with a token.
#[derive(Clone, Debug)]
pub struct Signed {
    /// All of it.
    pub url: String,
    /// What else its token covers.
    pub coverage: Coverage,
}

impl TokenScheme {
    /// A fault names the setting, and shows no key.
    pub fn new(kind: &Kind, keys: &Keys, terms: Terms) -> Result<Self, String> {
        if keys.secret.is_empty() && keys.public.is_empty() {
            return Err("there is no key; set key".into());
        }
        Ok(Self { format: kind.with_keys(keys, terms)?, terms })
    }

    /// Whether it has a secret or a private key.
    pub fn can_sign(&self) -> bool {
        self.format.can_sign()
    }

    /// How many segments its tokens put before the path.
    pub fn leading_segments(&self) -> usize {
        self.format.leading_segments()
    }

    /// Whether a path begins with something that has the form of its token.
    pub fn has_token(&self, target: &str) -> bool {
        target.len() <= MOST_URL_BYTES && self.format.has_token(Target::parse(target))
    }

    /// Returns the path and query without the token, and what the token allows. `origin` is the scheme
    /// and authority that the viewer asked, such as `https://video.example.com`.
    pub fn verify(
        &self,
        origin: &str,
        target: &str,
        viewer: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        let (target, grant) = self.read(origin, target, viewer)?;
        grant.check(viewer).map(|()| (target, grant))
    }

    /// Like [`verify`](Self::verify), without [`Grant::check`].
    pub fn read(
        &self,
        origin: &str,
        target: &str,
        viewer: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        Self::check_target(target)?;
        self.format.read(&normal_origin(origin), Target::parse(target), viewer)
    }

    /// Refuses a URL that is too long, or that a CDN could resolve to more than its token covers.
    pub fn check_target(target: &str) -> Result<(), TokenError> {
        if target.len() > MOST_URL_BYTES {
            return Err(TokenCause::Malformed.because("the URL is longer than 8192 bytes"));
        }
        if !target.starts_with('/') || has_dot_segment(target) {
            return Err(
                TokenCause::Path.because("the path has a . or .. segment, or no first slash")
            );
        }
        Ok(())
    }

    /// What a token would cover; `None` when this scheme cannot sign as little as the grant allows.
    pub fn coverage(&self, signing: &Signing<'_>) -> Option<Coverage> {
        let target = as_sent(signing.target);
        self.format.coverage(&self.order("https://cdn.invalid", &target, signing))
    }

    /// When a token that is signed at `now` stops being valid; `None` for never.
    pub fn expiry(&self, grant: &Grant, now: u64) -> Option<u64> {
        let limit = now.saturating_add(self.terms.lifetime.unwrap_or(DEFAULT_LIFETIME));
        match self.format.repeats_expiry(grant) {
            true if self.terms.lifetime.is_none() => grant.expires,
            true => Some(grant.expires.map_or(limit, |own| own.min(limit))),
            false => Some(limit),
        }
    }

    /// `base` is the CDN's scheme, authority and path prefix, to which the viewer's path is appended.
    pub fn sign(&self, base: &str, signing: &Signing<'_>) -> Result<Signed, TokenError> {
        self.sign_until(base, signing, None)
    }

    /// Like [`sign`](Self::sign), with an expiry in place of the lifetime if one is given.
    pub fn sign_until(
        &self,
        base: &str,
        signing: &Signing<'_>,
        expires: Option<u64>,
    ) -> Result<Signed, TokenError> {
        Self::check_target(signing.target)?;
        let target = as_sent(signing.target);
        let mut order = self.order(base.trim_end_matches('/'), &target, signing);
        order.expires = expires.or(order.expires);
        let coverage = self.format.coverage(&order).ok_or(
            TokenCause::Unsignable
                .because("the CDN's token would cover more than the viewer's does"),
        )?;
        Ok(Signed { url: self.format.sign(&order, coverage)?, coverage })
    }

    fn order<'a>(&self, base: &'a str, target: &'a str, signing: &Signing<'a>) -> Order<'a> {
        let after_scheme = base.find("://").map_or(0, |at| at + 3);
        let (origin, prefix) = base
            .split_at(base[after_scheme..].find('/').map_or(base.len(), |at| after_scheme + at));
        let mut target = Target::parse(target);
        // Of two tokens, a CDN may read either.
        self.format.parameters().iter().for_each(|name| _ = target.take(name));
        let directory = match self.format.depth() {
            Some(depth) => directories(target.path).nth(depth),
            None => directories(target.path).last(),
        };
        let may_widen = self.terms.scope == Scope::Directory;
        Order {
            origin: normal_origin(origin),
            prefix,
            directory: directory.filter(|it| may_widen && signing.grant.covers(it)),
            pattern: signing.grant.pattern.as_deref().filter(|_| may_widen),
            target,
            grant: signing.grant,
            viewer: signing.viewer,
            expires: self.expiry(signing.grant, signing.viewer.now),
            is_for_segments: signing.is_for_segments,
        }
    }
}

impl fmt::Debug for TokenScheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TokenScheme").field("terms", &self.terms).finish_non_exhaustive()
    }
}

/// A token in a path cannot be renewed, so it must outlast a match.
const DEFAULT_LIFETIME: u64 = 4 * 3600;
