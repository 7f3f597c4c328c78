//! Times over the course of a test, as SVG.

use std::time::Duration;

/// Beyond this, neighbours are merged, and the longer time of each pair is kept.
const MOST_POINTS: usize = 1000;
const WIDTH: f64 = 720.0;
const HEIGHT: f64 = 170.0;
const LEFT: f64 = 70.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = 24.0;

#[derive(Debug)]
pub(crate) struct Series {
    title: &'static str,
    /// When, and how long.
    points: Vec<(Duration, Duration)>,
    /// How many measurements make a point, and how many the last one has.
    stride: (u64, u64),
    range: Option<[Duration; 2]>,
    pub(crate) limits: Vec<Duration>,
}

impl Series {
    pub(crate) fn new(title: &'static str) -> Series {
        Series { title, points: Vec::new(), stride: (1, 1), range: None, limits: Vec::new() }
    }

    pub(crate) fn push(&mut self, at: Duration, time: Duration) {
        let [least, most] = self.range.unwrap_or([time; 2]);
        self.range = Some([least.min(time), most.max(time)]);
        let longer = |one: (Duration, Duration), other: (Duration, Duration)| {
            if other.1 > one.1 { other } else { one }
        };
        let (stride, filled) = &mut self.stride;
        if let Some(last) = self.points.last_mut().filter(|_| *filled < *stride) {
            *last = longer(*last, (at, time));
            *filled += 1;
            return;
        }
        if self.points.len() >= MOST_POINTS {
            self.points =
                self.points.chunks_exact(2).map(|pair| longer(pair[0], pair[1])).collect();
            *stride *= 2;
        }
        *filled = 1;
        self.points.push((at, time));
    }

    /// The shortest and the longest.
    pub(crate) fn range(&self) -> Option<[Duration; 2]> {
        self.range
    }

    /// A figure with its caption, or `None` without points.
    pub(crate) fn figure(&self) -> Option<String> {
        let highest = self.limits.iter().copied().chain([self.range?[1]]).max()?;
        let top = (highest.as_secs_f64() * 1.1).max(0.01);
        let end = self.points.last()?.0.as_secs_f64().max(1.0);
        let x = |at: Duration| LEFT + at.as_secs_f64() / end * (WIDTH - LEFT - 10.0);
        let y =
            |time: Duration| HEIGHT - BOTTOM - time.as_secs_f64() / top * (HEIGHT - BOTTOM - TOP);
        let level = |time: Duration, class: &str| {
            let (y, millis, label_x) = (y(time), time.as_millis(), LEFT - 6.0);
            format!(
                "<line class={class} x1={LEFT} x2={WIDTH} y1={y:.1} y2={y:.1} />\
                 <text x={label_x} y={:.1} text-anchor=end>{millis} ms</text>",
                y + 4.0
            )
        };
        let mut svg = level(Duration::ZERO, "axis");
        if self.limits.iter().all(|limit| y(*limit) - y(highest) > 14.0) {
            svg += &level(highest, "axis");
        }
        svg.extend(self.limits.iter().map(|limit| level(*limit, "limit")));
        svg.extend(self.points.iter().map(|(at, time)| {
            let (x, y, seconds, millis) = (x(*at), y(*time), at.as_secs_f64(), time.as_millis());
            format!("<circle cx={x:.1} cy={y:.1} r=3><title>{millis} ms at {seconds:.1} s</title></circle>")
        }));
        let (title, base) = (self.title, HEIGHT - 6.0);
        let legend = if self.limits.is_empty() { "" } else { "; dashed lines are the limits" };
        Some(format!(
            "<figure><figcaption>{title}{legend}</figcaption>\
             <svg viewBox=\"0 0 {WIDTH} {HEIGHT}\" role=img aria-label=\"{title}\">{svg}\
             <text x={LEFT} y={base}>0 s</text><text x={WIDTH} y={base} text-anchor=end>{end:.0} s</text>\
             </svg></figure>"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_long_test_keeps_few_points_and_its_worst() {
        let mut series = Series::new("");
        for second in 0..100_000 {
            let time = Duration::from_millis(if second == 777 { 900 } else { 250 });
            series.push(Duration::from_secs(second), time);
        }
        assert!((MOST_POINTS / 2..=MOST_POINTS).contains(&series.points.len()));
        assert!(series.points.contains(&(Duration::from_secs(777), Duration::from_millis(900))));
    }
}
