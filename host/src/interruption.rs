//! Ending waits early, as Ctrl-C does in Python.

use std::sync::OnceLock;
use std::time::{Duration, Instant};

use crate::Error;

/// How long a wait goes on before it asks again.
pub(crate) const ASKING_INTERVAL: Duration = Duration::from_millis(50);

static IS_INTERRUPTED: OnceLock<fn() -> bool> = OnceLock::new();

/// Has every long wait call `is_interrupted` on the waiting thread now and then, and end with [`Kind::Interrupted`](crate::Kind::Interrupted)
/// once that is true. Only the first call counts.
pub fn end_waits_when(is_interrupted: fn() -> bool) {
    IS_INTERRUPTED.get_or_init(|| is_interrupted);
}

pub(crate) fn is_interrupted() -> bool {
    IS_INTERRUPTED.get().is_some_and(|is_interrupted| is_interrupted())
}

/// When one wait last asked. Asking can be slow, so a short wait never does.
#[derive(Debug, Default)]
pub(crate) struct Interruption(Option<Instant>);

impl Interruption {
    pub fn check(&mut self) -> Result<(), Error> {
        let now = Instant::now();
        if now - *self.0.get_or_insert(now) < ASKING_INTERVAL {
            return Ok(());
        }
        self.0 = Some(now);
        if is_interrupted() { Err(Error::interrupted()) } else { Ok(()) }
    }
}
