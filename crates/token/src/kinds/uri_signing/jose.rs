//! JSON Web Keys, and the compact forms of signatures and encryption (RFC 7515 to 7518, 8037).

use aws_lc_rs::aead;
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPairComponents, PublicKeyComponents};
use aws_lc_rs::signature::{
    self, EcdsaKeyPair, EcdsaSigningAlgorithm, Ed25519KeyPair, RsaEncoding, RsaKeyPair,
    RsaParameters, UnparsedPublicKey, VerificationAlgorithm,
};
use serde_json::{Map, Value, json};

use crate::crypto::Algorithm;
use crate::encoding::{base64url, from_base64};
use crate::refusal::{BAD_SIGNATURE, MALFORMED, TokenCause, TokenError};

pub(super) struct Jwk {
    pub(super) id: Option<String>,
    /// Whose it is; `None` when any issuer may use it.
    pub(super) issuer: Option<String>,
    /// The only one that it is used with, so that a token cannot choose another.
    algorithm: String,
    material: Material,
}

enum Material {
    Hmac(Algorithm, Vec<u8>),
    Ecdsa(&'static dyn VerificationAlgorithm, Vec<u8>, Option<EcdsaKeyPair>),
    Ed25519(Vec<u8>, Option<Ed25519KeyPair>),
    Rsa(
        &'static RsaParameters,
        PublicKeyComponents<Vec<u8>>,
        Option<(RsaKeyPair, &'static dyn RsaEncoding)>,
    ),
    Aes(Vec<u8>),
}

/// Reads one key, a JWK set, or an object of issuers and their sets, as Traffic Server has it.
pub(super) fn read_keys(text: &str, issuer: Option<&str>) -> Result<Vec<Jwk>, String> {
    let json: Map<String, Value> = serde_json::from_str(text.trim_start_matches('\u{feff}'))
        .map_err(|error| format!("it is no JWK set: the JSON is wrong at line {}", error.line()))?;
    let (mut keys, whole) = (Vec::new(), Value::Object(json.clone()));
    let sets = match json.contains_key("keys") || json.contains_key("kty") {
        true => vec![(issuer, &whole)],
        false => json.iter().map(|(issuer, set)| (Some(&**issuer), set)).collect(),
    };
    for (issuer, set) in sets {
        let members = set["keys"].as_array().map_or(std::slice::from_ref(set), Vec::as_slice);
        for (member, number) in members.iter().zip(1..) {
            keys.push(Jwk::read(member, issuer).map_err(|fault| format!("key {number}: {fault}"))?);
        }
    }
    Ok(keys)
}

impl Jwk {
    fn read(json: &Value, issuer: Option<&str>) -> Result<Self, String> {
        let usual = match (json["kty"].as_str(), json["crv"].as_str()) {
            (Some("oct"), _) if json["use"] == "enc" => "dir",
            (Some("oct"), _) => "HS256",
            (Some("EC"), Some("P-384")) => "ES384",
            (Some("EC"), Some("P-521")) => "ES512",
            (Some("EC"), _) => "ES256",
            (Some("OKP"), _) => "EdDSA",
            (Some("RSA"), _) => "RS256",
            _ => return Err("kty is not oct, EC, OKP or RSA".into()),
        };
        let algorithm = json["alg"].as_str().unwrap_or(usual);
        Ok(Self {
            id: json["kid"].as_str().map(String::from),
            issuer: issuer.map(String::from),
            algorithm: algorithm.into(),
            material: Material::read(algorithm, json)?,
        })
    }

    pub(super) fn can_sign(&self) -> bool {
        use Material::*;
        matches!(
            self.material,
            Hmac(..) | Ecdsa(.., Some(_)) | Ed25519(_, Some(_)) | Rsa(.., Some(_))
        )
    }

    /// A JWS in compact form.
    pub(super) fn sign(&self, claims: &Map<String, Value>) -> Option<String> {
        let mut header = json!({"alg": self.algorithm});
        self.id.iter().for_each(|id| header["kid"] = id.as_str().into());
        let text = format!(
            "{}.{}",
            base64url(header.to_string()),
            base64url(serde_json::to_vec(claims).ok()?)
        );
        let (message, random) = (text.as_bytes(), SystemRandom::new());
        let signature = match &self.material {
            Material::Hmac(algorithm, key) => algorithm.sign(key, message),
            Material::Ecdsa(.., key) => key.as_ref()?.sign(&random, message).ok()?.as_ref().into(),
            Material::Ed25519(_, key) => key.as_ref()?.sign(message).as_ref().into(),
            Material::Rsa(.., key) => {
                let (key, encoding) = key.as_ref()?;
                let mut signature = vec![0; key.public_modulus_len()];
                key.sign(*encoding, &random, message, &mut signature).ok()?;
                signature
            }
            Material::Aes(_) => return None,
        };
        Some(format!("{text}.{}", base64url(signature)))
    }

    fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        let by = |algorithm, key| {
            UnparsedPublicKey::new(algorithm, key).verify(message, signature).is_ok()
        };
        match &self.material {
            Material::Hmac(algorithm, key) => algorithm.verifies(key, message, signature),
            Material::Ecdsa(algorithm, key, _) => by(*algorithm, key),
            Material::Ed25519(key, _) => by(&signature::ED25519, key),
            Material::Rsa(parameters, key, _) => key.verify(parameters, message, signature).is_ok(),
            Material::Aes(_) => false,
        }
    }

    fn is_named_by(&self, header: &Value) -> bool {
        self.id.as_deref().zip(header["kid"].as_str()).is_none_or(|(own, named)| own == named)
    }
}

impl Material {
    fn read(algorithm: &str, json: &Value) -> Result<Self, String> {
        let bytes = |name: &str| {
            let bytes = json[name].as_str().and_then(from_base64).filter(|it| !it.is_empty());
            bytes.ok_or_else(|| format!("{name} is missing, or not base64url"))
        };
        let (is_private, unfit) =
            (json.get("d").is_some(), |_| format!("it is no key for {algorithm}"));
        let hmac = |algorithm| Ok(Self::Hmac(algorithm, bytes("k")?));
        let ecdsa = |verifying: &'static dyn VerificationAlgorithm,
                     signing: &'static EcdsaSigningAlgorithm| {
            let point = [vec![4], bytes("x")?, bytes("y")?].concat();
            signature::ParsedPublicKey::new(verifying, &point).map_err(unfit)?;
            let private = || {
                EcdsaKeyPair::from_private_key_and_public_key(signing, &bytes("d")?, &point)
                    .map_err(unfit)
            };
            let private = is_private.then(private).transpose()?;
            Ok(Self::Ecdsa(verifying, point, private))
        };
        let rsa = |parameters, encoding: &'static dyn RsaEncoding| {
            let public_key = PublicKeyComponents { n: bytes("n")?, e: bytes("e")? };
            let private = || {
                let [d, p, q, dp, dq, qi] = ["d", "p", "q", "dp", "dq", "qi"].map(bytes);
                let public_key = public_key.clone();
                let parts = KeyPairComponents {
                    public_key,
                    d: d?,
                    p: p?,
                    q: q?,
                    dP: dp?,
                    dQ: dq?,
                    qInv: qi?,
                };
                RsaKeyPair::from_components(&parts).map(|key| (key, encoding)).map_err(unfit)
            };
            let private = is_private.then(private).transpose()?;
            Ok(Self::Rsa(parameters, public_key, private))
        };
        match algorithm {
            "HS256" => hmac(Algorithm::HmacSha256),
            "HS384" => hmac(Algorithm::HmacSha384),
            "HS512" => hmac(Algorithm::HmacSha512),
            "ES256" => ecdsa(&signature::ECDSA_P256_SHA256_FIXED, &signature::ECDSA_P256_SHA256_FIXED_SIGNING),
            "ES384" => ecdsa(&signature::ECDSA_P384_SHA384_FIXED, &signature::ECDSA_P384_SHA384_FIXED_SIGNING),
            "ES512" => ecdsa(&signature::ECDSA_P521_SHA512_FIXED, &signature::ECDSA_P521_SHA512_FIXED_SIGNING),
            "RS256" => rsa(&signature::RSA_PKCS1_2048_8192_SHA256, &signature::RSA_PKCS1_SHA256),
            "RS384" => rsa(&signature::RSA_PKCS1_2048_8192_SHA384, &signature::RSA_PKCS1_SHA384),
            "RS512" => rsa(&signature::RSA_PKCS1_2048_8192_SHA512, &signature::RSA_PKCS1_SHA512),
            "PS256" => rsa(&signature::RSA_PSS_2048_8192_SHA256, &signature::RSA_PSS_SHA256),
            "EdDSA" => {
                let public = bytes("x")?;
                let private = || Ed25519KeyPair::from_seed_and_public_key(&bytes("d")?, &public).map_err(unfit);
                let private = is_private.then(private).transpose()?;
                Ok(Self::Ed25519(public, private))
            }
            "dir" | "A128GCM" | "A192GCM" | "A256GCM" => Ok(Self::Aes(bytes("k")?)),
            _ => Err("alg is none of HS, ES and RS with 256, 384 or 512, PS256, EdDSA and A128GCM to A256GCM".into()),
        }
    }
}

/// Returns the claims of a JWS, and every key that verifies it.
pub(super) fn verify<'k>(
    keys: &'k [Jwk],
    token: &str,
) -> Result<(Map<String, Value>, Vec<&'k Jwk>), TokenError> {
    let (text, signature) = token.rsplit_once('.').ok_or(MALFORMED)?;
    let (header, claims) = text.split_once('.').ok_or(MALFORMED)?;
    let (header, signature) = json_in(header).zip(from_base64(signature)).ok_or(MALFORMED)?;
    let fitting =
        keys.iter().filter(|key| header["alg"] == *key.algorithm && key.is_named_by(&header));
    let signers = Vec::from_iter(fitting.filter(|key| key.verifies(text.as_bytes(), &signature)));
    if signers.is_empty() {
        return Err(BAD_SIGNATURE);
    }
    if header.get("crit").is_some() {
        return Err(TokenCause::Unsupported.because("the token's header has critical extensions"));
    }
    match json_in(claims) {
        Some(Value::Object(claims)) => Ok((claims, signers)),
        _ => Err(MALFORMED),
    }
}

/// Opens a JWE with direct AES-GCM encryption.
pub(super) fn decrypt(keys: &[Jwk], compact: &str) -> Option<String> {
    let [protected, "", nonce, text, tag] = Vec::from_iter(compact.split('.'))[..] else {
        return None;
    };
    let header = json_in(protected).filter(|it| it["alg"] == "dir")?;
    let cipher = match header["enc"].as_str()? {
        "A128GCM" => &aead::AES_128_GCM,
        "A192GCM" => &aead::AES_192_GCM,
        "A256GCM" => &aead::AES_256_GCM,
        _ => return None,
    };
    let (nonce, sealed) = (from_base64(nonce)?, [from_base64(text)?, from_base64(tag)?].concat());
    keys.iter().filter(|key| key.is_named_by(&header)).find_map(|key| {
        let Material::Aes(key) = &key.material else { return None };
        let key = aead::LessSafeKey::new(aead::UnboundKey::new(cipher, key).ok()?);
        let (nonce, mut buffer) =
            (aead::Nonce::try_assume_unique_for_key(&nonce).ok()?, sealed.clone());
        let plain = key.open_in_place(nonce, aead::Aad::from(protected), &mut buffer).ok()?;
        String::from_utf8(plain.to_vec()).ok()
    })
}

fn json_in(part: &str) -> Option<Value> {
    serde_json::from_slice(&from_base64(part)?).ok()
}
