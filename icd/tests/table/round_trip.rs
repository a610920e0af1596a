//! Encoding and then decoding gives a value back to within half a step, for every type and position.

use fastrand::Rng;
use mil1553_capture::parameters::Value;
use mil1553_icd::{Icd, Values};

use crate::{read, record};

/// RT 1 receives 32 words at subaddress 1.
const COMMAND: u16 = 0x0820;
const STATUS: u16 = 0x0800;

#[derive(Debug, Clone, Copy)]
struct Place {
    word: u32,
    msb: u32,
    bits: u32,
    is_low_first: bool,
}

impl Place {
    /// Each bit of a word as the start, in both word orders. The word is the first, the last possible, or any.
    fn all(bits: u32, random: &mut Rng) -> Vec<Self> {
        let starts = (0..16).flat_map(|msb| [(msb, false), (msb, true)]);
        let place = |(msb, is_low_first)| {
            let last = 33 - u32::div_ceil(15 - msb + bits, 16);
            Self { word: [1, last, random.u32(1..=last)][random.usize(..3)], msb, bits, is_low_first }
        };
        starts.map(place).collect()
    }

    fn table(self, kind: &str, scale: f64, offset: f64) -> Icd {
        let Self { word, msb, bits, is_low_first } = self;
        let order = if is_low_first { "low_first" } else { "" };
        let header = "message,rt,sa,dir,words,parameter,word,msb,bits,word_order,type,scale,offset";
        read(format!("{header}\nm,1,1,R,32,p,{word},{msb},{bits},{order},{kind},{scale:e},{offset:e}"))
    }

    /// The message in which only this field is set, worked out bit by bit.
    fn words(self, raw: u64) -> Vec<u16> {
        let skipped = 15 - self.msb;
        let mut own = vec![0; (skipped + self.bits).div_ceil(16) as usize];
        for bit in (0..self.bits).filter(|bit| raw >> (self.bits - 1 - bit) & 1 == 1) {
            own[((skipped + bit) / 16) as usize] |= 0x8000 >> ((skipped + bit) % 16);
        }
        if self.is_low_first {
            own.reverse();
        }
        let mut words = vec![0; 32];
        words[self.word as usize - 1..][..own.len()].copy_from_slice(&own);
        words
    }
}

/// The data that a value gives, and the value and the bits that are read from it.
#[track_caller]
fn there_and_back(icd: &Icd, value: impl std::fmt::Display) -> (Vec<u16>, Value, u64) {
    let mut values = Values::new(icd);
    values.set(&icd.assignment(&format!("p={value}")).unwrap());
    let data = values.data(&icd.messages()[0]).to_vec();
    let words = [&[COMMAND], &data[..], &[STATUS]].concat();
    let reading = icd.parameters().readings(&record(&words)).next().unwrap();
    (data, reading.value, reading.raw)
}

fn whole_numbers(kind: &str, bits: u32) -> (i128, i128) {
    match kind {
        "unsigned" => (0, (1 << bits) - 1),
        "signed" => (-(1 << (bits - 1)), (1 << (bits - 1)) - 1),
        _ => {
            let first_digit = (1 << (bits % 4)) - 1;
            (0, format!("{first_digit}{}", "9".repeat(bits as usize / 4)).parse().unwrap())
        }
    }
}

#[test]
fn whole_numbers_are_exact_and_one_more_is_refused() {
    let mut random = Rng::with_seed(1);
    for (kind, bits) in
        ["unsigned", "signed", "bcd"].into_iter().flat_map(|kind| (1..=64).map(move |bits| (kind, bits)))
    {
        let (least, most) = whole_numbers(kind, bits);
        for place in Place::all(bits, &mut random) {
            let icd = place.table(kind, 1.0, 0.0);
            for number in [least, most, random.i128(least..=most)] {
                let raw =
                    if kind == "bcd" { u64::from_str_radix(&number.to_string(), 16).unwrap() } else { number as u64 };
                let (data, value, _) = there_and_back(&icd, number);
                assert_eq!((data, value), (place.words(raw), Value::Integer(number)), "{kind} {place:?}");
            }
            for number in [least - 1, most + 1] {
                assert!(icd.assignment(&format!("p={number}")).is_err(), "{number} as {kind} {place:?}");
            }
        }
    }
}

#[test]
fn scaled_numbers_are_within_half_a_step() {
    let mut random = Rng::with_seed(2);
    for (kind, bits) in
        ["unsigned", "signed", "bcd"].into_iter().flat_map(|kind| (1..=64).map(move |bits| (kind, bits)))
    {
        let (least, most) = whole_numbers(kind, bits);
        for place in Place::all(bits, &mut random) {
            let scale = (random.f64() + 0.01) * 10_f64.powi(random.i32(-6..4)) * if random.bool() { 1.0 } else { -1.0 };
            let offset = if random.bool() { 0.0 } else { scale * f64::from(random.i32(-5000..5000)) / 7.0 };
            let wanted = (least as f64 + random.f64() * (most - least) as f64) * scale + offset;
            let (data, value, raw) = there_and_back(&place.table(kind, scale, offset), format_args!("{wanted:e}"));
            // Values have 15 digits, which is less than the step of the widest fields.
            let allowed = scale.abs() / 2.0 + (wanted.abs() + offset.abs()) * 1e-14;
            assert!((value.to_f64().unwrap() - wanted).abs() <= allowed, "{wanted} is {value} as {kind} {place:?}");
            assert_eq!(data, place.words(raw));
        }
    }
}

#[test]
fn floats_are_within_half_a_step() {
    let mut random = Rng::with_seed(3);
    for (kind, bits, precision) in [("float", 32, 24), ("float", 64, 53), ("float1750", 32, 23), ("float1750", 48, 39)]
    {
        for place in Place::all(bits, &mut random) {
            let icd = place.table(kind, 1.0, 0.0);
            for _ in 0..60 {
                let exponent = random.i32(-120..120);
                let mantissa = [0.5, 1.0 - f64::EPSILON, 0.5 + random.f64() / 2.0][random.usize(..3)];
                let wanted = mantissa * 2_f64.powi(exponent) * if random.bool() { 1.0 } else { -1.0 };
                let (data, value, raw) = there_and_back(&icd, format_args!("{wanted:e}"));
                // A short IEEE float is shown as the briefest decimal that has its bits.
                let value = value.to_f64().unwrap();
                let value = if precision == 24 { f64::from(value as f32) } else { value };
                let half_step = 2_f64.powi(exponent - precision - 1);
                assert!((value - wanted).abs() <= half_step, "{wanted:e} is {value:e} as {kind} {place:?}");
                assert_eq!(data, place.words(raw));
            }
        }
    }
}

#[test]
fn states_come_back_by_name() {
    let mut random = Rng::with_seed(4);
    for bits in [1, 2, 7, 16, 17, 64] {
        for place @ Place { word, msb, .. } in Place::all(bits, &mut random).into_iter().filter(|p| !p.is_low_first) {
            let raw = random.u64(1..=u64::MAX >> (64 - bits));
            let header = "message,rt,sa,dir,words,parameter,word,msb,bits,type,states";
            let icd = read(format!("{header}\nm,1,1,R,32,p,{word},{msb},{bits},enum,0=off;{raw}=on"));
            let (data, ..) = there_and_back(&icd, "On");
            assert_eq!(data, place.words(raw));
            assert_eq!(crate::decoded(&icd, &record(&[&[COMMAND], &data[..], &[STATUS]].concat())), "p = on");
        }
    }
}

#[test]
fn text_comes_back_from_every_octet() {
    let mut random = Rng::with_seed(5);
    for first in 0..64 {
        for room in [1, random.u32(1..=64 - first), 64 - first] {
            let place = Place { word: first / 2 + 1, msb: 15 - first % 2 * 8, bits: room * 8, is_low_first: false };
            let text: String = (0..random.u32(1..=room)).map(|_| random.char('!'..='~')).collect();
            let (data, value, _) = there_and_back(&place.table("text", 1.0, 0.0), format_args!("\"{text}\""));
            let mut octets = [0; 64];
            octets[first as usize..][..text.len()].copy_from_slice(text.as_bytes());
            assert_eq!(Vec::from_iter(data.iter().flat_map(|word| word.to_be_bytes())), octets);
            assert_eq!(value.to_string(), text);
        }
    }
}
