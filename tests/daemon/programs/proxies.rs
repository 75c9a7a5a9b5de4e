//! nginx and Envoy, routing by our decision, and HAProxy before us.

use super::*;

/// The test's own address is the client, and what it claims in a header must not count.
fn routes_moves_and_falls_back(start: impl FnOnce(&Site, u16, u16) -> Process) {
    let (site, port) = (Site::new(), free_port());
    let dcdns =
        [("east", "127.0.0.1/32", 1), ("west", "127.0.0.1/32", 2), ("forged", "192.0.2.0/24", 0)];
    let dcdns = dcdns.map(|(name, block, priority)| {
        site.dcdn(name, &at_usage(block, 0), &format!("priority = {priority}"))
    });
    let mut site = site;
    site.listen = site.listen.replace("['127.0.0.1']", "[]");
    let origin = Partner::new();
    origin.serve("/main.m3u8", Reply::ok(crate::manifests::PLAYLIST));
    site.service = "redirect-status = 307\ncors-origins = ['https://www.example.com']".into();
    let others = format!(
        "[[service]]\nhosts = ['{HOST}']\npaths = ['/main']\nfallback = 'edge.example.net'\nmanifests = {{ origin = '{}' }}\n\
         [[service]]\nhosts = ['{HOST}']\npaths = ['/denied/']\nfallback = 'edge.example.net'\nroute = [{{ deny = true }}]\n",
        origin.url("")
    );
    let daemon = site.serve(&(others + &dcdns.concat()));
    let _proxy = start(&site, port, daemon.api.port());

    let path = "//a.ism;p=1/m(format=x)/b%2Fc?format=json&s=a%2Bb&s=";
    let redirect = || {
        let response = get(local(port), path, &format!("Host: {HOST}\nX-Forwarded-For: {CLIENT}"));
        (response.status, response.header("location").to_owned())
    };
    let to = |status, target| (status, format!("http://{target}{path}"));
    settles(to(307, "cdn.east.example"), redirect);
    let from_a_page = |line: &str| {
        let headers = "Origin: https://www.example.com\r\nAccess-Control-Request-Headers: range";
        let reply = exchange(
            local(port),
            format!("{line} HTTP/1.1\r\nHost: {HOST}\r\n{headers}\r\nConnection: close\r\n\r\n"),
        );
        assert_eq!(reply.header("access-control-allow-credentials"), "true", "{line}: {reply:?}");
        reply
    };
    assert_eq!(from_a_page("GET /a").status, 307);
    let preflight = from_a_page("OPTIONS /a");
    assert_eq!(
        (preflight.status, preflight.header("access-control-allow-headers")),
        (204, "range")
    );
    let manifest = from_a_page("GET /.well-known/ucdn/steering?session=s").json();
    assert_eq!(manifest["PATHWAY-PRIORITY"], json!(["east", "west", "fallback"]));
    assert_eq!(
        manifest["RELOAD-URI"],
        format!("http://{HOST}/.well-known/ucdn/steering?session=s&on=east")
    );
    let playlist = get(local(port), "/main.m3u8", &format!("Host: {HOST}"));
    assert!([200, 203].contains(&playlist.status), "{playlist:?}");
    assert_has(playlist.body, "http://cdn.east.example/high.m3u8");
    for denied in ["/denied/a", "//denied/a", "/a/%2e%2e/denied/a"] {
        assert_eq!(get(local(port), denied, &format!("Host: {HOST}")).status, 403, "{denied}");
    }
    site.write("east.json", at_usage("127.0.0.1/32", 100));
    settles(to(307, "cdn.west.example"), redirect);
    assert_eq!(get(local(port), "/", "Host: other.example").status, 404);
    drop(daemon);
    assert_eq!(redirect(), to(302, "edge.example.net"));
}

#[test]
#[ignore = "needs nginx"]
fn nginx() {
    routes_moves_and_falls_back(|site, port, api| {
        let recipe = shipped("integrations/nginx.conf", &[("8080", port), ("8470", api)]);
        let recipe = with_timeout(&recipe, "_timeout 200ms", "_timeout 120s");
        super::nginx(site, &format!("access_log off;\n{recipe}"), port)
    });
}

#[test]
#[ignore = "needs envoy"]
fn envoy() {
    routes_moves_and_falls_back(|site, port, api| {
        let recipe = shipped("integrations/envoy.yaml", &[("8080", port), ("8470", api)]);
        let recipe =
            site.write("envoy.yaml", with_timeout(&recipe, "timeout: 0.2s", "timeout: 120s"));
        server(
            "envoy",
            &["-c", &recipe, "--disable-hot-restart", "--concurrency", "1", "-l", "warn"],
            port,
        )
    });
}

#[test]
#[ignore = "needs haproxy"]
fn haproxy_names_the_client_in_both_versions_of_the_proxy_protocol() {
    let mut site = Site::new();
    site.listen += "proxy-protocol = true";
    let daemon = site.serve(&site.dcdn("east", &covering("192.0.2.0/24"), ""));
    for version in ["send-proxy", "send-proxy-v2"] {
        let port = free_port();
        let config = format!(
            "listen front\n bind {}\n timeout connect 2m\n timeout client 2m\n timeout server 2m\n \
             tcp-request connection set-src ipv4({CLIENT})\n server ucdn {} {version}\n",
            local(port),
            daemon.http
        );
        let _balancer = server("haproxy", &["-db", "-f", &site.write("haproxy.cfg", config)], port);
        assert_eq!(
            get(local(port), "/", &format!("Host: {HOST}")).header("location"),
            "http://cdn.east.example/"
        );
    }
}
