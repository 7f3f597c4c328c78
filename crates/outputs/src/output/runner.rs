//! Stands between the board and one output, so that the output itself can only read.

use std::time::Duration;

use meterhop_tcp::{Order, Socket};

use super::kind::ClientOutput;
use crate::board::Board;

/// Hands an output its snapshots, and reports the output's own problems to the board. Those end
/// when it is dropped.
///
/// After each call, carry out [`OutputRunner::poll_order`].
pub struct OutputRunner {
    section: &'static str,
    output: Box<dyn ClientOutput>,
    board: Board,
}

impl OutputRunner {
    pub fn new(section: &'static str, output: Box<dyn ClientOutput>, board: Board) -> OutputRunner {
        let mut runner = OutputRunner { section, output, board };
        runner.update();
        runner
    }

    /// Call it after the board has changed, after a socket event, and at the deadline.
    pub fn update(&mut self) {
        let snapshot = self.board.snapshot();
        self.output.handle_snapshot(&snapshot);
        if let Some(state) = self.output.poll_state() {
            self.board.offer_output_state(self.section, state);
        }
        self.board.set_output_trouble(self.section, self.output.trouble());
        if let Some(expiries) = self.output.expiries() {
            let warnings = expiries.warnings(self.section, snapshot.clock.unix_ms / 1000);
            self.board.set_expiry_warnings(self.section, warnings);
        }
    }

    /// Ends at the board's first change after this call. Take it before [`OutputRunner::update`],
    /// so that no change falls between the two.
    pub fn next_change(&self) -> impl Future<Output = ()> + Send + use<> {
        self.board.changed()
    }

    pub fn handle_socket(&mut self, event: Socket<'_>) {
        self.output.handle_socket(self.board.now(), event);
    }

    pub fn poll_order(&mut self) -> Option<Order> {
        self.output.poll_order()
    }

    /// On the board's monotonic clock.
    pub fn deadline(&self) -> Option<Duration> {
        self.output.deadline()
    }

    pub(super) fn board(&self) -> &Board {
        &self.board
    }
}

impl Drop for OutputRunner {
    fn drop(&mut self) {
        self.board.set_output_trouble(self.section, None);
        self.board.set_expiry_warnings(self.section, Vec::new());
    }
}
