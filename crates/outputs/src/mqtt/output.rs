//! MQTT as an output, on the TCP client that the links use too.

use std::any::Any;
use std::time::Duration;

use meterhop_health::Trouble;
use meterhop_tcp::{Expiries, Order, Socket, TcpClient};

use super::causes::BROKER;
use super::config::MqttConfig;
use super::publisher::Publisher;
use super::registry::{DiscoveryRegistry, random_id};
use super::session::MqttSession;
use crate::output::{ClientOutput, OutputSettings, OutputStart, StartedOutput};
use crate::snapshot::BoardSnapshot;

pub(super) struct MqttOutput {
    client: TcpClient<MqttSession>,
    /// The registry as it was last handed over to be saved.
    saved: Option<DiscoveryRegistry>,
}

impl OutputSettings for MqttConfig {
    fn is_like(&self, other: &dyn Any) -> bool {
        other.downcast_ref() == Some(self)
    }

    fn start(&self, start: OutputStart<'_>) -> StartedOutput {
        StartedOutput::Client(Box::new(MqttOutput::new(self, start)))
    }

    fn expiries(&self) -> Option<&Expiries> {
        self.broker.expiries()
    }
}

impl MqttOutput {
    pub(super) fn new(config: &MqttConfig, start: OutputStart<'_>) -> MqttOutput {
        let mut random = fastrand::Rng::with_seed(start.seed);
        let stored = start.state.map(|state| DiscoveryRegistry::load(state, &config.prefix));
        let stored = stored.transpose().unwrap_or_else(|error| {
            tracing::warn!(
                "MQTT: cannot read what was announced: {error}; a removed device may stay listed"
            );
            None
        });
        let registry = stored.unwrap_or_else(|| {
            DiscoveryRegistry::new(&config.prefix, random_id(&mut random), start.system_ms)
        });
        let mut publisher = Publisher::new(config.clone(), registry, random.fork());
        // So that the instance keeps its id, even if no broker ever answers in this run.
        publisher.has_changed_registry = true;
        let mut client =
            TcpClient::new(config.broker.clone(), &BROKER, MqttSession::new(publisher));
        client.start(start.now, random.u64(..));
        MqttOutput { client, saved: None }
    }
}

impl ClientOutput for MqttOutput {
    fn handle_snapshot(&mut self, snapshot: &BoardSnapshot) {
        self.client.handle_timeout(snapshot.now, snapshot.clock);
        self.client.speak(snapshot.now, |session, call| {
            session.publish(call, snapshot);
            Ok(())
        });
    }

    fn handle_socket(&mut self, now: Duration, event: Socket<'_>) {
        self.client.handle_socket(now, event);
    }

    fn poll_order(&mut self) -> Option<Order> {
        self.client.poll_order()
    }

    fn poll_state(&mut self) -> Option<String> {
        let publisher = &mut self.client.protocol_mut().publisher;
        let may_differ = std::mem::take(&mut publisher.has_changed_registry);
        if !may_differ || self.saved.as_ref() == Some(&publisher.registry) {
            return None;
        }
        Some(self.saved.insert(publisher.registry.clone()).to_state())
    }

    fn deadline(&self) -> Option<Duration> {
        let is_admitted = self.client.admitted_call().is_some();
        let of_publisher = self.client.protocol().publisher.deadline().filter(|_| is_admitted);
        self.client.deadline().into_iter().chain(of_publisher).min()
    }

    fn trouble(&self) -> Option<&Trouble> {
        self.client.trouble()
    }

    fn expiries(&self) -> Option<&Expiries> {
        self.client.expiries()
    }
}
