// The payload codec gives what `meterhop decode` gives. It runs in QuickJS as a strict module,
// which is how ChirpStack runs it.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { test } from "node:test";
import { getQuickJS } from "quickjs-emscripten";
import { binary, corpus, inRepository } from "./setting.mjs";

const source = readFileSync(inRepository("packaging/meterhop-codec.js"), "utf8");
const engine = (await getQuickJS()).newContext();
const exports = "globalThis.codec = { decodeUplink, decodeDownlink, encodeDownlink };";
engine.unwrapResult(engine.evalCode(`${source}\n${exports}`, "codec.js", { type: "module" })).dispose();
const call = (name, input) =>
  JSON.parse(engine.unwrapResult(engine.evalCode(`JSON.stringify(codec.${name}(${JSON.stringify(input)}))`)).consume(engine.getString));

const STATUS = "80ec366b0301000000000100000026030a0000000b0000000c000000";
const RECORD = "0c44112233445566778879020f";
const text = (code, content) => `42${(content.length + 4).toString(16).padStart(2, "0")}38${code}${Buffer.from(content).toString("hex")}`;
const own = [
  ...[
    ["010800", "0012.50*kWh"], ["100700", "-001,5 kW"], ["010801", "0071354*"], ["010600", "0.120*kW&2601"],
    ["180201", "260101120000W&02300.123*m3"], ["180300", "090212160000&00&60&1&0-1:24.2.1&m3&05271.144"],
    ["000000", "12345678"], ["090400", "108.5*C&088.1*C"], ["010800", "-0.0"], ["010800", "00123456789012345.678*Wh"],
  ].map(([code, content]) => ["ioke868", 5, text(code, content)]),
  ["ioke868", 5, "0002190001046b36ec80100a0a0153494d0000bc614e400dfc0100100700ff1bfffffffffc42063860010031ff"],
  ["ioke868", 5, "4012fc0100010801ff1efe00ffffffffffffffff410738010800038000"],
  ["ioke868", 3, `${STATUS}00`],
  ...["0207fc0100010800ff0100300108ffff", "020aff00000006094d31", "060200510100050e00000070", "0907020100010800fffc0100", "0c020100", "040203", "000702", `0203${STATUS}`].map((hex) => ["ioke868", 32, hex]),
  ["range-extender", 3, `${STATUS}100e00`],
  ["range-extender", 4, `80ec366b${RECORD}81ec366b${RECORD}`],
  ["range-extender", 11, `80ec366bba${RECORD}`],
  ...["020533000000", "07062d2c785634121b16fe03", "020241ff02000000007043ff000000000070", "0f0601"].map((hex) => ["range-extender", 32, hex]),
  ...["01", "0d000001ffffff000003", `0f${"31".repeat(25)}`, `11${"f1".repeat(50)}`].map((hex) => ["holley-dtz541", 15, hex]),
  ...[[32, "0a020000"], [32, "03020000"], [5, "03020000"], [5, `1031${"31".repeat(49)}`]].map((frame) => ["holley-dtz541", ...frame]),
  ["ioke868", 5, text("010800", "1.5*MWH") + text("010800", "2*kWh") + text("030800", "0.0000001*Kvarh") + text("0d0700", "7*mWh")],
  ["holley-dtz541", 15, "3000000001ffffffff04", true],
  ["holley-dtz541", 15, "08000000050000000003", true],
];
const real = JSON.parse(readFileSync(`${corpus}/payloads.json`)).flatMap(({ device, fport, hex, direction }) =>
  device.replace("holley", "holley-dtz541").split("+").map((profile) =>
    fport > 64 ? [profile, fport, `80${hex[0].slice(2)}`] : [profile, fport ?? 15, hex[0], direction === "down"]));

let seed = 1;
const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
function damaged(hex) {
  const bytes = [...Buffer.from(hex, "hex")];
  bytes.splice(random(bytes.length), Number(random(8) > 0), ...(random(8) > 0 ? [random(256)] : []));
  return Buffer.from(bytes).toString("hex");
}

/** A number of more than 15 digits is text in the codec, as a double would round it. */
const parseExactly = (line) =>
  JSON.parse(line.replace(/"value":(-?[\d.]+)/g, (_, digits) => `"value":"${digits}"`));

test("the codec and the Rust decoder agree on every payload and on damaged copies", (context) => {
  const counts = { decoded: 0, refused: 0 };
  for (const [profile, fPort, hex, isDownlink] of [...own, ...real]) {
    const copies = Array.from({ length: 150 }, () => damaged(hex));
    const payloads = [hex, ...copies.filter((copy) => copy && (fPort < 64 || copy.startsWith("80")))];
    const flags = ["decode", "--profile", profile, "--port", fPort, ...(isDownlink ? ["--downlink"] : [])];
    const lines = spawnSync(binary, flags, { input: payloads.join("\n"), encoding: "utf8" }).stdout.trim().split("\n");
    assert.equal(lines.length, payloads.length);
    payloads.forEach((payload, index) => {
      const { port, ...expected } = parseExactly(lines[index]);
      const input = { bytes: [...Buffer.from(payload, "hex")], fPort: port, variables: { profile } };
      const { data, errors } = call(isDownlink ? "decodeDownlink" : "decodeUplink", input);
      counts[errors ? "refused" : "decoded"]++;
      assert.equal(Boolean(errors), expected.type === "error", `${profile} ${fPort} ${payload}`);
      if (errors) return;
      expected.values?.forEach((value, at) => {
        if (typeof data.values[at].value !== "number") return;
        assert.ok(value.value.replace(/^[-0.]+|0+$|\./g, "").length <= 15, value.value);
        value.value = Number(value.value);
      });
      assert.deepEqual(data, expected, `${profile} ${fPort} ${payload}`);
    });
  }
  context.diagnostic(JSON.stringify(counts));
  assert.ok(counts.decoded > 3000 && counts.refused > 1000);
});

test("a segment is passed on with a warning", () => {
  assert.deepEqual(call("decodeUplink", { bytes: [0x81, 7], fPort: 69 }), {
    data: { type: "segment", number: 1, last: true, hex: "07" },
    warnings: ["one segment of a longer message"],
  });
});

test("a value that travels as text has its number and unit beside it", () => {
  const { data } = call("decodeUplink", { bytes: [...Buffer.from(text("010800", "0012.50*kWh"), "hex")], fPort: 5 });
  assert.deepEqual(data.values, [{ obis: "1.8.0", text: "0012.50*kWh", value: 12.5, unit: "kWh" }]);
});

/** The series that ChirpStack's InfluxDB integration makes of an object: keys and positions, joined by "_". */
const series = (value, name = "device_frmpayload_data") =>
  typeof value === "object" ? Object.entries(value).flatMap(([key, inner]) => series(inner, `${name}_${key}`)) : [[name, value]];

test("in InfluxDB each register has a series of its own, with numbers in one unit", () => {
  for (const [hex, name, value] of [
    ["400dfc0100010800ff1eff0000007d", "1_8_0_Wh", 12.5],
    [text("010800", "0001.001*kWh"), "1_8_0_Wh", 1001],
    [text("010800", "00123456789012345.678*Wh"), "1_8_0_Wh", Number("123456789012345.678")],
    [text("020800", "3 kWh"), "2_8_0_Wh", 3000],
    [text("100700", "-0.25*kW"), "16_7_0_W", -250],
  ]) {
    const { data } = call("decodeUplink", { bytes: [...Buffer.from(hex, "hex")], fPort: 5 });
    assert.deepEqual(series(data).filter(([name]) => name.includes("registers")), [[`device_frmpayload_data_registers_${name}`, value]]);
  }
});

test("a Holley profile refuses what an IMST device sends, unless the port is said to be its own", () => {
  for (const [fPort, hex] of [[32, "0a020000"], [69, `11${"00".repeat(50)}`]]) {
    const decode = (more) => call("decodeUplink", { bytes: [...Buffer.from(hex, "hex")], fPort, variables: { profile: "holley-dtz541", ...more } });
    assert.match(decode({}).errors?.[0] ?? "", /IMST/);
    assert.equal(decode({ holley_port: String(fPort) }).data.type, "reading");
    assert.match(decode({ holley_port: "15" }).errors[0], /port 15/);
  }
});

const encode = (profile, request) => spawnSync(binary, ["encode", "--profile", profile, "--json", request], { encoding: "utf8" });

test("encodeDownlink gives the port and bytes of all that encode prints, with or without the port", () => {
  for (const [profile, request] of [
    ...["get status", "fire scan", "clear pairing", "count filter", "delete calendar 3", "set time now", "add calendar scan every=1d groups=2", "set filter 1 1.8.x", "set reader protocol=sml"].map((words) => ["ioke868", words]),
    ...["set extras rssi=on", "add filter 12345678 group=0", "set filter 11111111 and 22222222 and 33333333 and 44444444"].map((words) => ["range-extender", words]),
    ...["send-now", "set send_readings=off retries=0", "send-now dialect=manual record=1 unconfirmed_interval=5m"].map((words) => ["holley-dtz541", words]),
  ]) {
    for (const data of encode(profile, request).stdout.trim().split("\n").map((line) => JSON.parse(line))) {
      const expected = { fPort: data.port, bytes: [...Buffer.from(data.base64, "base64")] };
      assert.deepEqual(call("encodeDownlink", { data, variables: { profile } }), expected, request);
      if (data.port !== 96) assert.deepEqual(call("encodeDownlink", { data: { hex: data.hex }, variables: { profile } }), expected, request);
    }
  }
});

test("encodeDownlink refuses the bytes of a request that encode refuses", () => {
  const event = "31ffff030000000000";
  for (const [profile, request, hex] of [
    ["ioke868", "get extras", "0105"],
    ["ioke868", "get time now", "010100"],
    ["ioke868", "set status 0", `0703${STATUS}`],
    ["ioke868", "add calendar", "0b02"],
    ["ioke868", "add calendar upload", "0b0243ffff030000000000"],
    ["ioke868", "add calendar scan groups=0", "0b02530000030000000000"],
    ["ioke868", "add calendar send-status and send-status", `0b02${event}${event}`],
    ["ioke868", "set reader baud=230400", "070a0e000000000a"],
    ["ioke868", "set reader paired_meter_id=M1", "070a0e00000000054d31"],
    ["ioke868", "count time", "0301"],
    ["ioke868", "delete reader", "0d0a"],
    ["ioke868", "set calendar send-status", `0702${event}`],
    ["ioke868", "get filter 32", "050720"],
    ["range-extender", "add extras rssi=on", "0b0520000000"],
    ["range-extender", "get reader", "010a"],
    ["holley-dtz541", "set dialect=manual record=2 unconfirmed_interval=4m", "0800000004"],
    ["holley-dtz541", "set dialect=manual record=3", "09"],
  ]) {
    assert.notEqual(encode(profile, request).status, 0, request);
    assert.deepEqual(Object.keys(call("encodeDownlink", { data: { hex }, variables: { profile } })), ["errors"], request);
  }
  for (const [profile, data] of [
    ...[undefined, {}, { hex: 1030 }, { hex: "013" }, { hex: "040203" }, { hex: "0103", port: 5 }, { hex: "00", port: 96 }].map((data) => ["ioke868", data]),
    ["range-extender", { hex: `0706${"00".repeat(40)}` }],
    ...[{ hex: "30", port: 0 }, { hex: "30", port: 224 }, { hex: "30", port: "x" }, { hex: "3000" }, { hex: "70" }].map((data) => ["holley-bes334c", data]),
    ["holley", { hex: "30" }],
  ]) {
    assert.deepEqual(Object.keys(call("encodeDownlink", { data, variables: { profile } })), ["errors"], JSON.stringify(data));
  }
});

test("it is within the 40 KB that The Things Stack takes", () => assert.ok(source.length < 40_000));
