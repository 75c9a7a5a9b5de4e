//! The C interface of `ucdn`; `include/ucdn.h` is generated from it.
//!
//! Every function may be called from any thread, and none lets a panic across the boundary.

#![expect(unsafe_code, reason = "this crate is the C boundary")]

mod billing;
mod overrides;
mod quality;
mod reader;
mod text;
#[cfg(feature = "tokens")]
mod tokens;
mod types;

use std::ffi::c_char;
use std::net::IpAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use ucdn::{Config, ConfigError, HealthError, Reading, ReportError, Scheme};

pub use self::billing::*;
pub use self::overrides::*;
pub use self::quality::*;
pub use self::reader::*;
use self::text::{Buffer, optional_bytes, optional_text, required_text};
#[cfg(feature = "tokens")]
pub use self::tokens::*;
pub use self::types::*;

/// A running engine.
pub struct Engine {
    engine: ucdn::Engine,
    config_path: PathBuf,
    load: Load,
}

/// How its configuration is read.
type Load = fn(&Path) -> Result<Config, ConfigError>;

/// Starts an engine from a configuration file, and waits until every source has been tried.
/// Returns NULL on failure, with the cause in `error`, which may itself be NULL.
///
/// The engine runs on threads of its own, so a server that forks must open it after forking.
///
/// # Safety
/// `config_path` is a C string, and `error` has room for `error_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_open(
    config_path: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> *mut Engine {
    // SAFETY: as the caller says.
    unsafe { open(config_path, |path| Config::load(path), error, error_size) }
}

/// # Safety
/// As for `ucdn_open`.
unsafe fn open(
    config_path: *const c_char,
    load: Load,
    error: *mut c_char,
    error_size: usize,
) -> *mut Engine {
    let open = || {
        // SAFETY: the caller vouches for the string.
        let path =
            unsafe { required_text(config_path) }.map_err(|_| "the path is NULL or not UTF-8")?;
        let engine = ucdn::Engine::start(load(Path::new(path))?)?;
        engine.wait_until_ready();
        Ok(Engine { engine, config_path: std::path::absolute(path)?, load })
    };
    // SAFETY: the caller vouches for the buffer.
    let error = unsafe { Buffer::new(error, error_size) };
    explained(error, open).map_or(std::ptr::null_mut(), |engine| Box::into_raw(Box::new(engine)))
}

/// Chooses where a request goes, and counts it towards the limits that it falls under. It takes no
/// lock, and allocates nothing after a thread's first call.
///
/// In HTTP mode the URL goes to `location`, unless that is NULL. If it does not fit, the result is
/// `UCDN_STATUS_BUFFER_TOO_SMALL`, `location` is empty, and `decision` is still filled in.
///
/// # Safety
/// The pointers are NULL or valid, and `location` has room for `location_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_decide(
    engine: *const Engine,
    request: *const Request,
    decision: *mut Decision,
    location: *mut c_char,
    location_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both pointers, and for those in the request.
        let (engine, request) = unsafe { (required(engine)?, required(request)?.convert()?) };
        if decision.is_null() {
            return Err(Status::InvalidArgument);
        }
        // SAFETY: it is not NULL, and the caller vouches for the rest.
        unsafe {
            deliver(engine.engine.snapshot().decide(&request), decision, location, location_size)
        }
    })
}

/// # Safety
/// `decision` is valid, though perhaps uninitialised, and `location` is NULL or has that size.
#[inline]
unsafe fn deliver(
    outcome: Result<ucdn::Decision<'_>, ucdn::UnknownHost>,
    decision: *mut Decision,
    location: *mut c_char,
    location_size: usize,
) -> Result<(), Status> {
    let chosen = outcome.map_err(|_| Status::UnknownHost)?;
    // SAFETY: as the caller says.
    unsafe { deliver_with(&chosen, chosen.location(), decision, location, location_size) }
}

/// # Safety
/// As for `deliver`.
#[inline]
unsafe fn deliver_with(
    chosen: &ucdn::Decision<'_>,
    url: Option<impl std::fmt::Display>,
    decision: *mut Decision,
    location: *mut c_char,
    location_size: usize,
) -> Result<(), Status> {
    // SAFETY: as the caller says.
    let mut buffer = unsafe { Buffer::new(location, location_size) };
    url.into_iter().for_each(|url| buffer.append(url));
    // SAFETY: as the caller says.
    unsafe { decision.write(Decision::new(chosen, buffer.wanted())) };
    if location.is_null() || buffer.keep_if_whole() { Ok(()) } else { Err(Status::BufferTooSmall) }
}

/// Supplies a telemetry reading, which later decisions go by. It waits for the engine, so it is not
/// for the request path.
///
/// # Safety
/// `engine` is NULL or open, and the others are NULL or C strings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_report(
    engine: *const Engine,
    dcdn: *const c_char,
    source: *const c_char,
    metric: *const c_char,
    value: f64,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all four.
        let (engine, dcdn, source, metric) = unsafe {
            (
                required(engine)?,
                required_text(dcdn)?,
                required_text(source)?,
                required_text(metric)?,
            )
        };
        engine.engine.report(Reading::new(dcdn, source, metric, value)).map_err(|error| match error
        {
            ReportError::UnknownDcdn => Status::UnknownDcdn,
            ReportError::UnknownMetric => Status::UnknownMetric,
            _ => Status::InvalidArgument,
        })
    })
}

/// Takes a target of a dCDN out of service, or with `healthy` not 0 puts it back. A NULL `target` is all
/// of them. It waits for the engine, so it is not for the request path.
///
/// # Safety
/// `engine` is NULL or open, and the others are NULL or C strings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_report_health(
    engine: *const Engine,
    dcdn: *const c_char,
    target: *const c_char,
    healthy: u32,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all three.
        let (engine, dcdn, target) =
            unsafe { (&required(engine)?.engine, required_text(dcdn)?, optional_text(target)?) };
        let outcome = match healthy {
            0 => engine.report_unhealthy(dcdn, target, "the embedder reports it"),
            _ => engine.report_healthy(dcdn, target),
        };
        outcome.map_err(|error| {
            if error == HealthError::UnknownDcdn {
                Status::UnknownDcdn
            } else {
                Status::UnknownTarget
            }
        })
    })
}

/// Reads the configuration file again. On failure the old one stays, and `error` has the cause.
///
/// # Safety
/// `engine` is NULL or open, and `error` is NULL or has room for `error_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_reload(
    engine: *const Engine,
    error: *mut c_char,
    error_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both.
        let (engine, error) = unsafe { (required(engine)?, Buffer::new(error, error_size)) };
        let reload = || Ok(engine.engine.reload((engine.load)(&engine.config_path)?)?);
        explained(error, reload).ok_or(Status::BadConfig)
    })
}

/// Stops an engine and frees it. NULL is ignored.
///
/// # Safety
/// No other call may be using it, now or later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_close(engine: *mut Engine) {
    if !engine.is_null() {
        // SAFETY: it came from `Box::into_raw` in `ucdn_open`, and the caller is done with it.
        let engine = unsafe { Box::from_raw(engine) };
        _ = catch_unwind(AssertUnwindSafe(|| drop(engine)));
    }
}

/// A `ucdn_status` in words. The string is static.
#[unsafe(no_mangle)]
pub extern "C" fn ucdn_status_text(status: u32) -> *const c_char {
    const TEXTS: [&std::ffi::CStr; 13] = [
        c"success",
        c"an argument is NULL, not UTF-8, or out of range",
        c"no service has this host",
        c"no dCDN has this name",
        c"no such source and metric is advertised",
        c"the buffer is too small for the URL or the JSON",
        c"the configuration cannot be used",
        c"internal error",
        c"the dCDN has no such target",
        c"the token is missing or bad",
        c"the override is refused",
        c"no override has this name",
        c"the order is in force here, but has yet to be stored or shared",
    ];
    TEXTS.get(status as usize).unwrap_or(&c"unknown status").as_ptr()
}

impl Request {
    /// # Safety
    /// Its pointers are NULL or valid for as long as the result is used.
    unsafe fn convert<'a>(&self) -> Result<ucdn::Request<'a>, Status> {
        // SAFETY: as the caller says.
        let (address, host, path, key) = unsafe {
            let key = optional_bytes(self.session_key, self.session_key_length);
            (
                optional_bytes(self.address, self.address_length),
                required_text(self.host)?,
                optional_text(self.path)?,
                key,
            )
        };
        let ipv6 = || <[u8; 16]>::try_from(address).map(IpAddr::from);
        let client = <[u8; 4]>::try_from(address).map(IpAddr::from).or_else(|_| ipv6());
        let is_understood = self.reserved == [0; 2] && self.may_return <= 1;
        let client = client.ok().filter(|_| is_understood).ok_or(Status::InvalidArgument)?;
        let request = match self.kind {
            UCDN_HTTPS => ucdn::Request::http(client, host),
            UCDN_HTTP => ucdn::Request::http(client, host).scheme(Scheme::Http),
            UCDN_DNS => ucdn::Request::dns(client, host),
            _ => return Err(Status::InvalidArgument),
        };
        // SAFETY: as the caller says.
        let current = unsafe { optional_text(self.current) }?.unwrap_or_default();
        let request = request.path(path.unwrap_or("/")).session_key(key);
        Ok(request.current(current).may_return(self.may_return == 1))
    }
}

/// # Safety
/// It is NULL or valid.
unsafe fn required<'a, T>(pointer: *const T) -> Result<&'a T, Status> {
    // SAFETY: as the caller says.
    unsafe { pointer.as_ref() }.ok_or(Status::InvalidArgument)
}

fn guarded(work: impl FnOnce() -> Result<(), Status>) -> Status {
    catch_unwind(AssertUnwindSafe(work))
        .unwrap_or(Err(Status::Internal))
        .err()
        .unwrap_or(Status::Ok)
}

fn explained<T>(
    mut error: Buffer<'_>,
    work: impl FnOnce() -> Result<T, Box<dyn std::error::Error>>,
) -> Option<T> {
    let outcome =
        catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err("internal error".into()));
    outcome.map_err(|cause| error.append(cause)).ok()
}
