//! Random advertisements, compiled, against an evaluator that is too simple to be wrong.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use cdni_fci::{Footprint, NamedFootprints};
use fastrand::Rng;
use ipnet::IpNet;
use serde_json::{Value, json};
use ucdn_core::{ContractLimit, Mode, Request, RoutePolicy, ServicePolicy, Tiers, Verdict};

use crate::world::*;

const COUNTRIES: [&str; 3] = ["us", "ca", "de"];

const SITES: [(&str, Option<&str>); 6] = [
    ("*.w.example.com", None),
    ("*.w.example.com", Some("/a/")),
    ("*.x.w.example.com", None),
    ("*.x.w.example.com", Some("/a/b/")),
    ("y.x.w.example.com", Some("/a")),
    ("z.w.example.com", None),
];
const ASKED: [&str; 5] = [
    "x.w.example.com",
    "y.x.w.example.com",
    "Q.y.x.w.example.com.",
    "z.w.example.com",
    "q.z.w.example.com",
];

enum Area {
    Blocks(&'static str, Vec<IpNet>),
    Expression(Test),
    Countries(Vec<&'static str>),
    Asns(Vec<u32>),
    Union(Vec<Area>),
    Named(usize),
    Unknown,
}

enum Test {
    Country(&'static str),
    Subdivision(&'static str),
    Asn(&'static str, u32),
    Address(IpNet),
    Not(Box<Test>),
    Chain(&'static str, Vec<Test>),
}

struct Dcdn {
    priority: u32,
    grants: Vec<Vec<Area>>,
    /// Each with its usage, on a ramp from 80 to 100.
    limits: Vec<(Vec<Area>, u64)>,
    /// Where the contract allows nothing.
    closed: Vec<Area>,
}

struct Service {
    host: &'static str,
    path: Option<&'static str>,
    /// Each with its tiers. A member is a dCDN's number, or that after the last for the fallback.
    routes: Vec<(Option<Area>, Vec<Vec<usize>>)>,
}

struct Model {
    feeds: [Vec<(IpNet, &'static str, bool)>; 2],
    networks: Vec<(IpNet, u32)>,
    /// A definition and a parent, which has a lower index.
    names: Vec<(Area, Option<usize>)>,
    dcdns: Vec<Dcdn>,
    services: Vec<Service>,
}

/// Draws blocks near each other, so that they touch and nest, and remembers them all.
struct Draws {
    rng: Rng,
    blocks: Vec<IpNet>,
}

impl Draws {
    fn block(&mut self, is_ipv4: bool) -> IpNet {
        let bits = if is_ipv4 { 32 } else { 128 };
        let kin: Vec<_> = self.blocks.iter().filter(|it| it.addr().is_ipv4() == is_ipv4).collect();
        let near = self.rng.choice(kin).filter(|_| self.rng.u8(..8) > 0);
        let start = near.map_or(self.rng.u128(..), |it| number(it.network()));
        let length = match self.rng.u8(..24) {
            0 => 0,
            1 => bits,
            _ => near.map_or(self.rng.u8(1..bits), |it| {
                (it.prefix_len() + self.rng.u8(..12)).saturating_sub(3).clamp(1, bits)
            }),
        };
        let flipped = start ^ (self.rng.u128(..8) << (bits - length).min(120));
        let block = IpNet::new(address(flipped, is_ipv4), length).unwrap().trunc();
        if block.network().to_canonical() != block.network() {
            return self.block(is_ipv4);
        }
        self.blocks.push(block);
        block
    }

    fn any_block(&mut self) -> IpNet {
        let is_ipv4 = self.rng.bool();
        self.block(is_ipv4)
    }

    fn some<T>(
        &mut self,
        range: std::ops::Range<usize>,
        mut draw: impl FnMut(&mut Self) -> T,
    ) -> Vec<T> {
        (0..self.rng.usize(range)).map(|_| draw(self)).collect()
    }

    fn pick<const N: usize>(&mut self, choices: [&'static str; N]) -> &'static str {
        choices[self.rng.usize(..N)]
    }

    fn test(&mut self, depth: u8) -> Test {
        match self.rng.u8(..if depth == 0 { 4 } else { 8 }) {
            0 => Test::Country(self.pick(COUNTRIES)),
            1 => Test::Subdivision(self.pick(COUNTRIES)),
            2 => Test::Asn(self.pick(["==", "!=", "<", "<=", ">", ">="]), self.rng.u32(1..5)),
            3 => Test::Address(self.any_block()),
            4 | 5 => Test::Not(Box::new(self.test(depth - 1))),
            _ => Test::Chain(self.pick(["and", "or"]), self.some(2..4, |it| it.test(depth - 1))),
        }
    }

    fn area(&mut self, names: usize, may_unite: bool) -> Area {
        match self.rng.u8(..20) {
            0..4 => Area::Blocks("ipv4cidr", self.some(0..30, |it| it.block(true))),
            4..7 => Area::Blocks("ipv6cidr", self.some(0..30, |it| it.block(false))),
            7 | 8 => Area::Countries(self.some(1..3, |it| it.pick(COUNTRIES))),
            9 => Area::Asns(self.some(1..3, |it| it.rng.u32(1..5))),
            10 => Area::Unknown,
            11..14 if may_unite => Area::Union(self.some(0..4, |it| it.area(names, false))),
            14..17 if names > 0 => Area::Named(self.rng.usize(..names)),
            _ => Area::Expression(self.test(3)),
        }
    }

    fn model(&mut self) -> Model {
        let mut feed =
            || self.some(5..25, |it| (it.any_block(), it.pick(COUNTRIES), it.rng.bool()));
        let mut feeds = [feed(), feed()];
        // So that every attribute has a source.
        feeds[0].insert(0, ("100.64.0.1/32".parse().unwrap(), "us", true));
        let networks = self.some(5..25, |it| (it.any_block(), it.rng.u32(1..5)));
        let names = (0..6)
            .map(|at| {
                (self.area(0, true), (at > 0 && self.rng.bool()).then(|| self.rng.usize(..at)))
            })
            .collect();
        let dcdns = self.some(1..5, |it| Dcdn {
            priority: it.rng.u32(1..3),
            grants: it.some(0..3, |it| it.some(0..3, |it| it.area(6, true))),
            limits: it.some(0..4, |it| {
                (it.some(0..3, |it| it.area(6, true)), [0, 0, 90, 100][it.rng.usize(..4)])
            }),
            closed: it.some(0..2, Self::own_area),
        });
        let services = SITES.map(|(host, path)| {
            let routes = self.some(0..4, |it| {
                ((it.rng.u8(..6) > 0).then(|| it.own_area()), it.tiers(dcdns.len()))
            });
            Service { host, path, routes }
        });
        Model { feeds, networks, names, dcdns, services: services.into() }
    }

    /// One that the operator could write.
    fn own_area(&mut self) -> Area {
        let draws = std::iter::repeat_with(|| self.area(0, true));
        draws.into_iter().find(|it| !written(it).to_string().contains("hexagon")).unwrap()
    }

    fn tiers(&mut self, dcdns: usize) -> Vec<Vec<usize>> {
        let mut members = Vec::from_iter(0..=dcdns);
        self.rng.shuffle(&mut members);
        members.truncate(self.rng.usize(1..5));
        members.chunks(self.rng.usize(1..4)).map(<[_]>::to_vec).collect()
    }
}

impl Model {
    fn place(&self, client: IpAddr, needs_subdivision: bool) -> Option<&'static str> {
        self.feeds.iter().find_map(|feed| {
            let rows = feed.iter().rev().filter(|(block, ..)| block.contains(&client));
            let (_, country, has_subdivision) =
                rows.max_by_key(|(block, ..)| block.prefix_len())?;
            (*has_subdivision || !needs_subdivision).then_some(*country)
        })
    }

    fn asn(&self, client: IpAddr) -> Option<u32> {
        let rows = self.networks.iter().rev().filter(|(block, _)| block.contains(&client));
        rows.max_by_key(|(block, _)| block.prefix_len()).map(|(_, asn)| *asn)
    }

    /// Three-valued: `None` is unknown.
    fn truth(&self, test: &Test, client: IpAddr) -> Option<bool> {
        match test {
            Test::Country(code) => Some(self.place(client, false)? == *code),
            Test::Subdivision(code) => Some(self.place(client, true)? == *code),
            Test::Asn(operator, number) => {
                let sign = ["<", "=", ">"][(self.asn(client)?.cmp(number) as i8 + 1) as usize];
                Some(if *operator == "!=" { sign != "=" } else { operator.contains(sign) })
            }
            Test::Address(block) => Some(block.contains(&client)),
            Test::Not(inner) => self.truth(inner, client).map(|truth| !truth),
            Test::Chain(word, terms) => {
                let truths: Vec<_> = terms.iter().map(|term| self.truth(term, client)).collect();
                let decisive = *word == "or";
                match truths.contains(&Some(decisive)) {
                    true => Some(decisive),
                    false => (!truths.contains(&None)).then_some(!decisive),
                }
            }
        }
    }

    fn holds(&self, area: &Area, client: IpAddr, in_doubt: bool) -> bool {
        match area {
            Area::Blocks(_, blocks) => blocks.iter().any(|block| block.contains(&client)),
            Area::Expression(test) => self.truth(test, client) == Some(true),
            Area::Countries(codes) => {
                self.place(client, false).is_some_and(|it| codes.contains(&it))
            }
            Area::Asns(numbers) => self.asn(client).is_some_and(|it| numbers.contains(&it)),
            Area::Union(members) => {
                members.iter().any(|member| self.holds(member, client, in_doubt))
            }
            Area::Named(name) => {
                let mut children =
                    (0..self.names.len()).filter(|&at| self.names[at].1 == Some(*name));
                self.holds(&self.names[*name].0, client, in_doubt)
                    || children.any(|at| self.holds(&Area::Named(at), client, in_doubt))
            }
            Area::Unknown => in_doubt,
        }
    }

    /// `None` when the dCDN is no candidate.
    fn share(&self, dcdn: &Dcdn, client: IpAddr) -> Option<f64> {
        let all =
            |list: &[Area], in_doubt| list.iter().all(|area| self.holds(area, client, in_doubt));
        let is_covered = match dcdn.grants.is_empty() {
            false => dcdn.grants.iter().any(|list| all(list, false)),
            true => dcdn.limits.iter().any(|(list, _)| all(list, false)),
        };
        let usages =
            dcdn.limits.iter().filter(|(list, _)| all(list, true)).map(|(_, usage)| *usage);
        let is_closed = dcdn.closed.iter().any(|area| self.holds(area, client, true));
        is_covered
            .then(|| (100 - usages.fold(if is_closed { 100 } else { 80 }, u64::max)) as f64 / 20.0)
    }

    /// A DNS query has no path.
    fn service(&self, host: &str, path: Option<&str>) -> &Service {
        let host = host.trim_end_matches('.').to_lowercase();
        let fitting = self.services.iter().filter(|it| {
            it.host.strip_prefix('*').map_or(it.host == host, |suffix| host.ends_with(suffix))
                && it.path.is_none_or(|prefix| path.is_some_and(|path| path.starts_with(prefix)))
        });
        fitting.max_by_key(|it| (it.host == host, it.host.len(), it.path.map(str::len))).unwrap()
    }

    /// The number of the route that holds a client, and the tiers that apply.
    fn order(&self, service: &Service, client: IpAddr) -> (Option<usize>, Vec<Vec<usize>>) {
        let holds = |(area, _): &(Option<Area>, _)| {
            area.as_ref().is_none_or(|it| self.holds(it, client, false))
        };
        let of_priority = |priority| {
            (0..self.dcdns.len()).filter(|&at| self.dcdns[at].priority == priority).collect()
        };
        match service.routes.iter().position(holds) {
            Some(at) => (Some(at + 1), service.routes[at].1.clone()),
            None => (None, (1..3).map(of_priority).collect()),
        }
    }

    fn policy(&self, own: &Service) -> ServicePolicy {
        let routes = own.routes.iter().map(|(area, _)| RoutePolicy {
            footprints: area.iter().flat_map(parsed).collect(),
            label: String::new(),
            fallback: None,
            denies: false,
        });
        ServicePolicy {
            paths: own.path.into_iter().map(String::from).collect(),
            routes: routes.collect(),
            ..service(own.host)
        }
    }

    fn tiers(&self, own: &Service) -> Vec<Tiers> {
        let name =
            |at: usize| if at < self.dcdns.len() { at.to_string() } else { "fallback".into() };
        let tier =
            |members: &Vec<usize>| members.iter().map(|&at| (name(at), 1.0 + at as f64)).collect();
        own.routes.iter().map(|(_, tiers)| tiers.iter().map(tier).collect()).collect()
    }

    fn named(&self, at: usize) -> Value {
        let children = (0..self.names.len()).filter(|&child| self.names[child].1 == Some(at));
        json!({
            "footprint-name": at.to_string(), "footprint-uri": format!("/{at}"), "footprint-def": written(&self.names[at].0),
            "subfootprints": Value::from_iter(children.map(|child| self.named(child))),
        })
    }

    fn world(&self) -> World {
        let mut world = World::new();
        world.services.extend(self.services.iter().map(|it| self.policy(it)));
        world.tiers.extend(self.services.iter().map(|it| self.tiers(it)));
        for feed in &self.feeds {
            let row = |(block, country, has): &(IpNet, &str, bool)| {
                format!(
                    "{block},{country},{}\n",
                    if *has { format!("{country}-x") } else { String::new() }
                )
            };
            world = world.geo(feed.iter().map(row).collect::<String>());
        }
        world = world.geo(
            self.networks
                .iter()
                .map(|(it, asn)| format!("{},{},{asn}\n", it.network(), it.broadcast()))
                .collect::<String>(),
        );
        let roots = Value::from_iter(
            (0..self.names.len()).filter(|&at| self.names[at].1.is_none()).map(|at| self.named(at)),
        );
        let names = NamedFootprints::parse(roots.to_string().as_bytes()).unwrap().value;
        for (at, dcdn) in self.dcdns.iter().enumerate() {
            let grants = dcdn.grants.iter().map(|list| delivery(list.iter().map(written)));
            let limited = dcdn
                .limits
                .iter()
                .map(|(list, usage)| limits([at_usage(*usage)], list.iter().map(written)));
            world = world
                .dcdn(&at.to_string(), grants.chain(limited))
                .ranked(dcdn.priority, 1.0)
                .with(|policy, documents| {
                    documents.catalog = names.clone().into();
                    let closing = |area| ContractLimit {
                        limit_type: "requests".into(),
                        footprints: parsed(area),
                        ..Default::default()
                    };
                    policy.limits = dcdn.closed.iter().map(closing).collect();
                });
        }
        world
    }
}

fn written(area: &Area) -> Value {
    match area {
        Area::Blocks(kind, blocks) => footprint(kind, blocks),
        Area::Expression(test) => footprint("expr", [spelt(test)]),
        Area::Countries(codes) => footprint("countrycode", codes),
        Area::Asns(numbers) => footprint("asn", numbers),
        Area::Union(members) => {
            footprint("footprintunion", members.iter().map(written).collect::<Vec<_>>())
        }
        Area::Named(name) => footprint("named", [format!("/{name}")]),
        Area::Unknown => footprint("hexagon", ["x"]),
    }
}

fn parsed(area: &Area) -> Vec<Footprint> {
    Footprint::parse_list(json!([written(area)]).to_string().as_bytes()).unwrap().value
}

fn spelt(test: &Test) -> String {
    match test {
        Test::Country(code) => format!("$ep.country == '{code}'"),
        Test::Subdivision(code) => format!("ep.subdivision = \"{code}-x\""),
        Test::Asn(operator, number) => format!("ep.asn {operator} {number}"),
        Test::Address(block) => {
            format!("ep.ipv{}addr ipmatch '{block}'", if block.addr().is_ipv4() { 4 } else { 6 })
        }
        Test::Not(inner) => format!("not {}", spelt(inner)),
        Test::Chain(word, terms) => {
            format!("({})", terms.iter().map(spelt).collect::<Vec<_>>().join(&format!(" {word} ")))
        }
    }
}

fn number(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_bits().into(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

fn address(number: u128, is_ipv4: bool) -> IpAddr {
    if is_ipv4 { Ipv4Addr::from(number as u32).into() } else { Ipv6Addr::from(number).into() }
}

/// Both ends of every block, and one address either side.
fn boundaries(blocks: &[IpNet]) -> Vec<IpAddr> {
    let around = |end: IpAddr| {
        [u128::MAX, 0, 1]
            .map(|step| address(number(end).wrapping_add(step), end.is_ipv4()).to_canonical())
    };
    let mut all: Vec<_> =
        blocks.iter().flat_map(|it| [it.network(), it.broadcast()]).flat_map(around).collect();
    all.sort();
    all.dedup();
    all
}

fn cases(seeds: u64) -> impl Iterator<Item = (u64, Model, Running, Vec<IpAddr>)> {
    (0..seeds).map(|seed| {
        let mut draws =
            Draws { rng: Rng::with_seed(seed), blocks: vec!["100.64.0.1/32".parse().unwrap()] };
        let model = draws.model();
        let running = model.world().start();
        (seed, model, running, boundaries(&draws.blocks))
    })
}

fn decisions_equal_a_naive_evaluation_at_every_boundary(seeds: u64) {
    let mut delegated = 0;
    for (seed, model, running, clients) in cases(seeds) {
        let views = running.controller.view(running.now);
        // Those of 6to4 go by another address, which has a test of its own.
        for client in clients.into_iter().filter(|it| !it.to_string().starts_with("2002:")) {
            let shares: Vec<_> = model.dcdns.iter().map(|dcdn| model.share(dcdn, client)).collect();
            let explanation =
                running.snapshot.explain(&Request::http(client, HOST), &views).unwrap();
            assert!(
                explanation.dcdns.iter().map(|it| it.share).eq(shares.iter().copied()),
                "seed {seed}, {client}"
            );
            // The explanation evaluates one address, where the table was built from whole sets.
            assert!(
                explanation.dcdns.iter().all(|it| !it.detail.is_empty()),
                "seed {seed}, {client}"
            );

            let admitting = |at: &usize| {
                matches!(explanation.dcdns[*at].verdict, Verdict::Chosen | Verdict::Outranked)
            };
            assert!(
                (0..shares.len()).all(
                    |at| shares[at] == Some(0.5) || admitting(&at) == (shares[at] == Some(1.0))
                )
            );
            let best = (0..shares.len()).filter(admitting).map(|at| model.dcdns[at].priority).min();
            let chosen = explanation.dcdn.map(|name| name.parse::<usize>().unwrap());
            assert_eq!(
                chosen.filter(admitting).map(|at| model.dcdns[at].priority),
                best,
                "seed {seed}, {client}"
            );
            delegated += usize::from(chosen.is_some());
        }
    }
    assert!(delegated as u64 > 10_000 * seeds / 150, "the cases must not be trivial");
}

fn hosts_paths_and_routes_choose_as_a_naive_evaluation_does(seeds: u64) {
    let mut routed = 0;
    for (seed, model, running, clients) in cases(seeds) {
        let (view, mut rng) = (running.controller.view(running.now), Rng::with_seed(seed));
        for client in clients.into_iter().filter(|it| !it.to_string().starts_with("2002:")) {
            let host = ASKED[rng.usize(..ASKED.len())];
            let path = [None, Some("/"), Some("/a/b/c"), Some("/a/"), Some("/ab")][rng.usize(..5)];
            let request =
                path.map_or(Request::dns(client, host), |it| Request::http(client, host).path(it));
            let said = running.snapshot.explain(&request, &view).unwrap();
            let service = model.service(host, path);
            let (route, tiers) = model.order(service, client);
            assert_eq!(
                (said.service, said.route),
                (model.policy(service).name(), route),
                "seed {seed}, {client}"
            );

            let share = |at: usize| {
                model.share(&model.dcdns[at], client).filter(|_| tiers.concat().contains(&at))
            };
            assert!(
                said.dcdns.iter().enumerate().all(|(at, it)| it.share == share(at)),
                "seed {seed}, {client}"
            );
            let admits = |at: &usize| {
                said.dcdns
                    .get(*at)
                    .is_none_or(|it| matches!(it.verdict, Verdict::Chosen | Verdict::Outranked))
            };
            let chosen = said.dcdn.as_ref().map_or(model.dcdns.len(), |name| name.parse().unwrap());
            let best = tiers.iter().find(|tier| tier.iter().any(admits));
            assert!(
                admits(&chosen) && best.map_or(said.dcdn.is_none(), |it| it.contains(&chosen)),
                "seed {seed}, {client}"
            );
            routed += usize::from(route.is_some() && said.dcdn.is_some());
        }
    }
    assert!(routed as u64 > 20 * seeds, "the cases must not be trivial");
}

fn a_batch_decides_as_single_calls_do_whatever_it_mixes(seeds: u64) {
    let mut delegated = 0;
    for (seed, _, running, clients) in cases(seeds) {
        let mut rng = Rng::with_seed(seed);
        let requests = Vec::from_iter(clients.iter().map(|&client| {
            let host = [HOST, ASKED[rng.usize(..ASKED.len())], "unknown.test"][rng.usize(..3)];
            match [None, Some("/"), Some("/a/b/c")][rng.usize(..3)] {
                None => Request::dns(client, host),
                Some(path) => Request::http(client, host).path(path),
            }
        }));
        running.snapshot.decide_batch(&requests, |at, decision| {
            let [batched, single] = [decision, running.snapshot.preview(&requests[at])]
                .map(|it| it.map(|it| (it.dcdn(), it.target(), it.reason(), it.scope())));
            assert_eq!(batched, single, "seed {seed}, {}", clients[at]);
            delegated += usize::from(batched.is_ok_and(|it| it.0.is_some()));
        });
    }
    assert!(delegated as u64 > 20 * seeds, "the cases must not be trivial");
}

fn every_address_in_a_scope_gets_the_same_answer_and_no_wider_block_has_one_class(seeds: u64) {
    for (seed, _, running, clients) in cases(seeds) {
        let trie = running.snapshot.tables().trie();
        let within = |block: IpNet| {
            let first = clients.partition_point(|it| *it < block.network());
            let inside = clients[first..].iter().copied().take_while(move |it| block.contains(it));
            inside.chain([block.network(), block.broadcast()])
        };
        for &client in &clients {
            let host = ASKED[seed as usize % ASKED.len()];
            for (mode, host) in
                [Mode::Http, Mode::Dns].into_iter().flat_map(|it| [(it, HOST), (it, host)])
            {
                let answer = |client| running.answer(&Request::new(mode, client, host));
                let scope =
                    running.snapshot.preview(&Request::new(mode, client, host)).unwrap().scope();
                assert!(scope.contains(&client));
                assert!(
                    within(scope).all(|other| answer(other) == answer(client)),
                    "seed {seed}, {scope}"
                );
            }
            if let Some(wider) = trie.scope(client).supernet().filter(|it| {
                ["::ffff:0:0", "64:ff9b::", "2002::"].iter().all(|ipv4| !it.contains(&ip(ipv4)))
            }) {
                assert!(
                    within(wider).any(|other| trie.class(other) != trie.class(client)),
                    "seed {seed}, {wider}"
                );
            }
        }
    }
}

/// Runs each property on a sample of seeds, and on more in a long test.
macro_rules! on_seeds {
    ($($property:ident),* $(,)?) => {
        mod sample {
            $(#[test] fn $property() { super::$property(30) })*
        }
        mod long {
            $(#[test] #[ignore = "long"] fn $property() { super::$property(150) })*
        }
    };
}

on_seeds!(
    decisions_equal_a_naive_evaluation_at_every_boundary,
    hosts_paths_and_routes_choose_as_a_naive_evaluation_does,
    a_batch_decides_as_single_calls_do_whatever_it_mixes,
    every_address_in_a_scope_gets_the_same_answer_and_no_wider_block_has_one_class,
);
