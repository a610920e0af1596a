use std::fs::File;
use std::path::Path;

use mil1553_ccsds::{MAX_OCTETS, ReadError, Reader, Splitter};

use crate::{hex, packets};

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    packets: Vec<Vec<u8>>,
    errors: Vec<String>,
    fill: u64,
}

fn split_in_pieces(stream: &[u8], limit: usize, piece: usize) -> Outcome {
    let (mut splitter, mut outcome) = (Splitter::new(limit), Outcome::default());
    'stream: for mut piece in stream.chunks(piece) {
        loop {
            match splitter.push(&mut piece) {
                Ok(Some(packet)) => outcome.packets.push(packet.octets().to_vec()),
                Ok(None) => break,
                Err(error) if error.is_recoverable() => outcome.errors.push(error.to_string()),
                Err(_) => break 'stream,
            }
        }
    }
    outcome.errors.extend(splitter.finish().err().map(|error| error.to_string()));
    Outcome { fill: splitter.fill_octets(), ..outcome }
}

/// Also checks that it makes no difference how the stream is cut.
fn split(stream: &[u8], limit: usize) -> Outcome {
    let whole = split_in_pieces(stream, limit, usize::MAX);
    for piece in [1, 2, 5, 7, 64] {
        assert_eq!(split_in_pieces(stream, limit, piece), whole, "{stream:02X?} in pieces of {piece}");
    }
    whole
}

#[test]
fn a_bad_end_is_named_and_good_packets_are_kept() {
    let good = packets(&[7, 71]);
    for (tail, cause) in [
        ("0801 C000 FFFF", "truncated: the header announces 65542 octets, but only 6 are there"),
        ("0801 C000 0009 AABB", "truncated: the header announces 16 octets, but only 8 are there"),
        ("0D0A", "truncated: 2 stray octets, too few for a 6-octet packet header"),
        ("FFFF FFFF FFFF FFFF", "not a CCSDS space packet: its version number is 7, not 0"),
    ] {
        let errors = vec![format!("packet 3 at offset 78: {cause}")];
        let stream = [good.concat(), hex(tail)].concat();
        assert_eq!(split(&stream, MAX_OCTETS), Outcome { packets: good.clone(), errors, fill: 0 });
    }
}

#[test]
fn an_oversized_packet_can_be_stepped_over() {
    let mut sent = packets(&[1024, 1025, 8]);
    let outcome = split(&sent.concat(), 1024);
    sent.remove(1);
    let errors = vec!["packet 2 at offset 1024: 1025 octets long, over the limit of 1024".into()];
    assert_eq!(outcome, Outcome { packets: sent, errors, fill: 0 });
}

#[test]
fn zero_padding_is_never_a_packet() {
    let first = hex("0801 C000 0001 0000");
    for fill in 1..40 {
        let padded = [first.clone(), vec![0; fill]].concat();
        let expected = Outcome { packets: vec![first.clone()], errors: vec![], fill: fill as u64 };
        assert_eq!(split(&padded, 1024), expected);
        // Headers that themselves open with none, one and two zero octets.
        for next in ["0CC0 C001 0000 55", "0C12 4001 0000 55", "0042 C001 0000 55", "0000 C001 0000 55"].map(hex) {
            if fill >= 4 {
                let outcome = split(&[padded.clone(), next.clone()].concat(), 1024);
                assert_eq!(outcome, Outcome { packets: vec![first.clone(), next], errors: vec![], fill: fill as u64 });
            }
        }
    }
}

#[test]
fn a_time_packet_on_apid_0_is_a_packet() {
    let time = hex("0000 C000 0003 0000 0000");
    assert_eq!(split(&time, 1024).packets, [time]);
}

#[test]
fn noise_gives_the_same_outcome_however_it_is_cut() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let stream: Vec<u8> = (0..random.usize(..60)).map(|_| [0, 0, 0, 0, 1, 8, 0xC0][random.usize(..7)]).collect();
        let outcome = split(&stream, 12);
        if outcome.errors.is_empty() {
            assert_eq!(outcome.packets.concat().len() + outcome.fill as usize, stream.len());
        }
    }
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn flight_data_gives_the_reference_counts() {
    let samples = std::env::var_os("MIL1553_SAMPLES").expect("MIL1553_SAMPLES is not set");
    let count = |name: &str, limit| {
        let mut reader = Reader::new(File::open(Path::new(&samples).join("ccsds").join(name)).unwrap(), limit);
        let mut packets = 0;
        while reader.read()?.is_some() {
            packets += 1;
        }
        Ok::<_, ReadError>(packets)
    };
    assert_eq!(count("ctim.bin", 1024).unwrap(), 1499);
    assert_eq!(count("jpss1-geolocation.bin", 1024).unwrap(), 7200);
    assert_eq!(count("clipper-ecm.bin", MAX_OCTETS).unwrap(), 1030);
    let error = count("clipper-ecm.bin", 1024).unwrap_err().to_string();
    assert_eq!(error, "packet 752 at offset 120552: 1508 octets long, over the limit of 1024");
}
