//! The manual's walks, run as they are written but for their ports.

use std::path::Path;

use super::*;

/// Writes each block that begins with a file's name, and runs each `$` line. The lines after one are
/// parts of what it must print.
fn walk(text: &str, prometheus: u16) {
    let (site, api) = (Site::new(), free_port());
    let ports = [("8470", api), ("8480", free_port()), ("8453", free_port()), ("9090", prometheus)];
    let ports = [&ports[..], &["8000", "8001", "8002"].map(|usual| (usual, free_port()))].concat();
    // By way of names, since a free port may hold the digits of a usual one.
    let named = ports
        .iter()
        .fold(text.to_owned(), |text, (usual, _)| text.replace(usual, &format!("<{usual}>")));
    let text = ports
        .iter()
        .fold(named, |text, (usual, port)| text.replace(&format!("<{usual}>"), &port.to_string()));
    let folder = Path::new(env!("CARGO_BIN_EXE_ucdn")).parent().unwrap().display();
    let shell = |line: &str| {
        let mut command = Command::new("bash");
        command.env_clear().env("PATH", format!("{folder}:/usr/bin:/bin:/usr/sbin"));
        command.current_dir(site.path("")).args(["-eo", "pipefail", "-c", line]);
        command
    };
    let (mut daemons, mut web_servers) = (Vec::<Process>::new(), Vec::new());
    for (kind, block) in text.split("```").skip(1).step_by(2).flat_map(|it| it.split_once('\n')) {
        if let Some(name) = block.lines().next().and_then(|it| it.strip_prefix("# ")) {
            site.write(name, block);
        }
        for step in format!("\n{block}").split("\n$ ").skip(1).filter(|_| kind == "console") {
            let mut lines = step.lines().peekable();
            let mut command = lines.next().unwrap().to_owned();
            while let Some(more) = lines.next_if(|it| it.starts_with("> ")) {
                command += &format!("\n{}", &more[2..]);
            }
            if let Some(serve) = command.strip_suffix(" &") {
                let new = Process::start(&mut shell(&format!("exec {serve}")));
                if serve.starts_with("nginx") {
                    web_servers.push(new);
                    eventually(|| std::net::TcpStream::connect(local(ports[4].1)).is_ok());
                    continue;
                }
                daemons
                    .iter_mut()
                    .for_each(|old| eventually(|| old.has_ended().is_some_and(|it| it.success())));
                eventually(|| new.output().contains("listening"));
                settles(200, || get(local(api), "/readyz", "Host: ucdn").status);
                daemons = vec![new];
                continue;
            }
            let output = shell(&command).output().unwrap();
            assert!(output.status.success(), "{command}: {output:?}");
            lines.for_each(|part| assert_has(String::from_utf8_lossy(&output.stdout), part));
        }
    }
}

fn page(name: &str) -> String {
    std::fs::read_to_string(repository(&format!("docs/{name}.md"))).unwrap()
}

#[test]
#[ignore = "needs curl and dig"]
fn the_first_deployment_works() {
    walk(&page("first-deployment"), 0);
}

#[test]
#[ignore = "needs prometheus, ffmpeg and nginx"]
fn each_recipe_works_in_an_empty_folder() {
    let (site, port) = (Site::new(), free_port());
    // One of its own series stands in for the CDN's.
    let scraping = format!(
        "scrape_configs: [{{job_name: cdn, scrape_interval: 1s,
           static_configs: [{{targets: ['127.0.0.1:{port}'], labels: {{cdn: big}}}}],
           metric_relabel_configs: [{{source_labels: [__name__], regex: prometheus_build_info,
             target_label: __name__, replacement: cdn_sent_bytes_total}}]}}]"
    );
    let arguments = [
        format!("--config.file={}", site.write("prometheus.yml", &scraping)),
        format!("--storage.tsdb.path={}", site.path("data").display()),
        format!("--web.listen-address=127.0.0.1:{port}"),
    ];
    let prometheus = server("prometheus", &arguments.each_ref().map(String::as_str), port);
    eventually(|| prometheus.output().contains("ready to receive"));
    let query = "/api/v1/query?query=rate(cdn_sent_bytes_total%5B1m%5D)";
    eventually(|| {
        get(([127, 0, 0, 1], port).into(), query, "Host: localhost").body.contains("big")
    });
    page("recipes").split("\n## ").skip(1).for_each(|recipe| walk(recipe, port));
}

#[test]
fn troubleshooting_has_every_reason() {
    let text = page("troubleshooting");
    ucdn::Reason::ALL[1..].iter().for_each(|reason| assert_has(&text, &format!("| `{reason}` |")));
}
