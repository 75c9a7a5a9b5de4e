//! How we prove who we are to a server, and check who it is.

use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde::Deserialize;

use super::SourceLocation;
use super::values::{Secret, ensure};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(
    tag = "kind",
    deny_unknown_fields,
    rename_all = "kebab-case",
    rename_all_fields = "kebab-case"
)]
pub(crate) enum Auth {
    Bearer {
        token: Secret,
    },
    Basic {
        username: String,
        password: Secret,
    },
    Digest {
        username: String,
        password: Secret,
    },
    Oauth2 {
        token_url: SourceLocation,
        client_id: String,
        client_secret: Secret,
        scope: Option<String>,
        audience: Option<String>,
        resource: Option<String>,
        /// In place of HTTP Basic (RFC 6749 §2.3.1).
        #[serde(default)]
        secret_in_body: bool,
    },
    TrafficControl {
        username: String,
        password: Secret,
        login_url: Option<SourceLocation>,
    },
}

impl Auth {
    pub(crate) fn secret(&self) -> &Secret {
        let (Self::Bearer { token: secret }
        | Self::Basic { password: secret, .. }
        | Self::Digest { password: secret, .. }
        | Self::TrafficControl { password: secret, .. }
        | Self::Oauth2 { client_secret: secret, .. }) = self;
        secret
    }

    pub(super) fn check(&mut self, directory: &Path, allow_plain_http: bool) -> Result<(), String> {
        let (secret, url) = match self {
            Self::Bearer { token } => (token, None),
            Self::Basic { password, .. } | Self::Digest { password, .. } => (password, None),
            Self::Oauth2 { client_secret, token_url, .. } => (client_secret, Some(token_url)),
            Self::TrafficControl { password, login_url, .. } => (password, login_url.as_mut()),
        };
        if let Some(url) = url {
            ensure(url.url().is_some(), || format!("auth: {url} is not a URL"))?;
            url.check(directory, allow_plain_http)?;
        }
        secret.check(directory).map_err(|fault| format!("auth: {fault}"))
    }
}

/// PEM files. They are read when the configuration is, so a reload picks up new ones.
#[derive(Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
    #[serde(skip)]
    pub(crate) ca_pem: Option<Vec<u8>>,
    #[serde(skip)]
    pub(crate) identity_pem: Option<(Vec<u8>, Vec<u8>)>,
}

impl Tls {
    /// The certificate chain and its key, when both are given.
    pub(crate) fn identity(
        &self,
    ) -> Option<(Vec<CertificateDer<'static>>, PrivateKeyDer<'static>)> {
        let (chain, key) = self.identity_pem.as_ref()?;
        Some((certificates(chain)?, PrivateKeyDer::from_pem_slice(key).ok()?))
    }

    /// The files of the certificate and of its key, when both are given.
    pub(super) fn identity_files(&self) -> Option<[PathBuf; 2]> {
        Some([self.certificate.clone()?, self.key.clone()?])
    }

    /// The same trust, without our certificate.
    pub(crate) fn roots_only(&self) -> Self {
        Self { identity_pem: None, ..self.clone() }
    }

    /// With the certificate of `other`, unless it has one.
    pub(crate) fn or_identity_of(&self, other: &Self) -> Self {
        Self {
            identity_pem: self.identity_pem.clone().or(other.identity_pem.clone()),
            ..self.clone()
        }
    }

    /// The private roots, when they replace the system's.
    pub(crate) fn roots(&self) -> Option<Vec<CertificateDer<'static>>> {
        certificates(self.ca_pem.as_ref()?)
    }

    pub(super) fn load(&mut self, directory: &Path) -> Result<(), String> {
        let read = |path: &Option<PathBuf>, what: &str, is_sound: &dyn Fn(&[u8]) -> bool| {
            let Some(path) = path.as_ref().map(|path| directory.join(path)) else {
                return Ok(None);
            };
            let name = path.display();
            let pem = std::fs::read(&path).map_err(|error| format!("tls: {name}: {error}"))?;
            ensure(is_sound(&pem), || format!("tls: {name} holds no {what} in PEM form"))?;
            Ok::<_, String>(Some(pem))
        };
        let is_chain = |pem: &[u8]| certificates(pem).is_some();
        self.ca_pem = read(&self.ca, "certificate", &is_chain)?;
        let chain = read(&self.certificate, "certificate", &is_chain)?;
        let key =
            read(&self.key, "private key", &|pem| PrivateKeyDer::from_pem_slice(pem).is_ok())?;
        ensure(chain.is_some() == key.is_some(), || "tls: certificate and key go together".into())?;
        self.identity_pem = chain.zip(key);
        if let Some((chain, key)) = self.identity() {
            let provider = rustls::crypto::aws_lc_rs::default_provider();
            rustls::sign::CertifiedKey::from_der(chain, key, &provider)
                .map_err(|error| format!("tls: the key does not fit the certificate: {error}"))?;
        }
        Ok(())
    }
}

impl std::fmt::Debug for Tls {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut paths = f.debug_struct("Tls");
        paths.field("ca", &self.ca).field("certificate", &self.certificate).finish_non_exhaustive()
    }
}

fn certificates(pem: &[u8]) -> Option<Vec<CertificateDer<'static>>> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(pem).collect::<Result<_, _>>().ok()?;
    (!chain.is_empty()).then_some(chain)
}
