//! With the real programs that people put beside us, and the configurations that we ship for them.

mod browser;
mod clock;
mod fleet;
mod fleet_billing;
mod fleet_orders;
mod fleet_quality;
mod fleet_servers;
mod http2;
mod kubernetes;
mod manual;
mod packager;
mod playback;
mod player;
mod prometheus;
mod proxies;
mod quality;
mod resolvers;
mod status_page;
mod systemd;
mod tokens;
mod vendors;

use std::process::Command;

use crate::support::*;

/// A shipped configuration, with our ports in place of its own.
fn shipped(path: &str, replacements: &[(&str, u16)]) -> String {
    let text = std::fs::read_to_string(repository(&format!("config/{path}"))).unwrap();
    replacements.iter().fold(text, |text, (from, to)| {
        assert_has(&text, from);
        text.replace(from, &to.to_string())
    })
}

/// A shipped configuration gives up on us sooner than a busy machine may let us answer.
fn with_timeout(text: &str, shipped: &str, long: &str) -> String {
    assert_has(text, shipped);
    text.replace(shipped, long)
}

/// The standard output of a program that must succeed.
#[track_caller]
fn output_of(program: &str, arguments: &[&str]) -> String {
    let output = Command::new(program)
        .args(arguments)
        .output()
        .unwrap_or_else(|error| panic!("{program}: {error}"));
    assert!(output.status.success(), "{program}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

/// Starts a server, and waits until it takes TCP connections on `port`.
fn server(program: &str, arguments: &[&str], port: u16) -> Process {
    let mut process = Process::start(Command::new(program).args(arguments));
    eventually(|| {
        assert_eq!(process.has_ended(), None, "{program} has ended");
        std::net::TcpStream::connect(local(port)).is_ok()
    });
    process
}

/// An nginx in one process, with this as its `http` block.
fn nginx(site: &Site, http: &str, port: u16) -> Process {
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path temp;"))
        .concat();
    let main = format!(
        "daemon off; master_process off; pid nginx-{port}.pid; events {{}}\nhttp {{ {folders}\n{http}}}"
    );
    let (prefix, file) =
        (site.path("").display().to_string(), site.write(&format!("nginx-{port}.conf"), main));
    server("nginx", &["-p", &prefix, "-e", "stderr", "-c", &file], port)
}

fn local(port: u16) -> std::net::SocketAddr {
    ([127, 0, 0, 1], port).into()
}
