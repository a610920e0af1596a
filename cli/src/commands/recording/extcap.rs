//! `mil1553 extcap`: Wireshark's interface for capture programs.

use std::io;
use std::path::PathBuf;

use lib1553::cards;
use lib1553::shared::{self, OpenOptions};
use mil1553_capture::{Filter, Format};
use mil1553_text::printable;

use super::watch::Watch;
use crate::support::device::DeviceArgs;
use crate::support::exit::usage;
use crate::support::live::TimeArgs;
use crate::support::messages::{Listener, Recorder, Selection, one_bus};
use crate::support::{output, stop};

const LINK_TYPE: &str = "dlt {number=252}{name=WIRESHARK_UPPER_PDU}{display=MIL-STD-1553}";

#[derive(clap::Args)]
pub struct Args {
    /// List the cards and the running virtual buses
    #[arg(long)]
    extcap_interfaces: bool,
    /// Wireshark's version, which makes no difference
    #[arg(long, value_name = "VERSION", num_args = 0..=1, require_equals = true)]
    extcap_version: Option<Option<String>>,
    /// The device, as for -d
    #[arg(long, value_name = "DEVICE")]
    extcap_interface: Option<String>,
    /// Print the link type
    #[arg(long)]
    extcap_dlts: bool,
    /// Print the settings, of which there are none
    #[arg(long)]
    extcap_config: bool,
    /// Filters, as in rt=5,sa=1-3; without --capture they are only checked
    #[arg(long, value_name = "FILTERS")]
    extcap_capture_filter: Option<String>,
    /// Write pcapng until stopped
    #[arg(long, requires_all = ["extcap_interface", "fifo"])]
    capture: bool,
    /// Where to write it
    #[arg(long, value_name = "PIPE")]
    fifo: Option<PathBuf>,
}

impl Args {
    pub fn run(self) -> anyhow::Result<()> {
        let filter = self.extcap_capture_filter.as_deref().unwrap_or_default().parse::<Filter>();
        match (&self.extcap_interface, &self.fifo) {
            (Some(device), Some(fifo)) if self.capture => {
                // Wireshark waits until the pipe has been opened, so that comes before anything that can fail.
                let recorder = Recorder::create(fifo, Format::Pcapng, true, &one_bus())?;
                capture(device, filter.map_err(|cause| usage(format_args!("the capture filter: {cause}")))?, recorder)
            }
            _ if self.extcap_interfaces => list(),
            _ if self.extcap_dlts => Ok(output::line(LINK_TYPE)?),
            // Any line tells Wireshark that the filter is wrong.
            _ => Ok(filter.err().map_or(Ok(()), output::line)?),
        }
    }
}

fn list() -> anyhow::Result<()> {
    output::line(format_args!("extcap {{version={}}}", env!("CARGO_PKG_VERSION")))?;
    for card in cards::list(&OpenOptions::new())?.iter().filter(|card| card.problem.is_none()) {
        let name = card.name.as_ref().unwrap_or(&card.address);
        match card.board.channels() {
            1 => interface(name, "card")?,
            channels => (0..channels).try_for_each(|channel| interface(&format!("{name}/{channel}"), "card"))?,
        }
    }
    shared::running()?.iter().try_for_each(|bus| interface(&format!("mock:{}", bus.name), "virtual bus"))?;
    Ok(())
}

fn interface(device: &str, kind: &str) -> io::Result<()> {
    let device = printable(device);
    output::line(format_args!("interface {{value={device}}}{{display=MIL-STD-1553 {kind} {device}}}"))
}

fn capture(device: &str, filter: Filter, recorder: Recorder) -> anyhow::Result<()> {
    stop::requested();
    let (device, selection) = (DeviceArgs::named(device), Selection::of(filter));
    // A virtual bus can tell its response times, which a card cannot see.
    let listener = match device.is_mock() {
        true => Listener::exact(device.open()?),
        false => Listener::new(device.open()?, selection.terminals(), None),
    }?;
    Watch::new(listener, selection, Some(recorder.for_a_reader()), None, false)?.run(TimeArgs { timeout: None })
}
