//! Akamai's EdgeAuth: `ip=…~st=…~exp=…~acl=…~hmac=…`.

use std::borrow::Cow;

use serde::Deserialize;

use super::format::{Format, Order};
use crate::crypto::Algorithm;
use crate::encoding::{percent_decoded, percent_encoded, seconds};
use crate::glob;
use crate::grant::{Grant, Viewer, parse_clients};
use crate::refusal::{BAD_SIGNATURE, MALFORMED, MISSING, OTHER_PATH, TokenCause, TokenError};
use crate::settings::{Coverage, Keys, Placement, Terms, plain_name};
use crate::target::Target;

/// The keys of `kind = "akamai"`.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    parameter: Option<String>,
    algorithm: Algorithm,
}

pub(super) struct Akamai {
    parameter: String,
    algorithm: Algorithm,
    keys: Vec<Vec<u8>>,
    salt: Option<String>,
    is_in_path: bool,
}

impl Akamai {
    pub(super) fn new(settings: &Settings, keys: &Keys, terms: Terms) -> Result<Self, String> {
        let algorithm = settings.algorithm;
        if ![Algorithm::HmacSha256, Algorithm::HmacSha1, Algorithm::HmacMd5].contains(&algorithm) {
            return Err("algorithm is hmac-sha256, hmac-sha1 or hmac-md5".into());
        }
        Ok(Self {
            parameter: plain_name(
                "parameter",
                settings.parameter.as_deref().unwrap_or("__token__"),
            )?,
            algorithm,
            keys: keys.shared("an even number of hexadecimal digits", |it| hex::decode(it).ok())?,
            salt: keys.salt.clone(),
            is_in_path: terms.placement == Some(Placement::Path),
        })
    }

    /// A token without an ACL is for the one path that is signed with it.
    fn message(&self, fields: &str, path: Option<&str>) -> String {
        let path = path.map(|it| format!("~url={it}"));
        let salt = self.salt.as_ref().map(|it| format!("~salt={it}"));
        format!("{fields}{}{}", path.unwrap_or_default(), salt.unwrap_or_default())
    }

    /// The token's fields, if its signature holds.
    fn signed_fields<'t>(&self, token: &'t str, path: &str) -> Option<&'t str> {
        let (fields, signature) = token.rsplit_once("~hmac=")?;
        let signature = hex::decode(signature).ok()?;
        let paths = match field(fields, "acl") {
            Some(_) => vec![None],
            None => vec![Some(Cow::Borrowed(path)), Some(escaped_early(path).into())],
        };
        let holds = |path: &Option<Cow<'_, str>>| {
            let message = self.message(fields, path.as_deref());
            self.keys.iter().any(|key| self.algorithm.verifies(key, message.as_bytes(), &signature))
        };
        paths.iter().any(holds).then_some(fields)
    }
}

impl Format for Akamai {
    fn read(
        &self,
        _: &str,
        mut target: Target<'_>,
        _: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        if self.is_in_path {
            target.move_segment_to_query()?;
        }
        let token = target.take(&self.parameter).ok_or(MISSING)?;
        // Some portals percent-encode the token once it is signed.
        let decoded = percent_decoded(token);
        if !decoded.contains("~hmac=") {
            return Err(MALFORMED);
        }
        let fields =
            [token, &decoded].into_iter().find_map(|it| self.signed_fields(it, target.path));
        let fields = fields.ok_or(BAD_SIGNATURE)?;
        let is_known =
            |it: &str| it.split_once('=').is_some_and(|(name, _)| FIELDS.contains(&name));
        if !fields.split('~').all(is_known) {
            return Err(TokenCause::Unsupported.because("the token has a field that is not known"));
        }
        let acl = Vec::from_iter(field(fields, "acl").into_iter().flat_map(|it| it.split('!')));
        if !acl.is_empty() && !acl.iter().any(|pattern| glob::matches(pattern, target.path)) {
            return Err(OTHER_PATH);
        }
        let directories = acl.iter().filter_map(|it| glob::widest_directory(it, target.path));
        let clients =
            field(fields, "ip").map(|it| parse_clients(&percent_decoded(it)).ok_or(MALFORMED));
        let grant = Grant {
            directory: directories.min_by_key(|it| it.len()).map(String::from),
            not_before: field(fields, "st").map(|it| seconds(it).ok_or(MALFORMED)).transpose()?,
            expires: Some(field(fields, "exp").and_then(seconds).ok_or(MALFORMED)?),
            clients: clients.transpose()?,
            ..Grant::default()
        };
        Ok((target.to_string(), grant))
    }

    fn coverage(&self, order: &Order<'_>) -> Option<Coverage> {
        let coverage = Coverage::of(
            order
                .cdn_directory()
                .is_some_and(|it| glob::is_literal(&it) && !it.contains(DELIMITERS)),
            self.is_in_path,
        );
        // The signed text of such a path reads as a token with an ACL of the viewer's choice.
        let holds_fields = FIELDS.iter().any(|it| order.target.path.contains(&format!("~{it}=")));
        (coverage != Coverage::File || !holds_fields).then_some(coverage)
    }

    fn sign(&self, order: &Order<'_>, coverage: Coverage) -> Result<String, TokenError> {
        let client = order.bound_client().map(|it| format!("ip={it}~")).unwrap_or_default();
        let start = order.viewer.now.saturating_sub(CLOCK_SKEW);
        let acl = order
            .cdn_directory()
            .filter(|_| coverage != Coverage::File)
            .map(|it| format!("~acl={it}*"));
        let path = acl.is_none().then(|| order.cdn_path());
        let fields =
            format!("{client}st={start}~exp={}{}", order.expiry(), acl.unwrap_or_default());
        let signature =
            self.algorithm.sign(&self.keys[0], self.message(&fields, path.as_deref()).as_bytes());
        let fields =
            if self.is_in_path { fields.replace('%', "%25").replace('/', "%2F") } else { fields };
        let token = format!("{}={fields}~hmac={}", self.parameter, hex::encode(signature));
        Ok(order.url_with(&token, self.is_in_path))
    }

    fn parameters(&self) -> Vec<&str> {
        vec![&self.parameter]
    }

    fn leading_segments(&self) -> usize {
        self.is_in_path.into()
    }
}

fn field<'t>(fields: &'t str, name: &str) -> Option<&'t str> {
    fields.split('~').find_map(|it| it.strip_prefix(name)?.strip_prefix('='))
}

/// What the option `escapeEarly` of Akamai's libraries signs: escapes in lower case.
fn escaped_early(path: &str) -> String {
    let encoded = percent_encoded(path).replace('~', "%7e");
    let mut parts = encoded.split('%');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        format!("{text}%{}{}", part[..2].to_ascii_lowercase(), &part[2..])
    })
}

const FIELDS: [&str; 6] = ["ip", "st", "exp", "acl", "id", "data"];
/// Seconds. Adaptive Media Delivery requires a start, and the edge's clock may be behind ours.
const CLOCK_SKEW: u64 = 30;
/// Of an ACL's patterns, of a token's fields, and of a query's parameters.
const DELIMITERS: [char; 3] = ['!', '~', '&'];
