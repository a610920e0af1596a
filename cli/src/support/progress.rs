//! Progress of long runs, drawn on standard error only when that is a terminal.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

const REDRAW_INTERVAL: Duration = Duration::from_millis(100);

static HAS_DRAWN: AtomicBool = AtomicBool::new(false);

/// What a message has to begin with, to take the place of a bar on its line.
pub fn erasure() -> &'static str {
    if HAS_DRAWN.load(Ordering::Relaxed) { "\r\x1b[K" } else { "" }
}

/// A bar towards `total`, or a counter without one. It erases itself when dropped.
pub fn bar(total: Option<u64>, unit: &str) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => {
            (ProgressBar::new(total), format!("{{bar:30}} {{human_pos}}/{{human_len}} {unit}, {{eta}} left {{msg}}"))
        }
        None => (ProgressBar::no_length(), format!("{{spinner}} {{human_pos}} {unit}, {{elapsed}} {{msg}}")),
    };
    let style = ProgressStyle::with_template(&template).unwrap_or_else(|_| ProgressStyle::default_bar());
    let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        HAS_DRAWN.store(true, Ordering::Relaxed);
        // A thread of its own draws it then, and the caller never waits for the terminal.
        bar.enable_steady_tick(REDRAW_INTERVAL);
    }
    bar
}
