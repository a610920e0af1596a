//! The two ends of the mailbox against each other, around a chip that is only registers.

use std::fs::File;
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use memmap2::{MmapOptions, MmapRaw};

use super::ivshmem::{self, Greeting};
use super::mailbox::{MEMORY_BYTES, PENDING_REGISTER, RING_LENGTH};
use super::{Client, Link, Port, Request};
use crate::{Card, Error, Wake, Waker};

const MIRRORED: u8 = 5;
const PLAIN: u8 = 9;

struct Board {
    port: Port,
    registers: [u16; 256],
    taken: Vec<Request>,
    /// Whether it serves when the client sleeps.
    alive: bool,
}

impl Board {
    fn round(&mut self, chip: impl FnOnce(&mut Port)) {
        self.port.begin();
        while let Some(request) = self.port.request() {
            match request {
                Request::Read { index } => self.port.reply(self.registers[usize::from(index)]),
                Request::Write { index, value } => self.registers[usize::from(index)] = value,
                Request::Wait { .. } => self.port.expire(),
                _ => {}
            }
            self.taken.push(request);
        }
        chip(&mut self.port);
        self.port.mirror(MIRRORED, self.registers[usize::from(MIRRORED)]);
        self.port.publish(Duration::ZERO);
    }
}

/// Like a guest's, it never sees a socket. The server runs only while the client sleeps.
#[derive(Clone)]
struct Rig {
    board: Arc<Mutex<Board>>,
    memory: Arc<File>,
    map: Arc<MmapRaw>,
}

impl Link for Rig {
    fn ring(&mut self) -> Result<(), Error> {
        Ok(())
    }

    fn wait(&mut self, _: Duration) -> Result<Wake, Error> {
        let mut board = self.board.lock().unwrap();
        if board.alive {
            board.round(|_| {});
        }
        Ok(if board.alive { Wake::Interrupt } else { Wake::Timeout })
    }

    fn descriptor(&mut self) -> Result<std::os::fd::OwnedFd, Error> {
        unreachable!("these tests only block")
    }

    fn try_wait(&mut self, _: Duration) -> Result<Option<Wake>, Error> {
        unreachable!("these tests only block")
    }

    fn waker(&self) -> Waker {
        Waker::new(|| {})
    }
}

impl Rig {
    fn new() -> Self {
        let (server, client) = UnixStream::pair().unwrap();
        let port = Port::new(server.into()).unwrap();
        let Ok(Greeting::Card { memory, .. }) = ivshmem::listen(client.as_fd()) else { panic!("no card") };
        let map = Arc::new(MmapOptions::new().map_raw(&memory).unwrap());
        let board = Board { port, registers: [0; 256], taken: Vec::new(), alive: true };
        Self { board: Arc::new(Mutex::new(board)), memory: Arc::new(memory.into()), map }
    }

    fn open(&self) -> Client<Self> {
        Client::open("card", Arc::clone(&self.map), self.clone()).unwrap()
    }

    fn chip(&self, act: impl FnOnce(&mut Port)) {
        self.board.lock().unwrap().round(act);
    }
}

#[test]
fn the_greeting_is_what_qemu_expects() {
    use std::io::Read;
    let (server, mut client) = UnixStream::pair().unwrap();
    let _port = Port::new(server.into()).unwrap();
    for expected in [0_i64, 1, -1, 0, 1] {
        let mut bytes = [0; 8];
        client.read_exact(&mut bytes).unwrap();
        assert_eq!(i64::from_le_bytes(bytes), expected);
    }
}

#[test]
fn writes_are_posted_but_nothing_overtakes_them() {
    let rig = Rig::new();
    let mut card = rig.open();
    card.write_register(PLAIN, 7).unwrap();
    assert_eq!(rig.board.lock().unwrap().registers[usize::from(PLAIN)], 0);
    card.write_ram(0xFFFF, &[1]).unwrap();
    assert_eq!(rig.board.lock().unwrap().registers[usize::from(PLAIN)], 7);
    assert_eq!(rig.board.lock().unwrap().port.ram().load(0xFFFF), 1);

    // Several times round the ring without a read.
    let last = 5 * RING_LENGTH as u16;
    (1..=last).for_each(|value| card.write_register(MIRRORED, value).unwrap());
    assert_eq!((card.read_register(MIRRORED).unwrap(), card.read_register(PLAIN).unwrap()), (last, 7));
    let board = rig.board.lock().unwrap();
    let writes = board.taken.iter().filter(|request| matches!(request, Request::Write { index: MIRRORED, .. }));
    assert_eq!((writes.count(), board.port.malformed()), (last.into(), 0));
}

#[test]
fn pending_bits_clear_with_the_next_register_and_later_ones_stay() {
    let rig = Rig::new();
    let mut card = rig.open();
    rig.chip(|port| port.latch(0b01));
    assert_eq!([(); 2].map(|()| card.read_register(PENDING_REGISTER).unwrap()), [0b01; 2]);
    rig.chip(|port| port.latch(0b10));
    card.read_register(MIRRORED).unwrap();
    assert_eq!(card.read_register(PENDING_REGISTER).unwrap(), 0b10);
    card.read_register(PLAIN).unwrap();
    assert_eq!(card.read_register(PENDING_REGISTER).unwrap(), 0);
    rig.chip(|port| port.latch(0b01));
    assert_eq!(card.read_register(PENDING_REGISTER).unwrap(), 0b01);
}

#[test]
fn an_interrupt_between_waits_ends_the_next_one() {
    let rig = Rig::new();
    let mut card = rig.open();
    rig.chip(Port::count_interrupt);
    assert_eq!([(); 2].map(|()| card.wait(Duration::MAX).unwrap()), [Wake::Interrupt, Wake::Timeout]);
}

#[test]
fn a_card_can_be_opened_after_its_user_was_killed() {
    let rig = Rig::new();
    let mut killed = rig.open();
    (0..RING_LENGTH as u16 - 1).for_each(|value| killed.write_register(PLAIN, value).unwrap());
    std::mem::forget(killed);
    assert_eq!(rig.open().read_register(PLAIN).unwrap(), RING_LENGTH as u16 - 2);
}

#[test]
fn a_mailbox_full_of_noise_costs_the_server_bounded_work_and_recovers() {
    let (rig, mut rng) = (Rig::new(), fastrand::Rng::with_seed(1553));
    for _ in 0..500 {
        // Small numbers make requests that are almost right.
        let mask = if rng.bool() { 7 } else { u64::MAX };
        let noise: Vec<u8> = (0..256).flat_map(|_| (rng.u64(..) & mask).to_ne_bytes()).collect();
        rig.memory.write_all_at(&noise, MEMORY_BYTES as u64 / 2).unwrap();
        rig.chip(|_| {});
        assert!(rig.board.lock().unwrap().taken.drain(..).count() as u64 <= RING_LENGTH);
        let mut card = rig.open();
        let value = rng.u16(..);
        card.write_register(PLAIN, value).unwrap();
        assert_eq!(card.read_register(PLAIN).unwrap(), value);
        drop(card);
        rig.chip(|_| {});
        rig.board.lock().unwrap().taken.clear();
    }
    assert!(rig.board.lock().unwrap().port.malformed() > 0);
}

#[test]
fn the_memory_cannot_be_resized() {
    let rig = Rig::new();
    assert!(rig.memory.set_len(0).is_err() && rig.memory.set_len(2 * MEMORY_BYTES as u64).is_err());
}

#[test]
fn a_guest_learns_of_a_server_that_no_longer_answers() {
    let rig = Rig::new();
    let mut card = rig.open();
    rig.board.lock().unwrap().alive = false;
    assert_eq!(card.wait(Duration::MAX).unwrap_err().to_string(), "card: the bus has not answered for 10 s");
    assert!(card.write_register(PLAIN, 0).is_err());
}

#[test]
fn foreign_memory_is_refused() {
    let rig = Rig::new();
    for length in [4096, MEMORY_BYTES] {
        let map = Arc::new(MmapOptions::new().len(length).map_anon().unwrap().into());
        assert!(matches!(Client::open("card", map, rig.clone()), Err(Error::Refused { .. })));
    }
}
