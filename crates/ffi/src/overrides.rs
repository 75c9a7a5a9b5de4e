//! Overrides, as the JSON of the daemon's API. These calls wait for the engine, so they are not for
//! the request path.

use std::ffi::c_char;

use ucdn::{OrderError, Override};

use crate::text::{Buffer, optional_text, required_text};
use crate::{Engine, Status, guarded, required};

/// Sets an override, in place of any of the same name. `json` has the members of `[[override]]`, such as
/// `{"drain": "east", "for": "30m"}`. `actor` is for the record of events. On failure, `error` has the cause.
///
/// # Safety
/// `engine` is NULL or open, the texts are NULL or C strings, and `error` is NULL or has room for
/// `error_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_set_override(
    engine: *const Engine,
    actor: *const c_char,
    name: *const c_char,
    json: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all of them.
        let (mut error, engine, actor, name, json) = unsafe {
            (
                Buffer::new(error, error_size),
                &required(engine)?.engine,
                required_text(actor)?,
                required_text(name)?,
                required_text(json)?,
            )
        };
        let order = Override::from_json(name, json).map_err(OrderError::Invalid);
        order
            .and_then(|it| engine.operator(actor).set_override(it))
            .map_err(|it| refuse(it, &mut error))?;
        check_saved(engine, name)
    })
}

/// Lifts an override. `reason` may be NULL.
///
/// # Safety
/// As for `ucdn_set_override`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_remove_override(
    engine: *const Engine,
    actor: *const c_char,
    name: *const c_char,
    reason: *const c_char,
    error: *mut c_char,
    error_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all of them.
        let (mut error, engine, actor, name, reason) = unsafe {
            (
                Buffer::new(error, error_size),
                &required(engine)?.engine,
                required_text(actor)?,
                required_text(name)?,
                optional_text(reason)?,
            )
        };
        let operator = reason.into_iter().fold(engine.operator(actor), ucdn::Operator::reason);
        operator.remove_override(name).map_err(|it| refuse(it, &mut error))?;
        check_saved(engine, name)
    })
}

/// A dry run of `ucdn_set_override`, or with a NULL `json` of `ucdn_remove_override`. `answer` gets
/// the result as JSON, or the cause of a refusal. It is empty if the result does not fit.
///
/// # Safety
/// As for `ucdn_set_override`, with `answer` for `error`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_try_override(
    engine: *const Engine,
    name: *const c_char,
    json: *const c_char,
    answer: *mut c_char,
    answer_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for all of them.
        let (mut answer, engine, name, json) = unsafe {
            (
                Buffer::new(answer, answer_size),
                &required(engine)?.engine,
                required_text(name)?,
                optional_text(json)?,
            )
        };
        let operator = engine.operator("library");
        let run = match json.map(|json| Override::from_json(name, json)) {
            Some(order) => {
                order.map_err(OrderError::Invalid).and_then(|it| operator.try_override(it))
            }
            None => operator.try_removal(name),
        };
        write_whole(serde_json::to_string(&run.map_err(|it| refuse(it, &mut answer))?), answer)
    })
}

/// Writes the overrides that are in force, and those that will be, as a JSON array. `json` is empty if
/// that does not fit.
///
/// # Safety
/// `engine` is NULL or open, and `json` is NULL or has room for `json_size` bytes.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_list_overrides(
    engine: *const Engine,
    json: *mut c_char,
    json_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both.
        let (json, engine) = unsafe { (Buffer::new(json, json_size), &required(engine)?.engine) };
        write_whole(serde_json::to_string(&engine.overrides()), json)
    })
}

fn refuse(error: OrderError, cause: &mut Buffer<'_>) -> Status {
    cause.append(&error);
    if matches!(error, OrderError::NotFound(_)) {
        Status::UnknownOverride
    } else {
        Status::BadOverride
    }
}

fn check_saved(engine: &ucdn::Engine, name: &str) -> Result<(), Status> {
    let is_unsaved = engine.unsaved_overrides().iter().any(|it| it.name == name);
    if is_unsaved { Err(Status::NotYetSaved) } else { Ok(()) }
}

pub(crate) fn write_whole(
    json: serde_json::Result<String>,
    mut buffer: Buffer<'_>,
) -> Result<(), Status> {
    buffer.append(json.map_err(|_| Status::Internal)?);
    if buffer.keep_if_whole() { Ok(()) } else { Err(Status::BufferTooSmall) }
}
