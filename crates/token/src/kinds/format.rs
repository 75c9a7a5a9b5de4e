//! What each kind of token must be able to do.

use crate::grant::{Grant, Viewer};
use crate::refusal::TokenError;
use crate::settings::Coverage;
use crate::target::Target;

pub(crate) trait Format: Send + Sync {
    /// Checks the signature, and that the token covers the URL. Returns the path and query without it.
    fn read(
        &self,
        origin: &str,
        target: Target<'_>,
        viewer: Viewer,
    ) -> Result<(String, Grant), TokenError>;

    /// `None` when it cannot sign as little as the order allows.
    fn coverage(&self, order: &Order<'_>) -> Option<Coverage>;

    /// Returns the whole URL.
    fn sign(&self, order: &Order<'_>, coverage: Coverage) -> Result<String, TokenError>;

    /// The names of its query parameters.
    fn parameters(&self) -> Vec<&str>;

    fn can_sign(&self) -> bool {
        true
    }

    fn leading_segments(&self) -> usize {
        0
    }

    /// Whether the first segments look like its token. Only asked of those that have any.
    fn has_token(&self, mut target: Target<'_>) -> bool {
        let has_own = |segment: &str| {
            self.parameters().iter().any(|name| segment.starts_with(&format!("{name}=")))
        };
        target.take_segments(1).is_ok_and(has_own)
    }

    /// How many directories of the viewer's path it covers, if the CDN's rule fixes that.
    fn depth(&self) -> Option<usize> {
        None
    }

    /// Whether a signed token ends when the viewer's does.
    fn repeats_expiry(&self, _grant: &Grant) -> bool {
        false
    }
}

/// One URL to sign.
pub(crate) struct Order<'a> {
    /// The CDN's scheme and authority.
    pub(crate) origin: String,
    /// The CDN's path prefix, without a last slash.
    pub(crate) prefix: &'a str,
    pub(crate) target: Target<'a>,
    /// The directory of the viewer's path that the token may cover, if any.
    pub(crate) directory: Option<&'a str>,
    /// Other paths that it may cover.
    pub(crate) pattern: Option<&'a str>,
    pub(crate) grant: &'a Grant,
    pub(crate) viewer: Viewer,
    pub(crate) expires: Option<u64>,
    pub(crate) is_for_segments: bool,
}

impl Order<'_> {
    /// The file, as the CDN names it.
    pub(crate) fn cdn_path(&self) -> String {
        format!("{}{}", self.prefix, self.target.path)
    }

    /// The directory, as the CDN names it.
    pub(crate) fn cdn_directory(&self) -> Option<String> {
        self.directory.map(|directory| format!("{}{directory}", self.prefix))
    }

    /// For the kinds in which every token expires.
    pub(crate) fn expiry(&self) -> u64 {
        self.expires.unwrap_or(self.viewer.now)
    }

    /// The URL without a token.
    pub(crate) fn url(&self) -> String {
        format!("{}{}{}", self.origin, self.prefix, self.target)
    }

    /// The URL with a token as its first segments, or else last in its query.
    pub(crate) fn url_with(&self, token: &str, is_in_path: bool) -> String {
        match is_in_path {
            true => format!("{}/{token}{}{}", self.origin, self.prefix, self.target),
            false if self.target.parameters.is_empty() => format!("{}?{token}", self.url()),
            false => format!("{}&{token}", self.url()),
        }
    }

    /// The address to which the token is bound, if the viewer's is bound to any.
    pub(crate) fn bound_client(&self) -> Option<std::net::IpAddr> {
        self.grant.clients.map(|_| self.viewer.client.to_canonical())
    }
}

impl Coverage {
    pub(super) fn of(covers_directory: bool, is_in_path: bool) -> Self {
        match (covers_directory, is_in_path) {
            (false, _) => Self::File,
            (true, false) => Self::DirectoryByQuery,
            (true, true) => Self::DirectoryByPath,
        }
    }
}
