//! Has the allocator give freed memory back to the system.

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

/// glibc also keeps the small blocks that are freed, such as those of models that go to sleep.
pub(crate) async fn keep_trimming() {
    loop {
        tokio::time::sleep(std::time::Duration::from_secs(20)).await;
        #[cfg(target_env = "gnu")]
        #[expect(unsafe_code, reason = "no safe wrapper exists")]
        // SAFETY: `malloc_trim` takes an integer, and any thread may call it.
        unsafe {
            libc::malloc_trim(0);
        }
    }
}
