// The daemon joins a network side whose LoRaWAN is the npm package lora-packet, and its uplink
// decrypts to the values of a real capture. Nothing of meterhop takes part on that side.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createSocket } from "node:dgram";
import { on, once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { test } from "node:test";
import lora from "lora-packet";
import { binary, corpus } from "./setting.mjs";

const bytes = (hex) => Buffer.from(hex, "hex");
const appKey = bytes("000102030405060708090a0b0c0d0e0f");
const [DevAddr, NetID, AppNonce] = ["26011234", "000013", "000001"].map(bytes);
const GPS_SECONDS = 1_500_000_000;

/** The numbers of a meter-data message by their codes, and its time. */
function meterData(payload) {
  const found = { values: {} };
  for (let at = 0; at < payload.length; at += 2 + payload[at + 1]) {
    const body = payload.subarray(at + 2, at + 2 + payload[at + 1]);
    if (payload[at] === 0x01) found.time = body.readUInt32BE();
    if (payload[at] !== 0x40) continue;
    const [, a, b, c, d, e, f] = body;
    const mantissa = BigInt.asIntN(8 * (body.length - 9), BigInt(`0x${body.subarray(9).toString("hex")}`));
    found.values[`${a}-${b}:${c}.${d}.${e}*${f}`] = Number(`${mantissa}e${body.readInt8(8)}`);
  }
  return found;
}

/** Yields each LoRaWAN frame that the gateway pushes, with a way to answer it. */
async function* frames(socket) {
  for await (const [datagram, from] of on(socket, "message", { signal: AbortSignal.timeout(60_000) })) {
    const send = (kind, text = "") => socket.send([datagram.subarray(0, 3), Buffer.of(kind), text], from.port, from.address);
    if (datagram[3] === 2) send(4);
    if (datagram[3] !== 0) continue;
    send(1);
    for (const { data, size, tmst, freq, datr, stat, codr } of JSON.parse(datagram.subarray(12)).rxpk ?? []) {
      const wire = Buffer.from(data, "base64");
      assert.deepEqual([wire.toString("base64"), wire.length, stat, codr], [data, size, 1, "4/5"]);
      const reply = (packet, seconds) => {
        const txpk = { tmst: (tmst + seconds * 1e6) % 2 ** 32, freq, datr, data: packet.getPHYPayload().toString("base64") };
        send(3, JSON.stringify({ txpk }));
      };
      yield { packet: lora.fromWire(wire), reply };
    }
  }
}

for (const capture of ["ISKRA_MT175_eHZ", "DZG_DVS-7412.2_jmberg", "HOLLEY_DTZ541_kermit_smllib_issue22"]) {
  test(`${capture} arrives through lora-packet`, async (context) => {
    const [folder, socket] = [mkdtempSync(`${tmpdir()}/meterhop-`), createSocket("udp4")];
    await once(socket.bind(0, "127.0.0.1"), "listening");
    const meter = spawn(binary, ["simulate", "meter", `${corpus}/sml/${capture}.bin`]);
    const port = String((await once(meter.stdout, "data"))[0]).trim();
    writeFileSync(`${folder}/meterhop.toml`, `state_dir = "state"
      network = { server = "127.0.0.1:${socket.address().port}" }
      [[device]]
      source = "${port}"
      otaa = { dev_eui = "0102030405060708", join_eui = "1112131415161718", app_key = "${appKey.toString("hex")}" }`);
    const daemon = spawn(binary, ["run", "--config", `${folder}/meterhop.toml`]);
    context.after(async () => {
      await Promise.all([meter, daemon].map((child) => child.kill() && once(child, "exit")));
      socket.close();
      rmSync(folder, { recursive: true });
    });

    let keys, reading, status;
    let FCnt = 0;
    for await (const { packet, reply } of frames(socket)) {
      if (packet.getMType() === "Join Request") {
        assert.ok(lora.verifyMIC(packet, undefined, appKey));
        assert.deepEqual([packet.DevEUI, packet.AppEUI], ["0102030405060708", "1112131415161718"].map(bytes));
        keys = lora.generateSessionKeys(appKey, NetID, AppNonce, packet.DevNonce);
        reply(lora.fromFields({ MType: "Join Accept", AppNonce, NetID, DevAddr, DLSettings: 0, RxDelay: 1 }, undefined, undefined, appKey), 5);
        continue;
      }
      assert.ok(lora.verifyMIC(packet, keys.NwkSKey));
      const payload = packet.FRMPayload?.length ? lora.decrypt(packet, keys.AppSKey, keys.NwkSKey) : undefined;
      const FOpts = Buffer.alloc(packet.FOpts.includes(0x0d) ? 6 : 0, 0x0d);
      if (FOpts.length) FOpts.writeUInt32LE(GPS_SECONDS, 1);
      // Each acknowledgement asks for the status, until it has come.
      const fields = { MType: "Unconfirmed Data Down", DevAddr, FCtrl: { ACK: true }, FCnt: FCnt++, FOpts };
      reply(lora.fromFields({ ...fields, FPort: status ? 9 : 32, payload: bytes("0103") }, keys.AppSKey, keys.NwkSKey), 1);
      if (packet.getFPort() === 5) reading = meterData(payload);
      if (packet.getFPort() === 32) status = payload;
      if (reading && status) break;
    }

    const isDefault = ({ obis }) => /^1-0:([12]\.8\.\d+|16\.7\.0)\*255$/.test(obis);
    const expected = JSON.parse(readFileSync(`${corpus}/sml/${capture}.expected.json`)).readings
      .map(({ values }) => JSON.stringify(Object.fromEntries(values.filter(isDefault).map((v) => [v.obis, Number(v.value)]))));
    assert.ok(expected.includes(JSON.stringify(reading.values)), JSON.stringify(reading));
    assert.ok(reading.time > 0);
    assert.deepEqual([status.length, status[0], status[1]], [2 + 29, 0x02, 0x03]);
    assert.ok(Math.abs(status.readUInt32LE(2) - (GPS_SECONDS + 315_964_782)) < 30, "the clock is the network's");
  });
}
