//! The function's configuration space: a PCIe endpoint with three BARs, INTx and a function-level reset.

const SIZE: usize = 256;

const IDS: usize = 0x00;
const COMMAND: usize = 0x04;
const STATUS: usize = 0x06;
const CLASS: usize = 0x08;
const FIRST_BAR: usize = 0x10;
const CAPABILITIES: usize = 0x34;
const INTERRUPT_LINE: usize = 0x3C;
const INTERRUPT_PIN: usize = 0x3D;
const POWER: usize = 0x40;
const POWER_CONTROL: usize = POWER + 4;
const EXPRESS: usize = 0x50;
const DEVICE_CAPABILITIES: usize = EXPRESS + 4;
const DEVICE_CONTROL: usize = EXPRESS + 8;

const MEMORY_SPACE: u32 = 1 << 1;
const BUS_MASTER: u32 = 1 << 2;
const INTX_DISABLE: u32 = 1 << 10;
const INTERRUPT_STATUS: u32 = 1 << 3;
const HAS_CAPABILITIES: u32 = 1 << 4;
const POWER_STATE: u32 = 0b11;
const NO_SOFT_RESET: u32 = 1 << 3;
const CAN_RESET: u32 = 1 << 28;
const START_RESET: u32 = 1 << 15;

/// Each BAR's number and size: four modules, the global registers, and the DMA registers.
const BARS: [(usize, u32); 3] = [(0, 0x8_0000), (2, 0x1000), (4, 0x1000)];

pub struct Config {
    bytes: [u8; SIZE],
    writable: [u8; SIZE],
}

impl Config {
    pub fn new() -> Self {
        let mut config = Self { bytes: [0; SIZE], writable: [0; SIZE] };
        for (offset, value) in [
            (IDS, 0xE400_1405),
            (COMMAND, HAS_CAPABILITIES << u16::BITS),
            // A communication controller, revision 1.
            (CLASS, 0x0780_0001),
            (CAPABILITIES, POWER as u32),
            // Pin A.
            (INTERRUPT_PIN, 1),
            // Power management, version 3.
            (POWER, 0x0003_0001 | (EXPRESS as u32) << u8::BITS),
            (POWER_CONTROL, NO_SOFT_RESET),
            // PCI Express, version 2, an endpoint in the root complex.
            (EXPRESS, 0x0092_0010),
            (DEVICE_CAPABILITIES, CAN_RESET),
        ] {
            config.bytes[offset..offset + 4].copy_from_slice(&value.to_le_bytes());
        }
        config.allow(INTERRUPT_LINE, u8::MAX.into());
        config.allow(POWER_CONTROL, POWER_STATE);
        config.allow(DEVICE_CONTROL, START_RESET - 1);
        for (bar, size) in BARS {
            config.allow(FIRST_BAR + 4 * bar, !(size - 1));
        }
        config.set_can_mask(true);
        config
    }

    fn allow(&mut self, offset: usize, bits: u32) {
        self.writable[offset..offset + 4].copy_from_slice(&bits.to_le_bytes());
    }

    /// A card older than PCI 2.3 lacks the bit that disables INTx.
    pub fn set_can_mask(&mut self, can_mask: bool) {
        let command = self.get(COMMAND, 2);
        self.write(COMMAND, 2, command & !INTX_DISABLE);
        self.allow(COMMAND, MEMORY_SPACE | BUS_MASTER | if can_mask { INTX_DISABLE } else { 0 });
    }

    fn get(&self, offset: usize, bytes: usize) -> u32 {
        let found = self.bytes.get(offset..offset + bytes).unwrap_or_default();
        found.iter().rev().fold(0, |value, &byte| value << u8::BITS | u32::from(byte))
    }

    pub fn read(&mut self, offset: usize, bytes: usize, requesting: bool) -> u32 {
        self.bytes[STATUS] = (HAS_CAPABILITIES | if requesting { INTERRUPT_STATUS } else { 0 }) as u8;
        self.get(offset, bytes)
    }

    /// True if the write starts a function-level reset.
    pub fn write(&mut self, offset: usize, bytes: usize, value: u32) -> bool {
        for (at, byte) in (offset..SIZE).zip(value.to_le_bytes()).take(bytes) {
            self.bytes[at] = self.bytes[at] & !self.writable[at] | byte & self.writable[at];
        }
        let resets = offset == DEVICE_CONTROL && value & START_RESET != 0;
        if resets {
            for (byte, writable) in self.bytes.iter_mut().zip(self.writable) {
                *byte &= !writable;
            }
        }
        resets
    }

    pub fn is_suspended(&self) -> bool {
        self.get(POWER_CONTROL, 2) & POWER_STATE != 0
    }

    pub fn lets_interrupt(&self) -> bool {
        self.get(COMMAND, 2) & INTX_DISABLE == 0
    }

    /// The BAR that a bus address lies in, and the offset there.
    pub fn decode(&self, address: u64) -> Option<(usize, u64)> {
        if self.get(COMMAND, 2) & MEMORY_SPACE == 0 || self.is_suspended() {
            return None;
        }
        BARS.into_iter().find_map(|(bar, size)| {
            let offset = address.checked_sub(self.get(FIRST_BAR + 4 * bar, 4).into())?;
            (offset < size.into()).then_some((bar, offset))
        })
    }
}
