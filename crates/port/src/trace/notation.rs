//! Bytes written for people.

/// Seven-bit text for people, like `/?!<CR><LF>`. The parity bit is left out.
pub fn spelled(bytes: &[u8]) -> String {
    let spell = |byte: &u8| match byte & 0x7F {
        0x00 => "<NUL>".to_owned(),
        0x01 => "<SOH>".to_owned(),
        0x02 => "<STX>".to_owned(),
        0x03 => "<ETX>".to_owned(),
        0x04 => "<EOT>".to_owned(),
        0x06 => "<ACK>".to_owned(),
        0x09 => "<HT>".to_owned(),
        0x0A => "<LF>".to_owned(),
        0x0D => "<CR>".to_owned(),
        0x15 => "<NAK>".to_owned(),
        letter @ b' '..=b'~' => char::from(letter).to_string(),
        other => format!("<{other:02X}>"),
    };
    bytes.iter().map(spell).collect()
}

/// Like `2F 3F`.
pub fn spaced_hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02X}")).collect::<Vec<String>>().join(" ")
}
