//! The bus controller's side of an acquisition.

use super::session::{Reading, Session, TURN, When};
use super::verdict::{Step, Stop, hex, preparing, require, skip};
use crate::profile::Blocks;
use crate::wire::{Configuration, Confirmation, Count, Mode, Request, Size, subaddress};

/// The subaddress field of a request's second word. Where there is no block, terminals put anything there.
const SUBADDRESS: u16 = 0x1F00;
const COUNT: u16 = 0x00FF;
/// How many times the usual patience a terminal gets to come up with a block.
const BLOCK_PATIENCE: u64 = 2;

/// An ATR as it was read.
pub type Atr = Reading<2>;

impl Atr {
    pub fn request(&self) -> Option<Request> {
        Request::parse(self.words)
    }

    pub fn is_reset(&self) -> bool {
        self.request() == Some(Request::Reset)
    }

    pub fn count(&self) -> u8 {
        (self.words[1] & COUNT) as u8
    }

    /// Whether it has the fields of `request`, but for the subaddress.
    pub fn has_form_of(&self, request: Request) -> bool {
        let without_subaddress = |[size, control]: [u16; 2]| [size, control & !SUBADDRESS];
        without_subaddress(self.words) == without_subaddress(request.emit())
    }

    pub fn show(&self) -> String {
        hex(&self.words)
    }

    fn after_turn(&self) -> When<'static> {
        When::From(self.frame + TURN)
    }
}

pub struct Receiver<'s, 'a> {
    pub session: &'s mut Session<'a>,
    pub blocks: &'a Blocks,
    /// The count of the last block that was confirmed.
    last: Option<u8>,
}

impl<'s, 'a> Receiver<'s, 'a> {
    pub fn new(session: &'s mut Session<'a>) -> Step<Self> {
        let blocks = session.terminal.acquisition.as_ref();
        let blocks = blocks.ok_or_else(|| skip("the profile gives it no acquisition"))?;
        Ok(Self { session, blocks, last: None })
    }

    /// Starts from a granted reset, so that no test depends on the one before.
    pub fn start(session: &'s mut Session<'a>) -> Step<Self> {
        let mut receiver = Self::new(session)?;
        let reset = preparing(receiver.order_reset())?;
        receiver.grant(&reset)?;
        Ok(receiver)
    }

    pub fn poll(&mut self, when: When<'_>) -> Step<Atr> {
        self.session.get(when, subaddress::ACQUISITION)
    }

    /// Orders a reset through 1R, and gives the ATR that asks for it.
    pub fn order_reset(&mut self) -> Step<Atr> {
        let order = Configuration { resets_acquisition: true, ..Configuration::default() }.emit();
        // A terminal may look at the ATC after every sync, and would take an old grant for the new one.
        let no_grant = self.session.write(subaddress::ACQUISITION, &Request::Idle.emit())?;
        let sent =
            self.session.exchange(When::Next, &[no_grant, self.session.write(subaddress::MANAGEMENT, &order)?])?;
        loop {
            let atr = self.poll(sent.after_turn())?;
            if atr.is_reset() {
                return Ok(atr);
            }
            let waited = atr.frame - sent.frame.number;
            require(waited < self.session.patience(), || {
                format!("{} on 1R brings no reset: the ATR is {} after {waited} frames", hex(&order), atr.show())
            })?;
            self.serve(&atr)?;
        }
    }

    /// Takes a new block, if there is one. Left waiting, the terminal would ask for a reset of its own accord.
    pub fn serve(&mut self, atr: &Atr) -> Step {
        if self.is_new_block(atr) { preparing(self.take(atr)) } else { Ok(()) }
    }

    pub fn grant(&mut self, reset: &Atr) -> Step {
        self.last = None;
        self.confirm(reset.after_turn(), Confirmation::of(reset.words, false))
    }

    pub fn confirm(&mut self, when: When<'_>, confirmation: Confirmation) -> Step {
        let slot = self.session.write(subaddress::ACQUISITION, &confirmation.emit())?;
        self.session.exchange(when, &[slot]).map(drop)
    }

    /// The first ATR after a grant that is no reset. The standard lets the reset stand until there is a block.
    pub fn await_end_of_reset(&mut self) -> Step<Atr> {
        let atr = self.await_request(|_, atr| !atr.is_reset())?;
        atr.ok_or_else(|| skip("its ATR still shows the reset after the grant: it has no block, or missed the grant"))
    }

    pub fn await_block(&mut self) -> Step<Atr> {
        let is_news = |this: &Self, atr: &Atr| this.is_new_block(atr) || atr.is_reset() && this.last.is_some();
        match (self.await_request(is_news)?, self.last) {
            (Some(atr), Some(last)) if atr.is_reset() => {
                Err(skip(format!("it asked for a reset after the ATC of block {last}")))
            }
            (Some(atr), _) => Ok(atr),
            (None, Some(last)) => Err(skip(format!("it offers no block after block {last}"))),
            (None, None) => Err(skip("it offers no block")),
        }
    }

    /// Reads the block, and confirms it in the same frame, which suits both qualities.
    pub fn take(&mut self, atr: &Atr) -> Step {
        let (mode, size) = self.place_of(atr)?;
        let reads = mode.messages(size).map(|(subaddress, count, _)| self.session.read(subaddress, count));
        let confirmation = self.session.write(subaddress::ACQUISITION, &Confirmation::of(atr.words, false).emit())?;
        let slots: Vec<_> = reads.chain([confirmation]).collect();
        self.session.exchange(atr.after_turn(), &slots)?;
        self.last = Some(atr.count());
        Ok(())
    }

    /// Where a block is and how long, provided that a bus controller with this profile could read it.
    pub fn place_of(&self, atr: &Atr) -> Step<(Mode, Size)> {
        match atr.request() {
            Some(Request::Block { mode, size, .. }) if subaddress::is_for_data(mode.first()) => {
                let largest = self.blocks.size.min(mode.longest());
                require(size <= largest, || {
                    format!("ATR {} offers {} octets, and {} are the most", atr.show(), size.octets(), largest.octets())
                })?;
                Ok((mode, size))
            }
            _ => Err(Stop::Wrong(format!("ATR {} names no subaddress for data", atr.show()))),
        }
    }

    fn is_new_block(&self, atr: &Atr) -> bool {
        match Count::new(atr.count()) {
            _ if atr.is_reset() => false,
            Some(count) => Some(count.get()) != self.last,
            // Count 0 means that there is no block, except from a terminal whose count wraps to it.
            None => self.last == Some(u8::MAX) && !atr.has_form_of(Request::Idle),
        }
    }

    fn await_request(&mut self, is_wanted: impl Fn(&Self, &Atr) -> bool) -> Step<Option<Atr>> {
        let mut atr = self.poll(When::Next)?;
        let deadline = atr.frame + BLOCK_PATIENCE * self.session.patience();
        while !is_wanted(self, &atr) {
            if atr.frame >= deadline {
                return Ok(None);
            }
            atr = self.poll(When::Next)?;
        }
        Ok(Some(atr))
    }
}
