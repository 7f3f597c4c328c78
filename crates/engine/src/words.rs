//! Requests as people type them for `encode` and `ctl`.

use meterhop_config::{Problem, Section, read_pairs};

/// Reads `key=value` and `key value` words by the code that reads the configuration. A first word
/// that has no key of its own gets `first_key`.
pub(crate) fn read_words<T>(
    words: &[&str],
    first_key: Option<&str>,
    read: impl FnOnce(&Section<'_>) -> Result<T, Problem>,
) -> Result<T, String> {
    let mut pairs: Vec<(String, String)> = Vec::new();
    let mut words = words.iter().copied().peekable();
    if let Some(key) = first_key {
        pairs.extend(
            words
                .next_if(|w| !w.contains('=') && *w != key)
                .map(|w| (key.to_owned(), w.to_owned())),
        );
    }
    while let Some(word) = words.next() {
        let (key, value) = match word.split_once('=') {
            Some(pair) => pair,
            None => {
                (word, words.next().ok_or_else(|| format!("{word} needs a value: {word}=..."))?)
            }
        };
        let is_unit = |unit: &&str| {
            let is_time_unit = meterhop_config::parse_duration(&format!("1{unit}")).is_ok();
            value.parse::<u32>().is_ok() && (is_time_unit || unit.starts_with("month"))
        };
        pairs.push((
            key.to_owned(),
            format!("{value}{}", words.next_if(is_unit).unwrap_or_default()),
        ));
    }
    read_pairs(&pairs, read).map_err(|problem| problem.to_string())
}

/// Sets or clears the bits whose keys the section has.
pub(crate) fn read_options(
    section: &Section<'_>,
    names: &[(&'static str, u32)],
    default: u32,
) -> Result<u32, Problem> {
    names.iter().try_fold(default, |bits, (key, bit)| {
        Ok(section.flag(key)?.map_or(bits, |on| if on { bits | bit } else { bits & !bit }))
    })
}
