//! Runs the bus controller's state machine on a card.

use std::path::Path;
use std::time::Duration;

use lib1553::bc::{self, BusController, Frame, Relay, RetryBus, Sequencer};
use lib1553::{Device, Error};

use super::Machine;
use super::machine::FRAMES_AHEAD;
use crate::Event;
use crate::schedule::{FRAME_TIME, FRAMES};

/// Events that one service handles, so that a card with a standing fault cannot hold the thread.
const MAX_EVENTS: usize = 64;
/// How long winding down waits for the frames on the card: several times what they take, unless the chip has halted.
const WIND_DOWN_LIMIT: Duration = Duration::from_secs(1);

/// A card that runs the frames of a [`Machine`]. After its first frames it allocates nothing.
///
/// The card keeps the time: when the host is too late, frames run empty and nothing is lost.
#[derive(Debug)]
pub struct Driver {
    sequencer: Sequencer,
    frame: Frame,
    has_begun: bool,
    /// Last, so that the card has stopped before other programs find the bus free.
    relay: Option<Relay>,
}

impl Driver {
    /// Resets the card. Frame 0 begins at the first service.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn new(device: impl Into<Device>) -> Result<Self, Error> {
        let mut controller = BusController::new(device)?;
        controller.set_retry_bus(RetryBus::Other)?;
        let idle = (0..FRAMES).fold(bc::Schedule::new(), |idle, _| idle.frame(FRAME_TIME, Frame::new()));
        Ok(Self { sequencer: controller.sequence(&idle)?, frame: Frame::new(), has_begun: false, relay: None })
    }

    /// Sends the messages that other programs hand over at the [socket of a turn](bc::Turn::socket), one in a frame.
    ///
    /// # Errors
    ///
    /// If another program listens there, or the socket cannot be made.
    pub fn relay(&mut self, socket: &Path) -> Result<(), Error> {
        self.relay = Some(Relay::listen(socket, self.sequencer.device().waker(), "ctdb")?);
        Ok(())
    }

    /// Lets the frames that are on the card run, which takes up to 160 ms, and tells `machine` of them.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn wind_down(&mut self, machine: &mut Machine) -> Result<(), Error> {
        let deadline = self.sequencer.device().now() + WIND_DOWN_LIMIT;
        loop {
            self.collect(machine)?;
            if self.sequencer.queued() == 0 || self.sequencer.device().now() >= deadline {
                machine.abandon();
                return Ok(());
            }
            self.sequencer.idle(FRAME_TIME)?;
        }
    }

    /// Stops after the message under way, and gives the card back.
    ///
    /// # Errors
    ///
    /// If the card fails or has gone.
    pub fn stop(self) -> Result<Device, Error> {
        self.sequencer.stop().map(BusController::into_device)
    }

    /// Tells `machine` of the card's events, and says whether that was all of them.
    fn collect(&mut self, machine: &mut Machine) -> Result<bool, Error> {
        for handled in 0..MAX_EVENTS {
            match self.sequencer.poll() {
                Ok(Some(bc::Event::Done(_))) => machine.finish(self.sequencer.outcomes()),
                Ok(Some(bc::Event::Cancelled(frame))) => machine.cancel(frame.number),
                Ok(Some(bc::Event::Missed(frames))) => machine.journal().report(Event::Late { frames }),
                Ok(Some(bc::Event::Inserted { outcome, .. })) => {
                    if let Some(relay) = &mut self.relay {
                        relay.finish(&outcome);
                    }
                }
                Ok(Some(_)) => {}
                Ok(None) => {
                    machine.journal().lock().counters.interrupts += u64::from(handled > 0);
                    return Ok(true);
                }
                Err(error) if error.is_fatal() => return Err(error),
                Err(error) => machine.journal().report(Event::from_failure(error)?),
            }
        }
        Ok(false)
    }

    fn insert_relayed(&mut self, machine: &Machine) -> Result<(), Error> {
        let check = |message: &bc::Slot| {
            let schedule = machine.schedule();
            self.sequencer.check_gap(message, schedule.longest_rest()).map_err(|error| error.to_string())?;
            let transfers = message.transfer().into_iter();
            let mut commands = transfers.flat_map(|one| [Some(one.command()), one.transmit_command()]).flatten();
            match commands.find(|&command| schedule.layout().is_of_the_handshakes(command)) {
                Some(command) => Err(format!("{command} is part of CTDB's handshakes, and could cost a packet")),
                None => Ok(()),
            }
        };
        match self.relay.as_mut().and_then(|relay| relay.next(check)) {
            Some(message) => self.sequencer.insert(message),
            None => Ok(()),
        }
    }

    fn queue_frames(&mut self, machine: &mut Machine) -> Result<(), Error> {
        while self.sequencer.queued() < FRAMES_AHEAD {
            let info = self.sequencer.next_frame()?;
            machine.build(&info, &mut self.frame)?;
            if !self.sequencer.queue(&self.frame)? {
                machine.cancel(info.number);
                break;
            }
        }
        Ok(())
    }
}

impl mil1553_transport::Driver for Driver {
    type Machine = Machine;

    fn service(&mut self, machine: &mut Machine) -> Result<Option<Duration>, Error> {
        // The card starts at the first poll, and has to find its first frames then.
        if !self.has_begun {
            self.has_begun = true;
            self.queue_frames(machine)?;
        }
        if self.collect(machine)? {
            self.queue_frames(machine)?;
            self.insert_relayed(machine)?;
        }
        Ok(self.sequencer.poll_at())
    }

    fn idle(&mut self, timeout: Duration) -> Result<(), Error> {
        self.sequencer.idle(timeout)
    }

    fn device(&self) -> &Device {
        self.sequencer.device()
    }
}
