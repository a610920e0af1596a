//! The bus guardian, which keeps one failed module from taking the bus down.

use core::ops::Range;

use crate::line::{HALVES, Lines, Receiver, TURNAROUND_BITS};
use crate::packet::{Address, Command};

/// A switch between one slave's drivers and the bus, with a receiver of its own.
///
/// It lets the slave drive only while an answer from it is due, and cuts the slave off for good
/// when it drives at any other time. So a failed module spoils at most one answer's worth of time.
#[derive(Debug)]
pub struct Guardian {
    address: Address,
    receiver: Receiver,
    /// In half bits from now.
    window: Range<usize>,
    tripped: bool,
}

impl Guardian {
    /// Guards the slave at `address`.
    #[must_use]
    pub fn new(address: Address) -> Self {
        Self { address, receiver: Receiver::default(), window: 0..0, tripped: false }
    }

    /// Whether the slave has been cut off.
    #[must_use]
    pub fn tripped(&self) -> bool {
        self.tripped
    }

    /// Whether the slave reaches the bus in this half bit, given whether its drivers are on.
    pub fn admit(&mut self, driving: bool) -> bool {
        let due = self.window.start == 0 && !self.window.is_empty();
        self.tripped |= driving && !due;
        if due && !driving {
            // A short answer, or none: the master may already be starting its next command.
            self.window = 0..0;
        }
        driving && !self.tripped
    }

    /// Ends the half bit.
    pub fn sense(&mut self, lines: Lines) {
        self.window = self.window.start.saturating_sub(1)..self.window.end.saturating_sub(1);
        if let Some(Ok(packet)) = self.receiver.sense(lines)
            && let Ok((to, command)) = Command::decode(&packet)
            && to == self.address.into()
        {
            let opens = TURNAROUND_BITS * HALVES - Receiver::DELAY;
            self.window = opens..opens + command.expected_answer().encode().len() * HALVES;
        }
    }
}
