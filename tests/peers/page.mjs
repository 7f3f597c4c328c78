// Looks at the status page in Chromium. usage: node page.mjs URL DEVICE_NAME
// With METERHOP_SCREENSHOTS set to a folder, it saves what it sees there.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { chromium } from "playwright-core";

const [url, name] = process.argv.slice(2);
const executablePath = execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim();
const browser = await chromium.launch({ executablePath });
try {
  for (const [device, width] of [["phone", 360], ["desktop", 1000]]) {
    const page = await browser.newPage({ viewport: { width, height: 640 } });
    const seen = [];
    page.on("request", (request) => seen.push(request.url()));
    page.on("console", (message) => seen.push(message.text()));
    await page.goto(url);
    assert.deepEqual(seen, [url], "the page fetches nothing and causes no complaint");
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width);
    assert.equal(await page.locator("h2").first().innerText(), `${name} ioke868`);
    const text = await page.locator("body").innerText();
    for (const part of ["Energy export", "987654.3 Wh", "joined as", "empty; 2 delivered", "meter-data", "count, filter"]) {
      assert.ok(text.includes(part), part);
    }
    assert.ok((await page.locator("svg path").evaluate((path) => path.getBBox().width)) > 350, "a day of power");
    assert.ok((await page.locator("svg rect.import").count()) >= 13, "two weeks of energy");
    if (process.env.METERHOP_SCREENSHOTS) {
      await page.screenshot({ path: `${process.env.METERHOP_SCREENSHOTS}/${device}.png`, fullPage: true });
    }
  }
} finally {
  await browser.close();
}
