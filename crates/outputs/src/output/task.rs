//! Runs an output on a real socket, under tokio.

use std::pin::pin;
use std::time::Duration;

use meterhop_tcp::ClientSocket;
use tokio::time::{Instant, sleep};

use super::runner::OutputRunner;

/// How long the server may take to read a burst, such as the discovery of a hundred meters.
const BURST_PATIENCE: Duration = Duration::from_secs(20);

/// Runs until it is dropped, which closes the connection.
pub async fn run_client_output(mut runner: OutputRunner) {
    let board = runner.board().clone();
    let mut socket = ClientSocket::default();
    let mut timer = pin!(sleep(Duration::ZERO));
    let mut timer_set_for = None;
    loop {
        let changed = runner.next_change();
        runner.update();
        while let Some(order) = runner.poll_order() {
            socket.carry_out(order);
        }
        socket.write_burst(BURST_PATIENCE).await;
        let deadline = runner.deadline();
        if let Some(time) = deadline.filter(|_| deadline != timer_set_for) {
            timer.as_mut().reset(Instant::now() + time.saturating_sub(board.now()));
            timer_set_for = deadline;
        }
        tokio::select! {
            // The socket comes first: after a stall, an answer that has arrived must be read before
            // its timeout is noticed.
            biased;
            () = socket.receive() => runner.handle_socket(socket.take_event()),
            () = changed => {}
            () = &mut timer, if deadline.is_some() => timer_set_for = None,
        }
    }
}
