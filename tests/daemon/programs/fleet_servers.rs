//! Fleets around Redis Cluster and Sentinel.

use super::fleet::{command, redis};
use super::*;

/// Two routers, once a reading and a drain have passed between them.
fn sharing(site: &Site, url: &str) -> [Daemon; 2] {
    let push = "telemetry = [{ source = 's', kind = 'push', max-age = '1h' }]";
    let east = site.dcdn("east", &advertisement([limit(measured("m"), Value::Null)]), push);
    let config = format!("{east}[fleet]\nredis = '{url}'\npassword = 'redis-secret'");
    let routers = [(); 2].map(|()| site.serve(&config));
    share(&routers, 7.0);
    routers
}

fn share([one, other]: &[Daemon; 2], value: f64) {
    one.post(
        "/v1/telemetry",
        json!({"dcdn": "east", "source": "s", "metric": "m", "value": value}),
    );
    settles(json!(value), || other.limit()["usage"].take());
    for (action, route) in [("drain", "drained"), ("undrain", "east")] {
        other.post(&format!("/v1/dcdns/east/{action}"), "");
        eventually(|| (one.route(CLIENT) == "drained") == (route == "drained"));
    }
    settles(json!({"connected": true, "routers": 2}), || one.status()["fleet"].take());
}

#[test]
#[ignore = "needs redis-server"]
fn a_fleet_finds_its_node_of_a_cluster_and_follows_its_slot() {
    let (site, ports) = (Site::new(), [(); 3].map(|()| free_port()));
    let buses = ports.map(|_| free_port().to_string());
    let node = |at: usize| {
        let file = site.path(&format!("node-{at}.conf")).display().to_string();
        redis(
            ports[at],
            &[
                "--cluster-enabled",
                "yes",
                "--cluster-config-file",
                &file,
                "--cluster-port",
                &buses[at],
            ],
        )
    };
    let _nodes = [0, 1, 2].map(node);
    let slot: u16 = command(ports[0], &["cluster", "keyslot", "{ucdn}"]).trim().parse().unwrap();
    command(ports[0], &["cluster", "addslotsrange", "0", &(slot - 1).to_string()]);
    command(ports[1], &["cluster", "addslotsrange", &slot.to_string(), "16383"]);
    // A claim to a slot stands only if its node has the higher epoch.
    for (port, epoch) in ports.into_iter().zip(["1", "2", "3"]) {
        command(port, &["cluster", "set-config-epoch", epoch]);
    }
    for at in [1, 2] {
        command(ports[0], &["cluster", "meet", "127.0.0.1", &ports[at].to_string(), &buses[at]]);
    }
    ports.iter().for_each(|&port| {
        eventually(|| command(port, &["cluster", "info"]).contains("cluster_state:ok"))
    });
    let routers = sharing(&site, &format!("redis://127.0.0.1:{}", ports[0]));

    let heir = command(ports[2], &["cluster", "myid"]);
    command(ports[2], &["cluster", "setslot", &slot.to_string(), "node", heir.trim()]);
    eventually(|| command(ports[2], &["exists", "{ucdn}:milliseconds"]).trim() == "1");
    share(&routers, 8.0);
}

#[test]
#[ignore = "needs redis-sentinel"]
fn a_fleet_finds_the_master_through_a_sentinel_and_follows_a_failover() {
    let (site, [first, second, watcher, absent]) = (Site::new(), [(); 4].map(|()| free_port()));
    let folder = site.path("").display().to_string();
    let common =
        ["--masterauth", "redis-secret", "--dir", &folder, "--repl-diskless-sync-delay", "0"];
    let master = redis(first, &common);
    let _replica =
        redis(second, &[&common[..], &["--replicaof", "127.0.0.1", &first.to_string()]].concat());
    eventually(|| command(first, &["info", "replication"]).contains("state=online"));
    let config = format!(
        "bind 127.0.0.1\nport {watcher}\ndir {folder}\nsentinel monitor main 127.0.0.1 {first} 1\n\
         sentinel auth-pass main redis-secret\nsentinel down-after-milliseconds main 1000\n"
    );
    let _sentinel = server("redis-sentinel", &[&site.write("sentinel.conf", config)], watcher);
    drop(sharing(&site, &format!("redis://127.0.0.1:{watcher}")));
    let routers =
        sharing(&site, &format!("redis+sentinel://127.0.0.1:{absent},127.0.0.1:{watcher}/main/2"));

    drop(master);
    eventually(|| command(second, &["role"]).starts_with("master"));
    share(&routers, 8.0);

    let lost = site.dcdn("east", &covering("192.0.2.0/24"), "");
    site.serve(&format!("{lost}[fleet]\nredis = 'redis+sentinel://127.0.0.1:{watcher}/mian'"))
        .complains("no such master");
}
