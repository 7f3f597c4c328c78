//! The keys of a `[[device]]` that concern the local outputs.

use meterhop_config::{Problem, Section};
use meterhop_metering::MeterSettings;
use meterhop_obis::Decimal;

/// How one meter's values are judged and shown.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FeedConfig {
    /// `transformer_factor`: what energy, power and current are multiplied by.
    #[doc(alias("CT ratio", "transformer ratio"))]
    pub factor: Option<Decimal>,
    /// `max_power_kw`: an energy register that rises faster, as the meter counts, is suspect.
    pub max_power_kw: u32,
}

impl Default for FeedConfig {
    fn default() -> FeedConfig {
        let MeterSettings { factor, max_power_kw, .. } = MeterSettings::default();
        FeedConfig { factor, max_power_kw }
    }
}

impl FeedConfig {
    /// Takes its keys from a device's section, which the caller finishes.
    pub fn read(section: &Section<'_>) -> Result<FeedConfig, Problem> {
        let factor = MeterSettings::read_factor(section)?;
        Ok(FeedConfig { factor, max_power_kw: MeterSettings::read_max_power_kw(section)? })
    }

    /// A feed pairs only once it follows a node that does.
    pub(crate) fn settings(&self) -> MeterSettings {
        let FeedConfig { factor, max_power_kw } = *self;
        MeterSettings { factor, max_power_kw, is_pairing: false, ..MeterSettings::default() }
    }
}
