//! `[network]` and `[concentrator]`.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use meterhop_config::{Problem, Section, parse_host_and_port, parse_listen};
use meterhop_forwarder::ConcentratorConfig;
use meterhop_lorawan::{Activation, DEFAULT_FREQUENCIES, DataRate, SubBand};
use meterhop_obis::Decimal;

use super::DeviceConfig;
use super::device::read_data_rate;

const SERVER_PORT: u16 = 1700;
const LISTEN_PORT: u16 = 1680;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NetworkConfig {
    /// `host:port`.
    pub server: String,
    pub gateway_eui: [u8; 8],
    pub fair_use: bool,
}

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct AirConfig {
    pub listen: SocketAddr,
    /// Where the concentrator's own traffic goes, as `host:port`.
    pub server: Option<String>,
    pub(crate) radio: ConcentratorConfig,
}

pub(super) fn read_network(
    section: &Section<'_>,
    first: &DeviceConfig,
) -> Result<NetworkConfig, Problem> {
    // Locally administered, and the same at every start.
    let derived_eui = match first.mac.activation {
        Activation::Otaa { dev_eui: [_, _, _, a, b, c, d, e], .. } => {
            [0xAA, 0x55, 0x5A, a, b, c, d, e]
        }
        Activation::Abp { dev_addr: [a, b, c, d], .. } => [0xAA, 0x55, 0x5A, 0, a, b, c, d],
    };
    let server = section.parse("server", |text| parse_host_and_port(text, SERVER_PORT))?;
    let network = NetworkConfig {
        server: server.unwrap_or_else(|| format!("127.0.0.1:{SERVER_PORT}")),
        gateway_eui: section.hex("gateway_eui")?.unwrap_or(derived_eui),
        fair_use: section.flag("fair_use")?.unwrap_or(false),
    };
    section.finish().map(|()| network)
}

fn parse_frequencies(text: &str) -> Result<Vec<u32>, String> {
    let one = |megahertz: &str| {
        let hertz = Decimal::parse(megahertz.trim())
            .and_then(|number| u32::try_from(number.count_of(-6)?).ok());
        hertz.filter(|hertz| SubBand::index_of(*hertz).is_some()).ok_or_else(|| {
            format!("{megahertz:?} is in no EU868 sub-band; use MHz, like [868.1, 868.3]")
        })
    };
    text.split(',').map(one).collect()
}

pub(super) fn read_air(
    section: &Section<'_>,
    network: Option<&NetworkConfig>,
) -> Result<AirConfig, Problem> {
    let listen = section.parse("listen", |text| parse_listen(text, LISTEN_PORT))?;
    let listen = listen.unwrap_or((Ipv4Addr::LOCALHOST, LISTEN_PORT).into());
    let forwarder = section.parse("forwarder", |text| {
        text.trim().parse::<IpAddr>().or(Err("use the forwarder's IP address, without a port"))
    })?;
    let server = section.parse("server", |text| parse_host_and_port(text, SERVER_PORT))?;
    let server = server.or_else(|| network.map(|network| network.server.clone()));
    if server.as_ref().is_some_and(|server| {
        *server == listen.to_string() || *server == format!("localhost:{}", listen.port())
    }) {
        return Err(section.problem(
            "listen",
            "is the network server's own address; use another port, such as 1680",
        ));
    }
    let gateway_eui = section.hex("gateway_eui")?;
    if gateway_eui.is_some() && gateway_eui == network.map(|network| network.gateway_eui) {
        return Err(section.problem(
            "gateway_eui",
            "equals that of [network]; two gateways need two EUIs, so change that one",
        ));
    }
    let own_address =
        if listen.ip().is_unspecified() { Ipv4Addr::LOCALHOST.into() } else { listen.ip() };
    let radio = ConcentratorConfig {
        forwarder: forwarder.unwrap_or(own_address).to_canonical(),
        gateway_eui,
        frequencies: section
            .parse("frequencies", parse_frequencies)?
            .unwrap_or_else(|| DEFAULT_FREQUENCIES.to_vec()),
        data_rate: read_data_rate(section, "data_rate")?.unwrap_or(DataRate::SF7),
        power_dbm: section.number("power", 0..=16)?.unwrap_or(14),
        is_proxy: server.is_some(),
    };
    section.finish().map(|()| AirConfig { listen, server, radio })
}
