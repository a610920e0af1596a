use mil1553_ccsds::Arrival::{Corrupt, Duplicated, InOrder, Reordered};
use mil1553_ccsds::Ledger;

use crate::packets;

#[test]
fn each_kind_of_fault_is_told_apart() {
    let (mut ledger, sent) = (Ledger::new(16), packets(&[50; 7]));
    sent[..6].iter().for_each(|packet| ledger.sent(packet));
    let arrivals = [0, 2, 2, 1, 6, 4].map(|index| ledger.arrived(&sent[index]));
    assert_eq!(arrivals, [InOrder, InOrder, Duplicated, Reordered, Corrupt, InOrder]);
    let tally = ledger.tally();
    assert_eq!((tally.delivered, tally.delivered_octets, tally.lost, tally.in_flight), (4, 200, 1, 1));
    assert_eq!((tally.duplicated, tally.corrupt, tally.reordered, tally.settled().lost), (1, 1, 1, 2));
}

#[test]
fn every_flipped_bit_and_every_change_of_length_shows() {
    let (mut ledger, sent) = (Ledger::new(1), packets(&[101]).remove(0));
    ledger.sent(&sent);
    for bit in 0..8 * sent.len() {
        let mut damaged = sent.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert_eq!(ledger.arrived(&damaged), Corrupt);
    }
    assert_eq!(ledger.arrived(&[&sent[..], &[0]].concat()), Corrupt);
}

#[test]
fn identical_packets_are_not_duplicates() {
    let mut ledger = Ledger::new(4);
    (0..2).for_each(|_| ledger.sent(b"same"));
    assert_eq!([(); 3].map(|()| ledger.arrived(b"same")), [InOrder, InOrder, Duplicated]);
}

#[test]
fn losses_outlive_the_window() {
    let mut ledger = Ledger::new(4);
    for (index, packet) in packets(&[9; 1000]).iter().enumerate() {
        ledger.sent(packet);
        if index % 100 >= 10 {
            assert_eq!(ledger.arrived(packet), InOrder);
        }
    }
    assert_eq!((ledger.tally().lost, ledger.tally().delivered), (100, 900));
}
