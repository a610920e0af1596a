//! The holder and its clients, with a file in place of the card. The guest test has the kernel in its place.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::socket::{SockType, UnixAddr};

use super::connection::{Connection, Listener};
use super::loan::Loan;
use super::private::Share;
use super::protocol::{self, Refusal, Reply, Request, User, Wanted};
use super::server::{Holder, Scope};
use crate::direct::{Bars, Location, Port, Signal, Width};
use crate::event::Event;
use crate::host::PciAddress;
use crate::vfio::{Credentials, Events, Function, Group, OpenFailure, RegionInfo, RegionTable, Regions};
use crate::{Board, InterruptMode, unix};

const LONG: Duration = Duration::from_secs(60);
/// Three sites, and a status that is its own acknowledge. Plain memory never clears, unless the test does it.
const BOARD: &str = r#"
name = "test"
pci_ids = ["1234:5678"]
chip = "summit"
channels = 3
registers = { bar = 0, channel_stride = 0x100 }
ram = { bar = 0, offset = 0x80, last_word = 7, channel_stride = 0x100 }
present = { bar = 0, offset = 0x400, channel_stride = 2, value = 3 }
interrupt = { status = { bar = 0, offset = 0x410 }, acknowledge = { bar = 0, offset = 0x412 } }
"#;
const STATUS: u64 = 0x410;
const ACKNOWLEDGE: u64 = 0x412;
const RUNNING_TERMINAL: u32 = 0x9812;

fn at(offset: u64) -> Location {
    Location { bar: 0, offset, width: Width::Word }
}

fn control(channel: u64) -> Location {
    at(0x100 * channel)
}

fn mask(channel: u64) -> Location {
    at(0x100 * channel + 6)
}

#[track_caller]
fn eventually(mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < LONG);
        thread::sleep(Duration::from_millis(1));
    }
}

struct FakeFunction {
    regions: Regions,
    events: Events,
    modes_set: Mutex<Vec<InterruptMode>>,
    unmasks: AtomicUsize,
}

impl Function for FakeFunction {
    fn regions(&self) -> &Regions {
        &self.regions
    }
    fn events(&self) -> &Events {
        &self.events
    }
    fn interrupt_modes(&self) -> Vec<InterruptMode> {
        vec![InterruptMode::Intx, InterruptMode::Msi, InterruptMode::Poll]
    }
    fn set_interrupt(&self, mode: InterruptMode) -> Result<(), String> {
        self.modes_set.lock().unwrap().push(mode);
        Ok(())
    }
    fn unmask(&self) -> io::Result<()> {
        self.unmasks.fetch_add(1, SeqCst);
        Ok(())
    }
}

struct Kernel {
    card: Regions,
    open: Mutex<Weak<FakeFunction>>,
    opens: AtomicUsize,
    forbids: AtomicBool,
}

impl Kernel {
    /// Site 2 holds another kind of module.
    fn new() -> Arc<Self> {
        let (file, mut table) = (tempfile::tempfile().unwrap(), RegionTable::default());
        file.set_len(0x1000).unwrap();
        table.bars[0] = RegionInfo { start: 0, size: 0x1000, mappable: true };
        let card = Regions::new(file, table, "card");
        for (site, kind) in [(0, 3), (1, 3), (2, 4)] {
            card.write(at(0x400 + 2 * site), kind).unwrap();
        }
        Arc::new(Self { card, open: Mutex::default(), opens: 0.into(), forbids: false.into() })
    }

    fn function(&self) -> Option<Arc<FakeFunction>> {
        self.open.lock().unwrap().upgrade()
    }

    fn set(&self, at: Location, value: u32) {
        self.card.write(at, value).unwrap();
    }

    fn get(&self, at: Location) -> u32 {
        self.card.read(at).unwrap()
    }
}

impl Group for Arc<Kernel> {
    fn permits(&self, _: &Credentials) -> bool {
        !self.forbids.load(SeqCst)
    }

    fn is_container_node(&self, file: &File) -> bool {
        file.metadata().unwrap().is_file()
    }

    fn open(&mut self, _: PciAddress) -> Result<Arc<dyn Function>, OpenFailure> {
        if self.function().is_some() {
            return Err(OpenFailure::Busy);
        }
        let regions = Regions::new(self.card.file.try_clone().unwrap(), self.card.table, "card");
        let events = Events::new().unwrap();
        let function = Arc::new(FakeFunction { regions, events, modes_set: Mutex::default(), unmasks: 0.into() });
        *self.open.lock().unwrap() = Arc::downgrade(&function);
        self.opens.fetch_add(1, SeqCst);
        Ok(function)
    }
}

fn wanted(channel: u8, mode: InterruptMode) -> Wanted {
    let wiring = Board::parse(BOARD).unwrap().wiring();
    Wanted { address: "03:00.0".parse().unwrap(), channel, mode, boards_mode: InterruptMode::Auto, wiring }
}

fn connect(address: &UnixAddr, kernel: &Arc<Kernel>) -> Connection {
    let Listener::Holder(connection) = Connection::open(address, |peer| kernel.permits(peer)).unwrap() else {
        panic!("no holder")
    };
    connection
}

fn borrow(address: &UnixAddr, kernel: &Arc<Kernel>, wanted: Wanted) -> Result<Loan, Refusal> {
    Loan::request(connect(address, kernel), wanted, kernel.card.file.as_fd(), "card", |_| {}).unwrap()
}

struct Bench {
    kernel: Arc<Kernel>,
    address: UnixAddr,
    end: Arc<Event>,
    thread: JoinHandle<()>,
}

impl Bench {
    fn new() -> Self {
        let kernel = Kernel::new();
        let holder = Holder::bind(&UnixAddr::new_unnamed(), Box::new(Arc::clone(&kernel)), Scope::Machine).unwrap();
        let (address, end) = (holder.address().unwrap(), Arc::clone(&holder.end));
        Self { kernel, address, end, thread: thread::spawn(move || holder.run_until(|| false).unwrap()) }
    }

    fn borrow(&self, channel: u8) -> Result<Loan, Refusal> {
        self.borrow_with(channel, InterruptMode::Auto)
    }

    fn borrow_with(&self, channel: u8, mode: InterruptMode) -> Result<Loan, Refusal> {
        borrow(&self.address, &self.kernel, wanted(channel, mode))
    }

    /// Dropping this is like the death of a client.
    fn ask(&self, request: Request) -> (Connection, Reply) {
        let mut connection = connect(&self.address, &self.kernel);
        let (reply, _) = connection.ask(request, &[self.kernel.card.file.as_fd()]).unwrap();
        (connection, reply)
    }

    fn users(&self) -> Vec<u8> {
        let (_, Reply::Users(users)) = self.ask(Request::Users("03:00.0".parse().unwrap())) else { panic!() };
        users.iter().map(|user| user.channel).collect()
    }

    fn function(&self) -> Arc<FakeFunction> {
        self.kernel.function().unwrap()
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.end.raise();
    }
}

fn await_signal(loan: &mut Loan) -> Result<Signal, String> {
    let mut signal = Ok(Signal::Early);
    eventually(|| {
        signal = loan.wait(LONG).map_err(|error| error.to_string());
        signal != Ok(Signal::Early)
    });
    signal
}

#[test]
fn each_channel_is_lent_once_and_the_card_stays_open_between_users() {
    let bench = Bench::new();
    let (first, second) = (bench.borrow(0).unwrap(), bench.borrow(1).unwrap());
    assert_eq!(bench.borrow(1).err(), Some(Refusal::InUse(User { channel: 1, process: std::process::id() })));
    assert_eq!(bench.users(), [0, 1]);
    first.write(at(0x80), 0xCAFE).unwrap();
    assert_eq!(bench.kernel.get(at(0x80)), 0xCAFE);
    drop((first, second));
    for _ in 0..20 {
        bench.borrow(1).unwrap();
    }
    assert_eq!(bench.kernel.opens.load(SeqCst), 1);
    assert_eq!(*bench.function().modes_set.lock().unwrap(), [InterruptMode::Intx]);
}

#[test]
fn an_interrupt_is_acknowledged_before_every_client_hears_of_it_and_then_unmasked() {
    let bench = Bench::new();
    let mut loans = [0, 1].map(|channel| bench.borrow(channel).unwrap());
    for round in 1..=10 {
        bench.kernel.set(at(STATUS), round);
        bench.function().events.interrupt.raise();
        assert!(loans[1].awaits_late_interrupt().unwrap());
        for loan in &mut loans {
            assert_eq!(await_signal(loan), Ok(Signal::Interrupt));
            assert_eq!(bench.kernel.get(at(ACKNOWLEDGE)), round);
        }
        eventually(|| bench.function().unmasks.load(SeqCst) == round as usize);
    }
    eventually(|| !loans[0].awaits_late_interrupt().unwrap());
}

#[test]
fn on_msi_the_status_is_acknowledged_until_it_is_empty() {
    let bench = Bench::new();
    // No message will come for what a killed program has left on.
    bench.kernel.set(at(STATUS), 1);
    let mut loan = bench.borrow_with(0, InterruptMode::Msi).unwrap();
    bench.kernel.set(at(STATUS), 2);
    eventually(|| bench.kernel.get(at(ACKNOWLEDGE)) == 2);
    bench.kernel.set(at(STATUS), 0);
    eventually(|| loan.wait(Duration::from_millis(20)).unwrap() == Signal::Timeout);
    assert_eq!(bench.function().unmasks.load(SeqCst), 0);
}

#[test]
fn the_first_user_decides_the_interrupt_mode() {
    let bench = Bench::new();
    let polling = bench.borrow_with(0, InterruptMode::Poll).unwrap();
    assert_eq!(bench.borrow(1).unwrap().interrupt_mode(), InterruptMode::Poll);
    let refusal = |result: Result<Loan, Refusal>| format!("{:?}", result.err());
    assert!(refusal(bench.borrow_with(1, InterruptMode::Intx)).contains("already set to poll"));
    let other_board = Board::parse(&BOARD.replace("0x412", "0x414")).unwrap();
    let other = Wanted { wiring: other_board.wiring(), ..wanted(1, InterruptMode::Auto) };
    assert!(refusal(borrow(&bench.address, &bench.kernel, other)).contains("board description"));
    drop(polling);
    assert!(refusal(bench.borrow_with(0, InterruptMode::MsiX)).contains("it can use: intx, msi, poll"));
    assert_eq!(bench.borrow(1).unwrap().interrupt_mode(), InterruptMode::Intx);
}

#[test]
fn the_chip_of_a_client_that_dies_is_silenced_and_nothing_else_is_written() {
    let bench = Bench::new();
    let clients = [0, 1, 2].map(|channel| bench.ask(Request::Borrow(wanted(channel, InterruptMode::Auto))));
    for channel in 0..3 {
        bench.kernel.set(control(channel), RUNNING_TERMINAL);
        bench.kernel.set(mask(channel), 0xFFFF);
    }
    let [_alive, dead @ ..] = clients;
    drop(dead);
    eventually(|| bench.users() == [0]);
    let state = |channel| [control(channel), mask(channel)].map(|at| bench.kernel.get(at));
    assert_eq!([0, 1, 2].map(state), [[RUNNING_TERMINAL, 0xFFFF], [0x1812, 0], [RUNNING_TERMINAL, 0xFFFF]]);
}

#[test]
fn chips_that_outlived_the_kernels_reset_are_stopped_and_one_that_will_not_stop_is_reset() {
    let bench = Bench::new();
    for channel in 0..3 {
        bench.kernel.set(control(channel), RUNNING_TERMINAL);
    }
    bench.kernel.set(at(0x102), 0x0008);
    let _loan = bench.borrow(0).unwrap();
    assert_eq!([0, 1, 2].map(|channel| bench.kernel.get(control(channel))), [0x1812, 0x2000, RUNNING_TERMINAL]);
}

#[test]
fn a_card_is_withdrawn_on_removal_on_a_pcie_error_and_when_the_holder_ends() {
    type Cause = fn(&Bench);
    let causes: [(Cause, &str); 3] = [
        (|bench| bench.function().events.release.raise(), "card: the card was removed (the kernel asked for it back)"),
        (|bench| bench.function().events.error.raise(), "card: the card had a PCIe error"),
        (|bench| bench.end.raise(), "card: the process that held the card has ended, so the channel was stopped"),
    ];
    for (cause, expected) in causes {
        let bench = Bench::new();
        let mut loans = [0, 1].map(|channel| bench.borrow(channel).unwrap());
        bench.kernel.set(control(1), RUNNING_TERMINAL);
        cause(&bench);
        for loan in &mut loans {
            assert!(await_signal(loan).unwrap_err().starts_with(expected));
            assert!(loan.check().unwrap_err().to_string().starts_with(expected));
        }
        eventually(|| bench.kernel.get(control(1)) == 0x1812);
        drop(loans);
        eventually(|| bench.thread.is_finished());
        assert!(bench.kernel.function().is_none());
    }
}

#[test]
fn only_those_who_may_open_the_node_get_anything() {
    let bench = Bench::new();
    let _loan = bench.borrow(0).unwrap();
    let requests = [Request::Borrow(wanted(1, InterruptMode::Auto)), Request::End];
    let is_refused = |request, descriptors: &[_]| {
        let (reply, descriptors) = connect(&bench.address, &bench.kernel).ask(request, descriptors).unwrap();
        matches!(reply, Reply::Refused(Refusal::NotPermitted)) && descriptors.is_empty()
    };
    for request in requests {
        assert!(is_refused(request, &[]) && is_refused(request, &[bench.end.as_fd()]));
    }
    bench.kernel.forbids.store(true, SeqCst);
    assert!(requests.into_iter().all(|request| is_refused(request, &[bench.kernel.card.file.as_fd()])));
    assert!(!bench.thread.is_finished());
}

#[test]
fn nonsense_costs_only_its_sender_the_connection() {
    let bench = Bench::new();
    let _loan = bench.borrow(0).unwrap();
    let beyond = serde_json::to_string(&Request::Borrow(wanted(1, InterruptMode::Auto))).unwrap();
    for nonsense in ["\"GiveBack\"", "{", "\"Later\"", &"[".repeat(50_000), &beyond.replace("03:00.0", "../..")] {
        let socket = unix::connect(&bench.address, SockType::SeqPacket, LONG).unwrap();
        unix::send(socket.as_fd(), nonsense.as_bytes(), &[bench.kernel.card.file.as_fd()]).unwrap();
        let replies: Vec<Reply> = std::iter::from_fn(|| Some(protocol::receive(socket.as_fd()).ok()?.0)).collect();
        assert!(matches!(replies[..], [Reply::Welcome] | [Reply::Welcome, Reply::Refused(_)]), "{replies:?}");
    }
    assert_eq!(bench.users(), [0]);
}

/// A client may be of another release than its holder.
#[test]
fn a_request_is_written_as_it_always_was() {
    let place = |offset| format!(r#"{{"bar":0,"offset":{offset},"width":"Word"}}"#);
    let expected = format!(
        r#"{{"Borrow":{{"address":"0000:03:00.0","channel":1,"mode":"msix","boards_mode":"auto","wiring":{{"channels":3,"big_endian":false,"registers":{{"start":{{"first":{},"channel_stride":256}},"stride":2}},"present":{{"place":{{"first":{},"channel_stride":2}},"mask":4294967295,"value":3}},"acknowledge":{{"Echo":{{"status":{},"clear":{}}}}}}}}}}}"#,
        place(0),
        place(0x400),
        place(STATUS),
        place(ACKNOWLEDGE)
    );
    assert_eq!(serde_json::to_string(&Request::Borrow(wanted(1, InterruptMode::MsiX))).unwrap(), expected);
}

#[test]
fn a_private_holder_closes_the_card_with_its_last_user_and_threads_can_reopen_it_at_once() {
    const GROUP: u32 = u32::MAX;
    let kernel = Kernel::new();
    thread::scope(|scope| {
        for channel in 0..2 {
            let kernel = &kernel;
            scope.spawn(move || {
                for _ in 0..200 {
                    let share = Share::take(GROUP, Box::new(Arc::clone(kernel))).unwrap();
                    borrow(&share.address, kernel, wanted(channel, InterruptMode::Auto)).unwrap();
                }
            });
        }
    });
    assert!(kernel.function().is_none() && Share::existing(GROUP).is_none());
}
