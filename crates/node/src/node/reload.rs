//! Taking a changed configuration while running.

use std::collections::{BTreeMap, BTreeSet};

use meterhop_store::StoreError;

use super::Node;
use crate::device::{EndDevice, Surroundings};
use crate::scheduler::NetworkTerms;
use crate::{Config, DeviceConfig, Moment, identity};

/// What [`Node::reload`] has done.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reloaded {
    /// Devices that are new or changed. They have started from what is stored, sessions included.
    pub started: Vec<String>,
    /// Names that are gone.
    pub removed: Vec<String>,
    /// The kinds of link that go on as they were. Any other is new, and needs a new driver.
    pub kept_links: Vec<&'static str>,
    /// Keys whose change waits for the next start.
    pub needs_restart: Vec<&'static str>,
}

impl Node {
    /// Goes on with `config`, by which devices are numbered from now on. `is_untouched` says of a
    /// device's name whether its section is as it was; such a device notices nothing.
    ///
    /// After an error the node must be stopped, and started anew.
    pub fn reload(
        &mut self,
        moment: Moment,
        mut config: Config,
        is_untouched: impl Fn(&str) -> bool,
    ) -> Result<Reloaded, StoreError> {
        let mut done = Reloaded::default();
        if config.max_store_size != self.max_store_size {
            done.needs_restart.push("max_store_size");
        }
        if let Some(network) = &mut config.network {
            identity::bind_gateway(network, &mut self.buffer)?;
        }
        self.cancel_reserved(moment);
        let has_fair_use = config.has_fair_use();
        let buffer = &mut self.buffer;
        let random = &mut self.random;
        done.kept_links =
            self.links.replace(config.links, config.network.as_ref(), moment, buffer, random)?;
        let terms = NetworkTerms { reachability: self.links.reachability(), has_fair_use };
        self.network = config.network;

        let configured: BTreeMap<&str, &DeviceConfig> =
            config.devices.iter().map(|new| (new.name.as_str(), new)).collect();
        let stays = |device: &EndDevice| {
            let is_same = |new: &&DeviceConfig| device.is_configured_like(new, terms);
            is_untouched(device.name()) && configured.get(device.name()).is_some_and(is_same)
        };
        let (kept, stopped): (Vec<EndDevice>, Vec<EndDevice>) =
            self.devices.drain(..).partition(stays);
        let mut kept: BTreeMap<String, EndDevice> =
            kept.into_iter().map(|device| (device.name().to_owned(), device)).collect();
        let mut meterings = BTreeMap::new();
        for mut device in stopped {
            // A link that the reload has replaced is still starting, so there is no route.
            device.stop(self.links.route(), moment, buffer);
            let name = device.name().to_owned();
            match configured.get(device.name()) {
                None => done.removed.push(name),
                // Only the links have changed, and its head goes on.
                Some(new) if is_untouched(&name) => {
                    _ = meterings.insert(name, device.metering_for(new))
                }
                Some(_) => {}
            }
        }
        buffer.commit(moment.monotonic);
        identity::bind(&config.devices, buffer)?;
        buffer.commit(moment.monotonic);
        for new in config.devices {
            self.devices.push(match kept.remove(&new.name) {
                Some(device) => device,
                None => {
                    done.started.push(new.name.clone());
                    let metering = meterings.remove(&new.name).flatten();
                    let surroundings = Surroundings { terms, calendar: &self.calendar, metering };
                    EndDevice::load(new, surroundings, moment, buffer, random.fork())?
                }
            });
        }
        self.recount(moment);
        let started: BTreeSet<&str> = done.started.iter().map(String::as_str).collect();
        for device in self.devices.iter_mut().filter(|device| started.contains(device.name())) {
            device.start(moment, &mut self.buffer);
            if let Some(scheduler) = &mut device.scheduler {
                scheduler.switch_to(self.links.route(), moment.monotonic);
            }
        }
        self.advance(moment);
        Ok(done)
    }
}
