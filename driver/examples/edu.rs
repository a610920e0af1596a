//! Checks interrupt delivery on QEMU's `edu` device, which interrupts on request.
//!
//! The guest test runs it as `edu ADDRESS MODE`. The device has no 1553 chip, but a board
//! description makes its registers look like one's, so this is the code path of a real board.

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use mil1553_driver::{Board, Card, InterruptMode, OpenOptions, Wake, open};

/// Channel 0 is the device's registers. Channel 1 is those of its DMA engine, which stays idle.
const BOARD: &str = r#"
name = "edu"
pci_ids = ["1234:11e8"]
chip = "summit"
channels = 2
registers = { bar = 0, width = 32, channel_stride = 0x80 }
ram = { bar = 0, offset = 0x40000, width = 32, last_word = 15, channel_stride = 0x1000 }
"#;
const ECHO: &str = r#"
[interrupt]
status = { bar = 0, offset = 0x24, width = 32 }
acknowledge = { bar = 0, offset = 0x64, width = 32 }
"#;

const IDENTITY: u8 = 0;
const STATUS: u8 = 0x24 / 4;
const RAISE: u8 = 0x60 / 4;
const CLEAR: u8 = 0x64 / 4;

const ROUNDS: u16 = 100;
const REOPENINGS: u64 = 20;
const DEADLINE: Duration = Duration::from_secs(20);
const SETTLE: Duration = Duration::from_millis(10);
const QUIET: Duration = Duration::from_millis(50);

type Outcome = Result<(), Box<dyn Error>>;

fn main() -> Outcome {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, address, mode] = arguments.as_slice() else { return Err("usage: edu ADDRESS MODE".into()) };
    let mode: InterruptMode = mode.parse()?;
    let options = |text: &str| Board::parse(text).map(|board| OpenOptions::new().interrupt(mode).board(board));

    let mut card = open(address, &options(BOARD)?)?;
    assert_eq!(card.read_register(IDENTITY)?, 0x00ED);
    rounds(&mut *card, mode, true)?;
    wakes_from_another_thread(&mut *card)?;
    drop(card);

    if mode != InterruptMode::Poll {
        let options = options(&format!("{BOARD}{ECHO}"))?;
        let mut card = open(address, &options)?;
        rounds(&mut *card, mode, false)?;
        assert!(open(address, &options).is_err_and(|error| error.to_string().contains("in use")));
        channels_share_the_interrupt(&mut *card, &mut *open(&format!("{address}/1"), &options)?)?;
        drop(card);
        threads_open_and_close_at_once(address, &options);
    }
    Ok(())
}

/// Every interrupt comes before the wait for it begins, which is where one could be lost.
fn rounds(card: &mut dyn Card, mode: InterruptMode, clear_by_hand: bool) -> Outcome {
    for round in 1..=ROUNDS {
        let before = interrupts_counted()?;
        card.write_register(RAISE, round)?;
        assert_eq!(card.wait(DEADLINE)?, Wake::Interrupt, "round {round}");
        // A holder that is held up may pass on the last round's interrupt now, before the kernel has seen this one.
        let start = Instant::now();
        while mode != InterruptMode::Poll && interrupts_counted()? == before {
            assert!(start.elapsed() < DEADLINE, "round {round} had no interrupt of its own");
            thread::sleep(SETTLE);
        }
        if clear_by_hand {
            assert_eq!(card.read_register(STATUS)?, round);
            card.write_register(CLEAR, round)?;
        }
        assert_eq!(card.read_register(STATUS)?, 0, "round {round} was not acknowledged");
        // Drains early returns, so that the next round needs an interrupt of its own.
        while mode != InterruptMode::Poll && card.wait(SETTLE)? != Wake::Timeout {}
    }
    if mode != InterruptMode::Poll {
        // A holder that is held up may pass on one last interrupt late.
        card.wait(QUIET)?;
        assert_eq!(card.wait(QUIET)?, Wake::Timeout, "an interrupt from nowhere");
    }
    for line in interrupts_counted()? {
        println!("{line}");
    }
    Ok(())
}

/// The kernel's lines with the counts of VFIO's interrupts.
fn interrupts_counted() -> std::io::Result<Vec<String>> {
    let counts = std::fs::read_to_string("/proc/interrupts")?;
    Ok(counts.lines().filter(|line| line.contains("vfio")).map(String::from).collect())
}

fn wakes_from_another_thread(card: &mut dyn Card) -> Outcome {
    let (waker, start) = (card.waker(), Instant::now());
    thread::spawn(move || waker.wake());
    while card.wait(DEADLINE)? != Wake::Woken {
        assert!(start.elapsed() < DEADLINE, "the waker had no effect");
    }
    Ok(())
}

/// Every channel hears of an interrupt.
fn channels_share_the_interrupt(first: &mut dyn Card, second: &mut dyn Card) -> Outcome {
    first.write_register(RAISE, 1)?;
    assert_eq!(first.wait(DEADLINE)?, Wake::Interrupt);
    assert_eq!(first.read_register(STATUS)?, 0);
    assert_eq!(second.wait(DEADLINE)?, Wake::Interrupt);
    Ok(())
}

/// One thread's opening must not fail because another is just closing the card.
fn threads_open_and_close_at_once(address: &str, options: &OpenOptions) {
    thread::scope(|scope| {
        for channel in 0..2 {
            scope.spawn(move || {
                for round in 0..REOPENINGS {
                    drop(open(&format!("{address}/{channel}"), options).expect("reopening failed"));
                    thread::sleep(Duration::from_millis(round * (1 + channel)));
                }
            });
        }
    });
}
