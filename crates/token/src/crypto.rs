//! Message authentication codes and hashes, by the names that a configuration gives them.

use aws_lc_rs::{digest, hmac};
use md5::{Digest, Md5};
use serde::Deserialize;
use subtle::ConstantTimeEq;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Algorithm {
    #[default]
    HmacSha256,
    HmacSha1,
    HmacSha384,
    HmacSha512,
    HmacMd5,
    /// A plain hash, of a message that holds the key.
    Md5,
    Sha256,
}

impl Algorithm {
    pub(crate) fn is_keyed(self) -> bool {
        !matches!(self, Self::Md5 | Self::Sha256)
    }

    pub(crate) fn sign(self, key: &[u8], message: &[u8]) -> Vec<u8> {
        let keyed =
            |algorithm| hmac::sign(&hmac::Key::new(algorithm, key), message).as_ref().to_vec();
        match self {
            Self::HmacSha256 => keyed(hmac::HMAC_SHA256),
            Self::HmacSha1 => keyed(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY),
            Self::HmacSha384 => keyed(hmac::HMAC_SHA384),
            Self::HmacSha512 => keyed(hmac::HMAC_SHA512),
            Self::HmacMd5 => hmac_md5(key, message),
            Self::Md5 => Md5::digest(message).to_vec(),
            Self::Sha256 => digest::digest(&digest::SHA256, message).as_ref().to_vec(),
        }
    }

    /// In constant time.
    pub(crate) fn verifies(self, key: &[u8], message: &[u8], signature: &[u8]) -> bool {
        self.sign(key, message).ct_eq(signature).into()
    }
}

/// aws-lc-rs has no MD5.
fn hmac_md5(key: &[u8], message: &[u8]) -> Vec<u8> {
    use ::hmac::{Hmac, Mac};
    let mac = Hmac::<Md5>::new_from_slice(key).expect("HMAC takes a key of any length");
    mac.chain_update(message).finalize().into_bytes().to_vec()
}
