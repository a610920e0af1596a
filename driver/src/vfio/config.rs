//! What the driver reads in a function's configuration space.

use std::io;

use super::Regions;
use crate::access::{Span, Width};

pub(super) const COMMAND: u64 = 0x04;
pub(super) const BUS_MASTER: u32 = 1 << 2;
pub(super) const INTX_DISABLE: u32 = 1 << 10;

/// Class and revision. The kernel passes a read of these on to the card, unlike one of the ids.
const CLASS: u64 = 0x08;
const FIRST_CAPABILITY: u64 = 0x34;
/// No more fit into configuration space, so a longer list is a loop.
const MAX_CAPABILITIES: usize = 48;
const POINTER_BITS: u32 = 0xFC;

/// The MSI-X capability (PCI 3.0, 6.8.2).
mod msix {
    pub const ID: u32 = 0x11;
    pub const CONTROL: u64 = 2;
    pub const TABLE: u64 = 4;
    pub const PENDING_BITS: u64 = 8;
    /// In `CONTROL`: the number of the last vector.
    pub const LAST_VECTOR: u32 = 0x7FF;
    /// In `TABLE` and `PENDING_BITS`: the BAR. The other bits are the offset.
    pub const BAR: u32 = 0b111;
    pub const ENTRY_BYTES: u64 = 16;
}

impl Regions {
    /// Whether the function still answers.
    pub fn is_present(&self) -> bool {
        self.read_config(CLASS, Width::Double).is_ok_and(|class| class != u32::MAX)
    }

    fn find_capability(&self, id: u32) -> io::Result<Option<u64>> {
        let mut pointer = FIRST_CAPABILITY;
        for _ in 0..MAX_CAPABILITIES {
            let capability = u64::from(self.read_config(pointer, Width::Byte)? & POINTER_BITS);
            if capability == 0 {
                break;
            }
            if self.read_config(capability, Width::Byte)? == id {
                return Ok(Some(capability));
            }
            pointer = capability + 1;
        }
        Ok(None)
    }

    /// Where the MSI-X table and its pending bits are, if the function has them.
    pub fn msix_spans(&self) -> io::Result<Vec<Span>> {
        let Some(capability) = self.find_capability(msix::ID)? else { return Ok(Vec::new()) };
        let vectors = u64::from(self.read_config(capability + msix::CONTROL, Width::Word)? & msix::LAST_VECTOR) + 1;
        let span = |field, bytes| {
            let place = self.read_config(capability + field, Width::Double)?;
            let start = u64::from(place & !msix::BAR);
            Ok::<_, io::Error>(Span { bar: (place & msix::BAR) as u8, start, end: start + bytes })
        };
        let pending_bytes = vectors.next_multiple_of(u64::BITS.into()) / u64::from(u8::BITS);
        Ok(vec![span(msix::TABLE, vectors * msix::ENTRY_BYTES)?, span(msix::PENDING_BITS, pending_bytes)?])
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::super::{RegionInfo, RegionTable};
    use super::*;

    fn with_config(fields: &[(usize, &[u8])]) -> Regions {
        let (mut space, mut file) = ([0; 256], tempfile::tempfile().unwrap());
        for (offset, bytes) in fields {
            space[*offset..offset + bytes.len()].copy_from_slice(bytes);
        }
        file.write_all(&space).unwrap();
        let config = RegionInfo { start: 0, size: 256, mappable: false };
        Regions::new(file, RegionTable { config, ..RegionTable::default() }, "card")
    }

    #[test]
    fn the_msix_table_is_found_behind_other_capabilities() {
        let msix = [0x11, 0, 0x40, 0x80, 0x02, 0x20, 0, 0, 0x03, 0x30, 0, 0];
        let spans = with_config(&[(0x34, &[0x40]), (0x40, &[0x01, 0x70]), (0x70, &msix)]).msix_spans().unwrap();
        // 65 vectors.
        assert_eq!(spans, [Span { bar: 2, start: 0x2000, end: 0x2410 }, Span { bar: 3, start: 0x3000, end: 0x3010 }]);
    }

    #[test]
    fn a_list_that_loops_has_no_table() {
        assert_eq!(with_config(&[(0x34, &[0x40]), (0x40, &[0x01, 0x40])]).msix_spans().unwrap(), []);
    }
}
