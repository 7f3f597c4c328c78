//! Transformer factors, also from a file that has a mistake elsewhere.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, Result, bail};
use meterhop_config::{Document, Problem};
use meterhop_daemon::config::{load, read_config_text};
use meterhop_obis::Decimal;
use meterhop_outputs::FeedConfig;
use meterhop_store::{History, Query};

const KEY: &str = "transformer_factor";
const MOST_SLIPS: usize = 3;

/// By device. A factor of 1 is `None`.
pub(super) type Factors = BTreeMap<String, Option<Decimal>>;

/// A factor that may have been missed is an error, as the values would look right and be wrong.
pub(super) fn read(file: &Path, history: &History) -> Result<Factors> {
    let text = read_config_text(file)?;
    let mentions = text.lines().filter(|line| mentions_factor(line)).count();
    if mentions == 0 {
        return Ok(Factors::new());
    }
    let mistake = match load(file) {
        Ok(config) => {
            return Ok(config
                .node
                .devices
                .into_iter()
                .map(|device| (device.name, device.meter.and_then(|meter| meter.factor)))
                .collect());
        }
        Err(mistake) => mistake,
    };
    let advice = "the transformer factors are in doubt; mend the file, or give --raw for the meter's own digits";
    let factors = factors_in(&text).or_else(|_| factors_in(&names_and_factors(&text))).ok();
    let factors = factors
        .filter(|factors| factors.len() >= mentions)
        .with_context(|| format!("{mistake}\n{advice}"))?;
    for device in factors.keys() {
        // A slip in its name would leave a device without its factor.
        if history.edge(&Query { device: Some(device), unix_ms: 0..i64::MAX }, true)?.is_none() {
            bail!("{mistake}\n{advice}");
        }
    }
    Ok(factors)
}

fn key_of(line: &str) -> &str {
    line.split(['=', ':', '#']).next().unwrap_or_default().trim()
}

fn mentions_factor(line: &str) -> bool {
    let line = line.to_lowercase();
    let is_like = |word: &str| strsim::osa_distance(word, KEY) <= MOST_SLIPS;
    let mut words = line.split(|c: char| !c.is_alphanumeric() && !"_-".contains(c));
    !line.trim_start().starts_with('#') && (is_like(key_of(&line)) || words.any(is_like))
}

/// Only the lines that matter here, so that the others cannot break the syntax.
fn names_and_factors(text: &str) -> String {
    let mut kept = String::new();
    let mut is_in_device = false;
    for line in text.lines() {
        let key = key_of(line);
        if key.starts_with('[') {
            is_in_device = key.trim_matches(['[', ']', ' ']) == "device";
            kept += if is_in_device { "[[device]]\n" } else { "" };
        } else if is_in_device && ["name", KEY].contains(&key) {
            kept.extend([line, "\n"]);
        }
    }
    kept
}

/// The factors of the devices whose sections have the key.
fn factors_in(text: &str) -> Result<Factors, Problem> {
    let document = Document::parse("", text)?;
    let mut factors = Factors::new();
    let root = document.root();
    for (index, section) in root.tables("device")?.unwrap_or_default().iter().enumerate() {
        if section.has(KEY) {
            let usual = if index == 0 { "meter".to_owned() } else { format!("meter{}", index + 1) };
            let name = section.text("name")?.map_or(usual, |name| name.trim().to_owned());
            factors.insert(name, FeedConfig::read(section)?.factor);
        }
    }
    Ok(factors)
}
