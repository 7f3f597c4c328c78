// meterhop payload codec for ChirpStack 4 and The Things Stack. Licence: MIT OR Apache-2.0.
//
// Set PROFILE and paste the whole file. In ChirpStack, a device variable "profile" overrides it.
// The output is that of `meterhop decode`. A codec sees one frame at a time, so it cannot join
// segments: use `meterhop decode` for those, or split_readings = true.

/** One of "ioke868", "holley-bes334c", "holley-dtz541" and "range-extender". */
var PROFILE = "ioke868";

/**
 * The port that a Holley sends on, or 0 for any but an IMST device's message. Set it if that is
 * port 3, 5, 32, 67, 68, 69, 75 or 96. A device variable "holley_port" overrides it.
 */
var HOLLEY_PORT = 0;

/**
 * @typedef {Record<string, unknown>} Fields
 * @typedef {{bytes: ArrayLike<number>, fPort: number, variables?: Record<string, string>}} Frame
 * @typedef {{data?: Fields, warnings?: string[], errors?: string[]}} Decoded
 */

/** @type {Record<number, string>} */
var UNITS = {
  4: "d", 5: "h", 6: "min", 7: "s", 8: "deg", 9: "\u00b0C", 13: "m3", 14: "m3", 15: "m3/h",
  19: "l", 24: "bar", 25: "J", 27: "W", 28: "VA", 29: "var", 30: "Wh", 31: "VAh", 32: "varh",
  33: "A", 35: "V", 44: "Hz", 52: "K", 56: "%"
};
/** @type {Record<number, string>} */
var IOKE_EVENTS = {
  48: "network-time", 49: "send-status", 80: "reader-off", 81: "single-read",
  82: "continuous-read", 83: "scan"
};
/** @type {Record<number, string>} */
var EXTENDER_EVENTS = {
  1: "show-status", 2: "push-button", 3: "led-off", 4: "led-red", 5: "led-green", 6: "led-yellow",
  7: "led-red-blinking", 8: "led-green-blinking", 9: "led-yellow-blinking", 32: "activate",
  33: "deactivate", 48: "network-time", 49: "send-status", 64: "record-s", 65: "record-ct",
  66: "receiver-off", 67: "upload", 68: "output-s", 69: "output-ct"
};
/** @type {Record<number, string[]>} */
var HOLLEY_REGISTERS = {
  0: [], 1: ["1.8.0"], 2: ["1.8.1", "1.8.2"], 4: ["1.8.0", "2.8.0"], 5: ["2.8.0"],
  6: ["1.8.1", "1.8.2", "2.8.0"]
};
var SEGMENTED_PORTS = [67, 68, 69, 75, 96];
var RESULTS = ["ok", "nothing-received", "bad-file", "incomplete-file", "other-meter",
  "nothing-passed-filter"];
var STATUS_CODES = ["success", "failure", "resource-not-found", "index-not-found",
  "service-not-available"];
var SERVICES = ["get", "count", "get-item", "set", "set-item", "add-item", "delete", "delete-item"];
var FLAGS = ["not-activated", "no-network-time", "clock-not-set", "joining", "lorawan-invalid",
  "device-filters-empty", "calendar-empty", "obis-filters-empty", "store-full", "store-damaged"];
var READER_OPTIONS = ["battery_mode", "meter_id_field", "status_field", "time_field", "omit_units",
  "iec_numbers", "wake_up", "unconfirmed"];
var EXTRAS = ["duplicate_filter", "duplicate_crc", "", "", "status_led", "rssi"];
var PROTOCOLS = ["auto", "iec-a", "iec-b", "iec-c", "iec-d", "", "sml"];
var RATES = [300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200];

// Bytes. Each reader takes what it reads off the front of the array.

/** @param {unknown} holds @param {string} problem @returns {void} */
function need(holds, problem) {
  if (!holds) throw new Error(problem);
}

/** @param {number[]} bytes @param {number} count @returns {number[]} */
function take(bytes, count) {
  need(bytes.length >= count, "the payload is cut short");
  return bytes.splice(0, count);
}

/** @param {number[]} bytes @param {number} count @returns {number} */
function bigEndian(bytes, count) {
  return take(bytes, count).reduce(function (sum, byte) { return sum * 256 + byte; }, 0);
}

/** @param {number[]} bytes @param {number} count @returns {number} */
function littleEndian(bytes, count) {
  return bigEndian(take(bytes, count).reverse(), count);
}

/** @param {number[]} bytes @returns {number} */
function signedByte(bytes) {
  return bigEndian(bytes, 1) << 24 >> 24;
}

/** @param {number[]} bytes @returns {string} */
function hex(bytes) {
  return bytes.map(function (byte) { return (256 + byte).toString(16).slice(1); }).join("");
}

/** @param {number[]} bytes @returns {string | null} */
function printable(bytes) {
  var isText = bytes.every(function (byte) { return byte >= 32 && byte <= 126; });
  return isText ? String.fromCharCode.apply(null, bytes) : null;
}

/** @param {string} digits @param {number} length @returns {string} */
function padded(digits, length) {
  return new Array(Math.max(0, length - digits.length) + 1).join("0") + digits;
}

/** @param {Fields} fields @param {Fields} more @returns {Fields} */
function extend(fields, more) {
  Object.keys(more).forEach(function (key) {
    if (more[key] !== null) fields[key] = more[key];
  });
  return fields;
}

/** @param {number[]} bytes @param {() => Fields} read @returns {Fields[]} */
function list(bytes, read) {
  var items = [];
  while (bytes.length > 0) items.push(read());
  return items;
}

/**
 * Digits times a power of ten. A value that a double cannot hold exactly comes back as a string.
 * @param {boolean} isNegative @param {string} digits @param {number} exponent
 * @returns {number | string}
 */
function scaled(isNegative, digits, exponent) {
  var text = digits + padded("", digits === "0" ? 0 : exponent);
  if (exponent < 0) {
    text = padded(digits, 1 - exponent);
    text = text.slice(0, exponent) + "." + text.slice(exponent);
  }
  text = (isNegative && digits !== "0" ? "-" : "") + text;
  return digits.length <= 15 ? Number(text) : text;
}

/**
 * A two's complement mantissa times a power of ten.
 * @param {number[]} mantissa @param {number} exponent @returns {number | string}
 */
function decimal(mantissa, exponent) {
  var isNegative = mantissa[0] >= 128;
  var lowFirst = [0];
  mantissa.forEach(function (byte, index) {
    var carry = isNegative ? 255 - byte + Number(index === mantissa.length - 1) : byte;
    for (var place = 0; place < lowFirst.length || carry > 0; place++) {
      carry += (lowFirst[place] || 0) * 256;
      lowFirst[place] = carry % 10;
      carry = Math.floor(carry / 10);
    }
  });
  return scaled(isNegative, lowFirst.reverse().join(""), exponent);
}

/** @param {number} unix @returns {string} */
function utc(unix) {
  return new Date(unix * 1000).toISOString().replace(".000", "");
}

/** @param {number} unix @returns {Fields} */
function time(unix) {
  return { time: unix, time_utc: utc(unix) };
}

// The IMST devices.

/** @param {number[]} id @returns {string} */
function meterId(id) {
  var maker = printable(id.slice(2, 5)) || "";
  if (id.length === 10 && (id[0] === 9 || id[0] === 10) && id[1] < 16 && /^[A-Z]{3}$/.test(maker)) {
    var serial = padded(String(bigEndian(id.slice(6), 4)), 8);
    return (id[1].toString(16) + maker + hex([id[5]])).toUpperCase() + serial;
  }
  return printable(id) || hex(id);
}

/** @param {number} mask @param {(index: number) => number} group @returns {string} */
function obis(mask, group) {
  var g = [0, 1, 2, 3, 4, 5].map(function (index) { return mask & 128 >> index ? group(index) : "x"; });
  return (mask & 192 ? g[0] + "-" + g[1] + ":" : "") + g.slice(2, 5).join(".") + (mask & 4 ? "*" + g[5] : "");
}

/** @param {number[]} bytes @returns {string} */
function compressedObis(bytes) {
  return obis(bigEndian(bytes, 1), function () { return bigEndian(bytes, 1); });
}

/** @param {string} digits @param {string | null} unit @returns {Fields | null} */
function measured(digits, unit) {
  var parts = /^([+-]?)(\d+)(?:[.,](\d+))?$/.exec(digits.trim());
  if (!parts || parts[0].length > 32 || unit !== null && !/^[^\d* ][^* ]*$/.test(unit.trim())) return null;
  var fraction = parts[3] || "";
  var value = scaled(parts[1] === "-", (parts[2] + fraction).replace(/^0+(?=.)/, ""), -fraction.length);
  return { value: value, unit: unit && unit.trim() };
}

/** @param {string} text @param {string} separator @returns {Fields | null} */
function withUnit(text, separator) {
  var at = text.indexOf(separator);
  return at < 0 ? null : measured(text.slice(0, at), text.slice(at + 1));
}

/**
 * The number in an IEC or P1 value, whose brackets are joined by "&". Ids, dates and status words
 * are digits too, so one without "*" and a unit counts only under a code that measures something.
 * @param {string} code @param {string} text @returns {Fields | null}
 */
function quantity(code, text) {
  var groups = code.replace(/^.*:|\*.*$/g, "").split(".").map(Number);
  var c = groups[0];
  var d = groups[1];
  var brackets = text.split("&");
  var first = brackets[0].trim();
  if (c === 98 || c === 99 || text.split("*").length > 2) return null;
  if (brackets.length === 7 && c === 24 && d === 3) return measured(brackets[6], brackets[5]);
  if (brackets.length === 2 && /^.{12}[SW]$/.test(brackets[0])) return withUnit(brackets[1], "*");
  var starred = withUnit(first, "*");
  if (starred || !(c >= 1 && c <= 95 && d >= 1)) return starred;
  var isElectrical = groups[2] >= 0 || [1, 2, 15, 16].indexOf(c) >= 0;
  var isValue = c <= 80 && (d === 7 || d === 8) && isElectrical || /[.,]/.test(first);
  return withUnit(first, " ") || (isValue ? measured(first.replace(/\*+$/, ""), null) : null);
}

/** @param {number[]} bytes @returns {Fields} */
function meterData(bytes) {
  /** @type {Fields[]} */
  var values = [];
  /** @type {Fields} */
  var fields = {};
  while (bytes.length > 0) {
    var tag = bigEndian(bytes, 1);
    var body = take(bytes, bigEndian(bytes, 1));
    if (tag === 0) {
      var info = take(body, 2);
      extend(fields, { info: info[0], result: info[1], result_name: RESULTS[info[1]] || "unknown" });
    } else if (tag === 1) {
      need(body.length === 4, "a time field has 4 bytes");
      extend(fields, time(bigEndian(body, 4)));
    } else if (tag >> 4 === 1) {
      fields.meter_id = meterId(body);
    } else if (tag === 64 || tag === 65) {
      var code = compressedObis(body);
      var unit = tag === 64 ? bigEndian(body, 1) : 255;
      var exponent = signedByte(body);
      need(body.length >= 1 && body.length <= 16, "a mantissa has 1 to 16 bytes");
      var symbol = unit === 255 ? null : UNITS[unit] || "unit " + unit;
      values.push(extend({ obis: code, value: decimal(body, exponent) }, { unit: symbol }));
    } else if (tag === 66) {
      var object = { obis: compressedObis(body) };
      var text = printable(body);
      extend(object, text === null ? { hex: hex(body) } : { text: text });
      values.push(extend(object, text && quantity(object.obis, text) || {}));
    }
  }
  return extend(fields, { values: values });
}

/** @param {boolean} isIoke @param {number[]} bytes @returns {Fields} */
function appStatus(isIoke, bytes) {
  var fields = time(littleEndian(bytes, 4));
  fields.firmware = take(bytes, 2).reverse().join(".");
  fields.last_sync = littleEndian(bytes, 4);
  fields.reset_counter = littleEndian(bytes, 4);
  var bits = littleEndian(bytes, 2);
  var defined = bits & (isIoke ? 0x0df : 0x37f);
  fields.status_bits = bits;
  fields.flags = FLAGS.filter(function (_, bit) { return defined >> bit & 1; });
  ["rx_counter", isIoke ? "error_counter" : "stored_counter", "tx_counter"].forEach(function (name) {
    fields[name] = littleEndian(bytes, 4);
  });
  if (bytes.length > 0 && isIoke) take(bytes, 1);
  else if (bytes.length > 0) extend(fields, { battery_mv: littleEndian(bytes, 2), firmware_type: bigEndian(bytes, 1) });
  return fields;
}

/** @param {number[]} bytes @returns {Fields} */
function address(bytes) {
  var code = littleEndian(bytes, 2);
  var letters = [10, 5, 0].map(function (shift) { return (code >> shift & 31) + 64; });
  return {
    manufacturer: String.fromCharCode.apply(null, letters),
    id: hex(take(bytes, 4).reverse()),
    version: bigEndian(bytes, 1),
    device_type: bigEndian(bytes, 1)
  };
}

/** @param {boolean} hasRssi @param {number[]} bytes @returns {Fields} */
function wmbusRecord(hasRssi, bytes) {
  var fields = time(littleEndian(bytes, 4));
  var rssi = hasRssi ? signedByte(bytes) : -128;
  need(bytes[0] >= 10, "a telegram has no header");
  var telegram = take(bytes, bytes[0] + 1);
  extend(fields, address(telegram.slice(2)));
  return extend(fields, { rssi: rssi === -128 ? null : rssi, telegram: hex(telegram) });
}

/** @param {string[]} names @param {number[]} bytes @returns {Fields} */
function options(names, bytes) {
  var bits = littleEndian(bytes, 4);
  /** @type {Fields} */
  var fields = {};
  for (var bit = 0; bit < 32; bit++) {
    if (names[bit]) fields[names[bit]] = (bits >>> bit & 1) === 1;
    else need(!(bits >>> bit & 1), "a reserved option is set");
  }
  return fields;
}

/** @param {boolean} isIoke @param {number[]} bytes @returns {Fields} */
function calendarItem(isIoke, bytes) {
  var name = (isIoke ? IOKE_EVENTS : EXTENDER_EVENTS)[bigEndian(bytes, 1)];
  var groups = littleEndian(bytes, isIoke ? 2 : 1);
  var period = take(bytes, 2);
  need(name && period[0] <= 5, "a calendar item is out of range");
  var every = period[0] === 0 ? "once" : period[1] + 1 + ["", "m", "h", "d", "w", " months"][period[0]];
  return { event: name, groups: groups, every: every, start: utc(littleEndian(bytes, 4)) };
}

/** @param {boolean} isCompressed @param {number[]} bytes @returns {Fields} */
function obisFilter(isCompressed, bytes) {
  if (isCompressed) return { obis: compressedObis(bytes), groups: littleEndian(bytes, 2) };
  var item = take(bytes, 7);
  need(!(item[6] & 3), "a reserved mask bit is set");
  return { obis: obis(item[6], function (index) { return item[index]; }), groups: littleEndian(bytes, 2) };
}

/** @param {number[]} bytes @returns {Fields} */
function readerConfig(bytes) {
  var fields = options(READER_OPTIONS, bytes);
  extend(fields, { protocol: PROTOCOLS[bigEndian(bytes, 1)], baud: RATES[bigEndian(bytes, 1)] });
  need(fields.protocol && fields.baud, "the protocol or the baud rate is reserved");
  return extend(fields, { paired_meter_id: bytes.length > 0 ? meterId(bytes.splice(0, bytes.length)) : null });
}

/** @param {boolean} isIoke @param {unknown} resource @param {boolean} isWholeList @param {number[]} bytes @returns {Fields} */
function resourceData(isIoke, resource, isWholeList, bytes) {
  if (resource === "time") return time(littleEndian(bytes, 4));
  if (resource === "status") return appStatus(isIoke, bytes);
  if (resource === "extras") return options(EXTRAS, bytes);
  if (resource === "reader") return readerConfig(bytes);
  need(resource === "calendar" || resource === "filter", "this device has no such resource");
  return {
    items: list(bytes, function () {
      if (resource === "calendar") return calendarItem(isIoke, bytes);
      if (isIoke) return obisFilter(isWholeList, bytes);
      return extend(address(bytes), { mask: bigEndian(bytes, 1), group: bigEndian(bytes, 1) });
    })
  };
}

/** @param {boolean} isIoke @param {number[]} bytes @returns {Fields} */
function remoteAccess(isIoke, bytes) {
  var code = bigEndian(bytes, 1);
  var id = bigEndian(bytes, 1);
  var isRequest = code % 2 === 1;
  var service = code === 0 ? "status" : SERVICES[code - 1 >> 1];
  need(service, "the service is not known");
  /** @type {Record<number, string>} */
  var own = isIoke ? { 7: "filter", 10: "reader" } : { 5: "extras", 6: "filter" };
  var resource = own[id] || ["", "time", "calendar", "status"][id] || id;
  /** @type {Fields} */
  var fields = { type: isRequest ? "request" : "response", service: service, resource: resource };
  if (/-item$/.test(service) && !(isRequest && service === "add-item")) fields.index = bigEndian(bytes, 1);
  if ((isRequest ? /^(set|add)/ : /^get/).test(service)) {
    return extend(fields, resourceData(isIoke, resource, service === "get", bytes));
  }
  if (isRequest) return fields;
  var last = bigEndian(bytes, 1);
  return extend(fields, service === "count" ? { count: last } : { status: last, status_name: STATUS_CODES[last] || "unknown" });
}

/** @param {boolean} isIoke @param {number} port @param {number[]} bytes @returns {Fields} */
function imst(isIoke, port, bytes) {
  if (SEGMENTED_PORTS.indexOf(port) >= 0) {
    var header = bigEndian(bytes, 1);
    if (header === 128) return imst(isIoke, port - 64, bytes);
    return { type: "segment", number: header & 127, last: header > 128, hex: hex(bytes.splice(0, bytes.length)) };
  }
  if (port === 32) return remoteAccess(isIoke, bytes);
  if (port === 3) return extend({ type: "status" }, appStatus(isIoke, bytes));
  if (port === 5 && isIoke) return extend({ type: "meter-data" }, meterData(bytes));
  need(!isIoke && (port === 4 || port === 11), "this device does not use port " + port);
  return { type: "wmbus", records: list(bytes, function () { return wmbusRecord(port === 11, bytes); }) };
}

// The Holley meters.

/** @param {number[]} bytes @returns {number} */
function holleyHeader(bytes) {
  need(bytes[0] < 64, "the version is reserved");
  return bigEndian(bytes, 1);
}

/** @param {number[]} bytes @returns {Fields} */
function holleyReading(bytes) {
  var header = holleyHeader(bytes);
  var qualifier = header >> 1;
  var fields = { type: "reading", ok: header % 2 === 1, qualifier: qualifier };
  if (qualifier === 7) {
    var number = take(bytes, 14);
    var text = printable(number);
    return extend(fields, {
      meter_id: text === null ? hex(number) : text.trim(),
      meter_firmware: hex(take(bytes, 3)),
      meter_checksum: hex(take(bytes, 2)),
      adapter_firmware: hex(take(bytes, 4)),
      module_firmware: hex(take(bytes, 2))
    });
  }
  if (qualifier === 8) {
    var energy = ["1.8.0", "1.8.1", "1.8.2", "2.8.0", "2.8.1", "2.8.2"].map(function (code) {
      return { obis: code, value: decimal([0].concat(take(bytes, 5)), -1), unit: "Wh" };
    });
    var power = ["16.7.0", "36.7.0", "56.7.0", "76.7.0"].map(function (code) {
      return { obis: code, value: decimal(take(bytes, 3), -1), unit: "W" };
    });
    return extend(fields, { values: energy.concat(power), status_word: hex(take(bytes, 4)), second_index: bigEndian(bytes, 4) });
  }
  need(HOLLEY_REGISTERS[qualifier], "the qualifier is reserved");
  return extend(fields, {
    values: HOLLEY_REGISTERS[qualifier].map(function (code) { return { obis: code, value: bigEndian(bytes, 3), unit: "kWh" }; })
  });
}

/** @param {number} port @param {number[]} bytes @returns {boolean} */
function isImstMessage(port, bytes) {
  if (SEGMENTED_PORTS.indexOf(port) >= 0) return bytes.length > 36;
  return [true, false].some(function (isIoke) {
    var rest = bytes.slice();
    try {
      var fields = imst(isIoke, port, rest);
      var values = /** @type {Fields[] | undefined} */ (fields.values);
      return rest.length === 0 && (!values || values.length > 0 || Object.keys(fields).length > 2);
    } catch (ignored) { // eslint-disable-line no-unused-vars
      return false;
    }
  });
}

/**
 * A Holley's message has no mark of its own, so some of another device's pass for one.
 * @param {number[]} bytes @param {Frame} input @returns {Fields}
 */
function holleyUplink(bytes, input) {
  var port = Number(input.variables && input.variables.holley_port || HOLLEY_PORT);
  need(port === 0 || port === input.fPort, "the Holley meters send on port " + port);
  need(port !== 0 || !isImstMessage(input.fPort, bytes), "this looks like an IMST device's message; check PROFILE, or set HOLLEY_PORT");
  return holleyReading(bytes);
}

/** @param {number[]} bytes @returns {Fields} */
function holleyControl(bytes) {
  var header = holleyHeader(bytes);
  var picksRecord = header % 16 === 7 || header % 16 === 8;
  var fields = { type: "control", header: header, send_readings: (header & 32) > 0 || picksRecord, send_now: (header & 16) > 0 };
  /** @param {number} width @returns {number | null} */
  function change(width) {
    var unchanged = Math.pow(256, width) - 1;
    var value = bytes.length > 0 ? bigEndian(bytes, width) : unchanged;
    return value === unchanged ? null : value;
  }
  return extend(fields, { unconfirmed_interval: change(4), confirmed_interval: change(4), retries: change(1) });
}

// The values by register, for a database that names a series after its place in the output.

/**
 * A unit without its prefix, and the power of ten that leads to it.
 * @param {string} unit @returns {{symbol: string, power: number}}
 */
function baseUnit(unit) {
  /** @param {string} symbol @returns {number} */
  function codeOf(symbol) {
    return Object.keys(UNITS).map(Number).filter(function (code) { return UNITS[code].toLowerCase() === symbol.toLowerCase(); })[0];
  }
  var power = [0, 3, 3, 6, 9]["kKMG".indexOf(unit.charAt(0)) + 1];
  var code = codeOf(unit.slice(1));
  if (!codeOf(unit) && power && code >= 25 && code <= 35) return { symbol: UNITS[code], power: power };
  return { symbol: UNITS[codeOf(unit)] || unit, power: 0 };
}

/** @param {Fields[]} values @returns {Fields | null} */
function registers(values) {
  /** @type {Fields} */
  var found = {};
  values.forEach(function (item) {
    if (item.value === undefined) return;
    var unit = baseUnit(String(item.unit || ""));
    var code = String(item.obis).replace(/\*255$/, "");
    var key = [code.replace(/^(1-[01x]|x-0):/, ""), code].map(function (name) {
      return ((name + " " + unit.symbol).match(/[0-9A-Za-z]+/g) || []).join("_");
    }).filter(function (name) { return !(name in found); })[0];
    // Always a number, as a series keeps its first type. The exponent is shifted, since a product would be rounded.
    var parts = String(item.value).split("e");
    if (key) found[key] = Number(parts[0] + "e" + (Number(parts[1] || 0) + unit.power));
  });
  return Object.keys(found).length > 0 ? found : null;
}

// What the servers call.

/** @param {{variables?: Record<string, string>}} input @returns {string} */
function profileOf(input) {
  var profile = input.variables && input.variables.profile || PROFILE;
  need(/^(ioke868|range-extender|holley-bes334c|holley-dtz541)$/.test(profile), "PROFILE is not known");
  return profile;
}

/** @param {number[]} rest @returns {void} */
function needEnd(rest) {
  need(rest.length === 0, "the payload has " + rest.length + (rest.length === 1 ? " byte" : " bytes") + " too many");
}

/** @param {unknown} error @returns {{errors: string[]}} */
function failure(error) {
  return { errors: [error instanceof Error ? error.message : String(error)] };
}

/** @param {Frame} input @param {(bytes: number[], input: Frame) => Fields} holley @returns {Decoded} */
function decodeFrame(input, holley) {
  var bytes = Array.prototype.slice.call(input.bytes);
  if (!input.fPort) return { data: { type: "mac" } };
  try {
    var profile = profileOf(input);
    var data = /^holley/.test(profile) ? holley(bytes, input) : imst(profile === "ioke868", input.fPort, bytes);
    needEnd(bytes);
    extend(data, { registers: registers(/** @type {Fields[]} */ (data.values || [])) });
    return { data: data, warnings: data.type === "segment" ? ["one segment of a longer message"] : [] };
  } catch (error) {
    return failure(error);
  }
}

/** @param {Frame} input @returns {Decoded} */
function decodeUplink(input) {
  return decodeFrame(input, holleyUplink);
}

/** @param {Frame} input @returns {Decoded} */
function decodeDownlink(input) {
  return decodeFrame(input, holleyControl);
}

/** @param {boolean} isIoke @param {number} port @param {number[]} bytes @returns {void} */
function checkRequest(isIoke, port, bytes) {
  need(port === 32 || port === 96, "remote access is on port 32, and on 96 in segments");
  need(bytes.length <= 36, "more than 36 bytes may not fit a downlink; `meterhop encode` cuts them");
  var request = imst(isIoke, port, bytes);
  needEnd(bytes);
  if (request.type === "segment") return need(request.hex, "the segment is empty");
  need(request.type === "request", "this is a response, not a request");
  need(typeof request.resource === "string", "this device has no such resource");
  need(!request.paired_meter_id, "the paired meter cannot be set");
  need(request.resource !== "status" || !request.firmware, "the status can only be read");
  var isList = request.resource === "calendar" || request.resource === "filter";
  var isOffered = isList ? !isIoke || request.service !== "set" : /^[gs]et$/.test(String(request.service));
  need(isOffered, "the device refuses this service on this resource");
  need(request.service === "set-item" || !(Number(request.index) >= 32), "the list holds 32 items at most");
  var items = /** @type {Fields[] | undefined} */ (request.items);
  if (!items) return;
  need(items.length === 1 || items.length > 1 && request.service === "set", "give one item at a time");
  need(!isIoke || items.every(function (item) { return item.groups; }), "an item has no group");
}

/** @param {number} port @param {number[]} bytes @returns {void} */
function checkControl(port, bytes) {
  need(port >= 1 && port <= 223 && port % 1 === 0, "the port is a number from 1 to 223");
  var header = bytes[0];
  var interval = holleyControl(bytes).unconfirmed_interval;
  needEnd(bytes);
  var picksRecord = [7, 8].indexOf(header & ~16) >= 0;
  need(picksRecord || header % 16 === 0, "the header sets a reserved bit");
  need(!picksRecord || !interval || Number(interval) >= 5, "the unconfirmed interval is under 5 minutes");
}

/**
 * Takes a line of `meterhop encode --json`, and refuses what that would not have printed. Without
 * a port it gives the profile's.
 * @param {{data?: {port?: number | string, hex?: string}, fPort?: number, variables?: Record<string, string>}} input
 * @returns {{fPort?: number, bytes?: number[], errors?: string[]}}
 */
function encodeDownlink(input) {
  try {
    var profile = profileOf(input);
    var isHolley = /^holley/.test(profile);
    var data = input.data || {};
    var digits = typeof data.hex === "string" ? data.hex : "";
    need(/^([0-9a-fA-F]{2})+$/.test(digits), "give port and hex, as `meterhop encode --json` prints them");
    var bytes = (digits.match(/../g) || []).map(function (pair) { return parseInt(pair, 16); });
    var port = Number(data.port === undefined ? isHolley ? input.fPort || 15 : 32 : data.port);
    if (isHolley) checkControl(port, bytes.slice());
    else checkRequest(profile === "ioke868", port, bytes.slice());
    return { fPort: port, bytes: bytes };
  } catch (error) {
    return failure(error);
  }
}
