//! The settings that every kind of token has.

use std::fmt;

use serde::Deserialize;

/// Keys as the operator writes them. The first of `secret` signs, and all keys verify.
#[derive(Clone, Default)]
pub struct Keys {
    /// Shared secrets, private keys, or JWK sets.
    pub secret: Vec<String>,
    /// Keys that can only verify.
    pub public: Vec<String>,
    /// Akamai's second secret.
    pub salt: Option<String>,
}

/// How tokens are signed, and where they stand.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Terms {
    /// Seconds for which a signed token lasts. Default: four hours, or the viewer's `exp` under RFC 9246.
    pub lifetime: Option<u64>,
    /// Default: the query, or the path where RFC 9246 signs for segments.
    pub placement: Option<Placement>,
    /// The most that a signed token covers.
    pub scope: Scope,
}

/// Where a token stands in a URL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Placement {
    /// A relative URL does not inherit it.
    Query,
    /// A relative URL inherits it, so it reaches segments.
    Path,
}

/// The most that a signed token covers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Scope {
    /// The directory of the requested file, if the viewer's token covers that.
    #[default]
    Directory,
    /// The requested file alone.
    File,
}

/// How much a signed token covers, the least first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Coverage {
    /// One file.
    File,
    /// A directory, but relative URLs do not inherit the token.
    DirectoryByQuery,
    /// A directory, and relative URLs inherit the token.
    DirectoryByPath,
}

impl Keys {
    /// Decodes the secrets of a kind that has no public keys.
    pub(crate) fn shared(
        &self,
        wanted: &str,
        decode: impl Fn(&str) -> Option<Vec<u8>>,
    ) -> Result<Vec<Vec<u8>>, String> {
        if !self.public.is_empty() {
            return Err("this kind has a shared secret; write key in place of public-key".into());
        }
        let decoded = self.secret.iter().map(|key| decode(key).filter(|it| !it.is_empty()));
        decoded.collect::<Option<_>>().ok_or_else(|| format!("key: it is not {wanted}"))
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keys").finish_non_exhaustive()
    }
}

/// Checks a name or an id that goes into URLs as it is.
pub(crate) fn plain_name(key: &str, value: &str) -> Result<String, String> {
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    match !value.is_empty() && value.bytes().all(is_plain) {
        true => Ok(value.to_owned()),
        false => Err(format!("{key} takes letters, digits and characters of -_.")),
    }
}
