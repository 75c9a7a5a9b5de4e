//! Simulated time for the real binary, for tests in which time matters.
//!
//! While a test holds a [`SimulatedClock`], each `ucdn` that it starts runs on that clock, through
//! the library in `clock.c`. Time passes only while the test's own thread waits, as in [`pause`]
//! and [`settles`](super::settles), and only while those processes have nothing to do. So the
//! machine's speed does not show, and a wait of some seconds takes a fraction of one.

use std::cell::RefCell;
use std::io::{ErrorKind, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::rc::{Rc, Weak};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::{Duration, UNIX_EPOCH};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, recv, setsockopt, sockopt};
use nix::sys::time::TimeVal;
use tempfile::{NamedTempFile, TempDir};

use super::{Deadline, deadline, repository};

/// The test's thread is back on the real clock when this is dropped.
pub(crate) struct SimulatedClock(Time);

/// Nanoseconds since 1970.
type Time = Arc<AtomicU64>;

/// Tells whether a process is still on the clock.
pub(super) struct Attachment(Weak<UnixStream>);

struct Simulation {
    now: Time,
    folder: TempDir,
    listener: UnixListener,
    processes: Vec<Rc<UnixStream>>,
    /// How many there have been.
    started: u64,
}

thread_local! {
    static SIMULATION: RefCell<Option<Simulation>> = const { RefCell::new(None) };
}

impl SimulatedClock {
    /// It starts at the real time, in whole seconds.
    #[must_use]
    pub(crate) fn start() -> Self {
        Self::starting_at(UNIX_EPOCH.elapsed().unwrap().as_secs())
    }

    /// For a test in which the date matters. The time is in seconds since 1970.
    #[must_use]
    pub(crate) fn starting_at(time: u64) -> Self {
        let now = Arc::new(AtomicU64::new(time * SECOND));
        let folder = tempfile::tempdir().unwrap();
        let listener = UnixListener::bind(folder.path().join(SOCKET)).unwrap();
        listener.set_nonblocking(true).unwrap();
        SIMULATION.set(Some(Simulation {
            now: now.clone(),
            folder,
            listener,
            processes: Vec::new(),
            started: 0,
        }));
        Self(now)
    }

    /// Seconds since 1970.
    pub(crate) fn now(&self) -> f64 {
        self.reader()()
    }

    /// Like [`Self::now`], for a partner's handler.
    pub(crate) fn reader(&self) -> impl Fn() -> f64 + Send + Sync + use<> {
        let now = self.0.clone();
        move || now.load(Ordering::Relaxed) as f64 / 1e9
    }
}

impl Drop for SimulatedClock {
    fn drop(&mut self) {
        SIMULATION.set(None);
    }
}

/// Lets time pass. On a simulated clock, all that was due meanwhile has been done when it returns.
pub(crate) fn pause(seconds: f64) {
    let time = Duration::from_secs_f64(seconds);
    SIMULATION.with_borrow_mut(|simulation| match simulation {
        Some(simulation) => simulation.advance(time),
        None => std::thread::sleep(time),
    });
}

pub(super) fn is_simulated() -> bool {
    SIMULATION.with_borrow(Option::is_some)
}

/// Waits for a reply or the end of a connection. Simulated time passes only if the server has nothing
/// to do and has still not replied. On the real clock it returns at once.
pub(super) fn run_until_readable(socket: &impl AsFd) {
    if !is_simulated() {
        return;
    }
    let is_readable = |flags| {
        recv(socket.as_fd().as_raw_fd(), &mut [0], flags | MsgFlags::MSG_PEEK) != Err(Errno::EAGAIN)
    };
    // Most replies come at once, and waiting for them costs less than asking each process.
    setsockopt(socket, sockopt::ReceiveTimeout, &TimeVal::new(0, 20_000)).unwrap();
    if is_readable(MsgFlags::empty()) {
        return;
    }
    pause(0.0);
    let mut deadline = Deadline::start();
    while !is_readable(MsgFlags::MSG_DONTWAIT) {
        assert!(!deadline.has_passed(), "there is no reply");
        pause(0.01);
    }
}

/// Starts a program, on the simulated clock if there is one and the program is `ucdn`.
pub(super) fn spawn(command: &mut Command) -> (Child, Attachment) {
    let is_ours = command.get_program() == env!("CARGO_BIN_EXE_ucdn");
    SIMULATION.with_borrow_mut(|simulation| {
        let simulation = simulation.as_mut().filter(|_| is_ours);
        if let Some(simulation) = &simulation {
            command.env("LD_PRELOAD", &*LIBRARY);
            command.env("TEST_CLOCK_SOCKET", simulation.folder.path().join(SOCKET));
            // The daemon that it asks may need time to pass before it can reply.
            if command.get_args().any(|it| it == "--api") {
                command.env("TEST_CLOCK_IGNORES_REPLIES", "1");
            }
        }
        let child = command.spawn().unwrap_or_else(|error| panic!("{command:?}: {error}"));
        deadline::watch(child.id());
        (child, Attachment(simulation.map_or_else(Weak::new, Simulation::attach)))
    })
}

impl Attachment {
    /// Lets simulated time pass until the process has ended. On the real clock it returns at once.
    pub(super) fn run_to_the_end(&self) {
        let mut deadline = Deadline::start();
        while self.0.strong_count() > 0 {
            assert!(!deadline.has_passed(), "the command does not end");
            pause(0.01);
        }
    }
}

impl Simulation {
    fn attach(&mut self) -> Weak<UnixStream> {
        let mut deadline = Deadline::start();
        let mut process = loop {
            if let Ok((process, _)) = self.listener.accept() {
                break process;
            }
            assert!(!deadline.has_passed(), "the process has not loaded clock.c");
            std::thread::sleep(Duration::from_millis(1));
        };
        process.set_read_timeout(Some(Duration::from_secs(1))).unwrap();
        // A different uptime gives each process its own seed for jitter.
        self.started += 1;
        let now = self.now.load(Ordering::Relaxed);
        let boot = now - self.started * 86_400 * SECOND;
        process.write_all([now, boot].map(u64::to_ne_bytes).as_flattened()).unwrap();
        let process = Rc::new(process);
        self.processes.push(process.clone());
        Rc::downgrade(&process)
    }

    fn advance(&mut self, mut time: Duration) {
        loop {
            let step = time.min(STEP);
            self.step_to(self.now.load(Ordering::Relaxed) + step.as_nanos() as u64);
            time -= step;
            if time.is_zero() {
                return;
            }
        }
    }

    fn step_to(&mut self, target: u64) {
        self.processes.retain(|process| (&**process).write_all(&target.to_ne_bytes()).is_ok());
        let mut deadline = Deadline::start();
        self.processes.retain(|process| {
            loop {
                match (&**process).read_exact(&mut [0]) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => assert!(
                        !deadline.has_passed(),
                        "a process is never idle, or a request of its own gets no reply"
                    ),
                    reply => return reply.is_ok(),
                }
            }
        });
        self.now.store(target, Ordering::Relaxed);
    }
}

static LIBRARY: LazyLock<PathBuf> = LazyLock::new(|| {
    // Another test process may be loading the library, so it is replaced in one step.
    let draft = NamedTempFile::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let output = Command::new("cc")
        .args(["-std=gnu11", "-O1", "-shared", "-fPIC", "-pthread"])
        .args([&repository("tests/daemon/support/clock.c"), "-ldl", "-o"])
        .arg(draft.path())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let path = draft.path().with_file_name("clock.so");
    draft.persist(&path).unwrap();
    path
});

const SOCKET: &str = "clock";
const SECOND: u64 = 1_000_000_000;
/// The most by which the test's clock and those of its processes differ.
const STEP: Duration = Duration::from_millis(50);
