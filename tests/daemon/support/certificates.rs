//! A certificate authority made up on the spot.

use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};

pub(crate) struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    pub(crate) fn new() -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, "Test authority");
        Self(CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap())
    }

    pub(crate) fn pem(&self) -> String {
        self.0.pem()
    }

    /// A certificate for 127.0.0.1 and its key, as PEM.
    pub(crate) fn issue(&self) -> (String, String) {
        self.issue_for("127.0.0.1", 4096)
    }

    /// The same for any name, until a year begins.
    pub(crate) fn issue_for(&self, name: &str, year: i32) -> (String, String) {
        let (key, mut params) =
            (KeyPair::generate().unwrap(), CertificateParams::new([name.into()]).unwrap());
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        (params.signed_by(&key, &self.0).unwrap().pem(), key.serialize_pem())
    }

    pub(crate) fn server(&self, demands_certificate: bool) -> ServerConfig {
        self.server_with(self.issue(), demands_certificate)
    }

    pub(crate) fn server_for(&self, name: &str) -> ServerConfig {
        self.server_with(self.issue_for(name, 4096), false)
    }

    fn server_with(
        &self,
        (certificate, key): (String, String),
        demands_certificate: bool,
    ) -> ServerConfig {
        let mut roots = RootCertStore::empty();
        roots.add(self.0.der().clone()).unwrap();
        let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
        let verifier = match demands_certificate {
            true => WebPkiClientVerifier::builder_with_provider(roots.into(), provider.clone())
                .build()
                .unwrap(),
            false => WebPkiClientVerifier::no_client_auth(),
        };
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
        let builder =
            ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
        builder.unwrap().with_client_cert_verifier(verifier).with_single_cert(chain, key).unwrap()
    }
}
