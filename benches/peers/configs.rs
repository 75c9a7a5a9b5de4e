//! The same routing in each program's own terms: prefix to country, and country to target.

use std::net::IpAddr;

use ip_network::IpNetwork;
use ip_network_table::IpNetworkTable;
use nix::sys::signal::Signal;

use crate::workload::{FALLBACK, HOST, Table, advertisement};

/// Eight dCDNs in order of priority, of which three cover any one country. With each version, the
/// first one gives up the probe's country or takes it back.
pub(crate) struct Plan<'a> {
    table: &'a Table,
    countries: IpNetworkTable<u16>,
    coverage: Vec<Vec<u16>>,
    changing_country: u16,
}

/// File names and contents. `FOLDER` in them stands for the server's folder.
type Files = Vec<(String, String)>;

#[derive(Clone, Copy)]
pub(crate) struct Program {
    pub(crate) command: &'static [&'static str],
    pub(crate) files: fn(&Plan<'_>, u16, u32) -> Files,
    /// `None` for those that watch their files.
    pub(crate) reload: Option<Signal>,
}

const UCDN: Program = Program {
    command: &[env!("CARGO_BIN_EXE_ucdn"), "serve", "--config", "FOLDER/ucdn.toml"],
    files: ucdn,
    reload: None,
};
const GDNSD: Program =
    Program { command: &["gdnsd", "-c", "FOLDER", "start"], files: gdnsd, reload: None };

pub(crate) const PROGRAMS: [Program; 8] = [
    UCDN,
    Program {
        command: &["nginx", "-p", "FOLDER", "-e", "stderr", "-c", "FOLDER/nginx.conf"],
        files: nginx,
        reload: Some(Signal::SIGHUP),
    },
    Program {
        command: &["haproxy", "-W", "-db", "-f", "FOLDER/haproxy.cfg"],
        files: haproxy,
        reload: Some(Signal::SIGUSR2),
    },
    GDNSD,
    Program {
        command: &["knotd", "-c", "FOLDER/knot.conf"],
        files: knot,
        reload: Some(Signal::SIGHUP),
    },
    Program {
        files: |plan, port, version| {
            changed(ucdn(plan, port, version), "dns = '127.0.0.1", "dns = '0.0.0.0")
        },
        ..UCDN
    },
    Program {
        files: |plan, port, version| {
            changed(gdnsd(plan, port, version), "listen => 127.0.0.1", "listen => 0.0.0.0")
        },
        ..GDNSD
    },
    Program {
        files: |plan, port, version| {
            changed(
                ucdn(plan, port, version),
                "[listen]",
                "[decision-log]\npath = 'decisions'\nsample = 0.01\n[listen]",
            )
        },
        ..UCDN
    },
];

fn changed(files: Files, from: &str, to: &str) -> Files {
    files.into_iter().map(|(name, content)| (name, content.replace(from, to))).collect()
}

impl<'a> Plan<'a> {
    pub(crate) fn new(table: &'a Table) -> Self {
        let mut countries = IpNetworkTable::new();
        for (block, country) in &table.prefixes {
            countries.insert(IpNetwork::new(block.addr(), block.prefix_len()).unwrap(), *country);
        }
        let coverage = table.coverage(8, 3);
        Self { table, countries, changing_country: coverage[0][0], coverage }
    }

    pub(crate) fn target_of(&self, client: IpAddr, version: u32) -> String {
        format!(
            "{}.example",
            self.dcdn_of(*self.countries.longest_match(client).unwrap().1, version)
        )
    }

    pub(crate) fn client_of_first_dcdn(&self, clients: &[IpAddr]) -> IpAddr {
        *clients
            .iter()
            .find(|&&it| *self.countries.longest_match(it).unwrap().1 == self.changing_country)
            .unwrap()
    }

    fn countries_of(&self, dcdn: usize, version: u32) -> &[u16] {
        &self.coverage[dcdn][usize::from(dcdn == 0 && version % 2 == 1)..]
    }

    fn dcdn_of(&self, country: u16, version: u32) -> String {
        format!(
            "d{}",
            (0..8).find(|&dcdn| self.countries_of(dcdn, version).contains(&country)).unwrap()
        )
    }

    fn lines(&self, version: u32, line: impl Fn(&ipnet::IpNet, &str) -> String) -> String {
        let dcdns: Vec<_> =
            (0..self.table.countries.len() as u16).map(|it| self.dcdn_of(it, version)).collect();
        self.table
            .prefixes
            .iter()
            .map(|(block, country)| line(block, &dcdns[usize::from(*country)]))
            .collect()
    }
}

/// Unlike the others, it also enforces three limits for each dCDN, and counts. Half of the countries
/// have a route, which gives the same order.
fn ucdn(plan: &Plan<'_>, port: u16, version: u32) -> Files {
    let document = |at| {
        (
            format!("d{at}.json"),
            advertisement(plan.countries_of(at, version), 3, 10, |it| plan.table.by_country(it)),
        )
    };
    if version > 0 {
        return vec![document(0)];
    }
    let dcdn = |at| {
        format!(
            "[[dcdn]]\nname = 'd{at}'\nadvertisement = 'd{at}.json'\ntarget = 'd{at}.example'\npriority = {at}\n"
        )
    };
    let config = format!(
        "[listen]\nhttp = '127.0.0.1:{port}'\napi = '127.0.0.1:{}'\ndns = '127.0.0.1:{}'\nthreads = 1\ntrusted-proxies = ['127.0.0.1']\n\
         [[geo]]\npath = 'geo.csv'\n[[zone]]\nname = 'example.com'\nnameservers = ['ns.example.net']\n\
         [[service]]\nhosts = ['{HOST}']\nfallback = '{FALLBACK}'\nroute = [{{ footprints = {:?}, prefer = {:?} }}]\n{}",
        port + 1,
        port + 2,
        Vec::from_iter(plan.table.assigned_countries().step_by(2)),
        Vec::from_iter((0..8).map(|at| format!("d{at}"))),
        (0..8).map(dcdn).collect::<String>()
    );
    (0..8)
        .map(document)
        .chain([("ucdn.toml".into(), config), ("geo.csv".into(), plan.table.geofeed())])
        .collect()
}

fn nginx(plan: &Plan<'_>, port: u16, version: u32) -> Files {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path temp;"))
        .concat();
    let config = format!(
        "daemon off; pid nginx.pid; worker_processes 1; events {{}}\n\
         http {{ access_log off; keepalive_requests 1000000000; {folders}\n\
         geo $target {{ proxy 127.0.0.1; default {FALLBACK}; include FOLDER/table; }}\n\
         server {{ listen 127.0.0.1:{port}; return 302 $scheme://$target$request_uri; }} }}"
    );
    vec![
        ("nginx.conf".into(), config),
        ("table".into(), plan.lines(version, |block, dcdn| format!("{block} {dcdn}.example;\n"))),
    ]
}

fn haproxy(plan: &Plan<'_>, port: u16, version: u32) -> Files {
    let config = format!(
        "global\n nbthread 1\n maxconn 1000\ndefaults\n mode http\n timeout client 30s\n timeout connect 1s\n timeout server 1s\n\
         frontend router\n bind 127.0.0.1:{port}\n \
         http-request redirect prefix http://%[req.hdr_ip(x-forwarded-for,-1),map_ip(FOLDER/table,{FALLBACK})] code 302\n"
    );
    vec![
        ("haproxy.cfg".into(), config),
        ("table".into(), plan.lines(version, |block, dcdn| format!("{block} {dcdn}.example\n"))),
    ]
}

fn gdnsd(plan: &Plan<'_>, port: u16, version: u32) -> Files {
    let table =
        ("geoip/table".into(), plan.lines(version, |block, dcdn| format!("{block} => [{dcdn}]\n")));
    if version > 0 {
        return vec![table];
    }
    let names: Vec<String> = (0..8).map(|at| format!("d{at}")).collect();
    let targets: String = names.iter().map(|name| format!("{name} => {name}.example.\n")).collect();
    let config = format!(
        "options => {{ listen => 127.0.0.1, dns_port => {port}, udp_threads => 1, tcp_threads => 1, run_dir => FOLDER/run, state_dir => FOLDER/state }}\n\
         plugins => {{ geoip => {{ maps => {{ world => {{ datacenters => [{}], nets => table }} }}\n\
         resources => {{ video => {{ map => world, service_types => up, dcmap => {{ {targets} }} }} }} }} }}\n",
        names.join(",")
    );
    vec![
        ("config".into(), config),
        ("zones/example.com".into(), format!("{ZONE}video 30 DYNC geoip!video\n")),
        table,
    ]
}

fn knot(plan: &Plan<'_>, port: u16, version: u32) -> Files {
    let config = format!(
        "server:\n  listen: \"127.0.0.1@{port}\"\n  rundir: \"FOLDER\"\n  udp-workers: 1\n  tcp-workers: 1\n  background-workers: 1\n  edns-client-subnet: on\n\
         database:\n  storage: \"FOLDER\"\nmod-geoip:\n  - id: world\n    config-file: \"FOLDER/table\"\n    mode: subnet\n    ttl: 30\n\
         zone:\n  - domain: example.com\n    file: \"FOLDER/zone\"\n    module: mod-geoip/world\n"
    );
    let table = plan
        .lines(version, |block, dcdn| format!("  - net: {block}\n    CNAME: {dcdn}.example.\n"));
    vec![
        ("knot.conf".into(), config),
        ("zone".into(), format!("{ZONE}video 30 CNAME {FALLBACK}.\n")),
        ("table".into(), format!("{HOST}:\n{table}")),
    ]
}

const ZONE: &str = "example.com. 60 SOA ns.example.net. hostmaster.example.com. 1 7200 1800 1209600 60\nexample.com. 60 NS ns.example.net.\n";
