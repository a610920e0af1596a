//! The stored files that have what the first release's lack.

use crate::common::Lab;
use crate::terminal;

fn lab() -> Lab {
    let lab = Lab::new();
    lab.write("schedule.toml", include_str!("../fixtures/v1/schedule-more-keys.toml"));
    lab.write("terminals.toml", include_str!("../fixtures/v1/terminals-more-keys.toml"));
    lab.write("batch.txt", include_str!("../fixtures/v1/batch.txt"));
    lab
}

#[test]
fn the_stored_schedule_with_expectations_runs() {
    let lab = lab();
    let _bus = lab.start("bus lab --patience-ms 60000", "ready");
    let _terminal = terminal(&lab, "terminals.toml");
    let printed = lab.ok("bc -d mock:lab schedule.toml --count 1");
    let expected = [
        "frame 0 rates: RT 5 transmit SA 2, 2 words, on bus A: status 2900 (service_request), data CAFE F00D",
        "frame 0: RT 5 receive SA 1, 2 words, on bus A: status 2900 (service_request)",
        "frame 0: RT 5 mode code 16 (transmit-vector-word), on bus A: status 2900 (service_request), data 0102",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}

#[test]
fn the_stored_batch_passes() {
    let lab = lab();
    let _terminal = terminal(&lab, "terminals.toml");
    let printed = lab.ok("send -d mock:lab --batch batch.txt").replace(": status 2900 (service_request)", "");
    let expected = [
        "ok line 3: RT 5 receive SA 30, 2 words, on bus A",
        "ok line 4: RT 5 receive SA 1, 1 word, on bus B",
        "ok line 5: RT 5 transmit SA 30, 2 words, on bus A, data 1111 2222",
        "ok line 6: RT 5 transmit SA 2, 1 word, on bus A, data CAFE",
        "ok line 7: RT 5 transmit SA 2, 2 words, on bus A, data CAFE F00D",
        "ok line 8: RT 5 mode code 16 (transmit-vector-word), on bus A, data 0102",
        "ok line 9: RT 5 receive SA 1, 1 word, on bus A",
    ];
    assert_eq!(printed.lines().collect::<Vec<_>>(), expected);
}
