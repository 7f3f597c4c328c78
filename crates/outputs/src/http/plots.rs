//! Power over the last day and energy for each day, as SVG. The history is sampled, so the cost
//! does not grow with its size. Floats here only place ink.

use std::ops::Range;

use meterhop_obis::Decimal;
use meterhop_protocol::format_time;
use meterhop_store::{Entry, History, Query, StoreError};

const DAY: i64 = 86400;
const DAYS: i64 = 14;
const POWER_STEP: i64 = 15 * 60;
/// A day's first reading stands for midnight if it is no later than this.
const NEAR_MIDNIGHT: i64 = 3600;
const LEFT: f64 = 46.0;
const WIDTH: f64 = 370.0;
const TOP: f64 = 8.0;
const HEIGHT: f64 = 80.0;

fn edge(
    history: &History,
    device: &str,
    seconds: Range<i64>,
    from_end: bool,
) -> Result<Option<Entry>, StoreError> {
    history.edge(
        &Query { device: Some(device), unix_ms: seconds.start * 1000..seconds.end * 1000 },
        from_end,
    )
}

fn total(entry: &Entry, index: usize) -> Option<Decimal> {
    Decimal::parse(entry.totals[index].as_deref()?)
}

fn ink(number: Decimal) -> f64 {
    number.mantissa as f64 * 10f64.powi(number.exponent.into())
}

/// Import and export in Wh. A day that the readings do not span, or with two meters, has none.
fn energy_of_day(
    history: &History,
    device: &str,
    midnight: i64,
) -> Result<[Option<Decimal>; 2], StoreError> {
    let next = midnight + DAY;
    let first = edge(history, device, midnight..next, false)?;
    let last = edge(history, device, next..next + NEAR_MIDNIGHT, false)?.or(edge(
        history,
        device,
        midnight..next,
        true,
    )?);
    let ends =
        first.zip(last).filter(|(first, last)| first.meter_id == last.meter_id && first != last);
    Ok([0, 1].map(|index| {
        let (first, last) = ends.as_ref()?;
        total(last, index)?.checked_sub(total(first, index)?).filter(|wh| wh.mantissa >= 0)
    }))
}

struct Scale {
    low: f64,
    high: f64,
}

impl Scale {
    fn of(values: impl Iterator<Item = f64>) -> Scale {
        let (low, high) = values
            .fold((0.0, 1.0), |(low, high): (f64, f64), value| (low.min(value), high.max(value)));
        // Not by log10, which would map the whole of libm into the daemon.
        let powers = std::iter::successors(Some(1.0), |power| Some(power * 10.0));
        let step =
            powers.take(40).take_while(|power| *power <= high - low).last().unwrap_or(1.0) / 2.0;
        Scale { low: (low / step).floor() * step, high: (high / step).ceil() * step }
    }

    fn y(&self, value: f64) -> f64 {
        TOP + HEIGHT * (self.high - value) / (self.high - self.low)
    }

    fn frame(&self, title: &str, [from, to]: [&str; 2], marks: &str) -> String {
        let rule = |value: f64| {
            let (y, label) = (self.y(value), (value * 10.0).round() / 10.0);
            format!(
                "<line x1={LEFT} x2={} y1={y:.1} y2={y:.1} /><text x={} y={:.1} text-anchor=end>{label}</text>",
                LEFT + WIDTH,
                LEFT - 5.0,
                y + 4.0
            )
        };
        let rules: String = [self.high, 0.0]
            .into_iter()
            .chain(Some(self.low).filter(|low| self.y(*low) - self.y(0.0) > 10.0))
            .map(rule)
            .collect();
        let (right, bottom) = (LEFT + WIDTH, TOP + HEIGHT + 15.0);
        format!(
            "<h3>{title}</h3><svg viewBox=\"0 0 420 108\" role=img>{rules}{marks}\
             <text x={LEFT} y={bottom}>{from}</text><text x={right} y={bottom} text-anchor=end>{to}</text></svg>"
        )
    }
}

fn power(history: &History, device: &str, now: i64) -> Result<String, StoreError> {
    let (start, mut points) = (now + 1 - DAY, Vec::<(i64, f64)>::new());
    for from in (start..=now).step_by(POWER_STEP as usize) {
        let entry = edge(history, device, from..from + POWER_STEP, true)?;
        points.extend(
            entry.and_then(|entry| Some((entry.stamp.unix_ms / 1000, ink(total(&entry, 2)?)))),
        );
    }
    let (scale, mut last, mut path) =
        (Scale::of(points.iter().map(|(_, watts)| *watts)), i64::MIN, String::new());
    for (time, watts) in points {
        // A gap in the readings stays a gap in the line.
        let pen = if time > last.saturating_add(5 * POWER_STEP) { 'M' } else { 'L' };
        path += &format!(
            "{pen}{:.1} {:.1}h0",
            LEFT + WIDTH * (time - start) as f64 / DAY as f64,
            scale.y(watts)
        );
        last = time;
    }
    Ok(scale.frame("Power, W", ["24 hours ago", "now"], &format!("<path d=\"{path}\" />")))
}

fn energy(history: &History, device: &str, now: i64) -> Result<String, StoreError> {
    let first_day = (now.div_euclid(DAY) - DAYS + 1) * DAY;
    let mut bars: Vec<(i64, usize, Decimal)> = Vec::new();
    for day in 0..DAYS {
        let amounts =
            energy_of_day(history, device, first_day + day * DAY)?.into_iter().enumerate();
        bars.extend(amounts.filter_map(|(index, wh)| Some((day, index, wh?.shifted(-3)?))));
    }
    let (scale, slot) = (Scale::of(bars.iter().map(|(.., kwh)| ink(*kwh))), WIDTH / DAYS as f64);
    let date = |day: i64| format_time(first_day + day * DAY).chars().take(10).collect::<String>();
    let bar = |(day, index, kwh): &(i64, usize, Decimal)| {
        let (x, y, kind) = (
            LEFT + slot * (*day as f64 + 0.1 + 0.42 * *index as f64),
            scale.y(ink(*kwh)),
            ["import", "export"][*index],
        );
        format!(
            "<rect class={kind} x={x:.1} y={y:.1} width={:.1} height={:.1}><title>{} {kind}: {kwh} kWh</title></rect>",
            slot * 0.38,
            scale.y(0.0) - y,
            date(*day)
        )
    };
    let title = "Energy a day (UTC), kWh: <span class=import>import</span> <span class=export>export</span>";
    Ok(scale.frame(title, [&date(0), "today"], &bars.iter().map(bar).collect::<String>()))
}

pub(super) fn render(history: &History, device: &str, now: i64) -> Result<String, StoreError> {
    Ok(power(history, device, now)? + &energy(history, device, now)?)
}
