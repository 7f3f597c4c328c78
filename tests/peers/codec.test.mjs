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
const own = [
  ["ioke868", 5, "0002190001046b36ec80100a0a0153494d0000bc614e400dfc0100100700ff1bfffffffffc42063860010031ff"],
  ["ioke868", 5, "4012fc0100010801ff1efe00ffffffffffffffff410738010800038000"],
  ["ioke868", 3, `${STATUS}00`],
  ...["0207fc0100010800ff0100300108ffff", "020aff00000006094d31", "060200510100050e00000070", "0907020100010800fffc0100", "0c020100", "040203", "000702", `0203${STATUS}`].map((hex) => ["ioke868", 32, hex]),
  ["range-extender", 3, `${STATUS}100e00`],
  ["range-extender", 4, `80ec366b${RECORD}81ec366b${RECORD}`],
  ["range-extender", 11, `80ec366bba${RECORD}`],
  ...["020533000000", "07062d2c785634121b16fe03", "020241ff02000000007043ff000000000070", "0f0601"].map((hex) => ["range-extender", 32, hex]),
  ...["01", "0d000001ffffff000003", `0f${"31".repeat(25)}`, `11${"f1".repeat(50)}`].map((hex) => ["holley-dtz541", 15, hex]),
  ["holley-dtz541", 15, "3000000001ffffffff04", true],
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

test("a segment is passed on with a warning, and a downlink is built from encode's output", () => {
  assert.deepEqual(call("decodeUplink", { bytes: [0x81, 7], fPort: 69 }), {
    data: { type: "segment", number: 1, last: true, hex: "07" },
    warnings: ["one segment of a longer message"],
  });
  const data = JSON.parse(spawnSync(binary, ["encode", "--profile", "ioke868", "--json", "get status"]).stdout);
  assert.deepEqual(call("encodeDownlink", { data }), { fPort: 32, bytes: [1, 3] });
});

test("it is within the 40 KB that The Things Stack takes", () => assert.ok(source.length < 40_000));
