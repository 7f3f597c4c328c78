//! The answer of a binary format to "does one of your frames start here?"

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum FrameScan<T> {
    No,
    /// Too few bytes to tell.
    Maybe,
    /// Its header holds, and the rest is still to come.
    Begun,
    /// Its header holds, and the whole does not.
    Damaged,
    Whole {
        frame: T,
        length: usize,
    },
}

impl<T> FrameScan<T> {
    /// Whether a frame is there, and nothing more of it will come.
    pub(crate) fn is_decided(&self, is_end: bool) -> bool {
        match self {
            FrameScan::Whole { .. } | FrameScan::Damaged => true,
            FrameScan::Begun => is_end,
            FrameScan::No | FrameScan::Maybe => false,
        }
    }
}
