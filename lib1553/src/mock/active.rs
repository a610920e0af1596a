//! The faults in force, and what they do to a transmission.

use super::burst::Burst;
use super::word::{BusWord, Defect};
use super::{Fault, FaultId, FaultKind};
use crate::{Bus, Destination, HardwareFault};

#[derive(Debug)]
pub(super) struct Active {
    pub(super) id: FaultId,
    pub(super) fault: Fault,
    /// The babbler or duplicate terminal that it put on the bus.
    pub(super) node: Option<usize>,
    /// The chances that it has let pass since its last hit.
    spared: u32,
}

#[derive(Debug)]
pub(super) struct ActiveFaults {
    list: Vec<Active>,
    injected: u64,
    cut: [bool; 2],
    rng: fastrand::Rng,
    error_rate: f64,
    /// Drawing the distance to the next error costs nothing on the words in between.
    pub(super) clean_words: u64,
}

impl ActiveFaults {
    pub(super) fn new() -> Self {
        let rng = fastrand::Rng::with_seed(0);
        Self { list: Vec::new(), injected: 0, cut: [false; 2], rng, error_rate: 0.0, clean_words: u64::MAX }
    }

    pub(super) fn list(&self) -> &[Active] {
        &self.list
    }

    pub(super) fn add(&mut self, fault: Fault, node: Option<usize>) -> FaultId {
        self.injected += 1;
        let id = FaultId(self.injected);
        self.list.push(Active { id, fault, node, spared: 0 });
        self.update_cuts();
        id
    }

    pub(super) fn remove(&mut self, id: FaultId) -> Option<Active> {
        let removed = self.list.remove(self.list.iter().position(|active| active.id == id)?);
        self.update_cuts();
        Some(removed)
    }

    fn update_cuts(&mut self) {
        self.cut = Bus::BOTH.map(|bus| self.list.iter().any(|active| active.fault.kind == FaultKind::CutBus(bus)));
    }

    #[inline]
    pub(super) fn is_cut(&self, bus: Bus) -> bool {
        self.cut[bus as usize]
    }

    /// Offers each fault to `hits`, and counts down those that it takes. It is told whether to hit, or only to say
    /// whether it could.
    #[inline]
    fn offer(&mut self, mut hits: impl FnMut(&Fault, bool) -> bool) {
        if self.list.is_empty() {
            return;
        }
        self.list.retain_mut(|Active { fault, spared, .. }| {
            let is_due = fault.every.is_none_or(|every| *spared + 1 == every.get());
            if fault.times == Some(0) || !hits(fault, is_due) {
                return true;
            }
            if !is_due {
                *spared += 1;
                return true;
            }
            *spared = 0;
            fault.times = fault.times.map(|times| times - 1);
            fault.times != Some(0)
        });
    }

    #[inline]
    pub(super) fn distort(&mut self, node: usize, burst: &mut Burst) {
        self.offer(|fault, is_due| {
            fault.aims_at_card(node)
                && burst.commands().any(|command| fault.aims_at(command, burst.bus()))
                // A copy shows whether it could hit, and leaves the burst as it is.
                && if is_due { burst.distort(fault.kind) } else { burst.clone().distort(fault.kind) }
        });
    }

    /// Whether the card at `node`, a terminal if it has an `address`, now suffers `kind`.
    #[inline]
    pub(super) fn strikes(&mut self, node: usize, address: Option<Destination>, kind: HardwareFault) -> bool {
        let mut struck = false;
        self.offer(|fault, is_due| {
            let hit = fault.kind == FaultKind::Hardware(kind)
                && fault.aims_at_card(node)
                && (fault.rt.is_none() || fault.rt == address);
            struck |= hit && is_due;
            hit
        });
        struck
    }

    pub(super) fn set_error_rate(&mut self, rate: f64, seed: u64) {
        self.rng.seed(seed);
        self.error_rate = rate;
        self.draw_distance();
    }

    fn draw_distance(&mut self) {
        self.clean_words = if self.error_rate > 0.0 {
            // Geometric distribution by inversion; the cast saturates.
            ((1.0 - self.rng.f64()).ln() / (-self.error_rate.min(1.0)).ln_1p()) as u64
        } else {
            u64::MAX
        };
    }

    #[inline]
    pub(super) fn add_noise(&mut self, word: &mut BusWord) {
        match self.clean_words.checked_sub(1) {
            Some(left) => self.clean_words = left,
            None => self.damage(word),
        }
    }

    /// One bit is hit: inverted, which parity shows, or robbed of its transition.
    #[cold]
    fn damage(&mut self, word: &mut BusWord) {
        let bit = self.rng.u8(..u16::BITS as u8);
        word.value ^= 1 << (u16::BITS as u8 - 1 - bit);
        word.defect =
            Some(if self.rng.bool() { Defect::Parity } else { Defect::Manchester { bit, high: self.rng.bool() } });
        self.draw_distance();
    }
}
