//! The pieces that the pages are made of.

use crate::facts::Fact;
use crate::text::visible;

pub fn escape(text: &str) -> String {
    visible(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('"', "&quot;")
}

/// A titled table, or nothing if it has no rows.
pub(super) fn card(title: &str, rows: &str) -> String {
    match rows {
        "" => String::new(),
        rows => format!("<section><h3>{title}</h3><table>{rows}</table></section>"),
    }
}

pub(super) fn fact_rows(facts: &[Fact]) -> String {
    let row = |(label, text): &Fact| {
        format!("<tr><th>{label}</th><td class=fact>{}</td></tr>", escape(text))
    };
    facts.iter().map(row).collect()
}
