//! CCSDS space packets (CCSDS 133.0-B), packet streams and bounded packet queues.
//!
//! Nothing here knows how packets travel. Whatever needs memory takes it when it is made, and none later.
//!
//! ```
//! use mil1553_ccsds::{Apid, PacketType, PrimaryHeader, Reader};
//!
//! let mut octets = Vec::new();
//! PrimaryHeader::new(PacketType::Telemetry, Apid::new(0x123)?).build(&[0xAB, 0xCD], &mut octets)?;
//! assert_eq!(octets, [0x01, 0x23, 0xC0, 0x00, 0x00, 0x01, 0xAB, 0xCD]);
//!
//! let mut reader = Reader::new(&octets[..], 1024);
//! while let Some(packet) = reader.read()? {
//!     assert_eq!(packet.data(), [0xAB, 0xCD]);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod continuity;
mod generator;
pub mod glast;
mod header;
mod ledger;
mod packet;
pub mod pus;
mod queue;
mod shared_queue;
mod stream;
mod time;
pub mod words;

pub use continuity::{Continuity, Order};
pub use generator::Generator;
pub use header::{Apid, PacketType, PrimaryHeader, SequenceCount, SequenceFlags};
pub use ledger::{Arrival, Ledger, Tally};
pub use packet::{HEADER_OCTETS, MAX_OCTETS, MIN_OCTETS, Packet, PacketError};
pub use queue::{Queue, QueueError};
pub use shared_queue::{SharedQueue, Wait};
pub use stream::{ReadError, Reader, Splitter, StreamError};
pub use time::CucTime;
