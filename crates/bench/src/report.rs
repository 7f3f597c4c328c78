//! The result of a test as one page that needs no other file.

use meterhop_obis::{Readout, Record};
use meterhop_outputs::{escape_html as escape, shown_value};

use crate::TestResult;
use crate::checks::Verdict;
use crate::plot::Series;

const STYLE: &str = include_str!("report.css");

fn verdict_row(verdict: &Verdict) -> String {
    let items: String =
        verdict.findings.iter().map(|f| format!("<li>{}</li>", escape(f))).collect();
    let list = if items.is_empty() { items } else { format!("<ul>{items}</ul>") };
    let word = verdict.outcome.word();
    let (check, class, detail) = (verdict.check, word.to_lowercase(), escape(&verdict.detail));
    format!("<tr><th>{check}</th><td class={class}>{word}</td><td>{detail}{list}</td></tr>")
}

fn values([first, last]: &[Readout; 2]) -> String {
    let (first, last) = (first.merged(), last.merged());
    let row = |(index, record): (usize, &Record)| {
        let is_same = |own: &&Record| own.code() == record.code() && own.live == record.live;
        let before =
            first.records.get(index).filter(is_same).or(first.records.iter().find(is_same));
        let unit = record.unit.as_ref().map(|unit| unit.symbol().into_owned());
        let [code, name, before, value, unit] = [
            Some(record.code()),
            record.name(),
            before.map(shown_value),
            Some(shown_value(record)),
            unit,
        ]
        .map(|cell| escape(&cell.unwrap_or_default()));
        format!(
            "<tr><th>{code}</th><td>{name}</td><td class=value>{before}</td>\
             <td class=value>{value}</td><td>{unit}</td></tr>"
        )
    };
    let rows: String = last.records.iter().enumerate().map(row).collect();
    format!(
        "<h2>Values</h2><div class=wide><table><tr><th>Code</th><th>Name</th>\
         <th class=value>First</th><th class=value>Last</th><th>Unit</th></tr>{rows}</table></div>"
    )
}

pub fn html_report(result: &TestResult, source: &str) -> String {
    let meter = escape(result.meter_id.as_deref().unwrap_or(source));
    let (class, word) = if result.passed { ("pass", "passed") } else { ("fail", "failed") };
    let facts = [
        ("Source", Some(source.to_owned())),
        ("Time", result.time.clone()),
        ("Protocol", result.protocol.map(|protocol| protocol.to_string())),
        ("Identification", result.identification.clone()),
    ];
    let fact = |(name, text): (&str, Option<String>)| {
        Some(format!("<tr><th>{name}</th><td>{}</td></tr>", escape(&text?)))
    };
    let facts: String = facts.into_iter().filter_map(fact).collect();
    let verdicts: String = result.checks.iter().map(verdict_row).collect();
    let plots: String = result.series.iter().filter_map(Series::figure).collect();
    let plots = if plots.is_empty() { "<p>No times were measured.</p>" } else { &plots };
    let values = result.first_and_last.as_ref().map(values).unwrap_or_default();
    let version = env!("CARGO_PKG_VERSION");
    format!(
        "<!doctype html>\n<html lang=en><head><meta charset=utf-8>\
         <meta name=viewport content=\"width=device-width,initial-scale=1\">\
         <title>Test of {meter}: {word}</title><style>{STYLE}</style></head><body>\
         <h1>Test of {meter}: <span class={class}>{word}</span></h1><table>{facts}</table>\
         <h2>Checks</h2><table>{verdicts}</table><h2>Timing</h2>{plots}{values}\
         <footer>meterhop {version}. This tests the interface, and is no calibration.</footer>\
         </body></html>\n"
    )
}
