//! The handle that one thread holds, and batches.

use std::ffi::c_char;

use crate::{Decision, Engine, Request, Status, deliver, guarded, required};

/// Lets one thread at a time decide without a locked instruction.
pub struct Reader(ucdn::Reader);

/// Returns NULL if `engine` is NULL. A reader keeps the engine running, and keeps the tables that it
/// last used in memory until it is used again or closed.
///
/// # Safety
/// `engine` is NULL or open.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_reader_open(engine: *const Engine) -> *mut Reader {
    // SAFETY: the caller vouches for it.
    let engine = unsafe { required(engine) };
    engine.map_or(std::ptr::null_mut(), |it| Box::into_raw(Box::new(Reader(it.engine.reader()))))
}

/// Like `ucdn_decide`.
///
/// # Safety
/// As for `ucdn_decide`, and no other thread is using `reader`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_reader_decide(
    reader: *mut Reader,
    request: *const Request,
    decision: *mut Decision,
    location: *mut c_char,
    location_size: usize,
) -> Status {
    guarded(|| {
        // SAFETY: the caller vouches for both pointers, and for those in the request.
        let (reader, request) = unsafe { (reader.as_mut(), required(request)?.convert()?) };
        let reader = reader.filter(|_| !decision.is_null()).ok_or(Status::InvalidArgument)?;
        // SAFETY: it is not NULL, and the caller vouches for the rest.
        unsafe { deliver(reader.0.snapshot().decide(&request), decision, location, location_size) }
    })
}

/// Decides `count` requests on one snapshot, faster than one by one. Each gets what `ucdn_decide` would
/// give it, in the same place of `decisions` and `statuses`. Unless `locations` is NULL, the URL of
/// request `n` goes to `locations + n * location_size`. The result is about the arrays themselves.
///
/// # Safety
/// The pointers are NULL or valid for `count` entries, and no other thread is using `reader`.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_reader_decide_batch(
    reader: *mut Reader,
    requests: *const Request,
    count: usize,
    decisions: *mut Decision,
    statuses: *mut Status,
    locations: *mut c_char,
    location_size: usize,
) -> Status {
    const BATCH: usize = 32;
    guarded(|| {
        let are_given =
            count == 0 || !(requests.is_null() || decisions.is_null() || statuses.is_null());
        // SAFETY: the caller vouches for it.
        let reader =
            unsafe { reader.as_mut() }.filter(|_| are_given).ok_or(Status::InvalidArgument)?;
        let (snapshot, step) =
            (reader.0.snapshot(), if locations.is_null() { 0 } else { location_size });
        for first in (0..count).step_by(BATCH) {
            let (mut batch, mut places, mut valid) =
                ([ucdn::Request::http([0; 4].into(), ""); BATCH], [0; BATCH], 0);
            for place in first..count.min(first + BATCH) {
                // SAFETY: `place` is within the array.
                match unsafe { (*requests.add(place)).convert() } {
                    Ok(request) => {
                        (batch[valid], places[valid], valid) = (request, place, valid + 1)
                    }
                    // SAFETY: as above.
                    Err(status) => unsafe { statuses.add(place).write(status) },
                }
            }
            snapshot.decide_batch(&batch[..valid], |at, outcome| {
                let place = places[at];
                // SAFETY: `place` is within all three arrays.
                unsafe {
                    let delivered = deliver(
                        outcome,
                        decisions.add(place),
                        locations.add(place * step),
                        location_size,
                    );
                    statuses.add(place).write(delivered.err().unwrap_or(Status::Ok));
                }
            });
        }
        Ok(())
    })
}

/// Frees a reader. NULL is ignored.
///
/// # Safety
/// No other call may be using it, now or later.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn ucdn_reader_close(reader: *mut Reader) {
    guarded(|| {
        // SAFETY: it came from `Box::into_raw` in `ucdn_reader_open`, and the caller is done with it.
        drop((!reader.is_null()).then(|| unsafe { Box::from_raw(reader) }));
        Ok(())
    });
}
