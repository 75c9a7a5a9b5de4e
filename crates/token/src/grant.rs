//! What a viewer's token allows, whatever its kind.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use crate::encoding::escape_regex;
use crate::refusal::{TokenCause, TokenError};
use crate::target::directories;

/// Who asks, and when.
#[derive(Clone, Copy, Debug)]
pub struct Viewer {
    /// Its address.
    pub client: IpAddr,
    /// Seconds since the Unix epoch.
    pub now: u64,
}

/// What a token allows. It always covers the URL that it came with.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Grant {
    /// The widest directory above that URL's file of which it covers everything. It ends in a slash.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub directory: Option<String>,
    /// A POSIX extended expression for more paths that it covers, each with its query.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pattern: Option<String>,
    /// The first second at which it is valid.
    #[serde(skip)]
    pub not_before: Option<u64>,
    /// The first second at which it is no longer valid.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub expires: Option<u64>,
    /// The clients that it is for, if not all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clients: Option<IpNet>,
    /// The claims of an RFC 9246 token that a token for a redirection repeats.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) claims: Option<Map<String, Value>>,
}

impl Grant {
    /// What a viewer has where no token is asked for.
    pub fn everything() -> Self {
        Self::of_directory("/")
    }

    /// Everything in and below a directory, which ends in a slash.
    pub fn of_directory(directory: &str) -> Self {
        Self { directory: Some(directory.into()), ..Self::default() }
    }

    /// Whether it covers everything in and below a directory.
    pub fn covers(&self, directory: &str) -> bool {
        self.directory.as_ref().is_some_and(|own| directory.starts_with(own))
    }

    /// Keeps it within the widest directory above `target` that `is_allowed`.
    pub fn confine(&mut self, target: &str, is_allowed: impl Fn(&str) -> bool) {
        let bound = directories(target).find(|it| is_allowed(it));
        if bound.is_none_or(|it| self.covers(it)) {
            self.directory = bound.map(String::from);
        }
        self.pattern.take_if(|pattern| {
            let rest = bound.and_then(|it| pattern.strip_prefix(&escape_regex(it)));
            // A quantifier would make the directory's last slash optional.
            rest.is_none_or(|rest| rest.starts_with(['?', '*', '{']))
        });
    }

    /// Checks the time and the client's address. RFC 9246 §2.1.4 allows no leeway.
    pub fn check(&self, viewer: Viewer) -> Result<(), TokenError> {
        if self.expires.is_some_and(|time| viewer.now >= time) {
            return Err(TokenCause::Expired.because("the token has expired"));
        }
        if self.not_before.is_some_and(|time| viewer.now < time) {
            return Err(TokenCause::NotYetValid.because("the token is not valid yet"));
        }
        if self.clients.is_some_and(|it| !it.contains(&viewer.client.to_canonical())) {
            return Err(TokenCause::Address.because("the token is for another client address"));
        }
        Ok(())
    }
}

/// An address or a prefix, which may have host bits.
pub(crate) fn parse_clients(text: &str) -> Option<IpNet> {
    text.parse().ok().or_else(|| Some(text.parse::<IpAddr>().ok()?.to_canonical().into()))
}
