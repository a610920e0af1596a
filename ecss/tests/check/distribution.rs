use ecss::check::{Note, Rule};

use crate::script::{OTHER_PACKET, PACKET, Script, octets};

const DTD: u16 = 0x2B62;
const DTC: u16 = 0x2F62;

/// After a reset that has been confirmed.
fn ready() -> Script {
    Script::new().write(DTD, &[0x0000, 0x4B00]).frames(2).read(DTC, &[0x0000, 0x4B00])
}

fn block(script: Script, packet: [u16; 4], control: u16) -> Script {
    script.write(0x2964, &packet).write(DTD, &[0x0008, control])
}

#[test]
fn a_flat_block_of_odd_size_is_put_together() {
    let mut words = [0x5A5A; 66];
    words[..3].copy_from_slice(&[0x1123, 0xC000, 131 - 7]);
    let sent = ready().write(0x2960, &words[..32]).write(0x2980, &words[32..64]).write(0x29A2, &words[64..]);
    let verdict = sent.write(DTD, &[0x0083, 0x8B01]).frames(2).read(DTC, &[0x0083, 0x0B01]).passes();
    assert_eq!(verdict.packets, [&octets(&words)[..131]]);
    assert_eq!(verdict.notes(), []);
}

#[test]
fn a_block_may_hold_several_packets_or_none() {
    let two = ready().write(0x2948, &[PACKET, OTHER_PACKET].concat()).write(DTD, &[0x0010, 0x2A01]);
    let verdict = block(two.frames(2), [0xFFFF; 4], 0x0B02).passes();
    assert_eq!(verdict.packets, [octets(&PACKET), octets(&OTHER_PACKET)]);
    assert_eq!((verdict.unit().tc.blocks, verdict.unit().tc.opaque), (2, 1));
}

#[test]
fn counts_go_up_by_one_and_wrap_to_1() {
    let after = |first, second| block(block(Script::new(), PACKET, first).frames(2), OTHER_PACKET, second);
    after(0x0BFF, 0x0B01).passes();
    assert_eq!(after(0x0BFF, 0x0B00).passes().notes(), [Note::CountZero]);
    after(0x0B07, 0x0B09).breaks(Rule::DtdCount);
    block(ready(), PACKET, 0x0B02).breaks(Rule::DtdCount);
    let repeated = after(0x0B07, 0x0B07).breaks(Rule::DtdCount);
    assert_eq!((repeated.packets.len(), repeated.unit().tc.lost), (1, 1));
}

#[test]
fn a_descriptor_has_its_format() {
    ready().write(DTD, &[0x0000, 0x4B01]).breaks(Rule::DtdFormat);
    ready().write(DTD, &[0x0401, 0x0B01]).breaks(Rule::DtdFormat);
    ready().write(DTD, &[0x0008, 0x3E01]).breaks(Rule::DtdFormat);
    ready().write(0x2964, &PACKET).write(DTD, &[0x1008, 0x0B01]).breaks(Rule::DtdFormat);
}

#[test]
fn the_messages_hold_the_size_in_one_frame() {
    let data = || ready().write(0x2964, &PACKET);
    data().write(DTD, &[0x000A, 0x0B01]).breaks(Rule::DistributionMessages);
    data().write(DTD, &[0x0006, 0x0B01]).breaks(Rule::DistributionMessages);
    data().frames(1).write(DTD, &[0x0008, 0x0B01]).breaks(Rule::DistributionMessages);
    let verdict = data().damaged().write(DTD, &[0x0008, 0x0B01]).passes();
    assert_eq!((verdict.packets.len(), verdict.unit().tc.lost), (0, 1));
}

#[test]
fn padding_subaddress_0_and_idle_descriptors_are_noted() {
    let mut words = [0; 32];
    words[..4].copy_from_slice(&PACKET);
    let sent = ready().write(0x2960, &words).write(DTD, &[0x0008, 0x0001]);
    let verdict = sent.frames(2).write(DTD, &[0x0000, 0x0001]).frames(2).read(DTC, &[0x0008, 0x0001]).passes();
    assert_eq!(verdict.notes(), [Note::FlatSubaddress, Note::PaddedMessage, Note::IdleDescriptor]);
    assert_eq!(verdict.packets, [octets(&PACKET)]);
}

#[test]
fn a_verified_block_is_confirmed_from_the_second_frame() {
    let sent = || block(ready(), PACKET, 0x8B01);
    sent().frames(1).read(DTC, &[0x0000, 0x4B00]).frames(1).read(DTC, &[0x0008, 0x0B01]).passes();
    sent().frames(2).read(DTC, &[0x0000, 0x4B00]).breaks(Rule::DtcMissing);
    sent().lenient().frames(3).read(DTC, &[0x0000, 0x4B00]).passes();
    sent().lenient().frames(2).read(DTC, &[0x0008, 0x0B02]).breaks(Rule::DtcCopy);
    block(sent().frames(4), OTHER_PACKET, 0x8B02).breaks(Rule::DtcUnread);
}

#[test]
fn error_tells_of_a_verified_block_that_was_short() {
    block(ready(), PACKET, 0x0B01).frames(2).read(DTC, &[0x0008, 0x8B01]).breaks(Rule::DtcError);
    let short = ready().write(0x2964, &PACKET).write(DTD, &[0x000A, 0x8B01]).frames(2).read(DTC, &[0x000A, 0x0B01]);
    assert_eq!(short.check().rules, [Rule::DistributionMessages, Rule::DtcError]);
    let copied = block(ready(), PACKET, 0x8B01).frames(2).read(DTC, &[0x0008, 0x8B01]).passes();
    assert_eq!(copied.notes(), [Note::UnexplainedError]);
}

#[test]
fn a_block_that_is_sent_again_is_extracted_once() {
    let data_damaged = ready().write(0x2964, &PACKET).damaged().write(DTD, &[0x0008, 0x8B01]).frames(2);
    let failed = block(data_damaged.clone().read(DTC, &[0x0008, 0x8B01]).frames(2), PACKET, 0x8B02);
    let dtd_damaged = block(ready(), PACKET, 0x8B01).damaged().frames(2);
    let unseen = block(dtd_damaged.clone().read(DTC, &[0x0000, 0x4B00]).frames(2), PACKET, 0x8B01);
    let miscounted = block(block(ready(), PACKET, 0x8B11).damaged().frames(4), PACKET, 0x8B01);
    for (script, count, failed, repeats) in
        [(failed, 2, 1, 0), (unseen, 1, 0, 1), (miscounted, 1, 0, 1), (data_damaged, 1, 0, 0), (dtd_damaged, 1, 0, 0)]
    {
        let verdict = script.frames(2).read(DTC, &[0x0008, 0x0B00 | count]).passes();
        let totals = verdict.unit().tc;
        assert_eq!(verdict.packets, [octets(&PACKET)]);
        assert_eq!((totals.failed, totals.repeats, totals.lost), (failed, repeats, 0));
    }
}
