//! The keys of a `[[device]]` that say how its meter is judged.

use meterhop_config::{Problem, Section};
use meterhop_obis::Decimal;

const DEFAULT_MAX_POWER_KW: u32 = 1000;
const LARGEST_FACTOR: i128 = 10_000_000;
const MOST_PLACES: i8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MeterSettings {
    /// `transformer_factor`: what energy, power and current are multiplied by. `None` for 1.
    pub factor: Option<Decimal>,
    /// An energy register that rises faster, as the meter counts, is suspect.
    pub max_power_kw: u32,
    /// `pairing`.
    pub is_pairing: bool,
    /// False for a local device.
    pub has_uplinks: bool,
}

impl Default for MeterSettings {
    fn default() -> MeterSettings {
        MeterSettings {
            factor: None,
            max_power_kw: DEFAULT_MAX_POWER_KW,
            is_pairing: true,
            has_uplinks: true,
        }
    }
}

impl MeterSettings {
    /// Takes its keys from a device's section, which the caller finishes.
    pub fn read(section: &Section<'_>, has_uplinks: bool) -> Result<MeterSettings, Problem> {
        Ok(MeterSettings {
            factor: MeterSettings::read_factor(section)?,
            max_power_kw: MeterSettings::read_max_power_kw(section)?,
            is_pairing: MeterSettings::read_is_pairing(section)?,
            has_uplinks,
        })
    }

    pub fn read_factor(section: &Section<'_>) -> Result<Option<Decimal>, Problem> {
        let factor = section.parse("transformer_factor", parse_factor)?;
        Ok(factor.filter(|factor| *factor != Decimal::new(1, 0)))
    }

    pub fn read_max_power_kw(section: &Section<'_>) -> Result<u32, Problem> {
        Ok(section.number("max_power_kw", 1..=10_000_000)?.unwrap_or(DEFAULT_MAX_POWER_KW))
    }

    pub fn read_is_pairing(section: &Section<'_>) -> Result<bool, Problem> {
        Ok(section.flag("pairing")?.unwrap_or(true))
    }
}

/// A number, or a transformer's ratio as its plate gives it.
fn parse_factor(text: &str) -> Result<Decimal, String> {
    let advice = "write a number above 0 like 40 or 2.5, or the ratio like \"200/5\"";
    let millionths = |part: &str| {
        let digits = part.trim().trim_end_matches(['A', 'a', 'V', 'v']).trim().replace('_', "");
        let number = Decimal::parse(&digits).filter(|number| number.exponent >= -MOST_PLACES);
        let number = number.ok_or_else(|| format!("{text:?} is not a factor; {advice}"))?;
        if number.exponent == -3 && number.mantissa >= 1000 {
            return Err(format!(
                "{text:?} could have thousands or decimals; leave out the separator, or add a 0"
            ));
        }
        let range = 1..=LARGEST_FACTOR * 1_000_000;
        let millionths = number.count_of(-MOST_PLACES).filter(|count| range.contains(count));
        millionths.ok_or_else(|| format!("{text:?} is out of range; {advice}"))
    };
    let (primary, secondary) = text.split_once(['/', ':']).unwrap_or((text, "1"));
    let primary = millionths(primary)?;
    let secondary = millionths(secondary)?;
    let exact = |places: i8| {
        let scaled = primary * 10i128.pow(places.unsigned_abs().into());
        (scaled % secondary == 0).then(|| Decimal::new(scaled / secondary, -places))
    };
    (0..=MOST_PLACES).find_map(exact).ok_or_else(|| {
        format!("{text:?} has no exact decimal; write the factor that your bill uses")
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_factor_is_a_number_or_a_ratio_and_always_exact() {
        for (text, factor) in [
            ("40", "40"),
            ("40.0", "40"),
            (" 2,5 ", "2.5"),
            ("0.125", "0.125"),
            ("200/5", "40"),
            ("200 A : 5 A", "40"),
            ("75/2", "37.5"),
            ("1_000", "1000"),
        ] {
            assert_eq!(parse_factor(text).unwrap().to_string(), factor, "{text}");
        }
        for (text, words) in [
            ("0", "out of range"),
            ("-40", "out of range"),
            ("200/0", "out of range"),
            ("forty", "not a factor"),
            ("1e3", "not a factor"),
            ("100/3", "no exact decimal"),
            ("1.000", "thousands or decimals"),
            ("1,500/5", "thousands or decimals"),
        ] {
            assert!(parse_factor(text).unwrap_err().contains(words), "{text}");
        }
    }
}
