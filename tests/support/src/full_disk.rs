//! Makes SQLite's writes fail with ENOSPC, in one thread.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_void};
use std::mem::transmute;
use std::sync::OnceLock;

use nix::errno::Errno;

use crate::read_errors::{AnyCall, replace_system_call};

type Pwrite = unsafe extern "C" fn(c_int, *const c_void, usize, i64) -> isize;

static REAL: OnceLock<Pwrite> = OnceLock::new();

thread_local! {
    static IS_FULL: Cell<bool> = const { Cell::new(false) };
}

/// For the stores of this thread.
pub fn set_disk_full(is_full: bool) {
    // SAFETY: both names stand for a call of the type `Pwrite`.
    REAL.get_or_init(|| unsafe {
        let own = transmute::<Pwrite, AnyCall>(pwrite);
        transmute::<AnyCall, Pwrite>(replace_system_call([c"pwrite", c"pwrite64"], own))
    });
    IS_FULL.set(is_full);
}

unsafe extern "C" fn pwrite(
    file: c_int,
    bytes: *const c_void,
    length: usize,
    offset: i64,
) -> isize {
    if IS_FULL.get() {
        Errno::ENOSPC.set();
        return -1;
    }
    // SAFETY: these are SQLite's own arguments for that call.
    unsafe { REAL.wait()(file, bytes, length, offset) }
}
