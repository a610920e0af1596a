//! A client that puts anything in its card's mailbox and RAM. The bus has to go on.

#![no_main]

use std::fs::File;
use std::io::{IoSliceMut, Write};
use std::mem::MaybeUninit;
use std::os::unix::fs::FileExt;
use std::os::unix::net::UnixStream;

use libfuzzer_sys::arbitrary::{self, Arbitrary};
use rustix::io::retry_on_intr;
use rustix::net::{RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, recvmsg};

// Version 1 of the shared memory's layout.
const MAILBOX: u64 = 128 << 10;
const MAILBOX_WORDS: u64 = 248;
const SUBMITTED: u64 = MAILBOX + 384;
const RING: u64 = SUBMITTED + 16;
const RING_LENGTH: u64 = 64;
const REQUEST_BYTES: u64 = 24;
const KINDS: u8 = 9;
const WRITE_REGISTER: u64 = 6;
const GREETING_MESSAGES: usize = 5;
const MAX_STEPS: usize = 100;

#[derive(Debug, Arbitrary)]
enum Step {
    Request { kind: u8, first: u64, second: u64 },
    Register { index: u8, value: u16 },
    Ram { address: u16, words: [u16; 8] },
    Mailbox { index: u8, value: u64 },
    Doorbell,
    Socket(u8),
}

/// The descriptors in the server's greeting: memory, doorbell and interrupt.
fn greeting(socket: &UnixStream) -> [File; 3] {
    let mut files = Vec::new();
    for _ in 0..GREETING_MESSAGES {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        // The fuzzer's alarm is a signal.
        retry_on_intr(|| recvmsg(socket, &mut [IoSliceMut::new(&mut [0; 8])], &mut control, RecvFlags::WAITALL))
            .unwrap();
        for message in control.drain() {
            if let RecvAncillaryMessage::ScmRights(descriptors) = message {
                files.extend(descriptors.map(File::from));
            }
        }
    }
    files.try_into().unwrap()
}

libfuzzer_sys::fuzz_target!(|steps: Vec<Step>| {
    mil1553_fuzz::with_bus(|bus| {
        let mut socket = UnixStream::connect(bus.socket()).unwrap();
        let [memory, mut doorbell, _interrupt] = greeting(&socket);
        let put = |offset, bytes: &[u8]| memory.write_all_at(bytes, offset).unwrap();
        let mut submitted = 0;
        let mut request = |words: [u64; 3]| {
            submitted += 1;
            put(RING + submitted % RING_LENGTH * REQUEST_BYTES, words.map(u64::to_ne_bytes).as_flattened());
            put(SUBMITTED, &submitted.to_ne_bytes());
        };
        for step in steps.iter().take(MAX_STEPS).chain([&Step::Doorbell]) {
            match *step {
                Step::Request { kind, first, second } => request([(kind % KINDS).into(), first, second]),
                Step::Register { index, value } => request([WRITE_REGISTER, index.into(), value.into()]),
                Step::Ram { address, words } => put(2 * u64::from(address), words.map(u16::to_ne_bytes).as_flattened()),
                Step::Mailbox { index, value } => {
                    put(MAILBOX + u64::from(index) % MAILBOX_WORDS * 8, &value.to_ne_bytes())
                }
                Step::Doorbell => {
                    doorbell.write_all(&1_u64.to_ne_bytes()).unwrap();
                    mil1553_fuzz::assert_alive(bus);
                }
                // The server may have hung up on an earlier byte.
                Step::Socket(byte) => drop(socket.write_all(&[byte])),
            }
        }
    });
});
