//! An output on a virtual TCP connection to its server.

use std::pin::Pin;
use std::task::{Context, Waker};
use std::time::Duration;

use meterhop_outputs::OutputRunner;
use meterhop_sim::{NetworkServer, StreamServer, VirtualTcp};
use meterhop_tcp::{Order, Socket, SocketUser};
use meterhop_test_support::rig::RigTime;

/// Any server, such as a broker with or without TLS before it.
pub struct AnyServer(pub Box<dyn StreamServer>);

impl StreamServer for AnyServer {
    fn accept(&mut self) {
        self.0.accept();
    }

    fn exchange(&mut self, network: &mut NetworkServer, unix_ms: i64, bytes: &[u8]) -> Vec<u8> {
        self.0.exchange(network, unix_ms, bytes)
    }

    fn has_hung_up(&self) -> bool {
        self.0.has_hung_up()
    }
}

/// It is woken only by what wakes the real task: a change on the board, its socket, or its deadline.
pub struct VirtualOutput {
    runner: OutputRunner,
    next_change: Pin<Box<dyn Future<Output = ()>>>,
}

impl SocketUser for VirtualOutput {
    fn poll_order(&mut self) -> Option<Order> {
        self.runner.poll_order()
    }

    fn handle_socket(&mut self, _: Duration, event: Socket<'_>) {
        self.runner.handle_socket(event);
        self.update();
    }
}

impl VirtualOutput {
    pub fn new(runner: OutputRunner) -> VirtualOutput {
        VirtualOutput { next_change: Box::pin(runner.next_change()), runner }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.runner.deadline()
    }

    fn update(&mut self) {
        self.next_change = Box::pin(self.runner.next_change());
        self.runner.update();
    }

    fn has_board_changed(&mut self) -> bool {
        self.next_change.as_mut().poll(&mut Context::from_waker(Waker::noop())).is_ready()
    }

    /// The connection goes by the machine's monotonic clock, as the output does.
    pub fn run(&mut self, tcp: &mut VirtualTcp<AnyServer>, time: RigTime) {
        let now = time.moment.monotonic;
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            self.update();
        }
        loop {
            tcp.turn_with(now, self, &mut NetworkServer::default(), time.unix_ms);
            if !self.has_board_changed() {
                break;
            }
            self.update();
        }
    }
}
