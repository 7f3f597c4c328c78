//! What a user can pin about a meter. Everything has a default or is detected.

mod key;
mod lists;

use std::time::Duration;

use meterhop_config::{FetchSecret, Problem, Section, parse_hex};
use meterhop_obis::{MeterProtocol, Protocol};

pub(crate) use key::MeterKey;
pub(crate) use lists::{ScaledQuantity, ScalerUnit, Scales, UserLayouts};

/// The reader's keys of a device. Start from [`Settings::read`] or from the default.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// One of the first five protocols. [`Settings::pinned`] and [`Settings::pin`] know all.
    pub protocol: Option<Protocol>,
    later_protocol: Option<MeterProtocol>,
    /// Whether a pushing meter's line is 8E1. `None` detects it.
    pub even_parity: Option<bool>,
    /// The rate of a pushing meter, or of a polled meter's sign-on. Detection tries it first.
    pub baud: Option<u32>,
    /// The highest rate to agree to in mode C (IEC 62056-21 §6.4.3).
    pub max_baud: u32,
    /// The device address in the request message, for meters that answer only to theirs
    /// (IEC 62056-21 §6.3.1).
    #[doc(alias = "device address")]
    pub address: String,
    /// The character after the slash of the request. Some heat meters tell more for `#`.
    pub request_code: char,
    /// From writing the mode C acknowledgement to changing speed. `None` derives it.
    pub switch_delay: Option<Duration>,
    /// Whether to wake a battery meter before each request.
    pub wake_up: bool,
    /// Whether the wake-up tries the standard's fast method before the normal one
    /// (IEC 62056-21 Annex B).
    pub fast_wake_up: bool,
    /// How many NULs the normal wake-up sends.
    pub wake_up_nuls: u16,
    /// The silence after them.
    pub wake_up_pause: Duration,
    /// Bytes that make an SML meter send.
    pub sml_request: Vec<u8>,
    /// Whether to correct the power that some DZG meters show as negative.
    pub repair_dzg_sign: bool,
    /// The unit of IEC energy registers that the meter sends without one.
    pub energy_unit: Option<String>,
    /// Likewise for power.
    pub power_unit: Option<String>,
    /// How long a reading waits for a pushing meter. At its default it grows for slow protocols.
    pub timeout: Duration,
    pub(crate) key: Option<MeterKey>,
    pub(crate) auth_key: Option<MeterKey>,
    pub(crate) scales: Scales,
    pub(crate) layouts: UserLayouts,
    /// Whether the decoders show their fields.
    pub(crate) explains: bool,
}

impl Default for Settings {
    fn default() -> Settings {
        Settings {
            protocol: None,
            later_protocol: None,
            even_parity: None,
            baud: None,
            max_baud: 19200,
            address: String::new(),
            request_code: '?',
            switch_delay: None,
            wake_up: false,
            fast_wake_up: true,
            // 2.2 s at 300 baud, then 1.6 s of silence: the middle of the standard's ranges
            // (IEC 62056-21 Annex B).
            wake_up_nuls: 66,
            wake_up_pause: Duration::from_millis(1600),
            sml_request: Vec::new(),
            repair_dzg_sign: true,
            energy_unit: None,
            power_unit: None,
            timeout: Settings::DEFAULT_TIMEOUT,
            key: None,
            auth_key: None,
            scales: Scales::default(),
            layouts: UserLayouts::default(),
            explains: false,
        }
    }
}

impl Settings {
    /// DSMR 4 meters send every ten seconds.
    pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(15);

    /// The protocol that is set. `None` detects it.
    pub fn pinned(&self) -> Option<MeterProtocol> {
        self.protocol.map(MeterProtocol::from).or(self.later_protocol)
    }

    /// Sets the protocol, or with `None` its detection.
    pub fn pin(&mut self, protocol: Option<MeterProtocol>) {
        self.protocol = protocol.and_then(Protocol::of);
        self.later_protocol = protocol.filter(|_| self.protocol.is_none());
    }

    /// As [`Settings::read`], where no key is kept in a file or a credential.
    pub fn from_section(section: &Section<'_>) -> Result<Settings, Problem> {
        Settings::read(section, &|_| Err("cannot be fetched here; give the key itself".to_owned()))
    }

    /// Takes the reader's keys from a device's section.
    pub fn read(section: &Section<'_>, fetch: FetchSecret<'_>) -> Result<Settings, Problem> {
        let default = Settings::default();
        let seconds = Duration::from_secs;
        let address = section.parse("address", |text| {
            let fits =
                text.len() <= 32 && text.chars().all(|c| c.is_ascii_alphanumeric() || c == ' ');
            fits.then(|| text.to_owned())
                .ok_or("an address is at most 32 letters, digits or spaces")
        })?;
        let energy_units = ["Wh", "kWh", "MWh"].map(|unit| (unit, unit.to_owned()));
        let power_units = ["W", "kW"].map(|unit| (unit, unit.to_owned()));
        let key = ["meter_key", "meter_key_file", "meter_key_credential"];
        let auth_key = ["meter_auth_key", "meter_auth_key_file", "meter_auth_key_credential"];
        // Setting the NULs or the pause of the normal wake-up turns the fast one off by default.
        let has_own_wake_up = section.has("wake_up_nuls") || section.has("wake_up_pause");
        let parities = [("auto", None), ("none", Some(false)), ("even", Some(true))];
        let mut settings = Settings {
            even_parity: section.choice("parity", &parities)?.flatten(),
            fast_wake_up: section.flag("fast_wake_up")?.unwrap_or(!has_own_wake_up),
            baud: section.number("baud", 300..=115_200)?,
            max_baud: section.number("max_baud", 300..=19200)?.unwrap_or(default.max_baud),
            address: address.unwrap_or_default(),
            request_code: section
                .choice("request", &[("/?!", '?'), ("/#!", '#'), ("/2!", '2')])?
                .unwrap_or('?'),
            switch_delay: section.duration("switch_delay", Duration::ZERO..=seconds(2))?,
            wake_up: section.flag("wake_up")?.unwrap_or(default.wake_up),
            wake_up_nuls: section.number("wake_up_nuls", 1..=1000)?.unwrap_or(default.wake_up_nuls),
            wake_up_pause: section
                .duration("wake_up_pause", Duration::ZERO..=seconds(10))?
                .unwrap_or(default.wake_up_pause),
            sml_request: section.parse("sml_request", parse_hex)?.unwrap_or_default(),
            repair_dzg_sign: section.flag("repair_dzg_sign")?.unwrap_or(default.repair_dzg_sign),
            energy_unit: section.choice("energy_unit", &energy_units)?,
            power_unit: section.choice("power_unit", &power_units)?,
            timeout: section
                .duration("timeout", seconds(1)..=seconds(600))?
                .unwrap_or(default.timeout),
            key: MeterKey::read(section, key, fetch)?,
            auth_key: MeterKey::read(section, auth_key, fetch)?,
            scales: section.parse("scales", Scales::parse)?.unwrap_or_default(),
            layouts: section.parse("layout", UserLayouts::parse)?.unwrap_or_default(),
            ..default
        };
        if settings.auth_key.is_some() && settings.key.is_none() {
            return Err(
                section.problem(auth_key[0], "is of no use without meter_key; set that too")
            );
        }
        settings.pin(section.choice("protocol", MeterProtocol::CHOICES)?.flatten());
        Ok(settings)
    }
}
