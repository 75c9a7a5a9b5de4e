//! nginx and Envoy, routing by our decision.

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
    let daemon = site.serve(&dcdns.concat());
    let _proxy = start(&site, port, daemon.api.port());

    let path = "//a.ism;p=1/m(format=x)/b%2Fc?format=json&s=a%2Bb&s=";
    let redirect = || {
        let response = get(local(port), path, &format!("Host: {HOST}\nX-Forwarded-For: {CLIENT}"));
        (response.status, response.header("location").to_owned())
    };
    let to = |target| (302, format!("http://{target}{path}"));
    settles(to("cdn.east.example"), redirect);
    site.write("east.json", at_usage("127.0.0.1/32", 100));
    settles(to("cdn.west.example"), redirect);
    assert_eq!(get(local(port), "/", "Host: other.example").status, 404);
    drop(daemon);
    assert_eq!(redirect(), to("edge.example.net"));
}

#[test]
#[ignore = "needs nginx"]
fn nginx() {
    routes_moves_and_falls_back(|site, port, api| {
        let recipe = shipped("integrations/nginx.conf", &[("8080", port), ("8470", api)]);
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|kind| format!("{kind}_temp_path temp;"))
            .concat();
        let main = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}\nhttp {{ access_log off; {folders}\n{recipe}}}"
        );
        let prefix = site.path("").display().to_string();
        server(
            "nginx",
            &["-p", &prefix, "-e", "stderr", "-c", &site.write("nginx.conf", main)],
            port,
        )
    });
}

#[test]
#[ignore = "needs envoy"]
fn envoy() {
    routes_moves_and_falls_back(|site, port, api| {
        let recipe = site.write(
            "envoy.yaml",
            shipped("integrations/envoy.yaml", &[("8080", port), ("8470", api)]),
        );
        server(
            "envoy",
            &["-c", &recipe, "--disable-hot-restart", "--concurrency", "1", "-l", "warn"],
            port,
        )
    });
}
