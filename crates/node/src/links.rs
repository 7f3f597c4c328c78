//! The two ways out: the network server and the concentrator.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_forwarder::{AirError, Concentrator, ConcentratorOutput, Gateway, GatewayOutput};
use meterhop_store::StoreError;

use crate::device::{Device, World};
use crate::journal::Journal;
use crate::{AirConfig, Moment, NetworkConfig, Output};

const AIRTIME_KEY: &str = "airtime";
const REFUSAL_REPORT_INTERVAL: Duration = Duration::from_secs(600);

pub(crate) struct Links {
    pub(crate) gateway: Option<Gateway>,
    pub(crate) concentrator: Option<Concentrator>,
    /// The device whose frame the concentrator has.
    pub(crate) on_air: Option<usize>,
    last_air_error: Option<AirError>,
    refusal_reported_at: Option<Duration>,
}

impl Links {
    pub(crate) fn new(
        (network, air): (Option<&NetworkConfig>, Option<&AirConfig>),
        journal: &Journal,
        moment: Moment,
        random: &mut fastrand::Rng,
    ) -> Result<Links, StoreError> {
        let gateway = network.map(|network| Gateway::new(network.gateway_eui, random.u64(..)));
        let mut concentrator = air.map(|air| Concentrator::new(air.radio.clone(), random.u64(..)));
        if let Some(concentrator) = &mut concentrator {
            journal.load_allowances(AIRTIME_KEY, moment, concentrator.duty_cycle.allowances())?;
        }
        Ok(Links {
            gateway,
            concentrator,
            on_air: None,
            last_air_error: None,
            refusal_reported_at: None,
        })
    }

    pub(crate) fn handle_timeout(&mut self, moment: Moment) {
        if let Some(gateway) = &mut self.gateway {
            gateway.handle_timeout(moment.monotonic, moment.system_ms / 1000);
        }
        if let Some(concentrator) = &mut self.concentrator {
            concentrator.handle_timeout(moment.monotonic);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        let air = self.concentrator.as_ref().and_then(Concentrator::deadline);
        self.gateway.as_ref().map(Gateway::deadline).into_iter().chain(air).min()
    }

    fn report_air(&mut self, error: Option<AirError>) {
        match &error {
            _ if error == self.last_air_error => {}
            None => tracing::info!("the concentrator transmits again"),
            Some(AirError::NoAnswer) => {
                tracing::warn!("the packet forwarder did not acknowledge a frame; it is sent again")
            }
            Some(AirError::Refused(code)) => {
                let advice = match code.as_str() {
                    "TX_FREQ" => {
                        "; check `frequencies` against the forwarder's tx_freq_min and tx_freq_max"
                    }
                    "TX_POWER" => "; set `power` to a value in the forwarder's power table",
                    _ => "",
                };
                tracing::warn!(
                    "the packet forwarder refused a frame with {code}; it is sent again{advice}"
                );
            }
        }
        self.last_air_error = error;
    }
}

/// Hands what the links have to say to the devices, and their datagrams to `datagrams`.
pub(crate) fn dispatch(
    world: &mut World,
    devices: &mut [Device],
    datagrams: &mut VecDeque<Output>,
) {
    while let Some(output) = world.links.gateway.as_mut().and_then(Gateway::poll_output) {
        match output {
            GatewayOutput::Send(bytes) => datagrams.push_back(Output::ToServer(bytes)),
            GatewayOutput::Pushed(token) => {
                devices.iter_mut().for_each(|device| device.handle_pushed(token, world))
            }
            GatewayOutput::Downlink(downlink) => {
                devices.iter_mut().for_each(|device| device.handle_downlink(&downlink, world))
            }
            GatewayOutput::Reachable(true) => {
                tracing::info!("the network server answers");
                devices.iter_mut().for_each(Device::stop_backing_off);
            }
            GatewayOutput::Reachable(false) => {
                tracing::warn!(
                    "the network server does not answer, so messages stay queued; check `server` and that UDP gets through"
                );
            }
        }
    }
    while let Some(concentrator) = &mut world.links.concentrator
        && let Some(output) = concentrator.poll_output()
    {
        match output {
            ConcentratorOutput::ToForwarder(address, bytes) => {
                datagrams.push_back(Output::ToForwarder(address, bytes))
            }
            ConcentratorOutput::ToServer(bytes) => datagrams.push_back(Output::Proxied(bytes)),
            ConcentratorOutput::AirtimeChanged => {
                world.journal.put_allowances(
                    AIRTIME_KEY.to_owned(),
                    world.moment,
                    concentrator.duty_cycle.allowances(),
                );
            }
            ConcentratorOutput::Transmitted(result) => {
                if let Some(index) = world.links.on_air.take() {
                    devices[index].handle_aired(result.is_ok(), world);
                }
                world.links.report_air(result.err());
            }
            ConcentratorOutput::DutyCycleExceeded => {
                let (now, reported_at) =
                    (world.moment.monotonic, &mut world.links.refusal_reported_at);
                if reported_at.is_none_or(|at| now >= at + REFUSAL_REPORT_INTERVAL) {
                    *reported_at = Some(now);
                    tracing::warn!(
                        "refused a downlink of the network server: its sub-band's duty cycle is used up"
                    );
                }
            }
        }
    }
}
