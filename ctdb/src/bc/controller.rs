//! The bus controller on a card.

use std::time::Duration;

use lib1553::bc::{self, BusController, Frame, RetryBus, Sequencer};
use lib1553::{Device, Service, Waker};

use super::frames::{FRAMES_AHEAD, Frames};
use super::{Config, Spacecraft};
use crate::card::Card;
use crate::lane::QueueCloser;
use crate::schedule::{FRAME_TIME, FRAMES};
use crate::{Error, Event};

/// Events that one service handles, so that a card with a standing fault cannot hold the thread.
const MAX_EVENTS: usize = 64;
/// How long stopping waits for the frames on the card: several times what they take, unless the chip has halted.
const STOP_LIMIT: Duration = Duration::from_secs(1);

/// Moves the packets of a [`Spacecraft`] over a card. After its first frames it allocates nothing.
///
/// Call [`service`](Self::service) after each interrupt, or hand it to a [`lib1553::ServiceThread`]. The card keeps
/// the time: when the host is too late, frames run empty and nothing is lost.
#[derive(Debug)]
pub struct Controller {
    card: Card<Sequencer>,
    frames: Frames,
    frame: Frame,
    waker: Waker,
    _queue_closer: QueueCloser,
}

impl Controller {
    /// Tests the card and leaves the bus idle. Packets can be queued already.
    pub fn new(device: impl Into<Device>, config: &Config) -> Result<Self, Error> {
        let ((spacecraft, queue_closer), device) = (Spacecraft::new(config)?, device.into());
        Ok(Self {
            waker: device.waker(),
            card: Card::new(device)?,
            frames: Frames::new(config.schedule.clone(), spacecraft)?,
            frame: Frame::new(),
            _queue_closer: queue_closer,
        })
    }

    /// The packet interface.
    pub fn spacecraft(&self) -> Spacecraft {
        self.frames.spacecraft.clone()
    }

    /// Clears the counters and starts the schedule at frame 0.
    pub fn start(&mut self) -> Result<(), Error> {
        self.card.start(|device| {
            let mut controller = BusController::new(device)?;
            controller.set_retry_bus(RetryBus::Other)?;
            controller.sequence(&(0..FRAMES).fold(bc::Schedule::new(), |idle, _| idle.frame(FRAME_TIME, Frame::new())))
        })?;
        self.frames.spacecraft.journal().clear_diagnostics();
        self.queue_frames()?;
        self.service().map(drop)
    }

    /// Lets the frames that are on the card run, which takes up to 160 ms, and then leaves the bus idle. Whatever is
    /// still queued goes after the next start.
    pub fn stop(&mut self) -> Result<(), Error> {
        let deadline = self.card.running()?.device().now() + STOP_LIMIT;
        loop {
            self.collect()?;
            let sequencer = self.card.running()?;
            if sequencer.queued() == 0 || sequencer.device().now() >= deadline {
                self.frames.abandon();
                return self.card.stop(|sequencer| sequencer.stop().map(BusController::into_device));
            }
            sequencer.idle(FRAME_TIME)?;
        }
    }

    /// Does what is due without waiting, and gives the card's time by which it wants to be called again even without
    /// an interrupt.
    pub fn service(&mut self) -> Result<Option<Duration>, Error> {
        if self.collect()? {
            self.queue_frames()?;
        }
        Ok(self.card.running()?.poll_at())
    }

    /// Acts on the card's events, and says whether that was all of them.
    fn collect(&mut self) -> Result<bool, Error> {
        let (sequencer, journal) = (self.card.running()?, self.frames.spacecraft.0.journal.clone());
        for handled in 0..MAX_EVENTS {
            match sequencer.poll() {
                Ok(Some(bc::Event::Done(_))) => self.frames.finish(sequencer.outcomes()),
                Ok(Some(bc::Event::Cancelled(frame))) => self.frames.cancel(frame.number),
                Ok(Some(bc::Event::Missed(frames))) => journal.report(Event::Late { frames }),
                Ok(Some(_)) => {}
                Ok(None) => {
                    journal.lock().counters.interrupts += u64::from(handled > 0);
                    return Ok(true);
                }
                Err(error) => journal.report(Event::from_failure(error)?),
            }
        }
        Ok(false)
    }

    fn queue_frames(&mut self) -> Result<(), Error> {
        let sequencer = self.card.running()?;
        while sequencer.queued() < FRAMES_AHEAD {
            let info = sequencer.next_frame()?;
            self.frames.build(&info, &mut self.frame)?;
            if !sequencer.queue(&self.frame)? {
                self.frames.cancel(info.number);
                break;
            }
        }
        Ok(())
    }
}

impl Service for Controller {
    type Error = Error;

    fn step(&mut self, timeout: Duration) -> Result<(), Error> {
        self.service()?;
        Ok(self.card.running()?.idle(timeout)?)
    }

    fn waker(&self) -> Waker {
        self.waker.clone()
    }
}
