//! The parsers of meters' telegrams and of saved captures.

use std::sync::LazyLock;
use std::time::Duration;

use crc::{CRC_16_IBM_SDLC, Crc};
use meterhop_config::read_pairs;
use meterhop_engine::Input;
use meterhop_metering::LocalCalendar;
use meterhop_obis::{Decimal, Readout};
use meterhop_port::{Dialogue, Medium};
use meterhop_reader::{Field, MeterEvent, MeterSession, Section, Settings, advice, unwrap_capture};
use meterhop_sim::telegrams::{
    METER_AUTH_KEY, METER_KEY, Seal, amis_frame, hdlc_frame, iec_block, mbus_frame, tic_frame,
};

use crate::{RunningProfile, play_dialogue, seconds};

pub(super) static WITH_KEYS: LazyLock<Settings> = LazyLock::new(|| {
    let keys = [("meter_key", METER_KEY), ("meter_auth_key", METER_AUTH_KEY)];
    let pairs = keys.map(|(name, key)| (name.to_owned(), hex::encode(key)));
    read_pairs(&pairs, Settings::from_section).unwrap()
});

fn use_everywhere(readout: &Readout) {
    let json: serde_json::Value =
        serde_json::from_str(&serde_json::to_string(readout).unwrap()).unwrap();
    assert_eq!(json["values"].as_array().unwrap().len(), readout.records.len());
    advice(readout);
    assert!(readout.counters().all(|counter| readout.records[counter.index].live));
    assert!(readout.with_net_power().records.len() >= readout.records.len());
    assert_eq!(readout.scaled(Decimal::new(1, 0)).as_ref(), Some(readout));
    for name in ["ioke868", "holley-dtz541"] {
        let mut device = RunningProfile::start(name, "");
        let _ = device.control("fire scan");
        device.tell(Input::Readout(Ok(readout)));
        device.sent();
    }
}

/// The sections, whose fields must cover each byte once.
pub fn explained(stream: &[u8], settings: &Settings) -> Vec<Section> {
    fn cover<'a>(fields: impl Iterator<Item = &'a Field>, length: usize) {
        let end = fields.fold(0, |at, field| {
            assert_eq!(field.range.start, at, "{field:?}");
            field.range.end
        });
        assert_eq!(end, length);
    }
    let sections = meterhop_reader::explain(stream, settings, LocalCalendar::berlin().zone(), true);
    cover(sections.iter().flat_map(|section| &section.fields), stream.len());
    for layer in sections.iter().flat_map(|section| &section.layers) {
        cover(layer.fields.iter(), layer.bytes.len());
    }
    sections
}

pub fn explain(bytes: &[u8]) {
    explained(bytes, &WITH_KEYS);
}

fn read_everywhere(bytes: &[u8]) {
    explain(bytes);
    for event in play_dialogue(MeterSession::new(WITH_KEYS.clone(), None), bytes) {
        if let MeterEvent::Readout(readout) = event {
            use_everywhere(&readout);
        }
    }
    let mut session = MeterSession::new(WITH_KEYS.clone(), None);
    session.handle_open(Duration::ZERO, Medium::Serial);
    session.request(Duration::ZERO);
    for (chunk, step) in bytes.chunks(16).zip(0..) {
        session.handle_bytes(seconds(step), chunk);
        session.handle_timeout(seconds(step));
    }
}

pub fn sml(bytes: &[u8]) {
    read_everywhere(bytes);
    let head = [0x76, 0x01, 0x62, 0x00, 0x62, 0x00, 0x72, 0x63, 0x07, 0x01];
    let covered = [&head, bytes].concat();
    let message = [
        &covered[..],
        &[0x63],
        &Crc::<u16>::new(&CRC_16_IBM_SDLC).checksum(&covered).to_le_bytes(),
        &[0],
    ]
    .concat();
    read_everywhere(&sml_rs::transport::encode_streaming(message).collect::<Vec<u8>>());
}

pub fn iec(bytes: &[u8]) {
    read_everywhere(bytes);
    read_everywhere(&[b"/SIM5x\r\n", &iec_block(&[bytes, b"!\r\n"].concat())[..]].concat());
}

pub fn capture(bytes: &[u8]) {
    unwrap_capture(bytes);
    if bytes.len() >= 8 {
        assert_eq!(unwrap_capture(hex::encode(bytes).as_bytes()), bytes);
    }
}

pub fn dlms(bytes: &[u8]) {
    read_everywhere(bytes);
    let bytes = &bytes[..bytes.len().min(1900)];
    let in_hdlc = |message: &[u8]| hdlc_frame(&[&[0xE6, 0xE7, 0x00], message].concat(), true);
    read_everywhere(&in_hdlc(bytes));
    read_everywhere(&in_hdlc(&Seal::new(1).around(bytes)));
    read_everywhere(&Seal::new(1).around(bytes));
    // As several frames, in which the input also plays the segments' and the blocks' headers.
    let frames = bytes.chunks(40).map(|part| hdlc_frame(part, part[0] & 1 == 0));
    read_everywhere(&frames.collect::<Vec<_>>().concat());
    let frames = bytes.chunks(40).map(|part| mbus_frame(&[&[0x53, 0xFF], part].concat()));
    read_everywhere(&frames.collect::<Vec<_>>().concat());
}

pub fn amis(bytes: &[u8]) {
    read_everywhere(bytes);
    read_everywhere(&mbus_frame(&[&[0x53, 0xF0, 0x5B], &bytes[..bytes.len().min(250)]].concat()));
    read_everywhere(&amis_frame(bytes, 0));
}

pub fn tic(bytes: &[u8]) {
    read_everywhere(bytes);
    let text = String::from_utf8_lossy(bytes);
    read_everywhere(&tic_frame(
        &["ADCO 012345678901"].into_iter().chain(text.lines()).collect::<Vec<_>>(),
    ));
}
