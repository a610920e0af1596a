use std::collections::BTreeSet;
use std::time::Duration;

use ecss::Profile;
use ecss::check::Rule;
use lib1553::{Bus, Message, MessageErrors};

use crate::script::{PACKET, Script};

/// Xorshift.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.next() as usize % choices.len()]
    }
}

/// Mostly messages that are close enough to the protocol to reach its rules.
fn step(mut script: Script, random: &mut Random) -> Script {
    let any = random.next() as u16;
    let size = random.pick(&[0, 8, 8, 8, 64, any]);
    let control = random.pick(&[0x0B00, 0x8B00, 0x2B00, 0x4B00, any]) | random.pick(&[0, 1, 2, 255]);
    match random.next() % 100 {
        0..30 => script.frames(1),
        30..50 => script.write(random.pick(&[0x2B62, 0x2B82, 0x2822, 0x2BA2, 0x2BC2]), &[size, control]),
        50..70 => script.read(random.pick(&[0x2F62, 0x2F82, 0x2C22, 0x2FA2, 0x2FC2]), &[size, control]),
        70..80 => script.write(0x2964, &PACKET),
        80..90 => script.read(0x2D64, &PACKET),
        90..93 => script.damaged(),
        93..95 => script.words(&[0xFBF1, any]),
        95..97 => script.at(Duration::ZERO).words(&[0xFFE1]),
        97 => script.words(&[0xFFE1]).with(|sync| sync.time = random.pick(&[Duration::ZERO, Duration::MAX])),
        _ => {
            let words: Vec<_> = (0..=random.next() % 64).map(|_| random.next() as u16).collect();
            let mut message = Message::from_words(script.messages.last().unwrap().time, Bus::B, &words).unwrap();
            message.errors = MessageErrors::from_bits_truncate(random.pick(&[0, any]));
            message.rt_to_rt = random.pick(&[false, false, true]);
            script.messages.push(message);
            script
        }
    }
}

#[test]
fn random_traffic_never_panics_and_gives_only_whole_packets() {
    let (mut rules, mut packets) = (BTreeSet::new(), 0);
    for seed in 1..=200 {
        let mut random = Random(0x9E37_79B9_7F4A_7C15_u64.wrapping_mul(seed));
        let mut script = Script::new();
        script.options.profile = Profile::built_in(random.pick(&["", "", "mixed"]));
        script.options.host_lateness = random.pick(&[Duration::ZERO, Duration::from_millis(100), Duration::MAX]);
        script.options.resolution = random.pick(&[None, None, Some(Duration::MAX)]);
        let verdict = (0..1000).fold(script, |script, _| step(script, &mut random)).check();
        verdict.packets.iter().for_each(|octets| assert!(mil1553_ccsds::Packet::new(octets).is_ok()));
        packets += verdict.packets.len();
        rules.extend(verdict.rules);
    }
    assert!(packets > 0 && rules.len() > Rule::ALL.len() / 2, "the traffic is too tame: {rules:?}");
}

#[test]
fn the_manual_has_every_rule() {
    let manual = include_str!("../../../docs/reference/ecss-check.md");
    for rule in Rule::ALL {
        assert!(manual.contains(&format!("| `{rule}` | {} | {} |", rule.clause(), rule.text())), "{rule}");
    }
}
