//! What `mil1553 sdbp bc -d DEVICE --tm-out tcp-listen:PORT --timeout SECONDS` does, from the libraries.
//!
//! `cargo run -p sdbp --example ground_link -- mock:lab 10015 60`

use std::time::{Duration, Instant};

use mil1553_transport::{Operator, Seen, Session};
use sdbp::Profile;
use sdbp::bc::{Cdms, Config, Driver, Machine, Notice, SystemClock};

fn tell(_: &Cdms, seen: Seen<'_, Notice>) {
    if let Seen::Notice(notice) = seen {
        eprintln!("{notice:?}");
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [device, port, seconds] = &arguments[..] else { return Err("expected DEVICE PORT SECONDS".into()) };
    let (began, duration) = (Instant::now(), Duration::try_from_secs_f64(seconds.parse()?)?);

    let machine = Machine::new(Profile::load("a")?, &Config::default());
    let mut cdms = Cdms::new(Driver::new(lib1553::open(device)?, &machine)?, machine);
    cdms.listen(&lib1553::control::default_socket(device, "sdbp")?, SystemClock::default())?;
    let mut session = Session::new(cdms, Operator::default());
    session.write("tm", &format!("tcp-listen:{port}").parse()?)?;

    while began.elapsed() < duration && session.serve(tell)? {
        session.idle(duration.saturating_sub(began.elapsed()))?;
    }
    let outcome = session.finish(tell);
    eprintln!("{}", outcome.summary.totals());
    Ok(outcome.verdict(false)?)
}
