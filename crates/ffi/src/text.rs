//! Strings and buffers that belong to the caller.

use std::ffi::{CStr, c_char};
use std::fmt::{self, Write};
use std::mem::MaybeUninit;

use crate::Status;

/// # Safety
/// It is NULL or a C string.
pub(crate) unsafe fn optional_text<'a>(text: *const c_char) -> Result<Option<&'a str>, Status> {
    // SAFETY: as the caller says.
    let text = (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) });
    text.map(CStr::to_str).transpose().map_err(|_| Status::InvalidArgument)
}

/// # Safety
/// It is NULL or a C string.
pub(crate) unsafe fn required_text<'a>(text: *const c_char) -> Result<&'a str, Status> {
    // SAFETY: as the caller says.
    unsafe { optional_text(text) }?.ok_or(Status::InvalidArgument)
}

/// # Safety
/// It is NULL or has `length` bytes.
pub(crate) unsafe fn optional_bytes<'a>(bytes: *const u8, length: usize) -> &'a [u8] {
    // SAFETY: as the caller says.
    if bytes.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(bytes, length) } }
}

/// Takes as much text as fits, always ends it with a NUL, and counts the rest.
pub(crate) struct Buffer<'a> {
    room: &'a mut [MaybeUninit<u8>],
    wanted: usize,
}

impl Buffer<'_> {
    /// # Safety
    /// `start` is NULL or has room for `size` bytes.
    pub(crate) unsafe fn new(start: *mut c_char, size: usize) -> Self {
        let room = match start.is_null() {
            true => &mut [],
            // SAFETY: as the caller says; the bytes need not be initialised.
            false => unsafe { std::slice::from_raw_parts_mut(start.cast(), size) },
        };
        let mut buffer = Self { room, wanted: 0 };
        buffer.end_at(0);
        buffer
    }

    pub(crate) fn append(&mut self, text: impl fmt::Display) {
        _ = write!(self, "{text}");
        self.end_at(self.wanted);
    }

    pub(crate) fn wanted(&self) -> usize {
        self.wanted
    }

    /// Empties it if something was cut off: half a URL is a wrong URL.
    pub(crate) fn keep_if_whole(&mut self) -> bool {
        let is_whole = self.wanted < self.room.len();
        if !is_whole {
            self.end_at(0);
        }
        is_whole
    }

    fn end_at(&mut self, length: usize) {
        if let Some(last) = self.room.len().checked_sub(1) {
            self.room[length.min(last)].write(0);
        }
    }
}

impl Write for Buffer<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let free = self.room.get_mut(self.wanted..).unwrap_or_default();
        free.iter_mut().zip(text.bytes()).for_each(|(slot, byte)| _ = slot.write(byte));
        self.wanted += text.len();
        Ok(())
    }
}
