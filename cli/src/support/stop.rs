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
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        let _ = flag::register(signal, Arc::clone(&requested));
    }
    requested
});

/// Whether the user asked to stop. Until the first call, the signals simply end the program.
pub fn requested() -> bool {
    REQUESTED.load(Ordering::Relaxed)
}

/// Stops the command's other threads as Ctrl-C would.
pub fn request() {
    REQUESTED.store(true, Ordering::Relaxed);
}
