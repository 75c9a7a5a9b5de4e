//! The bare lookup, against other crates that hold the same prefixes.

use std::collections::HashMap;
use std::hint::black_box;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use iptrie::map::{LCTrieMap, RTrieMap};
use poptrie::Poptrie;
use prefix_trie::PrefixMap;
use ucdn_core::Trie;

use crate::Case;
use crate::workload::Table;

pub(crate) struct Rivals {
    table: IpNetworkTable<u16>,
    iptrie: (LCTrieMap<Ipv4Net, u16>, LCTrieMap<Ipv6Net, u16>),
    poptrie_ipv4: Poptrie<(Ipv4Addr, u8), u16>,
    poptrie_ipv6: Poptrie<(Ipv6Addr, u8), u16>,
    prefix_trie: (PrefixMap<Ipv4Net, u16>, PrefixMap<Ipv6Net, u16>),
}

pub(crate) fn network_table(table: &Table) -> IpNetworkTable<u16> {
    let mut built = IpNetworkTable::new();
    for (block, country) in &table.prefixes {
        built.insert(IpNetwork::new(block.addr(), block.prefix_len()).unwrap(), *country);
    }
    built
}

impl Rivals {
    pub(crate) fn build(table: &Table) -> Self {
        let (mut ipv4, mut ipv6) = (Vec::new(), Vec::new());
        for &(block, country) in &table.prefixes {
            match block {
                IpNet::V4(block) => ipv4.push((block, country)),
                IpNet::V6(block) => ipv6.push((block, country)),
            }
        }
        Self {
            table: network_table(table),
            iptrie: (
                RTrieMap::from_iter(ipv4.clone()).compress(),
                RTrieMap::from_iter(ipv6.clone()).compress(),
            ),
            poptrie_ipv4: ipv4
                .iter()
                .map(|(it, country)| ((it.addr(), it.prefix_len()), *country))
                .collect(),
            poptrie_ipv6: ipv6
                .iter()
                .map(|(it, country)| ((it.addr(), it.prefix_len()), *country))
                .collect(),
            prefix_trie: (ipv4.into_iter().collect(), ipv6.into_iter().collect()),
        }
    }

    pub(crate) fn cases<'a>(
        &'a self,
        family: &str,
        clients: &'a [IpAddr],
        trie: &'a Trie,
    ) -> Vec<Case<'a>> {
        let ours = move |client| trie.class(client);
        let table = move |client| u32::from(*self.table.longest_match(client).unwrap().1);
        let iptrie = move |client| match client {
            IpAddr::V4(client) => u32::from(*self.iptrie.0.lookup(&client).1),
            IpAddr::V6(client) => u32::from(*self.iptrie.1.lookup(&client).1),
        };
        let poptrie = move |client| match client {
            IpAddr::V4(client) => u32::from(*self.poptrie_ipv4.lookup(client).unwrap()),
            IpAddr::V6(client) => u32::from(*self.poptrie_ipv6.lookup(client).unwrap()),
        };
        let prefix_trie = move |client| match client {
            IpAddr::V4(client) => u32::from(*self.prefix_trie.0.get_lpm(&client.into()).unwrap().1),
            IpAddr::V6(client) => u32::from(*self.prefix_trie.1.get_lpm(&client.into()).unwrap().1),
        };
        let mut class_of_country = HashMap::new();
        for &client in clients {
            assert_eq!(
                [iptrie(client), poptrie(client), prefix_trie(client)],
                [table(client); 3],
                "{client}"
            );
            assert_eq!(
                *class_of_country.entry(table(client)).or_insert(ours(client)),
                ours(client),
                "{client}"
            );
        }
        vec![
            independent(format!("{family} lookup/ucdn"), clients, ours),
            independent(format!("{family} lookup/ip_network_table"), clients, table),
            chained(format!("{family} chained lookup/ucdn"), clients, ours),
            chained(format!("{family} chained lookup/ip_network_table"), clients, table),
            independent(format!("{family} lookup/iptrie"), clients, iptrie),
            independent(format!("{family} lookup/poptrie"), clients, poptrie),
            independent(format!("{family} lookup/prefix-trie"), clients, prefix_trie),
        ]
    }
}

fn independent<'a>(
    name: String,
    clients: &'a [IpAddr],
    lookup: impl Fn(IpAddr) -> u32 + 'a,
) -> Case<'a> {
    Case::new(name, clients.len(), move || {
        _ = black_box(clients.iter().fold(0, |sum, &client| sum ^ lookup(client)))
    })
}

/// Each lookup waits for the last, as when there is one for each request.
fn chained<'a>(
    name: String,
    clients: &'a [IpAddr],
    lookup: impl Fn(IpAddr) -> u32 + 'a,
) -> Case<'a> {
    Case::new(name, clients.len(), move || {
        let zero = black_box(0);
        black_box(
            (0..clients.len()).fold(0, |last, at| lookup(clients[at + (last & zero) as usize])),
        );
    })
}
