//! The reference figures of two real recordings, on which three other readers agree.

use serde_json::{Value, json};

use crate::common::{Lab, json_lines, sample};

/// Messages, errors, time-outs, RT to RT, bus B and words; the sum of the words; messages by channel.
fn check(name: &str, figures: [u64; 6], word_sum: u64, channels: &[[u64; 2]]) -> Vec<Value> {
    let (lab, path) = (Lab::new(), sample(name));
    std::os::unix::fs::symlink(path, lab.path("in.c10")).unwrap();
    let stats = &json_lines(&lab.ok("stats in.c10 --json"))[0];
    let pointers = ["/messages", "/errors", "/error_kinds/no_response", "/rt_to_rt", "/bus_b", "/words"];
    assert_eq!(pointers.map(|pointer| stats.pointer(pointer).unwrap().as_u64().unwrap()), figures);
    let by_channel = stats["channels"].as_array().unwrap().iter().map(|entry| [&entry["channel"], &entry["messages"]]);
    assert_eq!(json!(by_channel.collect::<Vec<_>>()), json!(channels));

    let messages = json_lines(&lab.ok("dump in.c10 --json"));
    let count = |test: &dyn Fn(&Value) -> bool| messages.iter().filter(|message| test(message)).count() as u64;
    let words = messages.iter().flat_map(|message| message["words"].as_array().unwrap());
    let counted = [
        messages.len() as u64,
        count(&|message| message["errors"] != json!([])),
        count(&|message| message["errors"].as_array().unwrap().contains(&json!("no_response"))),
        count(&|message| message["rt_to_rt"] == true),
        count(&|message| message["bus"] == "B"),
        words.clone().count() as u64,
    ];
    assert_eq!((counted, words.map(|word| word.as_u64().unwrap()).sum::<u64>()), (figures, word_sum));
    assert_eq!(
        stats["flagged"],
        count(&|message| {
            [&message["status"], &message["second_status"]].iter().any(|word| word.as_u64().unwrap_or(0) & 0x7FF != 0)
        })
    );
    let sorted = json_lines(&lab.ok("dump in.c10 --json --sort"));
    assert!(sorted.len() == messages.len() && sorted.is_sorted_by_key(|message| message["time_ns"].as_i64()));
    messages
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn pit_1553() {
    let channels = [[2, 1791], [3, 1771], [4, 1771], [5, 5222], [6, 5257], [7, 4656], [8, 782], [9, 599]];
    let figures = [21_849, 4_585, 3_408, 5_307, 3_826, 335_934];
    let messages = check("ch10/pit-1553.c10", figures, 5_404_257_618, &channels);
    let first = ["clock", "channel", "bus", "rt", "direction", "sa", "word_count"].map(|name| &messages[0][name]);
    assert_eq!(json!(first), json!(["132:20:05:00.0003075", 5, "A", 9, "transmit", 3, 26]));
    let requests = |message: &&Value| message["errors"] == json!([]) && message["flags"] == json!(["service_request"]);
    assert_eq!(messages.iter().filter(requests).count(), 143);
}

#[test]
#[ignore = "needs the real data that MIL1553_SAMPLES names"]
fn datarec_sample() {
    let channels = [[15, 228], [16, 212], [17, 206], [18, 212]];
    let messages = check("ch10/datarec-sample.c10", [858, 0, 0, 0, 205, 8_026], 125_820_296, &channels);
    assert_eq!(messages.iter().filter(|message| message["mode_code"] == 2).count(), 392);
}
