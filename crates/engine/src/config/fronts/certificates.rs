//! The certificates of one listener: chosen by SNI, and followed through renewals.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use cdni_fci::{Finding, Findings};
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::server::{ClientHello, ParsedCertificate, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use serde::Deserialize;
use x509_cert::der::Decode;

use crate::config::{FollowedKeys, Rotating, Secret, Tls};

/// `{ certificate, key }`
#[derive(Debug, Deserialize)]
#[serde(transparent)]
pub struct CertificateFiles(Tls);

#[derive(Debug)]
pub(super) struct Certificates {
    /// The key of the configuration.
    place: &'static str,
    all: Vec<Rotating<Certificate>>,
    /// Those that viewers will ask for.
    hosts: Vec<String>,
}

struct Certificate {
    file: String,
    key: Arc<CertifiedKey>,
    /// `None` when it cannot be read.
    expires: Option<SystemTime>,
}

impl Certificates {
    pub(super) fn load(
        place: &'static str,
        files: &mut [CertificateFiles],
        hosts: &[&str],
        directory: &Path,
    ) -> Result<Arc<Self>, String> {
        let all = files.iter_mut().map(|CertificateFiles(files)| {
            let named =
                files.identity_files().map_or(place.into(), |[file, _]| file.display().to_string());
            files.load(directory).map_err(|fault| format!("{named}: {fault}"))?;
            let paths = files.identity_files().filter(|_| files.ca_pem.is_none());
            let paths = paths.ok_or("tls: a listener takes certificate and key, and no ca")?;
            let file = directory.join(&paths[0]).display().to_string();
            Rotating::load(place, paths.map(Secret::File).into(), directory, move |pem| {
                Certificate::read(&file, &pem[0], &pem[1])
                    .map_err(|fault| format!("{file}: {fault}"))
            })
        });
        let hosts = hosts.iter().map(|&it| it.into()).collect();
        Ok(Arc::new(Self { place, all: all.collect::<Result<_, _>>()?, hosts }))
    }

    /// `protocols` are offered by ALPN.
    pub(super) fn server(
        self: &Arc<Self>,
        protocols: &[&str],
    ) -> Result<Arc<ServerConfig>, String> {
        let builder = ServerConfig::builder_with_provider(Arc::new(default_provider()));
        let builder = builder
            .with_safe_default_protocol_versions()
            .map_err(|error| format!("tls: {error}"))?;
        let mut config = builder.with_no_client_auth().with_cert_resolver(self.clone());
        config.alpn_protocols = protocols.iter().map(|&it| it.into()).collect();
        Ok(Arc::new(config))
    }

    fn uncovered_hosts(&self) -> Option<Finding> {
        // A label that no certificate would name by itself.
        let is_covered = |host: &str| {
            self.all.iter().any(|it| it.with(|it| it.covers(&host.replace('*', "any-label"))))
        };
        let uncovered =
            Vec::from_iter(self.hosts.iter().map(String::as_str).filter(|it| !is_covered(it)));
        let (named, others) = uncovered.split_at(uncovered.len().min(5));
        let more =
            if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
        let message = format!(
            "no certificate covers {}{more}, so browsers will refuse them",
            named.join(", ")
        );
        (!named.is_empty())
            .then(|| Finding::warning("hosts", message).with_cure("add a certificate"))
    }
}

impl ResolvesServerCert for Certificates {
    /// The first that covers the name with a key that the client can use, or else the first of all.
    fn resolve(&self, hello: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        let fits = |it: &Certificate| {
            hello.server_name().is_some_and(|name| it.covers(name))
                && it.key.key.choose_scheme(hello.signature_schemes()).is_some()
        };
        let chosen = self.all.iter().find(|it| self.all.len() == 1 || it.with(fits));
        chosen.or(self.all.first()).map(|it| it.with(|it| it.key.clone()))
    }
}

impl FollowedKeys for Certificates {
    fn source(&self) -> (&'static str, &str) {
        ("certificates", self.place)
    }

    fn refresh(&self) -> Result<bool, String> {
        let outcomes = Vec::from_iter(self.all.iter().map(Rotating::refresh));
        let left = self.all.iter().filter_map(|it| it.with(Certificate::time_left));
        left.min().into_iter().for_each(|left| {
            metrics::gauge!("ucdn_certificate_valid_seconds", "listener" => self.place)
                .set(left.as_secs_f64());
        });
        outcomes.into_iter().try_fold(false, |has_changed, outcome| Ok(outcome? || has_changed))
    }

    fn findings(&self) -> Findings {
        self.all
            .iter()
            .filter_map(|it| it.with(Certificate::nears_expiry))
            .chain(self.uncovered_hosts())
            .collect()
    }
}

impl Certificate {
    fn read(file: &str, chain: &str, key: &str) -> Result<Self, String> {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes()).collect::<Result<Vec<_>, _>>();
        let chain =
            chain.ok().filter(|it| !it.is_empty()).ok_or("it holds no certificate in PEM form")?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| "its key is not in PEM form")?;
        let parsed = x509_cert::Certificate::from_der(&chain[0]).ok();
        let key = CertifiedKey::from_der(chain, key, &default_provider())
            .map_err(|error| format!("the key does not fit the certificate: {error}"))?;
        let expires = parsed.map(|it| it.tbs_certificate().validity().not_after.to_system_time());
        Ok(Self { file: file.into(), key: Arc::new(key), expires })
    }

    fn covers(&self, host: &str) -> bool {
        let (parsed, name) =
            (ParsedCertificate::try_from(&self.key.cert[0]), ServerName::try_from(host));
        parsed
            .ok()
            .zip(name.ok())
            .is_some_and(|(it, name)| rustls::client::verify_server_name(&it, &name).is_ok())
    }

    fn time_left(&self) -> Option<Duration> {
        Some(self.expires?.duration_since(SystemTime::now()).unwrap_or_default())
    }

    fn nears_expiry(&self) -> Option<Finding> {
        let left = self.time_left().filter(|left| *left < RENEWAL_TIME)?;
        let (verb, time) = (if left.is_zero() { "expired" } else { "expires" }, self.expires?);
        let message = format!("it {verb} at {}", humantime::format_rfc3339_seconds(time));
        Some(Finding::warning(&self.file, message).with_cure("renew it"))
    }
}

const RENEWAL_TIME: Duration = Duration::from_secs(14 * 86_400);
