//! The schemes that are an HMAC or a hash of some text: Fastly's, Cloudflare's, nginx's and their like.

use std::borrow::Cow;
use std::net::IpAddr;

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE};
use percent_encoding::percent_decode_str;
use serde::Deserialize;

use super::format::{Format, Order};
use super::template_text::{Field, TemplateText};
use crate::crypto::Algorithm;
use crate::encoding::{base64url, from_base64, percent_decoded, percent_encoded, seconds};
use crate::grant::{Grant, Viewer};
use crate::refusal::{BAD_SIGNATURE, MALFORMED, MISSING, TokenError};
use crate::settings::{Coverage, Keys, Placement, Scope, Terms, plain_name};
use crate::target::{Target, directories};

/// The keys of `kind = "template"`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    message: String,
    token: String,
    #[serde(default)]
    algorithm: Algorithm,
    #[serde(default)]
    encoding: Encoding,
    #[serde(default)]
    key_encoding: KeyEncoding,
    #[serde(default)]
    decode_path: bool,
    depth: Option<usize>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum Encoding {
    #[default]
    Hex,
    Base64,
    Base64url,
    Base64urlPadded,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
enum KeyEncoding {
    #[default]
    Text,
    Hex,
    Base64,
}

pub(super) struct Template {
    settings: Settings,
    message: TemplateText,
    token: TemplateText,
    /// The name and value of each query parameter. Empty for a token in the path.
    parameters: Vec<(String, TemplateText)>,
    keys: Vec<Vec<u8>>,
    /// As it is encoded.
    signature_length: usize,
    /// Of a token that says when it was issued.
    lifetime: u64,
}

/// What the fields stand for.
#[derive(Clone, Copy)]
struct Values<'a> {
    origin: &'a str,
    path: &'a str,
    query: &'a str,
    directory: &'a str,
    client: IpAddr,
    /// That of `{expires}` or of `{issued}`.
    time: u64,
}

impl Template {
    pub(super) fn new(settings: &Settings, keys: &Keys, terms: Terms) -> Result<Self, String> {
        let is_in_token = |it| {
            use Field::*;
            matches!(it, Signature | Expires | Issued | Directory | DirectoryWithoutSlash)
        };
        let token =
            |text| TemplateText::parse(text, is_in_token).map_err(|it| format!("token: {it}"));
        let in_query =
            settings.token.split('&').filter(|_| terms.placement != Some(Placement::Path));
        let parameters = in_query.map(|pair| {
            let (name, value) = pair.split_once('=').ok_or(
                "token: write parameters such as \"token={expires}_{signature}\", or set placement = \"path\"",
            )?;
            Ok::<_, String>((plain_name("token: a parameter's name", name)?, token(value)?))
        });
        let template = Self {
            settings: settings.clone(),
            message: TemplateText::parse(&settings.message, |it| it != Field::Signature)
                .map_err(|fault| format!("message: {fault}"))?,
            token: token(&settings.token)?,
            parameters: parameters.collect::<Result<_, _>>()?,
            keys: match settings.key_encoding {
                KeyEncoding::Text => keys.shared("text", |it| Some(it.into())),
                KeyEncoding::Hex => keys.shared("hexadecimal", |it| hex::decode(it).ok()),
                KeyEncoding::Base64 => keys.shared("base64", from_base64),
            }?,
            signature_length: settings.encoding.encode(&settings.algorithm.sign(b"", b"")).len(),
            lifetime: terms.lifetime.unwrap_or_default(),
        };
        template.fault(terms).map_or(Ok(template), |fault| Err(fault.into()))
    }

    /// A template must not leave the path, the time or the key out of the signature.
    fn fault(&self, terms: Terms) -> Option<&'static str> {
        let (message, token, settings) = (&self.message, &self.token, &self.settings);
        let times = |text: &TemplateText| [Field::Expires, Field::Issued].map(|it| text.has(it));
        let covers_file = message.has(Field::Path) || message.has(Field::PathAndQuery);
        let is_in_url =
            |byte: u8| byte.is_ascii_alphanumeric() || b"-._~!$&()*+,;=:@/{}".contains(&byte);
        let faults = [
            (!token.has(Field::Signature), "token has no {signature}"),
            (
                !settings.token.bytes().all(is_in_url),
                "token has a character that a URL cannot hold",
            ),
            (
                settings.token.starts_with('/') || settings.token.ends_with('/'),
                "token is written without the slashes around it",
            ),
            (
                times(message) != times(token) || times(token)[0] == times(token)[1],
                "message and token must both have {expires}, or both have {issued}",
            ),
            (
                token.has(Field::Issued) && terms.lifetime.is_none(),
                "with {issued}, set lifetime to that of the CDN's rule",
            ),
            (
                covers_file == self.covers_directory(),
                "message must have either the file, as {path} or {path-and-query}, or its {directory}",
            ),
            (
                !settings.algorithm.is_keyed() && !message.has(Field::Key),
                "message has no {key}, so anybody could make this hash",
            ),
            (
                covers_file && (settings.depth.is_some() || has_directory(token)),
                "depth and a directory in token need {directory} in message",
            ),
            (
                !covers_file && terms.scope == Scope::File,
                "a {directory} cannot have scope = \"file\"",
            ),
        ];
        faults.into_iter().find_map(|(is_so, fault)| is_so.then_some(fault))
    }

    fn covers_directory(&self) -> bool {
        has_directory(&self.message)
    }

    fn is_in_path(&self) -> bool {
        self.parameters.is_empty()
    }

    fn message(&self, values: Values<'_>, key: &[u8]) -> Vec<u8> {
        self.message.fill(|field| match field {
            Field::Key => key.into(),
            Field::Path | Field::Directory | Field::DirectoryWithoutSlash
                if self.settings.decode_path =>
            {
                percent_decode_str(&values.text(field)).collect()
            }
            _ => values.text(field).as_bytes().into(),
        })
    }

    /// Removes the token, and returns its signature and its time.
    fn take_token(&self, target: &mut Target<'_>) -> Result<(Vec<u8>, u64), TokenError> {
        let texts = match self.is_in_path() {
            true => vec![(&self.token, target.take_segments(self.leading_segments())?)],
            false => {
                let found =
                    self.parameters.iter().map(|(name, text)| Some((text, target.take(name)?)));
                found.collect::<Option<_>>().ok_or(MISSING)?
            }
        };
        // With a fixed length, a digit cannot move between the time and a path that is signed beside it.
        let length = |field| match field {
            Field::Signature => Some(self.signature_length),
            Field::Expires | Field::Issued => Some(TIME_DIGITS),
            _ => None,
        };
        let (mut signature, mut time) = (None, None);
        for (template, text) in texts {
            let take = |field, value: &str| match field {
                Field::Signature => signature = self.settings.encoding.decode(value),
                Field::Expires | Field::Issued => time = seconds(value),
                _ => {}
            };
            let fault = if self.is_in_path() { MISSING } else { MALFORMED };
            template.read(&percent_decoded(text), length, take).ok_or(fault)?;
        }
        signature.zip(time).ok_or(MALFORMED)
    }
}

impl Format for Template {
    fn read(
        &self,
        origin: &str,
        mut target: Target<'_>,
        viewer: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        let (signature, time) = self.take_token(&mut target)?;
        let (query, client) = (target.query(), viewer.client.to_canonical());
        let holds = |directory| {
            let values =
                Values { origin, path: target.path, query: &query, directory, client, time };
            self.keys.iter().any(|key| {
                self.settings.algorithm.verifies(key, &self.message(values, key), &signature)
            })
        };
        let mut tried = directories(target.path)
            .enumerate()
            .filter(|(at, _)| self.depth().is_none_or(|it| it == *at));
        let directory = match self.covers_directory() {
            true => Some(tried.find(|(_, it)| holds(it)).ok_or(BAD_SIGNATURE)?.1.to_owned()),
            false if holds("") => None,
            false => return Err(BAD_SIGNATURE),
        };
        let grant = Grant {
            directory,
            expires: Some(if self.token.has(Field::Issued) { time + self.lifetime } else { time }),
            clients: self.message.has(Field::Client).then(|| client.into()),
            ..Grant::default()
        };
        Ok((target.to_string(), grant))
    }

    fn coverage(&self, order: &Order<'_>) -> Option<Coverage> {
        let is_possible = !self.covers_directory() || order.directory.is_some();
        is_possible.then(|| Coverage::of(self.covers_directory(), self.is_in_path()))
    }

    fn sign(&self, order: &Order<'_>, _: Coverage) -> Result<String, TokenError> {
        let values = Values {
            origin: &order.origin,
            path: &order.cdn_path(),
            query: &order.target.query(),
            directory: &order.cdn_directory().unwrap_or_default(),
            client: order.viewer.client.to_canonical(),
            time: if self.token.has(Field::Issued) { order.viewer.now } else { order.expiry() },
        };
        let signature =
            self.settings.algorithm.sign(&self.keys[0], &self.message(values, &self.keys[0]));
        let signature = self.settings.encoding.encode(&signature);
        let token = self.token.fill(|field| match field {
            Field::Signature if self.settings.encoding != Encoding::Base64 => {
                signature.as_bytes().into()
            }
            Field::Signature => percent_encoded(&signature).as_bytes().into(),
            _ if self.settings.decode_path => {
                percent_encoded(&percent_decoded(&values.text(field))).as_bytes().into()
            }
            _ => percent_encoded(&values.text(field)).as_bytes().into(),
        });
        Ok(order.url_with(&String::from_utf8_lossy(&token), self.is_in_path()))
    }

    fn parameters(&self) -> Vec<&str> {
        self.parameters.iter().map(|(name, _)| &**name).collect()
    }

    fn leading_segments(&self) -> usize {
        if self.is_in_path() { self.settings.token.split('/').count() } else { 0 }
    }

    fn has_token(&self, mut target: Target<'_>) -> bool {
        self.take_token(&mut target).is_ok()
    }

    fn depth(&self) -> Option<usize> {
        self.settings.depth
    }
}

impl<'a> Values<'a> {
    fn text(self, field: Field) -> Cow<'a, str> {
        match field {
            Field::Expires | Field::Issued => format!("{:0TIME_DIGITS$}", self.time).into(),
            Field::Client => self.client.to_string().into(),
            Field::Host => {
                self.origin.split_once("://").map_or(self.origin, |(_, host)| host).into()
            }
            Field::Path => self.path.into(),
            Field::PathAndQuery => format!("{}{}", self.path, self.query).into(),
            Field::Directory => self.directory.into(),
            Field::DirectoryWithoutSlash => {
                self.directory.strip_suffix('/').unwrap_or_default().into()
            }
            Field::Signature | Field::Key => "".into(),
        }
    }
}

impl Encoding {
    fn encode(self, bytes: &[u8]) -> String {
        match self {
            Self::Hex => hex::encode(bytes),
            Self::Base64 => STANDARD.encode(bytes),
            Self::Base64url => base64url(bytes),
            Self::Base64urlPadded => URL_SAFE.encode(bytes),
        }
    }

    fn decode(self, text: &str) -> Option<Vec<u8>> {
        if self == Self::Hex { hex::decode(text).ok() } else { from_base64(text) }
    }
}

fn has_directory(text: &TemplateText) -> bool {
    text.has(Field::Directory) || text.has(Field::DirectoryWithoutSlash)
}

const TIME_DIGITS: usize = 10;
