//! The regions of a VFIO device: its BARs and its configuration space.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use memmap2::{MmapOptions, MmapRaw};
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::access::{BARS, Bars, Location, Width};

/// Where a region is in the device's file.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct RegionInfo {
    pub start: u64,
    pub size: u64,
    pub mappable: bool,
}

/// All that it takes, beside the device's descriptor, to reach the regions.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct RegionTable {
    pub bars: [RegionInfo; BARS],
    pub config: RegionInfo,
}

/// A device's regions, in this process.
pub(crate) struct Regions {
    bars: [Region; BARS],
    config: Region,
    pub file: File,
    pub table: RegionTable,
    /// For messages.
    name: String,
    opened: Instant,
}

impl Regions {
    pub fn new(file: File, table: RegionTable, name: &str) -> Self {
        let bars = table.bars.map(|info| Region::new(&file, info));
        let config = Region::new(&file, table.config);
        Self { bars, config, file, table, name: name.into(), opened: Instant::now() }
    }

    /// The bytes in a BAR; 0 if the function lacks it.
    pub fn size(&self, bar: u8) -> u64 {
        self.bars.get(usize::from(bar)).map_or(0, |region| region.size)
    }

    /// Another mapping of a whole BAR.
    pub fn map(&self, bar: u8) -> io::Result<MmapRaw> {
        self.bar(bar)?.map(&self.file)
    }

    pub fn read_config(&self, offset: u64, width: Width) -> io::Result<u32> {
        self.config.read(&self.file, offset, width)
    }

    pub fn write_config(&self, offset: u64, width: Width, value: u32) -> io::Result<()> {
        self.config.write(&self.file, offset, width, value)
    }

    #[inline]
    fn bar(&self, bar: u8) -> io::Result<&Region> {
        self.bars.get(usize::from(bar)).ok_or(io::ErrorKind::InvalidInput.into())
    }

    #[cold]
    fn failure(&self, action: &str, at: Location, cause: io::Error) -> Error {
        Error::Io { action: format!("{}: cannot {action} {at}", self.name), cause }
    }
}

impl Bars for Regions {
    #[inline]
    fn read(&self, at: Location) -> Result<u32, Error> {
        let read = self.bar(at.bar).and_then(|bar| bar.read(&self.file, at.offset, at.width));
        read.map_err(|cause| self.failure("read", at, cause))
    }

    #[inline]
    fn write(&self, at: Location, value: u32) -> Result<(), Error> {
        let written = self.bar(at.bar).and_then(|bar| bar.write(&self.file, at.offset, at.width, value));
        written.map_err(|cause| self.failure("write to", at, cause))
    }

    fn now(&self) -> Duration {
        self.opened.elapsed()
    }

    fn sleep(&self, duration: Duration) {
        std::thread::sleep(duration);
    }
}

/// A region, mapped where the kernel allows it.
///
/// I/O ports, configuration space and BARs that share a page take a system call for each access.
/// vfio-ioctls has calls for that, but they hide failures.
struct Region {
    /// Where the region starts in the device's file.
    start: u64,
    size: u64,
    mapping: Option<MmapRaw>,
}

impl Region {
    fn new(file: &File, info: RegionInfo) -> Self {
        let mut region = Self { start: info.start, size: info.size, mapping: None };
        if info.mappable {
            region.mapping = region.map(file).ok();
        }
        region
    }

    fn map(&self, file: &File) -> io::Result<MmapRaw> {
        MmapOptions::new().offset(self.start).len(self.size.try_into().map_err(io::Error::other)?).map_raw(file)
    }

    /// Where an access goes if the region is mapped: inside the mapping, and aligned.
    #[inline]
    fn pointer(&self, offset: u64, width: Width) -> io::Result<Option<*mut u8>> {
        let bytes = u64::from(width.bytes());
        if offset & (bytes - 1) != 0 || offset.saturating_add(bytes) > self.size {
            return Err(io::ErrorKind::InvalidInput.into());
        }
        Ok(self.mapping.as_ref().map(|mapping| mapping.as_mut_ptr().wrapping_add(offset as usize)))
    }

    #[inline]
    fn read(&self, file: &File, offset: u64, width: Width) -> io::Result<u32> {
        let Some(pointer) = self.pointer(offset, width)? else {
            let mut bytes = [0; 4];
            file.read_exact_at(&mut bytes[..width as usize], self.start + offset)?;
            return Ok(u32::from_le_bytes(bytes));
        };
        // SAFETY: `pointer` is aligned and in bounds of a mapping that lives as long as `self`.
        // It is device memory, to which no Rust reference exists.
        Ok(unsafe {
            match width {
                Width::Byte => pointer.read_volatile().into(),
                Width::Word => u16::from_le(pointer.cast::<u16>().read_volatile()).into(),
                Width::Double => u32::from_le(pointer.cast::<u32>().read_volatile()),
            }
        })
    }

    #[inline]
    fn write(&self, file: &File, offset: u64, width: Width, value: u32) -> io::Result<()> {
        let Some(pointer) = self.pointer(offset, width)? else {
            return file.write_all_at(&value.to_le_bytes()[..width as usize], self.start + offset);
        };
        // SAFETY: as for `read`. No memory of ours is mapped for DMA, so whatever the write makes
        // the device do, the IOMMU keeps it away from this process.
        unsafe {
            match width {
                Width::Byte => pointer.write_volatile(value as u8),
                Width::Word => pointer.cast::<u16>().write_volatile((value as u16).to_le()),
                Width::Double => pointer.cast::<u32>().write_volatile(value.to_le()),
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mapped_and_unmapped_access_agree_and_stay_in_bounds() {
        let file = tempfile::tempfile().unwrap();
        file.set_len(0x2000).unwrap();
        let unmapped = Region { start: 0x1000, size: 8, mapping: None };
        let mapping = Some(MmapOptions::new().offset(0x1000).len(8).map_raw(&file).unwrap());
        let mapped = Region { mapping, ..unmapped };
        for (writer, reader, value) in [(&mapped, &unmapped, 0x1122_3344), (&unmapped, &mapped, 0x5566_7788)] {
            writer.write(&file, 4, Width::Double, value).unwrap();
            writer.write(&file, 4, Width::Word, 0xABCD).unwrap();
            writer.write(&file, 5, Width::Byte, 0xEF).unwrap();
            assert_eq!(reader.read(&file, 4, Width::Double).unwrap(), value & 0xFFFF_0000 | 0xEFCD);
            assert_eq!(reader.read(&file, 6, Width::Word).unwrap(), value >> 16);
            assert_eq!(reader.read(&file, 4, Width::Byte).unwrap(), 0xCD);
            for (offset, width) in [(8, Width::Byte), (1, Width::Word), (6, Width::Double), (u64::MAX, Width::Byte)] {
                assert!(reader.read(&file, offset, width).is_err() && reader.write(&file, offset, width, 0).is_err());
            }
        }
    }
}
