//! The vendors' and real devices' payloads, byte for byte.

use meterhop_protocol::holley::{Body, MeterControl, MeterReading};
use meterhop_protocol::imst::{
    CalendarItem, Device, Field, Item, ObisFilter, Request, Response, Service, Status,
    UploadRecord, describe, port,
};
use meterhop_test_support::{exercise, mutations, payloads, unhex};
use serde_json::{Value, json};

/// Each decoder gives the corpus's view of a payload, and the bytes that encode it again.
type Decoded = Option<(Value, Vec<u8>)>;

fn field(field: &Field) -> Value {
    let tag = field.encode().unwrap()[0];
    match field {
        Field::Status { info, result } => json!({"tag": tag, "info": info, "status": result}),
        Field::Time(time) => json!({"tag": tag, "time": time}),
        Field::MeterId(id) => json!({"tag": tag, "text": String::from_utf8_lossy(id)}),
        Field::Raw { obis, bytes } => {
            json!({"tag": tag, "mask": obis.mask(), "obis": obis.bytes(), "text": String::from_utf8_lossy(bytes)})
        }
        Field::Number { obis, unit, value, width } => json!({
            "tag": tag, "mask": obis.mask(), "obis": obis.bytes(), "unit": unit, "scaler": value.exponent,
            "mantissa": value.mantissa, "mantissa_len": width, "value": value.to_string(),
        }),
        Field::Unknown { .. } => Value::Null,
    }
}

fn record(record: &UploadRecord) -> Value {
    let bytes = record.telegram.bytes();
    json!({
        "time": record.time, "l_field": bytes[0], "c_field": bytes[1], "manufacturer": hex::encode(&bytes[2..4]),
        "id": hex::encode(&bytes[4..8]), "version": bytes[8], "type": bytes[9], "rest": hex::encode(&bytes[10..]),
    })
}

fn filter(filter: &ObisFilter) -> Value {
    json!({"obis": filter.obis().bytes(), "mask": filter.obis().mask(), "groups": filter.groups})
}

fn remote_access(device: Device, bytes: &[u8]) -> Decoded {
    let mut view = describe(device, port::REMOTE_ACCESS, bytes).ok()?;
    let (service, data, mut again) = match Request::decode(bytes) {
        Ok(request) => (request.service, request.data.clone(), request.encode()),
        Err(_) => {
            view["service"] = format!("{}-response", view["service"].as_str()?).into();
            let response = Response::decode(bytes).ok()?;
            (response.service?, response.data.clone(), response.encode())
        }
    };
    view["resource"] = bytes[1].into();
    let (item, encoded) = match (bytes[1], service) {
        (2, _) if data.len() > 1 => {
            let item = CalendarItem::decode_all(device, &data).ok()?[0];
            let view = json!({"event": item.event.0, "groups": item.groups, "repetition": item.repetition as u8, "step": item.step, "time": item.start});
            (view, item.encode(device))
        }
        (7, Service::Get) if data.len() > 1 => {
            let items = ObisFilter::decode_compressed(&data).ok()?;
            (
                json!({"items": items.iter().map(filter).collect::<Value>()}),
                items.iter().flat_map(|item| item.encode_listed(device)).collect(),
            )
        }
        (7, _) if data.len() > 1 => ObisFilter::decode_all(device, &data)
            .ok()
            .map(|items| (filter(&items[0]), items[0].encode(device)))?,
        _ => (json!({}), data.clone()),
    };
    view.as_object_mut()?.extend(item.as_object()?.clone());
    again.splice(again.len() - data.len().., encoded);
    Some((view, again))
}

fn imst(device: Device, port: u8, bytes: &[u8]) -> Decoded {
    if let Some(plain) = port::plain_of(port) {
        let (mut view, again) = imst(device, plain, &bytes[1..])?;
        view["segment"] = json!({"number": bytes[0] & 0x7F, "last": bytes[0] >= 0x80});
        return Some((view, [&bytes[..1], &again].concat()));
    }
    Some(match port {
        port::STATUS => {
            (describe(device, port, bytes).ok()?, Status::decode(device, bytes).ok()?.encode())
        }
        port::METER_DATA => {
            let fields = Field::decode_all(bytes).ok()?;
            (
                json!({"fields": fields.iter().map(field).collect::<Value>()}),
                fields.iter().flat_map(|field| field.encode().unwrap()).collect(),
            )
        }
        port::WMBUS => {
            let records = UploadRecord::decode_all(bytes, false).ok()?;
            (
                json!({"records": records.iter().map(record).collect::<Value>()}),
                records.iter().flat_map(|record| record.encode(false)).collect(),
            )
        }
        _ => remote_access(device, bytes)?,
    })
}

fn holley(is_uplink: bool, bytes: &[u8]) -> Decoded {
    if !is_uplink {
        let control = MeterControl::decode(bytes).ok()?;
        let view = json!({"header": control.header, "record": control.record(), "unconfirmed_minutes": control.unconfirmed, "confirmed_interval": control.confirmed, "max_retries": control.retries});
        return Some((view, control.encode()));
    }
    let message = MeterReading::decode(bytes).ok()?;
    let mut view = message.describe();
    view["version"] = 0.into();
    let more = match &message.body {
        Body::Registers { kwh, .. } => json!({"energy_kwh": {"1.8.0": kwh[0]}}),
        Body::Record1 { number, firmware, checksum, adapter, module } => json!({
            "meter_number_hex": hex::encode(number), "meter_fw_hex": hex::encode(firmware), "meter_fw_checksum_hex": hex::encode(checksum),
            "adapter_fw_hex": hex::encode(adapter), "module_fw_hex": hex::encode(module),
        }),
        Body::Record2 { energy: e, power: p, .. } => json!({
            "energy_0_1wh": {"1.8.0": e[0], "1.8.1": e[1], "1.8.2": e[2], "2.8.0": e[3], "2.8.1": e[4], "2.8.2": e[5]},
            "power_0_1w": {"sum": p[0], "l1": p[1], "l2": p[2], "l3": p[3]},
        }),
    };
    view.as_object_mut()?.extend(more.as_object()?.clone());
    Some((view, message.encode()))
}

fn holds(expected: &Value, view: &Value) -> bool {
    match (expected, view) {
        (Value::Object(fields), _) => fields.iter().all(|(key, value)| holds(value, &view[key])),
        (Value::Array(wanted), Value::Array(found)) => {
            wanted.len() == found.len() && wanted.iter().zip(found).all(|(a, b)| holds(a, b))
        }
        _ => expected == view,
    }
}

#[test]
#[ignore = "needs the corpus"]
fn every_payload_of_the_corpus_holds() {
    let cases = payloads();
    for case in &cases {
        let (bytes, port) =
            (unhex(case["hex"][0].as_str().unwrap()), case["fport"].as_u64().unwrap_or(0) as u8);
        for device in case["device"].as_str().unwrap().split('+') {
            let decoded = match device {
                "holley" => holley(case["direction"] == "up", &bytes),
                "ioke868" => imst(Device::Ioke868, port, &bytes),
                _ => imst(Device::RangeExtender, port, &bytes),
            };
            assert_eq!(decoded.is_none(), case["use"] == "malformed", "{}", case["id"]);
            if let Some((view, again)) = decoded {
                assert!(holds(&case["expected"], &view), "{}: {view}", case["id"]);
                assert_eq!(again, bytes, "{}", case["id"]);
            }
        }
    }
    println!("{} payloads", cases.len());
}

#[test]
fn no_input_breaks_a_decoder() {
    let samples = [
        "000219000104000000011002 4d31 400a380108001eff00000001 4206380108003132",
        "0207 38010800ffff",
        "0b02 51ffff010e00000000",
        &"11".repeat(51),
        &"0a".repeat(31),
    ];
    for (seed, sample) in (0..).zip(samples) {
        mutations(&unhex(sample), seed, 1500).for_each(|bytes| exercise::payload(&bytes));
    }
}
