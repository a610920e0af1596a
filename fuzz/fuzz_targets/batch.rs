//! A batch in any encoding, carried out on a bus that has no terminal.

#![no_main]

use std::cell::RefCell;
use std::io::Cursor;
use std::thread;
use std::time::Duration;

use lib1553::bc::{Batch, SharedController, Turns};
use lib1553::shared::{Config, Server};

const PATIENCE: Duration = Duration::from_secs(1);

thread_local! {
    /// One for all inputs, since a new one first waits for terminals to come.
    static CONTROLLER: RefCell<SharedController> = RefCell::new(controller());
}

fn controller() -> SharedController {
    let name = format!("fuzz-{}", std::process::id());
    let server = Server::bind(&name, &Config::new()).unwrap();
    thread::spawn(move || server.run_until(|| false).unwrap());
    SharedController::new(Turns::new(&format!("mock:{name}"), Default::default()).unwrap())
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut batch = Batch::new(Cursor::new(data.to_vec()), Default::default()).unwrap();
    let mut last_line = 0;
    while let Ok(Some(answers)) = CONTROLLER.with_borrow_mut(|controller| batch.answer(controller, PATIENCE)) {
        for answer in answers {
            assert!(answer.line > last_line);
            last_line = answer.line;
            let _ = answer.reason();
        }
    }
});
