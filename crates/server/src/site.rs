//! What the fronts work out once from a configuration.

use std::net::IpAddr;
use std::sync::Arc;

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use rustls::ServerConfig;
use ucdn::internal::{self, ClientHeader, Tls};
use ucdn::{Config, Snapshot};

use crate::dns::Zones;

pub(crate) struct Site {
    trusted_proxies: IpNetworkTable<()>,
    pub(crate) client_header: ClientHeader,
    pub(crate) zones: Zones,
    pub(crate) api_tls: Option<Arc<ServerConfig>>,
    pub(crate) http_tls: Option<Arc<ServerConfig>>,
}

impl Site {
    /// That of the snapshot's own configuration, so that no answer mixes two.
    #[inline]
    pub(crate) fn of(snapshot: &Snapshot) -> &Self {
        let site = internal::derived(internal::config_of(snapshot), Self::new);
        site.expect("nothing else is derived from a configuration")
    }

    pub(crate) fn trusts(&self, address: IpAddr) -> bool {
        self.trusted_proxies.longest_match(address.to_canonical()).is_some()
    }

    fn new(config: &Config) -> Self {
        let listen = internal::listen(config);
        let mut trusted_proxies = IpNetworkTable::new();
        for block in &listen.trusted_proxies {
            if let Ok(network) = IpNetwork::new(block.network(), block.prefix_len()) {
                trusted_proxies.insert(network, ());
            }
        }
        Self {
            trusted_proxies,
            client_header: listen.client_header,
            zones: Zones::new(config),
            api_tls: listen.api_tls.as_ref().map(server_config),
            http_tls: listen.http_tls.as_ref().map(server_config),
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
