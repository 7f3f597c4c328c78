//! Every byte of a stream with its meaning, from what each family's decoder shows of it.

use std::ops::Range;

use jiff::tz::TimeZone;
use meterhop_obis::Readout;

use crate::family::Origin;
use crate::field::{Exhibit, Field, FieldKind, Layer, Walk};
use crate::iec::HostMessage;
use crate::registry::{families, title_of};
use crate::{Decoded, Fault, Settings, programming};

/// A telegram, or the bytes between two.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Section {
    /// Its protocol. `None` between telegrams.
    pub title: Option<&'static str>,
    /// They follow each other without a gap, as the sections do.
    pub fields: Vec<Field>,
    pub layers: Vec<Layer>,
    /// What `read` makes of it. A message of programming mode, and a lone frame, have none.
    pub results: Vec<Result<Readout, Fault>>,
}

impl Section {
    pub fn range(&self) -> Range<usize> {
        let start = self.fields.first().map_or(0, |field| field.range.start);
        start..self.fields.last().map_or(start, |field| field.range.end)
    }

    fn is_sound(&self) -> bool {
        self.results.iter().all(Result::is_ok) && self.fields.iter().all(|f| f.failure.is_none())
    }

    /// A damaged frame may have lost bytes, so that the next one starts within it.
    fn end_before(&mut self, end: usize) {
        if self.range().end <= end {
            return;
        }
        let was_lone_flag = self.range().end == end + 1;
        self.fields.retain(|field| field.range.start < end);
        if let Some(last) = self.fields.last_mut() {
            last.range.end = last.range.end.min(end);
            last.fail_if(!was_lone_flag, "the next telegram starts here");
        }
    }

    /// Some faults lie in no one field, as a missing block does. They are marked where they show.
    fn add_fault(&mut self, fault: Fault) {
        self.results.push(Err(fault));
        let end = self.range().end;
        let in_layers = self.layers.iter_mut().flat_map(|layer| &mut layer.fields);
        let mut fields: Vec<&mut Field> = self.fields.iter_mut().chain(in_layers).collect();
        if fields.iter().any(|field| field.failure.is_some()) {
            return;
        }
        match fields.iter_mut().rfind(|field| field.name == "ciphertext") {
            Some(ciphertext) => _ = ciphertext.fail_if(true, &fault.to_string()),
            None => {
                let mut walk = Walk::new(&[], end);
                walk.fail(&fault.to_string());
                self.fields.extend(walk.into_fields());
            }
        }
    }

    /// A layer that was on the line as it stands takes the place of the field that carries it.
    fn add_layer(&mut self, layer: Layer, stream: &[u8]) {
        let (fields, bytes) = match self.layers.last_mut() {
            Some(outer) => (&mut outer.fields, &outer.bytes[..]),
            None => (&mut self.fields, stream),
        };
        let carries = |field: &Field| {
            field.kind == FieldKind::Content && bytes.get(field.range.clone()) == Some(&layer.bytes)
        };
        let Some(index) = fields.iter().rposition(carries) else { return self.layers.push(layer) };
        let Field { range, depth, .. } = fields[index].clone();
        let moved = |field: Field| Field {
            range: field.range.start + range.start..field.range.end + range.start,
            depth: field.depth.saturating_add(depth),
            ..field
        };
        fields.splice(index..=index, layer.fields.into_iter().map(moved));
    }
}

/// Those of one decoder, in order and apart.
fn sections_of(title: &'static str, findings: Vec<Decoded>, stream: &[u8]) -> Vec<Section> {
    let mut sections: Vec<Section> = Vec::new();
    for finding in findings {
        match (finding, sections.last_mut()) {
            (Decoded::Shown(exhibit), last) => match (*exhibit, last) {
                (Exhibit::Layer(layer), Some(last)) => last.add_layer(layer, stream),
                (Exhibit::Fields(fields), _) if !fields.is_empty() => {
                    while let Some(last) = sections.last_mut() {
                        last.end_before(fields[0].range.start);
                        if sections.pop_if(|last| last.fields.is_empty()).is_none() {
                            break;
                        }
                    }
                    sections.push(Section { title: Some(title), fields, ..Section::default() });
                }
                _ => {}
            },
            (Decoded::Readout(readout), Some(last)) => {
                last.title = Some(title_of(readout.protocol));
                last.results.push(Ok(readout));
            }
            (Decoded::Dropped(fault), Some(last)) => last.add_fault(fault),
            _ => {}
        }
    }
    sections
}

/// What lies between telegrams: echoes, line ends, and pieces of a telegram that has no start.
fn between(stream: &[u8], range: Range<usize>, settings: &Settings) -> Section {
    let mut walk = Walk::new(&stream[range.clone()], range.start);
    while let [first, ..] = walk.rest() {
        if families(settings.pinned()).any(|family| (family.explain_fragment)(&mut walk)) {
            continue;
        }
        let rest = walk.rest();
        let line =
            rest.iter().take(64).position(|byte| byte & 0x7F == b'\n').map(|end| &rest[..=end]);
        let echo = line
            .filter(|_| matches!(first & 0x7F, b'/' | 6))
            .and_then(|line| Some((line.len(), HostMessage::parse(line).meaning()?)));
        let is_blank = matches!(first & 0x7F, b'\r' | b'\n' | b' ');
        match (echo, walk.fields.last()) {
            (Some((length, meaning)), _) => _ = walk.field(length, "echo", meaning),
            (None, Some(last)) if is_blank || last.name == "unknown" => walk.extend(1),
            (None, _) if is_blank => _ = walk.field(1, "line end", ""),
            (None, _) => {
                let meaning = "noise, or part of a telegram whose start is missing";
                walk.field(1, "unknown", meaning).kind = FieldKind::Outside;
            }
        }
    }
    Section { fields: walk.into_fields(), ..Section::default() }
}

/// `stream` is what the meter sent. `is_saved` says that it may have been pasted or edited.
pub fn explain(
    stream: &[u8],
    settings: &Settings,
    zone: &TimeZone,
    is_saved: bool,
) -> Vec<Section> {
    let origin = if is_saved { Origin::Capture } else { Origin::Line };
    let mut settings = settings.clone();
    settings.explains = true;
    let mut candidates: Vec<Vec<Section>> = families(settings.pinned())
        .map(|family| {
            let (mut decoder, mut findings) = ((family.decoder)(&settings, origin), Vec::new());
            decoder.push(stream, &mut findings);
            decoder.finish(&mut findings);
            sections_of(family.name, findings, stream)
        })
        .collect();
    // Each decoder sees the others' bytes too, so the one that has read the most goes first.
    candidates.sort_by_cached_key(|sections| {
        let sound = sections.iter().filter(|section| section.is_sound());
        std::cmp::Reverse(sound.map(|section| section.range().len()).sum::<usize>())
    });
    let messages = programming::explain(stream, &settings, zone, is_saved);
    candidates.insert(0, sections_of(programming::TITLE, messages, stream));
    let mut is_taken = vec![false; stream.len()];
    let mut telegrams = Vec::new();
    for section in candidates.into_iter().flatten() {
        let own = &mut is_taken[section.range()];
        if !own.is_empty() && !own.contains(&true) {
            own.fill(true);
            telegrams.push(section);
        }
    }
    telegrams.sort_by_key(|section| section.range().start);
    let mut sections = Vec::new();
    let mut at = 0;
    for section in telegrams.into_iter().map(Some).chain([None]) {
        let range = section.as_ref().map_or(stream.len()..stream.len(), Section::range);
        sections.extend((at < range.start).then(|| between(stream, at..range.start, &settings)));
        sections.extend(section);
        at = range.end;
    }
    sections
}
