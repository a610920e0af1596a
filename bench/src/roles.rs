//! A bus controller, a terminal and a monitor on the mock, without a packet protocol.

use std::time::Duration;

use anyhow::ensure;
use lib1553::bc::{self, BusController, Frame, Schedule};
use lib1553::mock::{Hosts, VirtualBus};
use lib1553::{RtAddress, Subaddress, Transfer, WordCount, monitor, rt};

use crate::measure::{Counted, Length, against, allocations, cpu_time, figure};

const PERIOD: Duration = Duration::from_millis(10);
/// Seven messages of 32 words each way fill 97 % of the period.
const PAIRS: usize = 7;
const WARM_UP: Duration = Duration::from_secs(5);

pub fn run(length: Length) -> anyhow::Result<()> {
    let length = Duration::from_secs(length.choose(200, 10));
    let full = Load::measure(PAIRS, length)?;
    figure("full bus, BC + RT + monitor: bus seconds per CPU second", format_args!("{:.0}", full.speed));
    figure("one message each way in 10 ms: the same", format_args!("{:.0}", Load::measure(1, length)?.speed));
    against(&format!("heap allocations in {length:?} of bus time"), full.allocations, "none", full.allocations == 0);
    for (role, reads) in ["BC", "RT", "monitor"].into_iter().zip(full.reads_per_word) {
        figure(&format!("{role}: card reads per data word that it takes in"), format_args!("{reads:.2}"));
    }
    Ok(())
}

struct Load {
    speed: f64,
    allocations: usize,
    reads_per_word: [f64; 3],
}

impl Load {
    fn measure(pairs: usize, length: Duration) -> anyhow::Result<Self> {
        let (address, bus) = (RtAddress::of::<5>(), VirtualBus::new());
        let mut frame = Frame::new();
        for subaddress in Subaddress::all().take(pairs) {
            frame.push(Transfer::bc_to_rt(address, subaddress, &[0x1553; 32])?);
            frame.push(Transfer::rt_to_bc(address, subaddress, WordCount::MAX));
        }
        let cards = [bus.card()?, bus.card()?, bus.card()?];
        let [bc_id, rt_id, monitor_id] = cards.each_ref().map(|card| card.id());
        let [(bc, bc_accesses), (terminal, rt_accesses), (monitor, monitor_accesses)] = cards.map(Counted::new);
        let mut terminal = rt::RemoteTerminal::new(terminal, &rt::Config::new(address))?;
        let mut monitor = monitor::Monitor::new(monitor, &monitor::Config::new())?;
        let mut runner = BusController::new(bc)?.run(&Schedule::new().frame(PERIOD, frame))?;
        let mut hosts = Hosts::new(&bus);
        hosts.wake_at(monitor_id, bus.now());

        let mut serve = |until| -> anyhow::Result<[usize; 3]> {
            let mut words = [0; 3];
            while let Some(card) = hosts.next(until) {
                if card == bc_id {
                    while let Some(event) = runner.poll()? {
                        ensure!(matches!(event, bc::Event::Done(_)), "unexpected {event:?}");
                        for outcome in runner.outcomes() {
                            words[0] += outcome.accepted()?.data.len();
                        }
                    }
                } else if card == rt_id {
                    while let Some(event) = terminal.poll()? {
                        match event {
                            rt::Event::Received(message) => words[1] += message.data.len(),
                            rt::Event::Transmitted(subaddress) => terminal.set_data(subaddress, &[0x1553; 32])?,
                            _ => anyhow::bail!("unexpected {event:?}"),
                        }
                    }
                } else {
                    while let Some(monitor::Event::Message(message)) = monitor.poll()? {
                        words[2] += message.parts().data.len();
                    }
                    hosts.wake_at(monitor_id, bus.now() + PERIOD);
                }
            }
            Ok(words)
        };
        serve(WARM_UP)?;
        let accesses = [bc_accesses, rt_accesses, monitor_accesses];
        accesses.iter().for_each(|accesses| _ = accesses.take());
        let (heap, cpu) = (allocations(), cpu_time()?);
        let words = serve(WARM_UP + length)?;
        Ok(Self {
            speed: length.div_duration_f64(cpu_time()? - cpu),
            allocations: allocations() - heap,
            reads_per_word: std::array::from_fn(|role| accesses[role].take().0 as f64 / words[role] as f64),
        })
    }
}
