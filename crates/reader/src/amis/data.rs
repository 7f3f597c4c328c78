//! What an AMIS frame carries: M-Bus records under AES-CBC.

use aes::Aes128;
use aes::cipher::{BlockDecryptMut, InnerIvInit};
use meterhop_obis::{Decimal, MeterProtocol, Obis, Readout, Record, Unit, Value};

use crate::{Fault, Maker, mbus};

/// Data with the long header of the transport layer (EN 13757-7:2018 §7.4).
pub(super) const CI_LONG_HEADER: u8 = 0x5B;
/// In the configuration field (EN 13757-7:2018 §7.5.8).
const SECURITY_MODE_5: u8 = 5;
pub(super) const IDLE_FILLER: u8 = 0x2F;

/// Each record's DIF and VIF with their extensions, groups C to E of its OBIS code, and its unit.
/// All values are unsigned.
const RECORDS: [(&[u8], [u8; 3], u8); 8] = [
    (&[0x04, 0x03], [1, 8, 0], Unit::WATT_HOUR),
    (&[0x04, 0x83, 0x3C], [2, 8, 0], Unit::WATT_HOUR),
    (&[0x84, 0x10, 0xFB, 0x82, 0x73], [3, 8, 1], Unit::VAR_HOUR),
    (&[0x84, 0x10, 0xFB, 0x82, 0xF3, 0x3C], [4, 8, 1], Unit::VAR_HOUR),
    (&[0x04, 0x2B], [1, 7, 0], Unit::WATT),
    (&[0x04, 0xAB, 0x3C], [2, 7, 0], Unit::WATT),
    (&[0x04, 0xFB, 0x14], [3, 7, 0], Unit::VAR),
    (&[0x04, 0xFB, 0x94, 0x3C], [4, 7, 0], Unit::VAR),
];

pub(super) fn read(
    frame: &mbus::MbusLongFrame<'_>,
    aes: Option<&Aes128>,
) -> Result<Readout, Fault> {
    let (header, text) = frame.data.split_first_chunk::<12>().ok_or(Fault::Malformed)?;
    let [.., blocks, mode] = *header;
    let is_whole = text.len() == usize::from(blocks >> 4) * 16;
    if frame.ci != CI_LONG_HEADER || mode & 0x1F != SECURITY_MODE_5 || !is_whole {
        return Err(Fault::Malformed);
    }
    let maker = maker_of(header);
    let plain = decrypt(aes.ok_or(Fault::NoKey(maker))?, header, text);
    let records =
        plain.strip_prefix(&[IDLE_FILLER; 2]).and_then(records).ok_or(Fault::WrongKey(maker))?;
    Ok(Readout::new(MeterProtocol::Amis, None, records))
}

pub(super) fn maker_of(header: &[u8; 12]) -> Maker {
    let code = u16::from_le_bytes([header[4], header[5]]);
    Maker([10, 5, 0].map(|shift| b'@' + (code >> shift & 31) as u8))
}

/// Security mode 5 (EN 13757-7:2018 §9.4.4): AES-CBC, with the meter's address and eight copies of
/// the access number as its IV.
pub(super) fn decrypt(aes: &Aes128, header: &[u8; 12], text: &[u8]) -> Vec<u8> {
    let [i0, i1, i2, i3, m0, m1, version, device_type, access_number, ..] = *header;
    let mut iv = [access_number; 16];
    iv[..8].copy_from_slice(&[m0, m1, i0, i1, i2, i3, version, device_type]);
    let mut cbc = cbc::Decryptor::inner_iv_init(aes, &iv.into());
    let mut plain = text.to_vec();
    for block in plain.chunks_exact_mut(16) {
        cbc.decrypt_block_mut(block.into());
    }
    plain
}

/// Takes a record off the front of `rest`, as its header and its data.
pub(super) fn split_record<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    // The DIF and the VIF are each followed by extensions while bit 7 is set
    // (EN 13757-3:2018 §6.3.7, §6.4.1).
    let end = (0..rest.len()).filter(|at| rest[*at] & 0x80 == 0).nth(1)?;
    let data_length = *[0, 1, 2, 3, 4, 4, 6, 8, 0, 1, 2, 3, 4].get(usize::from(rest[0] & 0x0F))?;
    Some((rest.split_off(..=end)?, rest.split_off(..data_length)?))
}

/// `None` for the clock and the prepayment register.
pub(super) fn record_of(header: &[u8], data: &[u8]) -> Option<Record> {
    let (_, [c, d, e], unit) = RECORDS.iter().find(|(known, ..)| *known == header)?;
    let number = Decimal::new(u32::from_le_bytes(data.try_into().ok()?).into(), 0);
    let obis = Obis::new([1, 0, *c, *d, *e, 255]);
    Some(Record::new(obis, Value::Number(number), Some(Unit::Dlms(*unit))))
}

/// The data records, or `None` unless they parse to the end.
fn records(mut rest: &[u8]) -> Option<Vec<Record>> {
    let mut records = Vec::with_capacity(RECORDS.len());
    while let Some(first) = rest.first() {
        if *first == IDLE_FILLER {
            rest = &rest[1..];
        } else {
            let (header, data) = split_record(&mut rest)?;
            records.extend(record_of(header, data));
        }
    }
    Some(records).filter(|records| !records.is_empty())
}

#[cfg(test)]
mod tests {
    use aes::cipher::KeyInit;

    use super::*;

    /// The gas meter with security profile A in OMS Vol. 2 Annex N. It sends its address in the
    /// link layer; here the same fields stand in a long header, as AMIS sends them.
    #[test]
    fn the_oms_example_of_security_mode_5_is_decrypted() {
        let key = hex::decode("0102030405060708090A0B0C0D0E0F11").unwrap();
        let header = hex::decode("78563412931533032A002025").unwrap();
        let text = hex::decode("5923C95AAA26D1B2E7493B013EC4A6F6D3529B520EDFF0EA6DEFC99D6D69EBF3")
            .unwrap();
        let aes = Aes128::new_from_slice(&key).unwrap();
        assert_eq!(
            hex::encode_upper(decrypt(&aes, &header.try_into().unwrap(), &text)),
            "2F2F0C1427048502046D32371F1502FD1700002F2F2F2F2F2F2F2F2F2F2F2F2F"
        );
    }
}
