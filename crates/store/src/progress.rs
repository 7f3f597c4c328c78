//! A sign of life during long work. A check, a salvage or a migration of a full store takes minutes
//! on a Pi Zero, which a watchdog would take for a hang.

use std::cell::RefCell;

use rusqlite::Connection;

/// SQLite's instructions between two signs: a few dozen rows, which a slow card may have to read.
const INSTRUCTIONS: i32 = 1000;

type Listener = Box<dyn FnMut()>;

thread_local! {
    static LISTENER: RefCell<Option<Listener>> = const { RefCell::new(None) };
}

/// Has `listener` called whenever a store has made some progress on this thread. It must be quick.
#[doc(hidden)]
pub fn on_progress(listener: impl FnMut() + 'static) {
    LISTENER.set(Some(Box::new(listener)));
}

pub(crate) fn report() {
    // It fails only while the thread is ending.
    let _ = LISTENER.try_with(|listener| {
        if let Ok(Some(listener)) = listener.try_borrow_mut().as_deref_mut() {
            listener();
        }
    });
}

pub(crate) fn report_that_of(connection: &mut Connection) -> rusqlite::Result<()> {
    let go_on = || {
        report();
        false
    };
    connection.progress_handler(INSTRUCTIONS, Some(go_on))
}
