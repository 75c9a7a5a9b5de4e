//! Has the allocator give large buffers back to the system.

/// glibc raises its `mmap` threshold whenever a large buffer is freed, and from then on keeps such
/// buffers for good. Parsing and compiling use many, so the daemon would stay near its peak size,
/// which is about twice what it needs.
pub(crate) fn return_large_buffers() {
    #[cfg(target_env = "gnu")]
    #[expect(unsafe_code, reason = "no safe wrapper exists")]
    // SAFETY: `mallopt` takes two integers, and no other thread has been started.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 256 << 10);
    }
}
