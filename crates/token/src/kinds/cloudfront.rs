//! CloudFront's signed URLs: a canned policy for a file, and a custom one for a directory.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{
    self, EcdsaKeyPair, KeyPair, RsaKeyPair, UnparsedPublicKey, VerificationAlgorithm,
};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use rustls_pki_types::pem::PemObject;
use rustls_pki_types::{PrivateKeyDer, SubjectPublicKeyInfoDer};
use serde::{Deserialize, Serialize};

use super::format::{Format, Order};
use crate::encoding::{percent_decoded, seconds};
use crate::glob;
use crate::grant::{Grant, Viewer, parse_clients};
use crate::refusal::{
    BAD_SIGNATURE, MALFORMED, MISSING, NO_PRIVATE_KEY, OTHER_PATH, TokenCause, TokenError,
};
use crate::settings::{Coverage, Keys, Placement, Terms, plain_name};
use crate::target::Target;

/// The keys of `kind = "cloudfront"`.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    key_id: Option<String>,
}

pub(super) struct Cloudfront {
    /// With its `Key-Pair-Id`.
    signer: Option<(PrivateKey, String)>,
    public_keys: Vec<Vec<u8>>,
    is_in_path: bool,
}

enum PrivateKey {
    Rsa(RsaKeyPair),
    Ecdsa(EcdsaKeyPair),
}

/// Its members are written in the order that CloudFront signs.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
struct Policy {
    statement: [Statement; 1],
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
struct Statement {
    resource: Option<String>,
    condition: Condition,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "PascalCase")]
struct Condition {
    date_less_than: Time,
    #[serde(skip_serializing_if = "Option::is_none")]
    date_greater_than: Option<Time>,
    #[serde(skip_serializing_if = "Option::is_none")]
    ip_address: Option<SourceIp>,
}

#[derive(Serialize, Deserialize)]
struct Time {
    #[serde(rename = "AWS:EpochTime")]
    seconds: u64,
}

#[derive(Serialize, Deserialize)]
struct SourceIp {
    #[serde(rename = "AWS:SourceIp")]
    prefix: String,
}

impl Cloudfront {
    pub(super) fn new(settings: &Settings, keys: &Keys, terms: Terms) -> Result<Self, String> {
        let private =
            keys.secret.iter().map(|pem| PrivateKey::from_pem(pem)).collect::<Option<Vec<_>>>();
        let private = private.ok_or("key: it is no RSA or P-256 private key in PEM form")?;
        let public = keys.public.iter().map(|pem| {
            let der = SubjectPublicKeyInfoDer::from_pem_slice(pem.as_bytes());
            der.map(|it| it.to_vec()).map_err(|_| "public-key: it is no public key in PEM form")
        });
        let public_keys =
            public.chain(private.iter().map(|it| Ok(it.public_key()))).collect::<Result<_, _>>()?;
        let key_id = || {
            plain_name("key-id", settings.key_id.as_deref().ok_or("set key-id to the Key-Pair-Id")?)
        };
        let signer =
            private.into_iter().next().map(|key| key_id().map(|id| (key, id))).transpose()?;
        Ok(Self { signer, public_keys, is_in_path: terms.placement == Some(Placement::Path) })
    }

    fn verifies(&self, hash: Option<&str>, policy: &[u8], signature: &[u8]) -> bool {
        let algorithms: [&'static dyn VerificationAlgorithm; 2] = match hash {
            Some("SHA256") => {
                [&signature::RSA_PKCS1_2048_8192_SHA256, &signature::ECDSA_P256_SHA256_ASN1]
            }
            None | Some("SHA1") => [
                &signature::RSA_PKCS1_2048_8192_SHA1_FOR_LEGACY_USE_ONLY,
                &signature::ECDSA_P256_SHA1_ASN1,
            ],
            Some(_) => return false,
        };
        self.public_keys.iter().any(|key| {
            algorithms
                .iter()
                .any(|&it| UnparsedPublicKey::new(it, key).verify(policy, signature).is_ok())
        })
    }
}

impl Format for Cloudfront {
    fn read(
        &self,
        origin: &str,
        mut target: Target<'_>,
        _: Viewer,
    ) -> Result<(String, Grant), TokenError> {
        if self.is_in_path {
            target.move_segment_to_query()?;
        }
        let [expires, custom, _, signature, hash] = PARAMETERS.map(|name| target.take(name));
        let signature = decode(signature.ok_or(MISSING)?)?;
        let text = match (custom, expires.and_then(seconds)) {
            (Some(custom), _) => decode(custom)?,
            (None, Some(expires)) => {
                policy(format!("{origin}{target}"), expires, None).into_bytes()
            }
            (None, None) => return Err(MALFORMED),
        };
        if !self.verifies(hash, &text, &signature) {
            return Err(BAD_SIGNATURE);
        }
        let Policy { statement: [Statement { resource, condition }] } =
            serde_json::from_slice(&text).map_err(|_| {
                TokenCause::Unsupported.because("the policy has a member that is not known")
            })?;
        let directory = match custom {
            Some(_) => covered_directory(resource.as_deref().unwrap_or("*"), origin, &target)?,
            None => None,
        };
        let grant = Grant {
            directory: directory.map(String::from),
            not_before: condition.date_greater_than.map(|it| it.seconds),
            expires: Some(condition.date_less_than.seconds),
            clients: condition
                .ip_address
                .map(|it| parse_clients(&it.prefix).ok_or(MALFORMED))
                .transpose()?,
            ..Grant::default()
        };
        Ok((target.to_string(), grant))
    }

    fn coverage(&self, order: &Order<'_>) -> Option<Coverage> {
        let coverage = Coverage::of(
            order.cdn_directory().is_some_and(|it| glob::is_literal(&it)),
            self.is_in_path,
        );
        // The text of a canned policy is a custom one too, in which these would be wildcards.
        let has_wildcard =
            order.url().contains('*') || order.target.query().matches('?').count() > 1;
        (coverage != Coverage::File || !has_wildcard).then_some(coverage)
    }

    fn sign(&self, order: &Order<'_>, coverage: Coverage) -> Result<String, TokenError> {
        let (key, key_id) = self.signer.as_ref().ok_or(NO_PRIVATE_KEY)?;
        // CloudFront can bind a token to IPv4 clients only.
        let client = order.bound_client().filter(|it| it.is_ipv4()).map(|it| format!("{it}/32"));
        let directory = order.cdn_directory().filter(|_| coverage != Coverage::File);
        let is_canned = directory.is_none() && client.is_none();
        let resource = match directory {
            Some(directory) => format!("{}{directory}*", order.origin),
            None if is_canned => order.url(),
            None => order.url().replace('?', r"\?"),
        };
        let text = policy(resource, order.expiry(), client);
        let first = match is_canned {
            true => format!("Expires={}", order.expiry()),
            false => format!("Policy={}", encode(text.as_bytes())),
        };
        let signature = encode(&key.sign(text.as_bytes()).ok_or(NO_PRIVATE_KEY)?);
        // aws-lc-rs does not sign with SHA-1, which is CloudFront's default.
        let token =
            format!("{first}&Key-Pair-Id={key_id}&Signature={signature}&Hash-Algorithm=SHA256");
        Ok(order.url_with(&token, self.is_in_path))
    }

    fn parameters(&self) -> Vec<&str> {
        PARAMETERS.into()
    }

    fn can_sign(&self) -> bool {
        self.signer.is_some()
    }

    fn leading_segments(&self) -> usize {
        self.is_in_path.into()
    }
}

impl PrivateKey {
    fn from_pem(pem: &str) -> Option<Self> {
        let der = PrivateKeyDer::from_pem_slice(pem.as_bytes()).ok()?;
        let der = der.secret_der();
        let rsa = RsaKeyPair::from_pkcs8(der).or_else(|_| RsaKeyPair::from_der(der)).map(Self::Rsa);
        let ecdsa =
            || EcdsaKeyPair::from_private_key_der(&signature::ECDSA_P256_SHA256_ASN1_SIGNING, der);
        rsa.or_else(|_| ecdsa().map(Self::Ecdsa)).ok()
    }

    fn public_key(&self) -> Vec<u8> {
        match self {
            Self::Rsa(key) => key.public_key().as_ref().to_vec(),
            Self::Ecdsa(key) => key.public_key().as_ref().to_vec(),
        }
    }

    fn sign(&self, message: &[u8]) -> Option<Vec<u8>> {
        match self {
            Self::Rsa(key) => {
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(
                    &signature::RSA_PKCS1_SHA256,
                    &SystemRandom::new(),
                    message,
                    &mut signature,
                )
                .ok()?;
                Some(signature)
            }
            Self::Ecdsa(key) => {
                Some(key.sign(&SystemRandom::new(), message).ok()?.as_ref().to_vec())
            }
        }
    }
}

fn policy(resource: String, expires: u64, client: Option<String>) -> String {
    let condition = Condition {
        date_less_than: Time { seconds: expires },
        date_greater_than: None,
        ip_address: client.map(|prefix| SourceIp { prefix }),
    };
    let statement = [Statement { resource: Some(resource), condition }];
    serde_json::to_string(&Policy { statement }).unwrap_or_default()
}

/// Checks that a custom policy's resource matches the URL. A wildcard stays within the origin, the path
/// or the query, unless it ends the resource.
fn covered_directory<'a>(
    resource: &str,
    origin: &str,
    target: &Target<'a>,
) -> Result<Option<&'a str>, TokenError> {
    let after_scheme = resource.find("://").map_or(0, |at| at + 3);
    let (of_origin, rest) = match resource[after_scheme..].find('/') {
        Some(at) => resource.split_at(after_scheme + at),
        None => (resource, if resource.ends_with('*') { "*" } else { "/" }),
    };
    let query = target.parameters.join("&");
    let with_query = rest.match_indices('?').any(|(at, _)| {
        glob::matches(rest[..at].trim_end_matches('\\'), target.path)
            && glob::matches(&rest[at + 1..], &query)
    });
    let without = glob::matches(rest, target.path) && (query.is_empty() || rest.ends_with('*'));
    if !glob::matches(of_origin, origin) || !(with_query || without) {
        return Err(OTHER_PATH);
    }
    Ok(glob::widest_directory(rest, target.path).filter(|_| !rest.contains('?')))
}

fn encode(bytes: &[u8]) -> String {
    STANDARD.encode(bytes).replace('+', "-").replace('=', "_").replace('/', "~")
}

fn decode(text: &str) -> Result<Vec<u8>, TokenError> {
    let standard = percent_decoded(text).replace('-', "+").replace('_', "=").replace('~', "/");
    STANDARD.decode(standard).map_err(|_| MALFORMED)
}

const PARAMETERS: [&str; 5] = ["Expires", "Policy", "Key-Pair-Id", "Signature", "Hash-Algorithm"];
