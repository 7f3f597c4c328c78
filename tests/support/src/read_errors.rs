//! Makes SQLite's reads fail with EIO, in one thread, as a worn card does.
#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{CStr, c_int, c_void};
use std::mem::transmute;
use std::sync::OnceLock;

use nix::errno::Errno;
use rusqlite::ffi::sqlite3_vfs_find;

/// The bundled SQLite is built with 64-bit offsets on every machine.
type Pread = unsafe extern "C" fn(c_int, *mut c_void, usize, i64) -> isize;
pub(crate) type AnyCall = unsafe extern "C" fn();

static REAL: OnceLock<Pread> = OnceLock::new();

thread_local! {
    static FAILURES_LEFT: Cell<u32> = const { Cell::new(0) };
}

/// Fails the next `count` reads that this thread's stores make of their files. Returns how many of
/// the last call's failures have not happened yet. What SQLite has cached needs no read.
pub fn fail_reads(count: u32) -> u32 {
    REAL.get_or_init(install);
    FAILURES_LEFT.replace(count)
}

fn install() -> Pread {
    // SAFETY: both names stand for a call of the type `Pread`.
    unsafe {
        let own = transmute::<Pread, AnyCall>(pread);
        transmute::<AnyCall, Pread>(replace_system_call([c"pread", c"pread64"], own))
    }
}

/// Has SQLite call `own` in place of the one of `names` that it uses, and returns that one.
///
/// # Safety
///
/// `own` must have the type of that call.
pub(crate) unsafe fn replace_system_call(names: [&CStr; 2], own: AnyCall) -> AnyCall {
    // SAFETY: the default VFS lives for ever.
    unsafe {
        let vfs = sqlite3_vfs_find(std::ptr::null());
        let get = (*vfs).xGetSystemCall.unwrap();
        let set = (*vfs).xSetSystemCall.unwrap();
        let mut names = names.into_iter().map(CStr::as_ptr);
        let (name, real) = names.find_map(|name| Some((name, get(vfs, name)?))).unwrap();
        set(vfs, name, Some(own));
        real
    }
}

unsafe extern "C" fn pread(file: c_int, buffer: *mut c_void, length: usize, offset: i64) -> isize {
    if let Some(left) = FAILURES_LEFT.get().checked_sub(1) {
        FAILURES_LEFT.set(left);
        Errno::EIO.set();
        return -1;
    }
    // SAFETY: these are SQLite's own arguments for that call.
    unsafe { REAL.wait()(file, buffer, length, offset) }
}

#[test]
fn a_store_meets_the_failures_and_opens_all_the_same() {
    let folder = tempfile::tempdir().unwrap();
    let open = || meterhop_store::Store::open(folder.path(), 1 << 20).unwrap();
    drop(open());
    fail_reads(2);
    assert_eq!((open().take_losses(), fail_reads(0)), (vec![], 0));
}
