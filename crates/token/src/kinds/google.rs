//! The signed requests of Google's Cloud CDN and Media CDN: for a URL, for a URL prefix, or in the path.

use aws_lc_rs::signature::{ED25519, Ed25519KeyPair, KeyPair, UnparsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE;
use serde::Deserialize;

use super::format::{Format, Order};
use crate::crypto::Algorithm;
use crate::encoding::{from_base64, percent_decoded, seconds};
use crate::grant::{Grant, Viewer};
use crate::refusal::{BAD_SIGNATURE, MALFORMED, MISSING, NO_PRIVATE_KEY, OTHER_PATH, TokenError};
use crate::settings::{Coverage, Keys, Placement, Terms, plain_name};
use crate::target::{Target, directories};

/// The keys of `kind = "google"`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    key_id: Option<String>,
    #[serde(default)]
    algorithm: GoogleAlgorithm,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum GoogleAlgorithm {
    /// Cloud CDN
    #[default]
    HmacSha1,
    /// Media CDN
    Ed25519,
}

pub(super) struct Google {
    key_name: String,
    keys: GoogleKeys,
    is_in_path: bool,
}

enum GoogleKeys {
    Shared(Vec<Vec<u8>>),
    Ed25519 { private: Option<Ed25519KeyPair>, public: Vec<Vec<u8>> },
}

impl Google {
    pub(super) fn new(settings: &Settings, keys: &Keys, terms: Terms) -> Result<Self, String> {
        let is_in_path = terms.placement == Some(Placement::Path);
        let key_name = match &settings.key_id {
            Some(name) => plain_name("key-id", name)?,
            None if keys.secret.is_empty() => String::new(),
            None => return Err("set key-id to the KeyName".into()),
        };
        let keys = match settings.algorithm {
            GoogleAlgorithm::HmacSha1 if is_in_path => {
                return Err(
                    "only Media CDN has tokens in the path; set algorithm = \"ed25519\"".into()
                );
            }
            GoogleAlgorithm::HmacSha1 => GoogleKeys::Shared(keys.shared("base64url", from_base64)?),
            GoogleAlgorithm::Ed25519 => {
                GoogleKeys::ed25519(keys).ok_or("an Ed25519 key is 32 bytes in base64url")?
            }
        };
        Ok(Self { key_name, keys, is_in_path })
    }

    /// Returns the expiry. `before` is the signed text that precedes `Expires`.
    fn check(&self, before: &str, fields: &mut Target<'_>) -> Result<u64, TokenError> {
        let [expires, name, signature] =
            ["Expires", "KeyName", "Signature"].map(|it| fields.take(it));
        let signature =
            from_base64(&percent_decoded(signature.ok_or(MISSING)?)).ok_or(MALFORMED)?;
        let (expires, name) = expires.zip(name).ok_or(MALFORMED)?;
        match self
            .keys
            .verifies(format!("{before}Expires={expires}&KeyName={name}").as_bytes(), &signature)
        {
            true => seconds(expires).ok_or(MALFORMED),
            false => Err(BAD_SIGNATURE),
        }
    }

    fn read_path(&self, origin: &str, target: &Target<'_>) -> Result<(String, Grant), TokenError> {
        let (directory, rest) = target.path.split_once(&format!("/{IN_PATH}")).ok_or(MISSING)?;
        let (token, file) = rest.split_once('/').ok_or(MALFORMED)?;
        let mut fields = Target { path: "", parameters: token.split('&').collect() };
        let expires = self.check(&format!("{origin}{directory}/{IN_PATH}"), &mut fields)?;
        let grant =
            Grant { expires: Some(expires), ..Grant::of_directory(&format!("{directory}/")) };
        Ok((format!("{directory}/{file}{}", target.query()), grant))
    }
}

impl Format for Google {
    fn read(
        &self,
        origin: &str,
        mut target: Target<'_>,
        _: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        if target.path.contains(&format!("/{IN_PATH}")) {
            return self.read_path(origin, &target);
        }
        let (prefix, mut fields) = (target.take("URLPrefix").map(percent_decoded), target.clone());
        PARAMETERS.iter().for_each(|name| _ = target.take(name));
        let Some(prefix) = prefix else {
            let separator = if target.parameters.is_empty() { '?' } else { '&' };
            let expires = self.check(&format!("{origin}{target}{separator}"), &mut fields)?;
            return Ok((target.to_string(), Grant { expires: Some(expires), ..Grant::default() }));
        };
        let expires = self.check(&format!("URLPrefix={prefix}&"), &mut fields)?;
        let prefix = from_base64(&prefix).ok_or(MALFORMED)?;
        let is_covered = |path: &str| format!("{origin}{path}").as_bytes().starts_with(&prefix);
        if !is_covered(&target.to_string()) {
            return Err(OTHER_PATH);
        }
        let directory = directories(target.path).find(|it| is_covered(it)).map(String::from);
        Ok((target.to_string(), Grant { directory, expires: Some(expires), ..Grant::default() }))
    }

    fn coverage(&self, order: &Order<'_>) -> Option<Coverage> {
        Some(Coverage::of(order.directory.is_some(), self.is_in_path))
    }

    fn sign(&self, order: &Order<'_>, coverage: Coverage) -> Result<String, TokenError> {
        let fields = format!("Expires={}&KeyName={}", order.expiry(), self.key_name);
        let signed = |text: String| {
            let signature = self.keys.sign(text.as_bytes()).ok_or(NO_PRIVATE_KEY)?;
            Ok(format!("{text}&Signature={}", URL_SAFE.encode(signature)))
        };
        let directory = format!("{}{}", order.origin, order.cdn_directory().unwrap_or_default());
        match coverage {
            Coverage::File => signed(order.url_with(&fields, false)),
            Coverage::DirectoryByQuery => {
                let token = signed(format!("URLPrefix={}&{fields}", URL_SAFE.encode(directory)))?;
                Ok(order.url_with(&token, false))
            }
            Coverage::DirectoryByPath => {
                let start = signed(format!("{directory}{IN_PATH}{fields}"))?;
                Ok(format!("{}/{}", start.trim_end_matches('='), &order.url()[directory.len()..]))
            }
        }
    }

    fn parameters(&self) -> Vec<&str> {
        PARAMETERS.into()
    }

    fn can_sign(&self) -> bool {
        !matches!(self.keys, GoogleKeys::Ed25519 { private: None, .. })
    }
}

impl GoogleKeys {
    fn ed25519(keys: &Keys) -> Option<Self> {
        // Some tools append the public key to the private one.
        let pair = |text: &String| {
            let bytes = from_base64(text).filter(|it| [32, 64].contains(&it.len()))?;
            Ed25519KeyPair::from_seed_unchecked(&bytes[..32]).ok()
        };
        let private = keys.secret.iter().map(pair).collect::<Option<Vec<_>>>()?;
        let public = keys.public.iter().map(|text| from_base64(text).filter(|it| it.len() == 32));
        let public = public.chain(private.iter().map(|it| Some(it.public_key().as_ref().to_vec())));
        Some(Self::Ed25519 {
            public: public.collect::<Option<_>>()?,
            private: private.into_iter().next(),
        })
    }

    fn verifies(&self, text: &[u8], signature: &[u8]) -> bool {
        match self {
            Self::Shared(keys) => {
                keys.iter().any(|key| Algorithm::HmacSha1.verifies(key, text, signature))
            }
            Self::Ed25519 { public, .. } => public
                .iter()
                .any(|key| UnparsedPublicKey::new(&ED25519, key).verify(text, signature).is_ok()),
        }
    }

    fn sign(&self, text: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Shared(keys) => Some(Algorithm::HmacSha1.sign(keys.first()?, text)),
            Self::Ed25519 { private, .. } => Some(private.as_ref()?.sign(text).as_ref().to_vec()),
        }
    }
}

const IN_PATH: &str = "edge-cache-token=";
const PARAMETERS: [&str; 4] = ["URLPrefix", "Expires", "KeyName", "Signature"];
