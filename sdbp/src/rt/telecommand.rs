//! The terminal's side of TC packet delivery (4.7.2).

use mil1553_ccsds::{Packet, words};
use mil1553_transport::Mailbox;

use super::{Buffers, Counters, Route};
use crate::faults::{Fault, Faults};
use crate::wire::{MAX_SHORT_OCTETS, TC_MESSAGES, TcDescriptor, packing, subaddress};

#[derive(Debug)]
pub(super) struct Receiver {
    octets: [[u8; MAX_SHORT_OCTETS]; TC_MESSAGES],
    /// The words of each message that has come since the last packet, so that old data never makes a new one.
    staged: [usize; TC_MESSAGES],
    /// A descriptor whose packet waits for room in the mailbox.
    announced: Option<TcDescriptor>,
    /// The last TC that was accepted, and the messages that it came in.
    last: Option<TcDescriptor>,
    last_octets: [[u8; MAX_SHORT_OCTETS]; TC_MESSAGES],
    /// What 27T is to be given.
    confirmation: Option<TcDescriptor>,
    /// Whether further TCs are left unconfirmed.
    pub is_closed: bool,
    faults: Faults,
}

impl Receiver {
    pub fn new(faults: Faults) -> Self {
        let octets = [[0; MAX_SHORT_OCTETS]; TC_MESSAGES];
        let (staged, announced, last, confirmation, is_closed) = Default::default();
        Self { octets, staged, announced, last, last_octets: octets, confirmation, is_closed, faults }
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
            Some(descriptor) if self.is_repeat(descriptor) => {
                self.confirmation = Some(descriptor);
                self.forget_data();
            }
            Some(descriptor) => self.announced = Some(descriptor),
            None => counters.tc_rejected += 1,
        }
        self.accept(mailbox, counters);
    }

    /// The packet that the messages at hand make, if all are there.
    fn packet(&self, descriptor: TcDescriptor) -> Option<Packet<'_>> {
        // A bus controller may fill the last message up to 32 words (4.9).
        let mut due = descriptor.size.word_counts().enumerate();
        let whole = due.all(|(index, count)| self.staged.get(index).is_some_and(|&found| found >= count.into()));
        if whole { packing::sized(self.octets.as_flattened(), descriptor.size) } else { None }
    }

    /// Another packet under the last descriptor is a new TC with a wrong count.
    fn is_repeat(&self, descriptor: TcDescriptor) -> bool {
        let is_same = |packet: Packet<'_>| self.last_octets.as_flattened().starts_with(packet.octets());
        Some(descriptor) == self.last && self.packet(descriptor).is_none_or(is_same)
    }

    fn confirm(&mut self, descriptor: TcDescriptor) {
        if self.faults.is_due(Fault::WrongTcConfirmation) {
            let count = TcDescriptor::count_after(TcDescriptor::count_after(descriptor.count));
            self.confirmation = Some(TcDescriptor { count, ..descriptor });
        } else if !self.faults.is_due(Fault::WithheldTcConfirmation) {
            self.confirmation = Some(descriptor);
        }
    }

    fn accept(&mut self, mailbox: &mut Mailbox<Route>, counters: &mut Counters) {
        if mailbox.room() == 0 || self.is_closed {
            return;
        }
        let Some(descriptor) = self.announced else { return };
        if self.packet(descriptor).is_some_and(|packet| mailbox.push(Route::Scheduled, packet).is_ok()) {
            counters.tc_packets += 1;
            self.last = Some(descriptor);
            self.last_octets = self.octets;
            self.confirm(descriptor);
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
        if let Some(descriptor) = self.confirmation.take() {
            buffers.write(subaddress::TC_CONTROL, &descriptor.emit())?;
        }
        Ok(())
    }
}
