//! The kinds of token. Each reads and writes its own format; `scheme.rs` has the rules for all.

mod akamai;
mod cloudfront;
mod format;
mod google;
mod template;
mod template_text;
mod uri_signing;

use serde::Deserialize;

pub(crate) use self::format::{Format, Order};
use crate::settings::{Keys, Terms};

/// A kind of token, with the settings that only it has. It is read from the keys of a configuration.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Kind {
    /// RFC 9246.
    UriSigning(uri_signing::Settings),
    /// Akamai's EdgeAuth.
    Akamai(akamai::Settings),
    /// CloudFront's signed URLs.
    Cloudfront(cloudfront::Settings),
    /// The signed requests of Google's Cloud CDN and Media CDN.
    Google(google::Settings),
    /// An HMAC or a hash of a text that the operator describes.
    Template(template::Settings),
}

impl Kind {
    pub(crate) fn with_keys(&self, keys: &Keys, terms: Terms) -> Result<Box<dyn Format>, String> {
        if keys.salt.is_some() && !matches!(self, Self::Akamai(_)) {
            return Err("only the kind akamai has a salt".into());
        }
        Ok(match self {
            Self::UriSigning(it) => Box::new(uri_signing::UriSigning::new(it, keys, terms)?),
            Self::Akamai(it) => Box::new(akamai::Akamai::new(it, keys, terms)?),
            Self::Cloudfront(it) => Box::new(cloudfront::Cloudfront::new(it, keys, terms)?),
            Self::Google(it) => Box::new(google::Google::new(it, keys, terms)?),
            Self::Template(it) => Box::new(template::Template::new(it, keys, terms)?),
        })
    }
}
