//! Import and export.

/// Its number is its index in a metering's sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Import,
    Export,
}

pub(crate) const DIRECTIONS: [Direction; 2] = [Direction::Import, Direction::Export];

impl Direction {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Direction::Import => "import",
            Direction::Export => "export",
        }
    }
}
