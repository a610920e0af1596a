//! The terminal's side of TC packet delivery (4.7.2).

use mil1553_ccsds::words;
use mil1553_transport::Mailbox;

use super::{Buffers, Counters, Route};
use crate::wire::{MAX_SHORT_OCTETS, TC_MESSAGES, TcDescriptor, packing, subaddress};

#[derive(Debug)]
pub(super) struct Receiver {
    octets: [[u8; MAX_SHORT_OCTETS]; TC_MESSAGES],
    /// The words of each message that has come since the last packet, so that old data never makes a new one.
    staged: [usize; TC_MESSAGES],
    /// A descriptor whose packet waits for room in the mailbox.
    announced: Option<TcDescriptor>,
    last: Option<TcDescriptor>,
    confirmation_due: bool,
}

impl Receiver {
    pub fn new() -> Self {
        let octets = [[0; MAX_SHORT_OCTETS]; TC_MESSAGES];
        Self { octets, staged: [0; TC_MESSAGES], announced: None, last: None, confirmation_due: false }
    }

    pub fn data(&mut self, index: usize, data: &[u16]) {
        // The bus controller is trying again or has given up. Either way another descriptor follows.
        self.announced = None;
        words::unpack(data, &mut self.octets[index]);
        self.staged[index] = data.len();
    }

    /// Messages went unseen, so the parts at hand may be of different packets.
    pub fn forget_data(&mut self) {
        self.staged = [0; TC_MESSAGES];
        self.announced = None;
    }

    pub fn descriptor(&mut self, data: &[u16], mailbox: &mut Mailbox<Route>, counters: &mut Counters) {
        match data.try_into().ok().and_then(TcDescriptor::parse) {
            Some(descriptor) if Some(descriptor) == self.last => self.forget_data(),
            Some(descriptor) => self.announced = Some(descriptor),
            None => counters.tc_rejected += 1,
        }
        self.accept(mailbox, counters);
    }

    fn accept(&mut self, mailbox: &mut Mailbox<Route>, counters: &mut Counters) {
        if mailbox.room() == 0 {
            return;
        }
        let Some(descriptor) = self.announced else { return };
        // A bus controller may fill the last message up to 32 words (4.9).
        let mut due = descriptor.size.word_counts().enumerate();
        let whole = due.all(|(index, count)| self.staged.get(index).is_some_and(|&found| found >= count.into()));
        let packet = if whole { packing::sized(self.octets.as_flattened(), descriptor.size) } else { None };
        if packet.is_some_and(|packet| mailbox.push(Route::Scheduled, packet).is_ok()) {
            counters.tc_packets += 1;
            self.last = Some(descriptor);
            self.confirmation_due = true;
        } else {
            counters.tc_rejected += 1;
        }
        self.forget_data();
    }

    pub fn flush<B: Buffers>(
        &mut self,
        mailbox: &mut Mailbox<Route>,
        counters: &mut Counters,
        buffers: &mut B,
    ) -> Result<(), B::Error> {
        self.accept(mailbox, counters);
        if let Some(descriptor) = self.last
            && self.confirmation_due
        {
            self.confirmation_due = false;
            buffers.write(subaddress::TC_CONTROL, &descriptor.emit())?;
        }
        Ok(())
    }
}
