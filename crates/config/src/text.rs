//! Text in the encodings that editors and shells save.

/// How to read the code units of a text that starts with `head`, if a byte-order mark or the
/// pattern of zero bytes shows it to be UTF-16.
pub fn utf16_order(head: &[u8]) -> Option<fn([u8; 2]) -> u16> {
    let ascii_beside_zero = |zero: usize| {
        let is_ascii = |pair: &[u8]| pair[zero] == 0 && matches!(pair[1 - zero], 1..=0x7E);
        head.len() >= 8 && head.chunks_exact(2).take(8).all(is_ascii)
    };
    if head.starts_with(b"\xFF\xFE") || ascii_beside_zero(1) {
        Some(u16::from_le_bytes)
    } else if head.starts_with(b"\xFE\xFF") || ascii_beside_zero(0) {
        Some(u16::from_be_bytes)
    } else {
        None
    }
}

/// UTF-8 or UTF-16 with any line ending, as text with LF. A byte of an unknown code page becomes
/// U+FFFD: harmless in a comment, and refused where a value is read.
pub fn decode_text(bytes: &[u8]) -> String {
    let text = match utf16_order(bytes) {
        Some(unit) => {
            let units: Vec<u16> = bytes.chunks_exact(2).map(|p| unit([p[0], p[1]])).collect();
            String::from_utf16_lossy(&units)
        }
        None => String::from_utf8_lossy(bytes).into_owned(),
    };
    let text = text.trim_start_matches('\u{FEFF}').trim_end_matches(['\u{1A}', '\0']);
    text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text() {
        let text = "name = \"Küche\"\r\n";
        let little: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [
            [b"\xEF\xBB\xBF", text.as_bytes()].concat(),
            [b"\xFF\xFE", &little[..]].concat(),
            [b"\xFE\xFF", &big[..]].concat(),
            little,
            big,
        ] {
            assert_eq!(decode_text(&bytes), "name = \"Küche\"\n");
        }
    }
}
