//! The regions of a VFIO device: its BARs and its configuration space.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use memmap2::{MmapOptions, MmapRaw};
use vfio_bindings::bindings::vfio::VFIO_REGION_INFO_FLAG_MMAP;
use vfio_ioctls::VfioDevice;

use crate::direct::Width;

/// A region, mapped where the kernel allows it.
///
/// I/O ports, configuration space and BARs that share a page take a system call for each access.
/// vfio-ioctls has calls for that, but they hide failures.
pub(super) struct Region {
    /// Where the region starts in the device's file.
    start: u64,
    size: u64,
    mapping: Option<MmapRaw>,
}

impl Region {
    pub fn new(device: &VfioDevice, index: u32) -> Self {
        let mut region =
            Self { start: device.get_region_offset(index), size: device.get_region_size(index), mapping: None };
        if device.get_region_flags(index) & VFIO_REGION_INFO_FLAG_MMAP != 0 {
            region.mapping = region.map(device).ok();
        }
        region
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    pub fn map(&self, device: &VfioDevice) -> io::Result<MmapRaw> {
        MmapOptions::new().offset(self.start).len(self.size.try_into().map_err(io::Error::other)?).map_raw(device)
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
    pub fn read(&self, file: &File, offset: u64, width: Width) -> io::Result<u32> {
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
    pub fn write(&self, file: &File, offset: u64, width: Width, value: u32) -> io::Result<()> {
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
