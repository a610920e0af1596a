//! The trace of a card, and the dump of one that is in an impossible state.

use std::io::{self, Write};
use std::sync::{Arc, Mutex};

use lib1553::bc::BusController;
use lib1553::driver::{Trace, Traced};
use lib1553::mock::VirtualBus;
use lib1553::{Card, Error};

use crate::probe::described;
use crate::support::{rt, sa, terminal, us};

#[derive(Clone, Default)]
struct Text(Arc<Mutex<Vec<u8>>>);

impl Write for Text {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Text {
    fn of(&self, trace: &Trace) -> String {
        trace.flush().unwrap();
        String::from_utf8(self.0.lock().unwrap().clone()).unwrap()
    }
}

#[test]
fn each_access_is_a_line_with_its_time_its_card_and_the_registers_name() {
    let (bus, text) = (VirtualBus::new(), Text::default());
    let trace = Trace::new(text.clone());
    let [mut first, mut second] = [(); 2].map(|()| Traced::new(bus.card().unwrap(), &trace));
    first.write_register(3, 0x0C00).unwrap();
    first.wait(us(250)).unwrap();
    second.write_ram(0x0100, &[0x1111, 0xABCD]).unwrap();
    second.read_ram(0x0101, &mut [0]).unwrap();
    second.read_ram(0xFFFF, &mut [0; 2]).unwrap_err();
    assert_eq!(first.read_register(3).unwrap(), 0x0C00);
    let expected = [
        "0.000000000 1 open mock card 0: Summit, RAM 0000 to FFFF",
        "0.000000000 2 open mock card 1: Summit, RAM 0000 to FFFF",
        "0.000000000 1 write interrupt-mask(3) 0C00",
        "0.000250000 1 wait 250µs: timeout",
        "0.000250000 2 write ram 0100: 1111 ABCD",
        "0.000250000 2 read ram 0101: ABCD",
        "0.000250000 2 read ram FFFF failed: ",
        "0.000250000 1 read interrupt-mask(3) 0C00",
    ];
    let text = text.of(&trace);
    assert_eq!(text.lines().count(), expected.len(), "{text}");
    assert!(text.lines().zip(expected).all(|(line, start)| line.starts_with(start)), "{text}");
}

#[test]
fn an_impossible_state_names_the_option_and_is_dumped_into_the_trace() {
    let (bus, text) = (VirtualBus::new(), Text::default());
    let (trace, _terminal) = (Trace::new(text.clone()), terminal(&bus, 5));
    let mut card = described(&bus, Default::default());
    card.stuck_register = Some((5, 0x0003));
    let mut controller = BusController::new(Traced::new(card, &trace)).unwrap();
    let error = controller.send(rt(5), sa(1), &[0xCAFE]).unwrap_err();
    assert!(matches!(error, Error::Corrupt { value: 0x0003, .. }) && error.to_string().contains("--trace FILE"));
    let text = text.of(&trace);
    for part in [
        "# impossible state: the interrupt log pointer is 0003",
        "# register control(0) 8012 start broadcast log",
        ": at 0028,",
        "# block 0020: [4200, 2821, 0000, 0030, 2800, FFFF, 0000, 0000] Execute RT 5 receive SA 1, 1 word",
    ] {
        assert!(text.contains(part), "{part}\n{}", &text[text.find('#').unwrap()..]);
    }
}
