//! What carries the packets of `ctdb bc` and `ctdb rt`: a card, or the TCP simulator.

use std::net::IpAddr;

use anyhow::Context;
use ctdb::tcp::Ports;
use mil1553_transport::links::Address;

use crate::support::device::{DeviceArgs, OptionalDeviceArgs};
use crate::support::exit::usage;

#[derive(clap::Args)]
pub struct MediumArgs {
    /// Use the TCP simulator, not a card: CmdRx on PORT, CmdTx and telemetry on the next two, or three ports
    #[arg(long, value_name = "[HOST:]PORT[,PORT,PORT]", value_parser = simulator)]
    tcp: Option<(Address, Ports)>,
    #[command(flatten)]
    device: OptionalDeviceArgs,
}

fn simulator(text: &str) -> anyhow::Result<(Address, Ports)> {
    let mut parts = text.split(',');
    let address: Address = parts.next().unwrap_or_default().parse()?;
    let more: Result<Vec<u16>, _> = parts.map(|port| port.trim().parse()).collect();
    let (cmd_rx, cmd_tx, telemetry) = match (address.port(), more.as_deref()) {
        (0, Ok([])) => (0, 0, 0),
        (first @ ..=65_533, Ok([])) => (first, first + 1, first + 2),
        (first, Ok(&[second, third])) => (first, second, third),
        _ => anyhow::bail!("expected one port up to 65533, or three ports"),
    };
    Ok((address, Ports { cmd_rx, cmd_tx, telemetry }))
}

pub enum Medium {
    Card(DeviceArgs),
    Tcp(IpAddr, Ports),
}

impl MediumArgs {
    pub fn medium(&self) -> anyhow::Result<Medium> {
        match (&self.tcp, self.device.given()) {
            (Some((address, ports)), _) => {
                Ok(Medium::Tcp(address.resolve().with_context(|| format!("cannot find {address}"))?.ip(), *ports))
            }
            (None, Some(device)) => Ok(Medium::Card(device)),
            (None, None) => Err(usage("give a card with -d, or the simulator with --tcp")),
        }
    }
}

impl Medium {
    pub fn device_name(&self) -> Option<&str> {
        self.device().map(DeviceArgs::name)
    }

    pub fn device(&self) -> Option<&DeviceArgs> {
        if let Self::Card(device) = self { Some(device) } else { None }
    }
}
