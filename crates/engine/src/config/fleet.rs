//! `[fleet]`

use std::path::Path;

use redis::{Client, IntoConnectionInfo};
use serde::Deserialize;

use super::Tls;
use super::values::{Secret, ensure, one};

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct FleetSection {
    /// It may hold a password.
    pub(crate) redis: Secret,
    pub(crate) password: Option<Secret>,
    #[serde(default = "FleetSection::default_name")]
    pub(crate) name: String,
    #[serde(default = "one")]
    pub(crate) routers: u32,
    #[serde(default)]
    pub(crate) tls: Tls,
}

impl FleetSection {
    pub(crate) fn client(&self) -> Result<Client, String> {
        // The parser's own message may repeat the URL, password and all.
        let invalid =
            |_| "redis is not a URL such as redis://host:6379 or rediss://host:6379".to_owned();
        let mut info = self.redis.reveal()?.into_connection_info().map_err(invalid)?;
        if let Some(password) = &self.password {
            let settings = info.redis_settings().clone().set_password(password.reveal()?);
            info = info.set_redis_settings(settings);
        }
        if !matches!(info.addr(), redis::ConnectionAddr::TcpTls { .. }) {
            return Client::open(info).map_err(|error| error.to_string());
        }
        // The redis crate takes the process's provider, and an embedder may have chosen one already.
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let certificates = redis::TlsCertificates {
            client_tls: (self.tls.identity_pem.clone()).map(|(client_cert, client_key)| {
                redis::ClientTlsConfig { client_cert, client_key }
            }),
            root_cert: self.tls.ca_pem.clone(),
        };
        Client::build_with_tls(info, certificates).map_err(|error| error.to_string())
    }

    fn default_name() -> String {
        "ucdn".into()
    }

    pub(super) fn check(&mut self, directory: &Path) -> Result<(), String> {
        self.redis.check(directory)?;
        self.password.as_mut().map_or(Ok(()), |password| password.check(directory))?;
        ensure(self.routers >= 1, || "routers must be at least 1".into())?;
        self.tls.load(directory)?;
        self.client().map(drop)
    }
}
