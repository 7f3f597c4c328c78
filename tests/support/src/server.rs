//! Downlinks built by hand, for what the simulated server would never send.

use lrwn::{AES128Key, DevAddr, MACVersion, Payload, PhyPayload};

use crate::{ABP_ADDRESS, KEY};

/// For the ABP test device. `flags` is the high half of FCtrl. `None` if lrwn cannot sign it.
pub fn sealed_downlink(
    confirmed: bool,
    flags: u8,
    counter: u32,
    options: &[u8],
    data: Option<(u8, &[u8])>,
) -> Option<Vec<u8>> {
    let (key, [a, b, c, d]) = (AES128Key::from_bytes(KEY), ABP_ADDRESS);
    let mut bytes =
        vec![if confirmed { 0xA0 } else { 0x60 }, d, c, b, a, flags | options.len() as u8];
    bytes.extend((counter as u16).to_le_bytes().iter().chain(options));
    if let Some((port, payload)) = data {
        bytes.push(port);
        bytes.extend(
            lrwn::encrypt_frm_payload(
                &key,
                false,
                &DevAddr::from_be_bytes(ABP_ADDRESS),
                counter,
                payload,
            )
            .ok()?,
        );
    }
    let mut frame = PhyPayload::from_slice(&[bytes, vec![0; 4]].concat()).ok()?;
    if let Payload::MACPayload(payload) = &mut frame.payload {
        payload.fhdr.f_cnt = counter;
    }
    frame.set_downlink_data_mic(MACVersion::LoRaWAN1_0, 0, &key).ok()?;
    frame.to_vec().ok()
}
