//! What posters write over their meter's number.

const MASKS: [&str; 7] = ["xxx", "***", "###", "???", "redacted", "masked", "removed"];

pub(crate) fn has_mask(text: &str) -> bool {
    let text = text.to_ascii_lowercase();
    MASKS.iter().any(|mask| text.contains(mask))
}
