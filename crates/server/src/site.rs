//! What the fronts work out once from a configuration.

use std::net::IpAddr;
use std::sync::Arc;

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use rustls::ServerConfig;
use ucdn::Config;
use ucdn::internal::Tls;

use crate::settings::{Listen, ServiceFronts, Settings};
use crate::zones::Zones;

pub(crate) struct Site {
    /// The engine's half of the same file.
    pub(crate) config: Config,
    pub(crate) listen: Listen,
    pub(crate) services: Vec<ServiceFronts>,
    pub(crate) zones: Zones,
    pub(crate) api_tls: Option<Arc<ServerConfig>>,
    pub(crate) http_tls: Option<Arc<ServerConfig>>,
    trusted_proxies: IpNetworkTable<()>,
}

impl Site {
    pub(crate) fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies.longest_match(address.to_canonical()).is_some()
    }

    pub(crate) fn new(settings: Settings) -> Self {
        let zones = Zones::new(&settings);
        let Settings { engine: config, listen, services, .. } = settings;
        let mut trusted_proxies = IpNetworkTable::new();
        for block in &listen.trusted_proxies {
            if let Ok(network) = IpNetwork::new(block.network(), block.prefix_len()) {
                trusted_proxies.insert(network, ());
            }
        }
        Self {
            trusted_proxies,
            config,
            services,
            zones,
            api_tls: listen.api_tls.as_ref().map(server_config),
            http_tls: listen.http_tls.as_ref().map(server_config),
            listen,
        }
    }
}

fn server_config(tls: &Tls) -> Arc<ServerConfig> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let builder =
        ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = tls.identity().and_then(|(chain, key)| {
        builder.ok()?.with_no_client_auth().with_single_cert(chain, key).ok()
    });
    Arc::new(config.expect("loading the configuration has checked the certificate and its key"))
}
