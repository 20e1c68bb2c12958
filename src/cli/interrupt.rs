//! Ctrl-C. The first press asks a run to stop with what it has. A second, or one at any other
//! time, ends the process, though never in the middle of writing a file.

use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};

use super::terminal::{self, Exit};
use crate::output::hold_writes;

static CAN_STOP: AtomicBool = AtomicBool::new(false);
static ASKED: AtomicBool = AtomicBool::new(false);

pub(super) fn listen() {
    static LISTENING: Once = Once::new();
    // Without a handler, Ctrl-C still ends the process, only less tidily.
    LISTENING.call_once(|| _ = ctrlc::set_handler(on_press));
}

/// Does `work`, which must stop soon once [`asked`] is true.
pub(super) fn stoppable<T>(work: impl FnOnce() -> T) -> T {
    ASKED.store(false, Ordering::SeqCst);
    CAN_STOP.store(true, Ordering::SeqCst);
    let result = work();
    CAN_STOP.store(false, Ordering::SeqCst);
    result
}

pub(super) fn asked() -> bool {
    ASKED.load(Ordering::Relaxed)
}

fn on_press() {
    if CAN_STOP.swap(false, Ordering::SeqCst) {
        ASKED.store(true, Ordering::SeqCst);
    } else {
        let _held = hold_writes();
        terminal::error("interrupted");
        std::process::exit(Exit::Interrupted as i32);
    }
}
