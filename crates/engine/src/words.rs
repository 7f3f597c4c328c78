//! Requests as people type them for `encode` and `ctl`.

use meterhop_config::{Problem, Section, parse_duration, read_pairs};

/// The other keys of a calendar item. Any other word may be part of its start.
const BESIDE_START: [&str; 4] = ["event", "every", "group", "groups"];

/// Whether `word` belongs to the value of `key`, as in `every=1h 30 min` or `start=1 May 2027`.
fn goes_on(key: &str, word: &str) -> bool {
    let word = word.trim_matches(['"', '\'']);
    let is_unit = parse_duration(&format!("1{word}")).is_ok() || word.starts_with("month");
    let is_date = key == "start" && !BESIDE_START.contains(&word);
    !word.contains('=') && (is_date || is_unit || word.starts_with(|c: char| c.is_ascii_digit()))
}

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
        let mut value = value.to_owned();
        while let Some(more) = words.next_if(|word| goes_on(key, word)) {
            value.extend([" ", more]);
        }
        pairs.push((key.to_owned(), value.trim_matches(['"', '\'', ' ']).to_owned()));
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
