//! A child process that ends with the test, and whose output is shown when the test fails.

use std::fs::File;
use std::net::TcpStream;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::atomic::{AtomicU16, Ordering};

use tempfile::NamedTempFile;

use super::clock;

pub(crate) struct Process {
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let output = NamedTempFile::new().unwrap();
        let sink = || File::options().append(true).open(output.path()).unwrap();
        let (child, _) = clock::spawn(command.stdin(Stdio::null()).stdout(sink()).stderr(sink()));
        Self { child, output }
    }

    /// With standard error as a pipe that nobody reads.
    pub(crate) fn start_unheard(command: &mut Command) -> Self {
        let (child, _) =
            clock::spawn(command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(Stdio::piped()));
        Self { child, output: NamedTempFile::new().unwrap() }
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn output(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.output.path()).unwrap()).into_owned()
    }

    pub(crate) fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }

    pub(crate) fn has_ended(&mut self) -> Option<ExitStatus> {
        self.child.try_wait().unwrap()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- output of process {}:\n{}", self.id(), self.output());
        }
    }
}

/// A port that no other test gets, in this process or another, even while nothing listens on it.
/// These lie below the range that the system hands out for port 0.
pub(crate) fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 20_000 + (std::process::id() % 100) as u16 * 100;
    let is_free = |port: &u16| {
        // The name in the abstract namespace is the reservation, and lasts as long as the process.
        let name = SocketAddr::from_abstract_name(format!("ucdn-test-port-{port}")).unwrap();
        UnixDatagram::bind_addr(&name).map(std::mem::forget).is_ok() && is_unused(*port)
    };
    std::iter::repeat_with(|| first + NEXT.fetch_add(1, Ordering::Relaxed)).find(is_free).unwrap()
}

/// It connects instead of binding. A child that another test is starting would inherit a bound
/// socket until its `exec`, and so keep the port from its user.
fn is_unused(port: u16) -> bool {
    let udp = std::fs::read_to_string("/proc/net/udp").unwrap();
    TcpStream::connect(("127.0.0.1", port)).is_err() && !udp.contains(&format!(":{port:04X} "))
}
