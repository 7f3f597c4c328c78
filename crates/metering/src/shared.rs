//! One metering between a head, its device's owner and the outputs, which may be on two threads.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::metering::{MeterView, Metering};

#[derive(Debug)]
struct Guarded {
    metering: Metering,
    /// The last one, so that one meter's telegram does not copy all the others.
    view: Option<Arc<MeterView>>,
}

/// Clones share it. Nothing that waits for a disk or a socket is done while it is held.
#[derive(Clone, Debug)]
pub struct SharedMetering(Arc<Mutex<Guarded>>);

impl SharedMetering {
    pub fn new(metering: Metering) -> SharedMetering {
        SharedMetering(Arc::new(Mutex::new(Guarded { metering, view: None })))
    }

    fn lock(&self) -> MutexGuard<'_, Guarded> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn read<T>(&self, read: impl FnOnce(&Metering) -> T) -> T {
        read(&self.lock().metering)
    }

    pub fn edit<T>(&self, edit: impl FnOnce(&mut Metering) -> T) -> T {
        let mut guarded = self.lock();
        guarded.view = None;
        edit(&mut guarded.metering)
    }

    /// As `edit`, and then calls `tell` if the outputs have something to follow.
    pub fn edit_and_tell<T>(
        &self,
        edit: impl FnOnce(&mut Metering) -> T,
        tell: impl FnOnce(),
    ) -> T {
        let (before, result, after) =
            self.edit(|metering| (metering.version(), edit(metering), metering.version()));
        if before != after {
            tell();
        }
        result
    }

    pub fn view(&self, now: Duration) -> Arc<MeterView> {
        let Guarded { metering, view } = &mut *self.lock();
        view.take_if(|view| !view.still_holds(now));
        Arc::clone(view.get_or_insert_with(|| Arc::new(metering.view(now))))
    }
}
