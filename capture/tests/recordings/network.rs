//! pcap and pcapng: our own frames, and Chapter 10 over UDP, built here byte by byte.

use mil1553_capture::{Damage, Format};

use crate::support::{Packet, Trickle, convert, failure, ids, lines, message, walk};

const SESSION: &str = include_str!("../fixtures/v1/session.log");
const MESSAGES: u16 = 10;

/// Six packets of ten messages, whose first data words count up. They have no checksum to hide behind.
fn packets() -> Vec<Vec<u8>> {
    let packet = |number: u16| {
        let one = |id: u16| message(id.into(), 0, 0, &[0x2822, id, 0x1111, 0x2800]);
        let messages: Vec<_> = (number * MESSAGES..(number + 1) * MESSAGES).map(one).collect();
        Packet::bus((number * MESSAGES).into(), &messages).on(2, number as u8).bytes()
    };
    (0..6).map(packet).collect()
}

/// Format 1: each packet whole, or in segments of `size` bytes.
fn format_1(first: u32, size: usize) -> Vec<Vec<u8>> {
    let mut datagrams = Vec::new();
    for (number, packet) in (0..).zip(packets()) {
        for (offset, piece) in (0u32..).step_by(size).zip(packet.chunks(size)) {
            let (sequence, is_segment) = (first + datagrams.len() as u32, packet.len() > size);
            let segment = if is_segment { [[2, 0, number, 0], offset.to_le_bytes()].concat() } else { vec![] };
            datagrams
                .push([&(sequence << 8 | u32::from(is_segment) << 4 | 1).to_le_bytes()[..], &segment, piece].concat());
        }
    }
    datagrams
}

/// Format 3 with source 5 and a 16-bit sequence number.
fn format_3(first: u16, size: usize, gives_offsets: bool) -> Vec<Vec<u8>> {
    let (stream, length) = (packets().concat(), packets()[0].len());
    let datagram = |(index, piece): (usize, &[u8])| {
        let start = (index * size).next_multiple_of(length) - index * size;
        let offset = if !gives_offsets {
            1
        } else if start < piece.len() {
            8 + start as u16
        } else {
            0
        };
        [&[0x43, 0][..], &offset.to_le_bytes(), &first.wrapping_add(index as u16).to_le_bytes(), &[5, 0], piece]
            .concat()
    };
    stream.chunks(size).enumerate().map(datagram).collect()
}

fn udp(port: u16, payload: &[u8]) -> Vec<u8> {
    [&[port, port, 8 + payload.len() as u16, 0].map(u16::to_be_bytes).concat(), payload].concat()
}

fn ipv4(id: u16, place: u16, bytes: &[u8]) -> Vec<u8> {
    let header = [0x4500, 20 + bytes.len() as u16, id, place, 0x4011, 0, 0xC000, 0x0201, 0xC000, 0x0202];
    [&header.map(u16::to_be_bytes).concat(), bytes].concat()
}

fn ethernet(packet: &[u8]) -> Vec<u8> {
    [&[0; 12][..], &[8, 0], packet].concat()
}

fn pcap(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let mut file = [0xA1B2_C3D4, 0x0004_0002, 0, 0, 0xFFFF, link_type].map(u32::to_le_bytes).concat();
    for frame in frames {
        file.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat());
        file.extend(frame);
    }
    file
}

fn big_endian_pcapng(link_type: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let block = |kind: u32, fields: &[u32], bytes: &[u8]| {
        let mut body = [&fields.iter().flat_map(|field| field.to_be_bytes()).collect::<Vec<_>>(), bytes].concat();
        body.resize(body.len().next_multiple_of(4), 0);
        let length = (12 + body.len() as u32).to_be_bytes();
        [&kind.to_be_bytes()[..], &length, &body, &length].concat()
    };
    let mut file =
        [block(0x0A0D_0D0A, &[0x1A2B_3C4D, 1 << 16, !0, !0], &[]), block(1, &[link_type << 16, 0], &[])].concat();
    for frame in frames {
        file.extend(block(6, &[0, 0, 0, frame.len() as u32, frame.len() as u32], frame));
        file.extend(block(5, &[0, 0, 0], &[]));
    }
    file
}

fn captured(datagrams: &[Vec<u8>]) -> Vec<u8> {
    pcap(1, &datagrams.iter().map(|payload| ethernet(&ipv4(0, 0, &udp(5000, payload)))).collect::<Vec<_>>())
}

fn all() -> Vec<u16> {
    (0..6 * MESSAGES).collect()
}

fn streams() -> [Vec<Vec<u8>>; 5] {
    // The sequence numbers wrap.
    [
        format_1(0xFF_FFFD, 1_000),
        format_1(0xFF_FFFD, 100),
        format_3(0xFFFD, 100, true),
        format_3(7, 90, false),
        format_3(7, 300, true),
    ]
}

#[test]
fn our_frames_lose_nothing_of_a_message() {
    let stored = include_bytes!("../fixtures/v1/session.pcapng");
    assert_eq!(lines(stored, Format::Log), SESSION.lines().collect::<Vec<_>>());
    assert_eq!(convert(Trickle(stored), Format::Pcapng).0, stored);
    let fine = "#clock (-1.000000001) 366:23:59:60.5 leap_year source=3001\n\
        (0.123456789) ch65535 B 2821 3421 3000 rt_to_rt gap=65.535/0.001 sync overrun stamp=end reserved=0101\n\
        (-5) ch0 A no_words\n#clock none\n(7) A FC01";
    assert_eq!(lines(convert(fine.as_bytes(), Format::Pcapng).0, Format::Log), lines(fine, Format::Log));
}

#[test]
fn a_frame_is_laid_out_as_the_manual_says() {
    let (written, _) =
        convert(&b"#clock (1) 2024-02-29T12:34:56\n(1.5) ch2 B 2821 1111 2800 gap=6 sync"[..], Format::Pcapng);
    let frame = [
        &b"\0\x0C\0\x08mil1553\0\0\0\0\0"[..],
        &[1, 0x19, 0, 2, 0x20, 0x10, 0x17, 0x70, 0, 0],
        &1_500_000_000i64.to_be_bytes(),
        &1_000_000_000i64.to_be_bytes(),
        &[0, 0x30, 0x07, 0xE8, 0, 29, 2, 12, 34],
        &56_000_000_000i64.to_be_bytes(),
        &[0x28, 0x21, 0x11, 0x11, 0x28, 0x00],
    ]
    .concat();
    let start = written.windows(frame.len()).position(|window| window == frame).unwrap();
    let unix_ns: u64 = 1_709_210_096_500_000_000;
    assert_eq!(written[start - 16..start - 8], [(unix_ns >> 32) as u32, unix_ns as u32].map(u32::to_le_bytes).concat());
}

#[test]
fn a_capture_that_is_cut_anywhere_keeps_its_whole_frames_and_warns() {
    let (whole, _) = convert(&b"0 A 2821 0001 2800\n1 A 2821 0002 2800"[..], Format::Pcapng);
    for missing in 1..100 {
        let (found, warnings) = ids(&whole[..whole.len() - missing]);
        assert!(found == [1] && matches!(warnings[..], [Damage::Cut { .. } | Damage::CutHeader]), "{missing}");
    }
}

#[test]
fn both_transfer_formats_are_reassembled_under_every_link_layer() {
    for datagrams in streams() {
        let packets: Vec<_> = datagrams.iter().map(|payload| udp(5000, payload)).collect();
        let under = |link: &[u8]| packets.iter().map(|packet| [link, &ipv4(0, 0, packet)].concat()).collect::<Vec<_>>();
        let ipv6 = |packet: &Vec<u8>| {
            [&[0x60, 0, 0, 0][..], &(packet.len() as u16).to_be_bytes(), &[17, 9], &[1; 32], packet].concat()
        };
        // The second fragment of each datagram comes first.
        let fragments =
            (0..).zip(&packets).flat_map(|(id, packet)| [ipv4(id, 2, &packet[16..]), ipv4(id, 0x2000, &packet[..16])]);
        for capture in [
            captured(&datagrams),
            big_endian_pcapng(1, &under(&[&[0; 12][..], &[0x81, 0, 0, 7, 8, 0]].concat())),
            pcap(113, &under(&[&[0; 14][..], &[8, 0]].concat())),
            pcap(276, &under(&[&[8, 0][..], &[0; 18]].concat())),
            pcap(0, &under(&[2, 0, 0, 0])),
            pcap(101, &packets.iter().map(ipv6).collect::<Vec<_>>()),
            pcap(101, &fragments.collect::<Vec<_>>()),
        ] {
            assert_eq!(ids(&capture), (all(), vec![]));
        }
    }
}

#[test]
fn other_traffic_is_passed_over() {
    let frames = format_1(0, 100)
        .into_iter()
        .flat_map(|payload| [udp(53, &[1, 0, 0, 0, 9, 9]), udp(5000, &payload), udp(9, &[])]);
    assert_eq!(ids(&pcap(101, &frames.map(|packet| ipv4(0, 0, &packet)).collect::<Vec<_>>())), (all(), vec![]));
}

#[test]
fn reordered_and_repeated_datagrams_are_reported_and_lose_nothing() {
    for datagrams in streams() {
        for place in 0..datagrams.len() - 1 {
            let mut swapped = datagrams.clone();
            swapped.swap(place, place + 1);
            let (found, warnings) = ids(&captured(&swapped));
            assert!(found == all() && matches!(warnings[..], [Damage::LateDatagram { .. }]), "{place} {warnings:?}");

            let mut repeated = datagrams.clone();
            repeated.insert(place + 2, datagrams[place].clone());
            let (found, warnings) = ids(&captured(&repeated));
            assert!(
                found == all() && matches!(warnings[..], [Damage::RepeatedDatagram { .. }]),
                "{place} {warnings:?}"
            );
        }
    }
}

#[test]
fn a_lost_datagram_is_reported_and_makes_up_no_word() {
    for datagrams in streams() {
        for place in 1..datagrams.len() - 1 {
            let mut rest = datagrams.clone();
            rest.remove(place);
            let mut found = Vec::new();
            let warnings = walk(&captured(&rest)[..], |record| {
                assert_eq!(record.words, [0x2822, (record.time_ns / 100) as u16, 0x1111, 0x2800]);
                found.push(record.words[1]);
            });
            assert!(warnings.iter().any(|(_, damage)| matches!(damage, Damage::LostDatagrams { datagrams: 1, .. })));
            assert!(found.is_sorted() && (40..60).contains(&found.len()), "{place} {found:?}");
        }
    }
    // The first segment holds three whole messages.
    let mut datagrams = format_1(0, 100);
    datagrams.remove(1);
    assert_eq!(ids(&captured(&datagrams)).0, [&all()[..3], &all()[10..]].concat());
}

#[test]
fn a_last_datagram_that_lacks_a_fragment_or_is_cut_is_reported() {
    let mut packets: Vec<_> = format_1(0, 1_000).iter().map(|payload| udp(5000, payload)).collect();
    let last = packets.pop().unwrap();
    let whole = ipv4(9, 0, &last);
    for (frame, messages) in
        [(ipv4(9, 0x2000, &last[..96]), 52), (ipv4(9, 12, &last[96..]), 50), (whole[..30].to_vec(), 50)]
    {
        let frames: Vec<_> = packets.iter().map(|packet| ipv4(0, 0, packet)).chain([frame]).collect();
        let (found, warnings) = ids(&pcap(101, &frames));
        assert!(found == all()[..messages] && warnings.contains(&Damage::CutFrame), "{found:?} {warnings:?}");
    }
}

#[test]
fn a_sender_that_starts_again_or_never_counts_loses_nothing() {
    let again = [&format_1(900, 1_000)[..3], &format_1(0, 1_000)[3..]].concat();
    let uncounted =
        format_3(0, 100, true).into_iter().map(|datagram| [&datagram[..4], &[0, 0], &datagram[6..]].concat());
    for datagrams in [again, uncounted.collect()] {
        assert_eq!(ids(&captured(&datagrams)), (all(), vec![]));
    }
}

#[test]
fn a_capture_of_something_else_is_refused_with_what_it_holds() {
    let format_2 = [&[0, 0, 0, 2][..], &[0; 8], &packets()[0]].concat();
    for (capture, cause) in [
        (captured(&[vec![7; 40], vec![1; 40]]), "2 frames with 2 UDP datagrams, and neither 1553 nor Chapter 10"),
        (captured(&[format_2]), "not in UDP transfer format 1 or 3"),
        (pcap(227, &packets()), "link type 227"),
    ] {
        let error = failure(&capture[..]).unwrap();
        assert!(error.contains(cause), "{error}");
    }
}
