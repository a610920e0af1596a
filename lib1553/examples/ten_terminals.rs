//! Ten terminals, RT 1 to RT 10, served by one thread with epoll. Each prints what it receives, until two seconds
//! pass without a message: `cargo run -p lib1553 --example ten_terminals [mock:NAME]`.

use std::time::{Duration, Instant};

use lib1553::bc::BusController;
use lib1553::rt::{Config, Event, RemoteTerminal};
use lib1553::shared::PrivateBus;
use lib1553::{RtAddress, Subaddress};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};

const QUIET: Duration = Duration::from_secs(2);

/// Takes a terminal's events until it has none and its card is waiting again. Says whether there was a message.
fn serve(address: RtAddress, terminal: &mut RemoteTerminal) -> Result<bool, lib1553::Error> {
    let mut has_received = false;
    while terminal.is_ready(QUIET)? {
        while let Some(event) = terminal.poll()? {
            if let Event::Received(message) = event {
                println!("RT {address} SA {}: {}", message.subaddress, message.data);
                has_received = true;
            }
        }
    }
    Ok(has_received)
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (name, bus) = (std::env::args().nth(1), PrivateBus::new()?);
    let addresses = || RtAddress::all().skip(1).take(10);
    let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
    let mut terminals = Vec::new();
    for (index, address) in (0..).zip(addresses()) {
        let device = name.as_deref().map_or_else(|| bus.card(), lib1553::open)?;
        let mut terminal = RemoteTerminal::new(device, &Config::new(address))?;
        let descriptor = terminal.descriptor()?;
        epoll.add(&descriptor, EpollEvent::new(EpollFlags::EPOLLIN, index))?;
        serve(address, &mut terminal)?;
        terminals.push((address, terminal, descriptor));
    }
    if name.is_none() {
        // Without a device, a private bus stands in, with a controller on it.
        let mut controller = BusController::new(bus.card()?)?;
        for address in addresses() {
            controller.send(address, Subaddress::new(1)?, &[address.get().into()])?;
        }
    }

    let (mut events, mut last_message) = ([EpollEvent::empty(); 10], Instant::now());
    while last_message.elapsed() < QUIET {
        let count = epoll.wait(&mut events, nix::poll::PollTimeout::try_from(QUIET)?)?;
        for event in &events[..count] {
            let (address, terminal, _) = &mut terminals[event.data() as usize];
            let has_received = serve(*address, terminal)?;
            last_message = if has_received { Instant::now() } else { last_message };
        }
    }
    Ok(())
}
