//! An AMIS frame field by field.

use aes::Aes128;

use super::data::{CI_LONG_HEADER, IDLE_FILLER, decrypt, maker_of, record_of, split_record};
use crate::field::{Exhibit, Walk, named, value_of};
use crate::mbus;

pub(super) fn search(bytes: &[u8], offset: usize, length: usize) -> Exhibit {
    let mut walk = Walk::new(bytes, offset);
    walk.field(length, "SND_NKE", "the meter searches for a listener")
        .quirk_if(length < 5, "a port without parity has lost two of its bytes");
    walk.into_exhibit()
}

pub(super) fn frame(bytes: &[u8], offset: usize, aes: Option<&Aes128>) -> Vec<Exhibit> {
    let mut walk = Walk::new(bytes, offset);
    let mut plain = Vec::new();
    mbus::explain(&mut walk, |walk| {
        let is_long = walk.rest().first() == Some(&CI_LONG_HEADER);
        walk.field(1, "CI", "data with a long header").fail_if(!is_long, "AMIS has 5B here");
        let Some((header, text)) = walk.rest().split_first_chunk::<12>() else {
            return walk.fail("the header is cut off");
        };
        walk.field(4, "identification number", "");
        walk.field(2, "manufacturer", maker_of(header).to_string());
        walk.field(1, "version", header[6].to_string());
        walk.field(1, "device type", header[7].to_string());
        walk.field(1, "access number", header[8].to_string());
        walk.field(1, "status", "");
        let (blocks, mode) = (header[10] >> 4, header[11] & 0x1F);
        walk.field(2, "configuration", format!("security mode {mode}, {blocks} encrypted blocks"));
        let decrypted = aes.map(|aes| decrypt(aes, header, text));
        plain = decrypted.filter(|plain| plain.starts_with(&[IDLE_FILLER; 2])).unwrap_or_default();
        walk.content(
            text.len(),
            "ciphertext",
            if plain.is_empty() { "not decrypted" } else { "see below" },
        );
    });
    let layer = (!plain.is_empty()).then(|| records(&plain));
    [walk.into_exhibit()].into_iter().chain(layer).collect()
}

fn records(plain: &[u8]) -> Exhibit {
    let mut walk = Walk::new(plain, 0);
    while !walk.rest().is_empty() {
        let fillers = walk.rest().iter().take_while(|byte| **byte == IDLE_FILLER).count();
        if fillers > 0 {
            walk.field(fillers, "filler", "");
        } else if let Some((header, data)) = split_record(&mut walk.rest()) {
            let record = record_of(header, data);
            let code = record.as_ref().map(|record| named(&record.code(), record.obis));
            walk.field(header.len(), "DIF, VIF", code.unwrap_or("it is passed over".to_owned()));
            walk.field(data.len(), "data", record.as_ref().map(value_of).unwrap_or_default());
        } else {
            walk.fail("no record starts here");
        }
    }
    walk.into_layer("decrypted")
}
