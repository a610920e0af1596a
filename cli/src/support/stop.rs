//! Clean stops on Ctrl-C and its kin.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::flag;

/// The longest that a command may wait before it looks at [`requested`] again.
pub const CHECK_INTERVAL: Duration = Duration::from_millis(100);

static REQUESTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(|| {
    let requested = Arc::new(AtomicBool::new(false));
    // A second Ctrl-C ends a command that is stuck. Should registering fail, the signal keeps
    // its default action, which still stops the program.
    let _ = flag::register_conditional_default(SIGINT, Arc::clone(&requested));
    let hangup = (!ignores_hangup()).then_some(SIGHUP);
    for signal in [SIGINT, SIGTERM].into_iter().chain(hangup) {
        let _ = flag::register(signal, Arc::clone(&requested));
    }
    requested
});

/// Under `nohup` the signal is ignored, and a handler would undo that.
fn ignores_hangup() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|signals| signals >> (SIGHUP - 1) & 1 != 0)
}

/// Whether the user asked to stop. Until the first call, the signals simply end the program.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Stops the command's other threads as Ctrl-C would.
pub fn request() {
    REQUESTED.store(true, Ordering::Relaxed);
}
