//! RFC 9246: a JWT in the query or in a path parameter, with its rules for redirection.

mod expression;
mod jose;

use aws_lc_rs::digest::{SHA256, digest};
use serde::Deserialize;
use serde_json::{Map, Value};

use self::expression::Expression;
use self::jose::Jwk;
use super::format::{Format, Order};
use crate::encoding::{base64url, escape_regex};
use crate::grant::{Grant, Viewer, parse_clients};
use crate::refusal::{MALFORMED, MISSING, NO_PRIVATE_KEY, OTHER_PATH, TokenCause, TokenError};
use crate::settings::{Coverage, Keys, Placement, Terms, plain_name};
use crate::target::{Target, directories, has_dot_segment};

/// The keys of `kind = "uri-signing"`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    parameter: Option<String>,
    key_id: Option<String>,
    issuer: Option<String>,
    audience: Option<String>,
    jwt_header: Option<String>,
}

pub(super) struct UriSigning {
    settings: Settings,
    parameter: String,
    keys: Vec<Jwk>,
    /// The index of the key that signs.
    signer: Option<usize>,
    terms: Terms,
}

impl UriSigning {
    pub(super) fn new(settings: &Settings, keys: &Keys, terms: Terms) -> Result<Self, String> {
        let sets = keys
            .secret
            .iter()
            .chain(&keys.public)
            .map(|it| jose::read_keys(it, settings.issuer.as_deref()));
        let sets = sets.collect::<Result<Vec<_>, _>>().map_err(|fault| format!("keys: {fault}"))?;
        let keys = Vec::from_iter(sets.into_iter().flatten());
        if keys.is_empty() {
            return Err("keys: the set is empty".into());
        }
        let signer = keys.iter().position(|it| {
            it.can_sign() && (settings.key_id.is_none() || it.id == settings.key_id)
        });
        if signer.is_none() && settings.key_id.is_some() {
            return Err("key-id: no private or shared key has that kid".into());
        }
        let parameter =
            plain_name("parameter", settings.parameter.as_deref().unwrap_or("URISigningPackage"))?;
        Ok(Self { settings: settings.clone(), parameter, keys, signer, terms })
    }

    /// Returns the first JWT, and the path and query without it (§2.1.15).
    fn take_token<'a>(&self, mut target: Target<'a>) -> Result<(&'a str, String), TokenError> {
        let in_query = target.take(&self.parameter);
        let Some((before, rest)) = target.path.split_once(&format!(";{}=", self.parameter)) else {
            return Ok((in_query.ok_or(MISSING)?, target.to_string()));
        };
        let (token, after) = rest.split_at(rest.find(['/', ';']).unwrap_or(rest.len()));
        Ok((token, format!("{before}{after}{}", target.query())))
    }

    /// Every claim but `cdniuc`, the times and the client's address.
    fn check_claims(
        &self,
        claims: &Map<String, Value>,
        signers: &[&Jwk],
    ) -> Result<(), TokenError> {
        let unless = |holds: bool, cause: TokenCause, detail| {
            holds.then_some(()).ok_or(cause.because(detail))
        };
        let owns_key = |issuer: &Value| {
            signers.iter().any(|key| key.issuer.as_ref().is_none_or(|it| issuer == it))
        };
        unless(
            claims.get("iss").is_none_or(owns_key),
            TokenCause::Issuer,
            "the token's issuer does not own its key",
        )?;
        let is_us = |name: &Value| self.settings.audience.as_ref().is_some_and(|it| name == it);
        let holds_us = |audience: &Value| {
            audience.as_array().map_or(is_us(audience), |all| all.iter().any(is_us))
        };
        unless(
            claims.get("aud").is_none_or(holds_us),
            TokenCause::Audience,
            "the token's aud does not hold our audience",
        )?;
        unless(
            claims.get("cdniv").is_none_or(|it| it == 1),
            TokenCause::Unsupported,
            "the token's cdniv is not 1",
        )?;
        unless(
            !claims.contains_key("cdnicrit"),
            TokenCause::Unsupported,
            "the token has critical extensions",
        )?;
        let is_whole = claims.contains_key("cdniets") == claims.contains_key("cdnistt")
            || claims.get("cdnistt").is_some_and(|it| it == 0);
        unless(is_whole, TokenCause::Malformed, "the token has only one of cdniets and cdnistt")?;
        unless(
            claims.get("cdnistd").is_none_or(Value::is_u64),
            TokenCause::Malformed,
            "the token's cdnistd is no depth",
        )
    }

    fn clients(&self, claim: &Value) -> Result<ipnet::IpNet, TokenError> {
        let text = claim.as_str().and_then(|it| jose::decrypt(&self.keys, it));
        let text =
            text.ok_or(TokenCause::Unsupported.because("no key decrypts the token's cdniip"))?;
        parse_clients(&text.replace(['[', ']'], "")).ok_or(MALFORMED)
    }

    /// The claims of a token for a redirection (§2.1.1 to §2.1.14).
    fn claims(&self, order: &Order<'_>, container: String, key: &Jwk) -> Map<String, Value> {
        let mut claims = order.grant.claims.clone().unwrap_or_default();
        if self.terms.lifetime.is_some() {
            // A renewed token would outlast the lifetime.
            claims.retain(|name, _| name != "cdniets" && name != "cdnistt");
        }
        if let Some(expires) = order
            .expires
            .filter(|&it| Some(it) != order.grant.expires || !claims.contains_key("exp"))
        {
            claims.insert("exp".into(), expires.into());
        }
        claims.get_mut("iat").into_iter().for_each(|issued| *issued = order.viewer.now.into());
        let issuer = self.settings.issuer.as_deref().or(key.issuer.as_deref());
        claims.insert("iss".into(), issuer.unwrap_or("ucdn").into());
        claims.extend(self.settings.audience.clone().map(|it| ("aud".into(), it.into())));
        claims.insert("cdniuc".into(), container.into());
        claims
    }
}

impl Format for UriSigning {
    fn read(
        &self,
        origin: &str,
        target: Target<'_>,
        _: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        let (token, target) = self.take_token(target)?;
        if has_dot_segment(&target) {
            return Err(OTHER_PATH);
        }
        let header = self.settings.jwt_header.as_ref().filter(|_| token.matches('.').count() == 1);
        let token = header.map_or(token.into(), |header| format!("{header}.{token}"));
        let (mut claims, signers) = jose::verify(&self.keys, &token)?;
        self.check_claims(&claims, &signers)?;
        let time = |name| {
            claims
                .get(name)
                .map(|it| it.as_f64().map(|it| it.ceil() as u64).ok_or(MALFORMED))
                .transpose()
        };
        let container = claims.get("cdniuc").and_then(Value::as_str);
        let container =
            container.ok_or(TokenCause::Malformed.because("the token has no cdniuc"))?;
        let mut grant = Grant {
            not_before: time("nbf")?,
            expires: time("exp")?,
            clients: claims.get("cdniip").map(|it| self.clients(it)).transpose()?,
            ..paths_in(container, origin, &target)?
        };
        claims.retain(|name, _| REPEATED.contains(&&**name));
        grant.claims = Some(claims);
        Ok((target, grant))
    }

    fn coverage(&self, order: &Order<'_>) -> Option<Coverage> {
        let is_in_path =
            self.terms.placement.map_or(order.is_for_segments, |it| it == Placement::Path);
        Some(Coverage::of(order.directory.or(order.pattern).is_some(), is_in_path))
    }

    /// Every container is an expression, since Traffic Server refuses a hash.
    fn sign(&self, order: &Order<'_>, coverage: Coverage) -> Result<String, TokenError> {
        let key = &self.keys[self.signer.ok_or(NO_PRIVATE_KEY)?];
        let literal = |text: &str| escape_regex(&normalised(text));
        let paths = match (order.directory, order.pattern) {
            (Some(directory), _) => literal(directory) + ".*",
            (None, Some(pattern)) => pattern.into(),
            (None, None) => literal(&order.target.to_string()),
        };
        let container =
            format!("regex:^{}{paths}$", literal(&format!("{}{}", order.origin, order.prefix)));
        let token = key.sign(&self.claims(order, container, key)).ok_or(NO_PRIVATE_KEY)?;
        let token = match &self.settings.jwt_header {
            Some(header) => token.strip_prefix(&format!("{header}.")).unwrap_or(&token),
            None => &token,
        };
        let token = format!("{}={token}", self.parameter);
        let path = order.cdn_path();
        match path.rsplit_once('/').filter(|_| coverage == Coverage::DirectoryByPath) {
            // The root has no segment to put a parameter on, so the token gets an empty one.
            Some(("", file)) => {
                Ok(format!("{}/;{token}/{file}{}", order.origin, order.target.query()))
            }
            Some((directory, file)) => {
                Ok(format!("{}{directory};{token}/{file}{}", order.origin, order.target.query()))
            }
            None => Ok(order.url_with(&token, false)),
        }
    }

    fn parameters(&self) -> Vec<&str> {
        vec![&self.parameter]
    }

    fn can_sign(&self) -> bool {
        self.signer.is_some()
    }

    fn repeats_expiry(&self, grant: &Grant) -> bool {
        grant.claims.is_some()
    }
}

/// Checks that a URI container matches the request, and finds what else it covers.
fn paths_in(container: &str, origin: &str, target: &str) -> Result<Grant, TokenError> {
    let uri = |target| format!("{origin}{}", normalised(target));
    if let Some(hash) = container.strip_prefix("hash:sha-256;") {
        let is_same = hash == base64url(digest(&SHA256, uri(target).as_bytes()));
        return is_same.then(Grant::default).ok_or(OTHER_PATH);
    }
    let mut expression = container.strip_prefix("regex:").and_then(Expression::new).ok_or(
        TokenCause::Unsupported.because(
            "the token's cdniuc is neither a SHA-256 hash nor a POSIX extended expression",
        ),
    )?;
    if !expression.matches(&uri(target)) {
        return Err(OTHER_PATH);
    }
    let directory =
        directories(target).find(|it| expression.matches_all_in(&uri(it))).map(String::from);
    let pattern = directory.is_none().then(|| expression.after_origin(origin)).flatten();
    Ok(Grant { directory, pattern: pattern.map(String::from), ..Grant::default() })
}

/// With percent-encoding as RFC 3986 §6.2.2 has it.
fn normalised(text: &str) -> String {
    let mut parts = text.split('%');
    let first = parts.next().unwrap_or_default().to_owned();
    parts.fold(first, |text, part| {
        let escape = part
            .split_at_checked(2)
            .and_then(|(digits, rest)| Some((hex::decode(digits).ok()?[0], rest)));
        match escape {
            Some((byte, rest)) if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) => {
                text + &format!("{}{rest}", char::from(byte))
            }
            Some((byte, rest)) => text + &format!("%{byte:02X}{rest}"),
            None => text + "%" + part,
        }
    })
}

/// The claims that pass from the viewer's token to the dCDN's.
const REPEATED: [&str; 10] =
    ["sub", "exp", "nbf", "iat", "jti", "cdniv", "cdniip", "cdniets", "cdnistt", "cdnistd"];
