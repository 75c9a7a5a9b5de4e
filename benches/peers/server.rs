//! One server, confined to the first core, and what the system says about it.

use std::cell::Cell;
use std::fs::{self, File};
use std::net::{TcpListener, UdpSocket};
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::configs::{Plan, Program};

pub(crate) struct Server {
    /// The first of three in a row.
    pub(crate) port: u16,
    program: Program,
    child: Option<Child>,
    folder: tempfile::TempDir,
    version: Cell<u32>,
}

impl Server {
    pub(crate) fn start(program: Program, plan: &Plan<'_>) -> Self {
        let mut server = Self {
            port: free_ports(),
            program,
            child: None,
            folder: tempfile::tempdir().unwrap(),
            version: Cell::new(0),
        };
        server.write_files(plan);
        let log = File::create(server.folder.path().join("log")).unwrap();
        let mut command = Command::new("taskset");
        command
            .args(["-c", &cores()[0].to_string()])
            .args(program.command.iter().map(|word| server.in_folder(word)));
        server.child = Some(command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap());
        server
    }

    /// Writes the next version of its files, and returns which that is.
    pub(crate) fn rewrite(&self, plan: &Plan<'_>) -> u32 {
        self.version.set(self.version.get() + 1);
        self.write_files(plan);
        self.version.get()
    }

    pub(crate) fn tell_to_reload(&self) {
        kill(self.pid(), self.program.reload).unwrap();
    }

    /// Of it and its workers.
    pub(crate) fn cpu_seconds(&self) -> f64 {
        let threads = self
            .processes()
            .into_iter()
            .flat_map(|pid| fs::read_dir(format!("/proc/{pid}/task")))
            .flatten()
            .flatten();
        let on_cpu = |thread: fs::DirEntry| {
            fs::read_to_string(thread.path().join("schedstat"))
                .ok()?
                .split(' ')
                .next()?
                .parse::<f64>()
                .ok()
        };
        threads.filter_map(on_cpu).sum::<f64>() / 1e9
    }

    /// Of its largest process, since forked workers share their pages.
    pub(crate) fn resident_megabytes(&self) -> f64 {
        let kilobytes = |pid| {
            let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
            status.lines().find_map(|line| {
                line.strip_prefix("VmRSS:")?.split_whitespace().next()?.parse::<f64>().ok()
            })
        };
        self.processes().into_iter().filter_map(kilobytes).fold(0.0, f64::max) / 1024.0
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log"))
            .unwrap_or_default()
            .chars()
            .take(4000)
            .collect()
    }

    fn write_files(&self, plan: &Plan<'_>) {
        let draft = self.folder.path().join("draft");
        for (name, content) in (self.program.files)(plan, self.port, self.version.get()) {
            let path = self.folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(&draft, self.in_folder(&content))
                .and_then(|()| fs::rename(&draft, path))
                .unwrap();
        }
    }

    fn in_folder(&self, text: &str) -> String {
        text.replace("FOLDER", self.folder.path().to_str().unwrap())
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.child.as_ref().unwrap().id() as i32)
    }

    fn processes(&self) -> Vec<String> {
        let pid = self.pid().to_string();
        let is_ours = |other: &String| {
            let stat = fs::read_to_string(format!("/proc/{other}/stat")).unwrap_or_default();
            *other == pid
                || stat.rsplit(") ").next().and_then(|rest| rest.split(' ').nth(1)) == Some(&pid)
        };
        fs::read_dir("/proc")
            .unwrap()
            .flatten()
            .flat_map(|entry| entry.file_name().into_string())
            .filter(is_ours)
            .collect()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some(mut child) = self.child.take() {
            _ = kill(Pid::from_raw(child.id() as i32), Signal::SIGTERM);
            _ = child.wait();
        }
    }
}

/// Moves this thread to the last core.
pub(crate) fn pin_generator() {
    let mut last = CpuSet::new();
    last.set(*cores().last().unwrap()).unwrap();
    sched_setaffinity(Pid::from_raw(0), &last).unwrap();
}

fn cores() -> Vec<usize> {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    (0..CpuSet::count()).filter(|&core| allowed.is_set(core).unwrap()).collect()
}

fn free_ports() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(18_400);
    let is_free = |port| {
        TcpListener::bind(("127.0.0.1", port)).is_ok()
            && UdpSocket::bind(("127.0.0.1", port)).is_ok()
    };
    std::iter::repeat_with(|| NEXT.fetch_add(3, Ordering::Relaxed))
        .find(|&first| (first..first + 3).all(is_free))
        .unwrap()
}
