//! The one way to command something that is running: a line of text in, a line of JSON back.
//!
//! The thread that serves a card keeps an [`Inbox`], takes the commands that have come whenever it is awake, and gives
//! each a [`Reply`]. Lines reach the inbox from a Unix socket, to which a [`Client`] talks, or from a file. Other
//! threads do the reading, the parsing and the writing, so no client can hold up the bus.
//!
//! ```
//! use lib1553::Waker;
//! use lib1553::control::{Client, Inbox, Reply};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("socket");
//! let mut inbox = Inbox::new(Waker::new(|| ()), |line| line.parse::<u16>());
//! inbox.listen(&path)?;
//! let client = std::thread::spawn(move || Client::connect(&path)?.ask("21"));
//! while !client.is_finished() {
//!     if let Some((number, caller)) = inbox.take() {
//!         caller.reply(Reply::success("doubled").with("number", 2 * number));
//!     }
//! }
//! assert_eq!(client.join().unwrap()?.to_string(), r#"{"ok":true,"message":"doubled","number":42}"#);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod client;
mod inbox;
pub(crate) mod lines;
mod reply;
mod running;
mod socket;

use std::time::Duration;

pub use self::client::Client;
pub(crate) use self::client::was_never_read;
pub use self::inbox::{Caller, Inbox};
pub use self::reply::Reply;
pub use self::running::{Addressee, ask_running};
pub use self::socket::default_socket;

/// The longest command, in bytes.
pub const MAX_LINE: usize = 4096;
/// The longest wait for a reply. An SDBP telecommand may have a full queue before it, of which each takes 4 s to fail.
pub(crate) const REPLY_TIME: Duration = Duration::from_secs(180);
