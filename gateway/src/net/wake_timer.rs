//! A timer that is more exact than a poll's timeout, which is rounded up to whole milliseconds.

use std::io;
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::time::Duration;

/// A timer that ends the wait of the [`Driver`](super::Driver) that has made it.
pub struct WakeTimer(OwnedFd);

impl WakeTimer {
    pub(super) fn new() -> io::Result<Self> {
        // SAFETY: the call takes no pointers.
        match unsafe { libc::timerfd_create(libc::CLOCK_MONOTONIC, libc::TFD_CLOEXEC) } {
            ..0 => Err(io::Error::last_os_error()),
            // SAFETY: the descriptor is new, so nothing else owns it.
            descriptor => Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor) })),
        }
    }

    pub(super) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Makes the timer expire once, after `delay`. This replaces any earlier setting.
    pub fn set(&self, delay: Duration) -> io::Result<()> {
        let timespec = |time: Duration| libc::timespec {
            tv_sec: time.as_secs() as _,
            tv_nsec: time.subsec_nanos() as _,
        };
        // A value of zero would stop the timer.
        let it_value = timespec(delay.max(Duration::from_nanos(1)));
        let setting = libc::itimerspec { it_interval: timespec(Duration::ZERO), it_value };
        // SAFETY: the kernel reads `setting`, which outlives the call, and writes nothing.
        match unsafe { libc::timerfd_settime(self.descriptor(), 0, &setting, std::ptr::null_mut()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }
}
