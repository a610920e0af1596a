//! The direct register path: every role through every board description, with both chips.

mod model;

use std::time::Duration;

use lib1553::bc::{BusController, Frame, Schedule};
use lib1553::mock::VirtualBus;
use lib1553::monitor::{self, Monitor};
use lib1553::rt::{self, RemoteTerminal};
use lib1553::{RtAddress, Subaddress, Transfer, WordCount};
use mil1553_driver::direct::{DirectCard, Span};
use mil1553_driver::{Board, Boards, Card, Chip, Error};

use crate::model::{Map, Model};

const FILES: [(&str, Map); 4] = [
    ("boards/excalibur-mch.toml", Map::Excalibur { global_bar: 1 }),
    ("boards/excalibur-4000pci.toml", Map::Excalibur { global_bar: 1 }),
    ("boards/excalibur-4000pcie.toml", Map::Excalibur { global_bar: 2 }),
    ("boards/examples/fpga-brm.toml", Map::Fpga),
];
const LONG: Duration = Duration::from_secs(1);

fn source(path: &str) -> String {
    std::fs::read_to_string(format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

struct Bench {
    bus: VirtualBus,
    board: Board,
    chip: Chip,
    model: Model,
    map: Map,
}

impl Bench {
    fn new((file, map): (&str, Map), chip: Chip) -> Self {
        let name = if chip == Chip::Summit { "chip = \"summit\"" } else { "chip = \"core1553brm\"" };
        // A Core1553BRM's extra register hides one more word of an Excalibur module's RAM.
        let text = if chip == Chip::Summit { source(file) } else { source(file).replace("0x0020", "0x0021") };
        let lines: Vec<_> = text.lines().map(|line| if line.starts_with("chip =") { name } else { line }).collect();
        let (board, bus) = (Board::parse(&lines.join("\n")).unwrap(), VirtualBus::new());
        println!("{file} with {chip:?}");
        Self { model: Model::new(map, chip, board.wiring().unwrap(), &bus), bus, board, chip, map }
    }

    fn all() -> impl Iterator<Item = Self> {
        FILES
            .into_iter()
            .flat_map(|file| [(file, Chip::Summit), (file, Chip::Core1553Brm)])
            // The FPGA's model insists on its clock register, which a SuMMIT lacks.
            .filter(|&((_, map), chip)| map != Map::Fpga || chip == Chip::Core1553Brm)
            .map(|(file, chip)| Self::new(file, chip))
    }

    fn open(&self, channel: u8) -> Result<DirectCard<Model>, Error> {
        DirectCard::new(self.model.channel(channel), &self.board, channel, "card")
    }

    /// The last channel of this board, or of a second one if this has only two.
    fn third(&self) -> DirectCard<Model> {
        if self.map != Map::Fpga {
            return self.open(3).unwrap();
        }
        let model = Model::new(self.map, self.chip, self.board.wiring().unwrap(), &self.bus);
        DirectCard::new(model.channel(1), &self.board, 1, "second").unwrap()
    }
}

fn rt5() -> RtAddress {
    RtAddress::new(5).unwrap()
}

fn sa(number: u8) -> Subaddress {
    Subaddress::new(number).unwrap()
}

fn received(terminal: &mut RemoteTerminal) -> Vec<u16> {
    match terminal.wait(LONG).unwrap() {
        Some(rt::Event::Received(message)) => message.data.to_vec(),
        other => panic!("{other:?}"),
    }
}

fn monitored(monitor: &mut Monitor) -> Vec<u16> {
    match monitor.wait(LONG).unwrap() {
        Some(monitor::Event::Message(message)) => message.words().to_vec(),
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_built_in_board_has_a_model() {
    let modelled: Vec<_> = FILES.iter().map(|(file, _)| Board::parse(&source(file)).unwrap()).collect();
    for board in Boards::built_in().iter().filter(|board| board.name() != "virtual") {
        assert!(modelled.contains(board), "{}", board.name());
    }
}

#[test]
fn three_channels_are_controller_terminal_and_monitor() {
    for bench in Bench::all() {
        let config = rt::Config::new(rt5()).data(sa(2), &[0x1234, 0xFFFF]);
        let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &config).unwrap();
        let mut monitor = Monitor::new(bench.third(), &monitor::Config::new()).unwrap();
        let mut controller = BusController::new(bench.open(0).unwrap()).unwrap();
        assert!(bench.model.state().resets >= 2);

        // More rounds than the interrupt log has entries.
        for round in 0..20 {
            controller.send(rt5(), sa(1), &[0xA1B2, round]).unwrap();
            assert_eq!(received(&mut terminal), [0xA1B2, round]);
            assert_eq!(monitored(&mut monitor), [0x2822, 0xA1B2, round, 0x2800]);
        }
        assert_eq!(*controller.receive(rt5(), sa(2), WordCount::new(2).unwrap()).unwrap(), [0x1234, 0xFFFF]);
        assert_eq!(monitored(&mut monitor), [0x2C42, 0x2800, 0x1234, 0xFFFF]);

        drop(terminal);
        assert!(controller.send(rt5(), sa(1), &[1]).is_err(), "the terminal answers after it was dropped");
    }
}

#[test]
fn each_message_wakes_a_sleeping_terminal_with_one_interrupt() {
    const PERIOD: Duration = Duration::from_micros(6400);
    for bench in Bench::all() {
        let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
        let mut tap = bench.bus.tap().unwrap();
        let frame = Frame::new().with(Transfer::bc_to_rt(rt5(), sa(1), &[0xBEEF]).unwrap());
        let controller = BusController::new(bench.bus.card().unwrap()).unwrap();
        let _runner = controller.run(&Schedule::new().frame(PERIOD, frame)).unwrap();
        for count in 1..=20 {
            assert_eq!(received(&mut terminal), [0xBEEF]);
            let (woken, mut state) = (bench.bus.now(), bench.model.state());
            assert_eq!((state.interrupts, state.status), (count, 0));
            assert_eq!(state.chip(1).read_register(4).unwrap(), 0, "still pending on the chip");
            bench.bus.run_for(Duration::from_micros(100));
            assert!(woken - tap.next().unwrap().time < Duration::from_micros(200));
        }
    }
}

#[test]
fn an_interrupt_between_service_and_wait_is_not_lost() {
    for bench in Bench::all() {
        let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
        let mut controller = BusController::new(bench.bus.card().unwrap()).unwrap();
        for word in 0..3 {
            assert_eq!(terminal.poll().unwrap(), None);
            controller.send(rt5(), sa(1), &[word]).unwrap();
            let before = bench.bus.now();
            terminal.idle(LONG).unwrap();
            assert_eq!(bench.bus.now(), before);
            assert_eq!(received(&mut terminal), [word]);
        }
    }
}

#[test]
fn the_example_sets_up_each_cores_wrapper_after_its_reset() {
    let bench = Bench::new(FILES[3], Chip::Core1553Brm);
    let _controllers = [0, 1].map(|channel| BusController::new(bench.open(channel).unwrap()).unwrap());
    assert_eq!(bench.model.state().wrappers, [[1, 6, 0x4000_0000].map(Some), [1, 6, 0x4002_0000].map(Some)]);
}

#[test]
fn closing_waits_for_the_message_under_way_and_leaves_nothing_enabled_or_pending() {
    for bench in Bench::all() {
        let mut tap = bench.bus.tap().unwrap();
        let terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
        let frame = Frame::new().with(Transfer::rt_to_bc(rt5(), sa(1), WordCount::MAX));
        let controller = BusController::new(bench.bus.card().unwrap()).unwrap();
        let _runner = controller.run(&Schedule::new().frame(Duration::from_millis(2), frame)).unwrap();
        // The second message is half over, and the first still pending.
        bench.bus.run_for(Duration::from_micros(2400));
        drop(terminal);
        let registers = [1, 3, 4].map(|index| bench.model.state().chip(1).read_register(index).unwrap());
        assert_eq!([registers[0] & 0b1001, registers[1], registers[2]], [0; 3]);
        bench.bus.run_for(Duration::from_micros(100));
        assert_eq!(tap.by_ref().map(|message| message.words().len()).collect::<Vec<_>>(), [34, 34]);
    }
}

#[test]
fn a_channel_that_is_withdrawn_stops_its_chip_before_it_is_dropped() {
    let bench = Bench::new(FILES[2], Chip::Summit);
    let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
    let mut controller = BusController::new(bench.bus.card().unwrap()).unwrap();
    bench.model.state().withdrawn = true;
    assert!(terminal.wait(LONG).is_err());
    assert!(controller.send(rt5(), sa(1), &[1]).is_err(), "the terminal still answers");
}

#[test]
fn all_ones_is_waited_out_for_a_second_and_then_named() {
    let bench = Bench::new(FILES[2], Chip::Summit);
    bench.model.state().in_reset_until = [Duration::from_millis(900); 5];
    BusController::new(bench.open(0).unwrap()).unwrap();
    bench.model.state().in_reset_until[1] = Duration::MAX;
    let error = bench.open(1).err().unwrap();
    assert!(matches!(error, Error::Unsupported { vacant: false, .. }));
    assert_eq!(error.to_string(), "card: the chip of channel 1 reads as all ones, at offset 0x20000 of BAR 0");
}

#[test]
fn a_dead_interrupt_is_reported_once_and_costs_one_transfer_its_time() {
    for (worked_before, slow_transfers) in [(false, 1), (true, 3)] {
        let bench = Bench::new(FILES[2], Chip::Summit);
        let _terminal = RemoteTerminal::new(bench.bus.card().unwrap(), &rt::Config::new(rt5())).unwrap();
        let mut controller = BusController::new(bench.open(0).unwrap()).unwrap();
        if worked_before {
            controller.send(rt5(), sa(1), &[1]).unwrap();
        }
        bench.model.state().interrupt_is_dead = true;
        let start = bench.bus.now();
        for word in 0..20 {
            controller.send(rt5(), sa(1), &[word]).unwrap();
        }
        assert_eq!((bench.bus.now() - start).as_millis() / 100, slow_transfers);
        assert_eq!(bench.model.state().warnings, 1);
    }
}

#[test]
fn an_event_just_after_a_time_out_is_no_dead_interrupt() {
    let bench = Bench::new(FILES[2], Chip::Summit);
    let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
    let mut controller = BusController::new(bench.bus.card().unwrap()).unwrap();
    terminal.idle(LONG).unwrap();
    controller.send(rt5(), sa(1), &[7]).unwrap();
    assert_eq!(received(&mut terminal), [7]);
    assert_eq!(bench.model.state().warnings, 0);
}

#[test]
fn opening_resets_a_chip_that_a_killed_program_left_running() {
    for bench in Bench::all() {
        std::mem::forget(RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap());
        let mut controller = BusController::new(bench.bus.card().unwrap()).unwrap();
        controller.send(rt5(), sa(1), &[1]).unwrap();
        let _monitor = Monitor::new(bench.open(1).unwrap(), &monitor::Config::new()).unwrap();
        assert!(controller.send(rt5(), sa(1), &[1]).is_err());
    }
}

#[test]
fn a_card_that_reads_as_all_ones_is_an_error_in_every_role() {
    fn removed<T>(result: Result<T, impl ToString>) {
        let error = result.err().expect("no error").to_string();
        assert!(error.contains("the card was removed"), "{error}");
    }
    for bench in Bench::all().filter(|bench| bench.map != Map::Fpga) {
        let mut card = bench.open(0).unwrap();
        let mut controller = BusController::new(bench.open(0).unwrap()).unwrap();
        let mut terminal = RemoteTerminal::new(bench.open(1).unwrap(), &rt::Config::new(rt5())).unwrap();
        let mut monitor = Monitor::new(bench.third(), &monitor::Config::new()).unwrap();
        bench.model.state().unplugged = true;
        removed(controller.send(rt5(), sa(1), &[1]));
        removed(terminal.wait(LONG));
        removed(monitor.poll());
        removed(card.read_ram(0x100, &mut [0; 4]));
        removed(card.wait(Duration::ZERO));
        removed(card.reset());
        removed(bench.open(0));
    }
}

#[test]
fn what_does_not_fit_the_board_is_refused() {
    let bench = Bench::new(FILES[0], Chip::Summit);
    let refusal = |result: Result<DirectCard<Model>, Error>| result.err().unwrap().to_string();
    assert_eq!(
        refusal(bench.open(2)),
        "card: channel 2 holds no chip: its type, at offset 0xc of BAR 1, is 0x1f, not 0x3"
    );
    assert_eq!(refusal(bench.open(4)), "card: board excalibur-mch has channels 0 to 3");
    let pcie = Board::parse(&source(FILES[2].0)).unwrap();
    assert!(
        refusal(DirectCard::new(bench.model.clone(), &pcie, 0, "card"))
            .ends_with("in BAR 2 for [present], which has 0x0; the card has BAR 0 of 0x80000, BAR 1 of 0x40")
    );
    bench.model.state().msix_table = Some(Span { bar: 0, start: 0x28000, end: 0x28010 });
    assert!(refusal(bench.open(1)).ends_with("puts [ram] over the MSI-X table, at 0x28000 to 0x2800f of BAR 0"));

    // Word 0x1F is a register, and word 0x7FFF the reset.
    let mut card = bench.open(0).unwrap();
    assert!(card.write_ram(0x1F, &[0]).is_err() && card.write_ram(0x7FFC, &[0; 4]).is_err());
    assert!(card.write_register(32, 0).is_err());

    bench.model.state().reset_is_broken = true;
    assert!(matches!(card.reset(), Err(Error::ResetFailed { .. })));
}
