//! Why a token is refused.

/// Why a token is refused, or cannot be signed. It holds none of the token's text, so it may be logged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{detail}")]
pub struct TokenError {
    cause: TokenCause,
    detail: &'static str,
}

/// The kinds of [`TokenError`], as metrics count them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum TokenCause {
    /// The URL has no token.
    Missing,
    /// The token or its URL cannot be read, or is too long.
    Malformed,
    /// No key verifies it.
    Signature,
    /// Its time is over.
    Expired,
    /// Its time has not begun.
    NotYetValid,
    /// It is for other paths.
    Path,
    /// It is for another client address.
    Address,
    /// Its issuer does not own the key.
    Issuer,
    /// It is for another recipient.
    Audience,
    /// It has a condition that we cannot check.
    Unsupported,
    /// It is for one use, and has been used.
    Replayed,
    /// The token for the CDN cannot be made.
    Unsignable,
}

impl TokenError {
    /// Its kind.
    pub fn cause(&self) -> TokenCause {
        self.cause
    }
}

impl TokenCause {
    /// Every cause.
    pub const ALL: &[Self] = &[
        Self::Missing,
        Self::Malformed,
        Self::Signature,
        Self::Expired,
        Self::NotYetValid,
        Self::Path,
        Self::Address,
        Self::Issuer,
        Self::Audience,
        Self::Unsupported,
        Self::Replayed,
        Self::Unsignable,
    ];

    /// Its name, such as `not-yet-valid`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Malformed => "malformed",
            Self::Signature => "signature",
            Self::Expired => "expired",
            Self::NotYetValid => "not-yet-valid",
            Self::Path => "path",
            Self::Address => "address",
            Self::Issuer => "issuer",
            Self::Audience => "audience",
            Self::Unsupported => "unsupported",
            Self::Replayed => "replayed",
            Self::Unsignable => "unsignable",
        }
    }

    #[doc(hidden)]
    pub const fn because(self, detail: &'static str) -> TokenError {
        TokenError { cause: self, detail }
    }
}

pub(crate) const MISSING: TokenError = TokenCause::Missing.because("the URL has no token");
pub(crate) const MALFORMED: TokenError = TokenCause::Malformed.because("the token cannot be read");
pub(crate) const BAD_SIGNATURE: TokenError = TokenCause::Signature
    .because("the token's signature is wrong: it is for another URL, or made with another key");
pub(crate) const OTHER_PATH: TokenError =
    TokenCause::Path.because("the token does not cover this URL");
pub(crate) const NO_PRIVATE_KEY: TokenError =
    TokenCause::Unsignable.because("there is only a public key, which cannot sign");
