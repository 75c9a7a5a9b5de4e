//! The real binary in a folder of its own, and what the kernel has counted for it.

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use reqwest::blocking::Client;
use serde_json::Value;
use tempfile::TempDir;

use crate::workload::is_smoke_test;

/// It ends when this is dropped.
pub(crate) struct Process(Child);

pub(crate) struct Daemon {
    process: Process,
    folder: TempDir,
    port: u16,
    client: Client,
    /// From its start until it was ready.
    pub(crate) seconds_to_ready: f64,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

impl Daemon {
    /// `files` are names and contents, which `config` may refer to.
    pub(crate) fn start(config: &str, files: &[(String, String)]) -> Self {
        let (folder, port) =
            (tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap(), free_port());
        let config = format!(
            "state-dir = 'state'\n[listen]\napi = '127.0.0.1:{port}'\napi-token = 'token'\n{config}"
        );
        for (name, text) in files.iter().chain([&("ucdn.toml".into(), config)]) {
            std::fs::write(folder.path().join(name), text).unwrap();
        }
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let client = Client::builder().no_proxy().tls_certs_only([]).build().unwrap();
        let (started, mut command) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_ucdn")));
        let process = Process::start(
            command.arg("serve").arg("--config").arg(folder.path().join("ucdn.toml")),
        );
        let mut daemon = Self { process, folder, port, client, seconds_to_ready: 0.0 };
        while daemon.get("/readyz").is_none() {
            assert!(started.elapsed() < Duration::from_secs(120), "the daemon is not ready");
            pause(0.01);
        }
        daemon.seconds_to_ready = started.elapsed().as_secs_f64();
        daemon
    }

    /// `None` unless it succeeds.
    pub(crate) fn get(&self, path: &str) -> Option<String> {
        self.client.get(self.url(path)).send().ok()?.error_for_status().ok()?.text().ok()
    }

    pub(crate) fn post(&self, path: &str, body: &Value) -> String {
        let request = self.client.post(self.url(path)).bearer_auth("token").body(body.to_string());
        request.send().unwrap().error_for_status().unwrap().text().unwrap()
    }

    pub(crate) fn status(&self) -> Value {
        self.get("/v1/status").unwrap().parse().unwrap()
    }

    pub(crate) fn metric(&self, name: &str) -> f64 {
        number_after(&self.get("/metrics").unwrap(), &format!("{name} "))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Of all its threads, those that have ended too.
    pub(crate) fn cpu_seconds(&self) -> f64 {
        let ticks = self
            .about("stat")
            .split(' ')
            .skip(13)
            .take(2)
            .map(|it| it.parse::<f64>().unwrap())
            .sum::<f64>();
        ticks / 100.0
    }

    pub(crate) fn resident_megabytes(&self) -> f64 {
        number_after(&self.about("status"), "VmRSS:") / 1024.0
    }

    pub(crate) fn bytes_written(&self) -> f64 {
        number_after(&self.about("io"), "write_bytes:")
    }

    fn about(&self, file: &str) -> String {
        std::fs::read_to_string(format!("/proc/{}/{file}", self.process.0.id())).unwrap()
    }

    fn url(&self, path: &str) -> String {
        format!("http://127.0.0.1:{}{path}", self.port)
    }
}

/// On the line that begins with `start`.
pub(crate) fn number_after(text: &str, start: &str) -> f64 {
    let rest = text.lines().find_map(|line| line.strip_prefix(start));
    rest.and_then(|rest| rest.split_whitespace().next()?.parse().ok()).unwrap_or(0.0)
}

/// The bytes of the blocks that a folder takes up.
pub(crate) fn size_on_disk(path: &Path) -> u64 {
    let own = std::os::unix::fs::MetadataExt::blocks(&path.metadata().unwrap()) * 512;
    let entries = path.read_dir().into_iter().flatten().flatten();
    own + entries
        .filter(|it| it.path().extension().is_none_or(|it| it != "tmp"))
        .map(|it| size_on_disk(&it.path()))
        .sum::<u64>()
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub(crate) fn pause(seconds: f64) {
    std::thread::sleep(Duration::from_secs_f64(seconds.max(0.0)));
}

/// A number, or a far smaller one in a run that only shows that the benchmark works.
pub(crate) fn scaled(number: usize) -> usize {
    if is_smoke_test() { number.div_ceil(100) } else { number }
}
