//! Power over the last day and energy for each day, as SVG. Only those days of the history
//! are read. Floats are used only for coordinates.

use std::ops::Range;

use meterhop_metering::{CounterPoint, Ledger, LocalCalendar, SumQuality};
use meterhop_obis::Decimal;
use meterhop_store::{History, Query, StoreError};

use crate::direction::{DIRECTIONS, Direction};
use crate::report::DeviceReport;
use crate::text::kilowatt_hours;

const DAY: i64 = 86400;
const DAYS: usize = 14;
const POWER_STEP: i64 = 15 * 60;
const LEFT: f64 = 50.0;
const WIDTH: f64 = 366.0;
const TOP: f64 = 10.0;
const HEIGHT: f64 = 100.0;

fn ink(number: Decimal) -> f64 {
    number.mantissa as f64 * 10f64.powi(number.exponent.into())
}

struct AxisScale {
    low: f64,
    high: f64,
}

impl AxisScale {
    fn of(values: impl Iterator<Item = f64>) -> AxisScale {
        let (low, high) = values
            .fold((0.0, 1.0), |(low, high): (f64, f64), value| (low.min(value), high.max(value)));
        // Not by log10, which would map the whole of libm into the daemon.
        let powers = std::iter::successors(Some(1.0), |power| Some(power * 10.0));
        let step =
            powers.take(40).take_while(|power| *power <= high - low).last().unwrap_or(1.0) / 2.0;
        AxisScale { low: (low / step).floor() * step, high: (high / step).ceil() * step }
    }

    fn y(&self, value: f64) -> f64 {
        TOP + HEIGHT * (self.high - value) / (self.high - self.low)
    }

    fn frame(&self, title: &str, [from, to]: [&str; 2], marks: &str) -> String {
        let rule = |value: f64| {
            let y = self.y(value);
            let label = (value * 10.0).round() / 10.0;
            format!(
                "<line x1={LEFT} x2={} y1={y:.1} y2={y:.1} /><text x={} y={:.1} text-anchor=end>{label}</text>",
                LEFT + WIDTH,
                LEFT - 5.0,
                y + 4.0
            )
        };
        let rules: String = [self.high, 0.0]
            .into_iter()
            .chain(Some(self.low).filter(|low| self.y(*low) - self.y(0.0) > 13.0))
            .map(rule)
            .collect();
        let right = LEFT + WIDTH;
        let bottom = TOP + HEIGHT + 19.0;
        format!(
            "<section><h3>{title}</h3><svg viewBox=\"0 0 420 132\" role=img>{rules}{marks}\
             <text x={LEFT} y={bottom}>{from}</text><text x={right} y={bottom} text-anchor=end>{to}</text></svg></section>"
        )
    }
}

/// The time and the power of the last reading that has one.
fn last_power(
    history: &History,
    device: &str,
    mut unix_ms: Range<i64>,
) -> Result<Option<(i64, Decimal)>, StoreError> {
    const MOST_PASSED_OVER: usize = 8;
    for _ in 0..MOST_PASSED_OVER {
        let query = Query { device: Some(device), unix_ms: unix_ms.clone() };
        let Some(entry) = history.edge(&query, true)? else { break };
        unix_ms.end = entry.stamp.unix_ms;
        if let Some(watts) = entry.totals[2].as_deref().and_then(Decimal::parse) {
            return Ok(Some((unix_ms.end, watts)));
        }
    }
    Ok(None)
}

/// The plot of power. It is empty until there are two points to join.
fn power(
    history: &History,
    device: &DeviceReport,
    calendar: &LocalCalendar,
) -> Result<String, StoreError> {
    let now = device.node.time;
    let factor = device.meter.transformer_factor.map_or(1.0, ink);
    let mut points = Vec::<(i64, f64)>::new();
    for from in (now + 1 - DAY..=now).step_by(POWER_STEP as usize) {
        let last = last_power(history, &device.node.name, from * 1000..(from + POWER_STEP) * 1000)?;
        points.extend(last.map(|(unix_ms, watts)| (unix_ms / 1000, ink(watts) * factor)));
    }
    let [(start, _), _, ..] = points[..] else { return Ok(String::new()) };
    let scale = AxisScale::of(points.iter().map(|(_, watts)| *watts));
    let mut last = i64::MIN;
    let mut path = String::new();
    for (time, watts) in points {
        // A gap in the readings stays a gap in the line.
        let pen = if time > last.saturating_add(5 * POWER_STEP) { 'M' } else { 'L' };
        let x = LEFT + WIDTH * (time - start) as f64 / (now - start).max(1) as f64;
        path += &format!("{pen}{x:.1} {:.1}h0", scale.y(watts));
        last = time;
    }
    let day = if calendar.day(now).contains(&start) { "" } else { "yesterday " };
    let from = format!("{day}{}", &calendar.time(start)[..5]);
    Ok(scale.frame("Power, W", [&from, "now"], &format!("<path d=\"{path}\" />")))
}

struct Bar {
    days_ago: usize,
    midnight: i64,
    direction: Direction,
    kwh: Decimal,
    quality: SumQuality,
}

/// For today and the days before it, in that order.
fn days_up_to(now: i64, calendar: &LocalCalendar) -> [Range<i64>; DAYS] {
    let mut time = now;
    std::array::from_fn(|_| {
        let day = calendar.day(time);
        time = day.start - 1;
        day
    })
}

fn bars(
    history: &History,
    device: &DeviceReport,
    days: &[Range<i64>; DAYS],
) -> Result<Vec<Bar>, StoreError> {
    let meter = &device.meter;
    let now_ms = (device.node.time + 1) * 1000;
    let mut ledgers = DIRECTIONS.map(|direction| {
        Ledger::new(direction as usize, days.each_ref(), meter.settings.max_power_kw)
    });
    let mut push = |point: &CounterPoint| ledgers.iter_mut().for_each(|ledger| ledger.push(point));
    history.counter_points(&device.node.name, days[DAYS - 1].start * 1000..now_ms, &mut push)?;

    let mut bars = Vec::new();
    for (direction, live) in DIRECTIONS.into_iter().zip([&meter.import, &meter.export]) {
        let sums = ledgers[direction as usize].consumption(now_ms);
        for (days_ago, day) in days.iter().enumerate() {
            // Today's goes on up to the latest telegram.
            let live = live.today_wh.zip(live.today_quality).filter(|_| days_ago == 0);
            let stored = || {
                sums.and_then(|sums| {
                    Some((
                        sums[days_ago].watt_hours(meter.transformer_factor)?,
                        sums[days_ago].quality,
                    ))
                })
            };
            let Some((wh, quality)) = live.or_else(stored) else { continue };
            let kwh = kilowatt_hours(wh, 3).filter(|kwh| kwh.mantissa > 0);
            bars.extend(kwh.map(|kwh| Bar {
                days_ago,
                midnight: day.start,
                direction,
                kwh,
                quality,
            }));
        }
    }
    Ok(bars)
}

/// The plot of energy for each day. It is empty on the first day, as the page shows today's figure
/// anyway.
fn energy(
    history: &History,
    device: &DeviceReport,
    calendar: &LocalCalendar,
) -> Result<String, StoreError> {
    let days = days_up_to(device.node.time, calendar);
    let bars = bars(history, device, &days)?;
    if bars.iter().all(|bar| bar.days_ago == 0) {
        return Ok(String::new());
    }
    let scale = AxisScale::of(bars.iter().map(|bar| ink(bar.kwh)));
    let slot = WIDTH / DAYS as f64;
    let has_export = bars.iter().any(|bar| bar.direction == Direction::Export);
    let draw = |Bar { days_ago, midnight, direction, kwh, quality }: &Bar| {
        let kind = direction.name();
        let shift = if *direction == Direction::Export { 0.52 } else { 0.1 };
        let (faded, note) = if *quality == SumQuality::Estimated {
            (" opacity=.45", ", estimated")
        } else {
            ("", "")
        };
        let x = LEFT + slot * ((DAYS - 1 - days_ago) as f64 + shift);
        let y = scale.y(ink(*kwh));
        format!(
            "<rect class={kind} x={x:.1} y={y:.1} width={:.1} height={:.1}{faded}><title>{} {kind}: {kwh} kWh{note}</title></rect>",
            slot * if has_export { 0.38 } else { 0.8 },
            scale.y(0.0) - y,
            calendar.date(*midnight)
        )
    };
    let legend = ": <span class=import>import</span> <span class=export>export</span>";
    let title = format!("Energy a day, kWh{}", if has_export { legend } else { "" });
    Ok(scale.frame(
        &title,
        [&calendar.date(days[DAYS - 1].start), "today"],
        &bars.iter().map(draw).collect::<String>(),
    ))
}

pub(super) fn render(
    history: &History,
    device: &DeviceReport,
    calendar: &LocalCalendar,
) -> Result<String, StoreError> {
    Ok(power(history, device, calendar)? + &energy(history, device, calendar)?)
}
