//! One transfer at a time.

use lib1553::bc::{Conditions, RetryBus, Slot, TransferError};
use lib1553::mock::Variant;
use lib1553::{Bus, Destination, Error, ModeCode, Status, StatusFlags, Transfer};

use super::Bench;
use crate::support::{count, inject, rt, sa, traffic, transfer};
use crate::variants::has;
use crate::wire::ten_formats;

#[test]
fn the_ten_formats_cross_either_bus() {
    let mut bench = Bench::new();
    let mut bc = bench.controller();
    for line in Bus::BOTH {
        for (format, transfer, words) in ten_formats() {
            let response = bc.transfer(Slot::new(transfer).on(line)).unwrap();
            let seen: Vec<_> = bench.tap.by_ref().collect();
            assert_eq!(
                (seen.len(), seen[0].bus, seen[0].words(), seen[0].errors.bits()),
                (1, line, words, 0),
                "{format:?}"
            );
            let parts = seen[0].parts();
            assert_eq!((response.status, response.second_status), (parts.status, parts.second_status));
            assert_eq!(response.data, if transfer.data().is_empty() { parts.data } else { &[] });
        }
    }
}

#[test]
fn every_mode_code_is_sent_as_table_i_has_it() {
    let mut bench = Bench::new();
    let mut bc = bench.controller();
    bench.terminals[0].set_vector_word(0xBEEF).unwrap();
    bench.terminals[0].set_bit_word(0xFFFF).unwrap();
    for code in ModeCode::all().filter(|code| code.name().is_some()) {
        bc.transfer(Transfer::mode(rt(5), code, [17, 20, 21].contains(&code.get()).then_some(7)).unwrap()).unwrap();
    }
    let mut expected: Vec<_> = (0x2C00..=0x2C08).map(|command| vec![command, 0x2800]).collect();
    let with_data = [
        [0x2C10, 0x2800, 0xBEEF],
        [0x2811, 7, 0x2800],
        [0x2C12, 0x2800, 0x2811],
        [0x2C13, 0x2800, 0x03FF],
        [0x2814, 7, 0x2C00],
        [0x2815, 7, 0x2C00],
    ];
    expected.extend(with_data.map(Vec::from));
    assert_eq!(traffic(&mut bench.tap), expected);
}

#[test]
fn every_word_count_wraps_around() {
    let bench = Bench::new();
    let mut bc = bench.controller();
    for words in 1..=32 {
        let data: Vec<_> = (0..words).map(|index| u16::from(words) << 8 | u16::from(index)).collect();
        bc.send(rt(5), sa(30), &data).unwrap();
        assert_eq!(bc.receive(rt(5), sa(30), count(words)).unwrap(), data);
    }
}

#[test]
fn the_error_names_the_terminal_that_was_silent() {
    let bench = Bench::new();
    let mut bc = bench.controller();
    let mut error = |transfer: Transfer| bc.transfer(transfer).unwrap_err().to_string();
    assert_eq!(error(transfer(0x4821, &[1])), "RT 9 receive SA 1, 1 word, on bus A: no response");
    let relay = |from, to| Transfer::rt_to_rt((rt(from), sa(2)), (rt(to), sa(1)), count(2)).unwrap();
    assert_eq!(error(relay(9, 5)), "RT 9 transmit SA 2, 2 words, on bus A: no response");
    assert_eq!(error(relay(5, 9)), "RT 9 receive SA 1, 2 words, on bus A: no response");
    assert!(bc.send(Destination::Broadcast, sa(1), &[1]).unwrap().status.is_none());
}

#[test]
fn a_failed_transfer_is_counted() {
    let mut bc = Bench::new().controller();
    bc.send(rt(9), sa(1), &[1]).unwrap_err();
    assert_eq!(bc.device().health().message_errors, 1);
}

#[test]
fn a_busy_terminal_gives_no_stale_data() {
    let mut bench = Bench::new();
    let mut bc = bench.controller();
    assert_eq!(bc.receive(rt(5), sa(2), count(2)).unwrap(), [0xD001, 0xD002]);
    bench.terminals[0].set_flags(StatusFlags::BUSY).unwrap();
    assert!(bc.transfer(transfer(0x2C42, &[])).unwrap().data.is_empty());
    let busy = TransferError::Busy(Status::from_bits(0x2808));
    for error in [bc.receive(rt(5), sa(2), count(2)).unwrap_err(), bc.send(rt(5), sa(1), &[1]).unwrap_err()] {
        assert!(matches!(error, Error::Transfer { cause, .. } if cause == busy), "{error}");
    }
}

#[test]
fn retries_stay_on_the_bus_or_alternate() {
    for (choice, buses, result) in [
        (RetryBus::Same, &[Bus::A; 4][..], Err(TransferError::NoResponse)),
        (RetryBus::Other, &[Bus::A, Bus::B], Ok(())),
    ] {
        let bench = Bench::new();
        let mut bc = bench.controller();
        inject(&bench.bus, "no-response bus=A");
        bc.set_retry_bus(choice).unwrap();
        let outcome = bc.attempt(Slot::new(transfer(0x2C42, &[])).retry(3, Conditions::FAILED));
        if has(Variant::ErrorBitSticks) {
            assert!(outcome.unwrap_err().to_string().contains("error-bit-sticks") && bench.tap.count() == 0);
            continue;
        }
        let outcome = outcome.unwrap();
        assert_eq!(outcome.result.map(|response| assert_eq!(response.data, [0xD001, 0xD002])), result);
        assert_eq!(bench.tap.map(|message| message.bus).collect::<Vec<_>>(), buses);
    }
}

#[test]
fn retries_can_wait_for_a_status_bit_and_number_at_most_four() {
    let mut bench = Bench::new();
    let mut bc = bench.controller();
    bench.terminals[0].set_flags(StatusFlags::BUSY).unwrap();
    let slot = Slot::new(transfer(0x2C42, &[]));
    for (conditions, tries) in [(Conditions::FAILED, 1), (Conditions::BUSY, 5)] {
        if has(Variant::ErrorBitSticks) {
            assert!(matches!(bc.transfer(slot.retry(4, conditions)), Err(Error::Invalid(_))));
            continue;
        }
        assert_eq!(bc.transfer(slot.retry(4, conditions)).unwrap().flags(), StatusFlags::BUSY);
        assert_eq!(bench.tap.by_ref().count(), tries);
    }
    assert!(matches!(bc.transfer(slot.retry(5, Conditions::BUSY)), Err(Error::Invalid(_))));
}
