//! The other end of a link, as the user names it.

use std::fmt;
use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use crate::Error;

const LOOPBACK: &str = "127.0.0.1";

/// The other end of a link. Its text is a path, or `tcp-listen:`, `tcp:` or `udp:` and an [`Address`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Endpoint {
    /// A file, a named pipe, or `-` for standard input or output.
    File(PathBuf),
    /// TCP clients that connect to this address.
    TcpListen(Address),
    /// A TCP server, which is connected to again if it goes away.
    Tcp(Address),
    /// Datagrams, received at this address or sent to it.
    Udp(Address),
}

/// `[HOST:]PORT`, on loopback unless it says otherwise.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Address {
    host: String,
    port: u16,
}

impl Address {
    /// The port.
    pub fn port(&self) -> u16 {
        self.port
    }

    /// IPv4 comes first, so that `localhost` means the same to both ends as leaving the host out.
    ///
    /// # Errors
    ///
    /// If the host is not known.
    pub fn resolve(&self) -> io::Result<SocketAddr> {
        let addresses = (self.host.as_str(), self.port).to_socket_addrs()?;
        addresses.min_by_key(SocketAddr::is_ipv6).ok_or_else(|| io::Error::other("the host has no address"))
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (host, port) = text.rsplit_once(':').unwrap_or(("", text));
        let port =
            port.parse().map_err(|_| Error::Usage("expected [HOST:]PORT, with a port from 0 to 65535".into()))?;
        let host = if host.is_empty() { LOOPBACK } else { host.trim_matches(['[', ']']) };
        Ok(Self { host: host.into(), port })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

impl Endpoint {
    /// The path, unless it is a socket.
    pub fn path(&self) -> Option<&Path> {
        if let Self::File(path) = self { Some(path) } else { None }
    }
}

impl FromStr for Endpoint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let (scheme, rest) = text.split_once(':').unwrap_or_default();
        let address = || rest.trim_start_matches("//").parse();
        match scheme.to_ascii_lowercase().as_str() {
            "tcp-listen" => address().map(Self::TcpListen),
            "tcp" => address().map(Self::Tcp),
            "udp" => address().map(Self::Udp),
            // A mistyped link must not quietly become a file of that name.
            other if other.starts_with("tcp") || other.starts_with("udp") || rest.starts_with("//") => {
                Err(Error::Usage("expected tcp-listen:, tcp: or udp: (write ./ before a file with such a name)".into()))
            }
            _ => Ok(Self::File(text.into())),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::TcpListen(address) => write!(f, "tcp-listen:{address}"),
            Self::Tcp(address) => write!(f, "tcp:{address}"),
            Self::Udp(address) => write!(f, "udp:{address}"),
        }
    }
}

/// Whether opening `path` would wait for the other end.
pub(super) fn is_named_pipe(path: &Path) -> bool {
    path.metadata().is_ok_and(|metadata| metadata.file_type().is_fifo())
}

pub(super) fn is_standard(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// What to call an input in a message.
pub(super) fn input_name(path: &Path) -> String {
    if is_standard(path) { "standard input".into() } else { path.display().to_string() }
}

/// What to call an output in a message.
pub(super) fn output_name(path: &Path) -> String {
    if is_standard(path) { "standard output".into() } else { path.display().to_string() }
}
