//! A dialogue whose line is written down, or played back.

use std::collections::VecDeque;
use std::time::Duration;

use meterhop_port::trace::{
    CharacterTimes, EntryJoiner, Follower, LineSetting, TRACE_HEAD, TraceEntry, TraceEvent,
    TraceItem, TraceReader, is_trace,
};
use meterhop_port::{Command, Dialogue, Medium, Output};
use meterhop_reader::programming::PasswordMask;

/// A pipe that pauses after so many bytes is judged by them.
const SHORTEST_HEAD: usize = 64;
const PIPE_PAUSE: Duration = Duration::from_millis(100);
/// After a trace that does not say when it ended. It outlasts every wait for a character.
const FINAL_SILENCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Provenance {
    Live,
    Trace {
        has_times: bool,
    },
    /// Received bytes alone, with no times.
    Capture,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Observation<E> {
    /// Always the first.
    Began(Provenance),
    /// With any password masked.
    Trace(TraceItem),
    /// One of the dialogue's own, with its time in the trace.
    Event(Duration, E),
}

enum Role {
    Unopened,
    Live(Medium),
    /// The head of a file, and when its last piece came.
    Undecided(Vec<u8>, Duration),
    Capture,
    Replay(Box<Replay>),
}

#[derive(Default)]
struct Replay {
    reader: TraceReader,
    times: CharacterTimes,
    has_started: bool,
    has_ended: bool,
}

pub struct Observed<D: Dialogue> {
    pub inner: D,
    role: Role,
    /// In the trace.
    now: Duration,
    mask: PasswordMask,
    joiner: EntryJoiner,
    outputs: VecDeque<Output<Observation<D::Event>>>,
}

/// The time in a trace's first line.
pub fn unix_ms_of(started: &str) -> Option<i64> {
    started.parse().ok().map(jiff::Timestamp::as_millisecond)
}

impl<D: Follower> Observed<D> {
    pub fn new(inner: D) -> Observed<D> {
        let (now, mask, joiner, outputs) = Default::default();
        Observed { inner, role: Role::Unopened, now, mask, joiner, outputs }
    }

    /// Ends a live trace, and returns what was still held back.
    pub fn finish(&mut self, now: Duration) -> Vec<TraceItem> {
        if matches!(self.role, Role::Live(_)) {
            self.end_trace(now);
            self.role = Role::Unopened;
        }
        let item = |output| match output {
            Output::Event(Observation::Trace(item)) => Some(item),
            _ => None,
        };
        self.outputs.drain(..).filter_map(item).collect()
    }

    fn observe(&mut self, observation: Observation<D::Event>) {
        self.outputs.push_back(Output::Event(observation));
    }

    fn end_trace(&mut self, now: Duration) {
        self.write_down(|mask, mut sink| mask.finish(&mut sink));
        self.flush();
        self.observe(Observation::Trace(TraceItem::Ended(now)));
    }

    /// A trace that is played back is in lines already.
    fn write_down(&mut self, step: impl FnOnce(&mut PasswordMask, &mut dyn FnMut(TraceEntry))) {
        let is_live = matches!(self.role, Role::Live(_));
        let mut sink = |entry| {
            self.outputs.push_back(Output::Event(Observation::Trace(TraceItem::Entry(entry))));
        };
        step(&mut self.mask, &mut |entry| match is_live {
            true => self.joiner.push(entry, &mut sink),
            false => sink(entry),
        });
    }

    fn note(&mut self, at: Duration, event: TraceEvent) {
        self.write_down(|mask, mut sink| mask.push(TraceEntry { at, event }, &mut sink));
    }

    fn flush(&mut self) {
        self.joiner.flush(&mut |entry| {
            self.outputs.push_back(Output::Event(Observation::Trace(TraceItem::Entry(entry))));
        });
    }

    /// A command goes first, so that writing it down does not delay it.
    fn take_outputs(&mut self) {
        while let Some(output) = self.inner.poll_output() {
            match (output, &self.role) {
                (Output::Event(event), _) => {
                    self.flush();
                    self.observe(Observation::Event(self.now, event));
                }
                (Output::Command(command), Role::Live(medium)) => {
                    let event = match &command {
                        Command::Write(bytes) => Some(TraceEvent::Sent(bytes.clone())),
                        Command::SetLine(line) if *medium == Medium::Serial => Some(
                            TraceEvent::Line(LineSetting::new(*line, self.inner.has_even_parity())),
                        ),
                        _ => None,
                    };
                    let commands =
                        self.outputs.iter().take_while(|o| matches!(o, Output::Command(_)));
                    self.outputs.insert(commands.count(), Output::Command(command));
                    event.into_iter().for_each(|event| self.note(self.now, event));
                }
                (Output::Command(_), _) => {}
            }
        }
    }

    fn decide(&mut self, now: Duration) {
        let Role::Undecided(head, _) = &mut self.role else { return };
        let head = std::mem::take(head);
        if is_trace(&head) {
            self.role = Role::Replay(Box::default());
        } else {
            self.role = Role::Capture;
            self.observe(Observation::Began(Provenance::Capture));
            self.inner.handle_open(now, Medium::Recording);
        }
        self.handle_bytes(now, &head);
    }

    fn replay(&mut self, read: impl FnOnce(&mut TraceReader, &mut Vec<TraceItem>)) {
        let Role::Replay(replay) = &mut self.role else { return };
        let mut items = Vec::new();
        read(&mut replay.reader, &mut items);
        let first = items.iter().find_map(|item| match item {
            TraceItem::Entry(entry) => Some(matches!(entry.event, TraceEvent::Line(_))),
            TraceItem::Ended(_) => Some(false),
            _ => None,
        });
        if let (Some(sets_line), false) = (first, replay.has_started) {
            replay.has_started = true;
            let began = Provenance::Trace { has_times: replay.reader.has_times() };
            self.outputs.push_front(Output::Event(Observation::Began(began)));
            self.inner.start_following(if sets_line { Medium::Serial } else { Medium::Network });
        }
        items.into_iter().for_each(|item| self.replay_item(item));
    }

    fn replay_item(&mut self, item: TraceItem) {
        let Role::Replay(replay) = &mut self.role else { return };
        let mut timed = Vec::new();
        match &item {
            TraceItem::Entry(entry) => replay.times.push(entry.clone(), &mut |e| timed.push(e)),
            TraceItem::Ended(at) => replay.times.finish(*at, &mut |entry| timed.push(entry)),
            // A NUL spoils the telegram that the line belonged to.
            TraceItem::Unreadable(_) if replay.has_started => {
                let spoiler = TraceEntry { at: self.now, event: TraceEvent::Received(vec![0]) };
                replay.times.push(spoiler, &mut |entry| timed.push(entry));
            }
            _ => {}
        }
        replay.has_ended = matches!(item, TraceItem::Ended(_));
        timed.into_iter().for_each(|entry| self.follow(entry));
        match item {
            TraceItem::Entry(TraceEntry { at, event }) => self.note(at, event),
            TraceItem::Ended(at) => {
                self.pass_time(at);
                self.end_trace(at);
            }
            _ => self.observe(Observation::Trace(item)),
        }
    }

    fn follow(&mut self, TraceEntry { at, event }: TraceEntry) {
        self.pass_time(at);
        match event {
            TraceEvent::Sent(bytes) => self.inner.follow_sent(self.now, &bytes),
            TraceEvent::Received(bytes) => self.inner.handle_bytes(self.now, &bytes),
            TraceEvent::Line(setting) => self.inner.follow_line(self.now, setting),
        }
        self.take_outputs();
    }

    /// A trace's times are cut to the millisecond, so a time-out may lie just after what it caused.
    fn pass_time(&mut self, until: Duration) {
        let is_due = |deadline: &Duration| deadline.as_millis() <= until.as_millis();
        while let Some(deadline) = self.inner.deadline().filter(is_due) {
            self.now = self.now.max(deadline);
            self.inner.handle_timeout(self.now);
            self.take_outputs();
        }
        self.now = self.now.max(until);
    }

    fn end_replay(&mut self) {
        self.replay(TraceReader::finish);
        let Role::Replay(replay) = &mut self.role else { return };
        let mut timed = Vec::new();
        replay.times.finish(Duration::MAX, &mut |entry| timed.push(entry));
        if !replay.has_ended {
            timed.into_iter().for_each(|entry| self.follow(entry));
            self.pass_time(self.now + FINAL_SILENCE);
            self.end_trace(self.now);
        }
        self.inner.end_following(self.now);
    }
}

impl<D: Follower> Dialogue for Observed<D> {
    type Event = Observation<D::Event>;

    fn handle_open(&mut self, now: Duration, medium: Medium) {
        if medium == Medium::Recording {
            self.role = Role::Undecided(Vec::new(), now);
            return;
        }
        if matches!(self.role, Role::Unopened) {
            self.observe(Observation::Began(Provenance::Live));
        }
        self.role = Role::Live(medium);
        self.now = now;
        self.inner.handle_open(now, medium);
    }

    fn handle_close(&mut self, now: Duration) {
        self.decide(now);
        if matches!(self.role, Role::Replay(_)) {
            self.end_replay();
        } else {
            self.now = now;
            self.inner.handle_close(now);
        }
    }

    fn handle_bytes(&mut self, now: Duration, bytes: &[u8]) {
        match &mut self.role {
            Role::Undecided(head, heard_at) => {
                head.extend_from_slice(bytes);
                *heard_at = now;
                if head.len() >= TRACE_HEAD {
                    self.decide(now);
                }
            }
            Role::Replay(_) => self.replay(|reader, items| reader.push(bytes, items)),
            _ => {
                self.now = now;
                self.note(now, TraceEvent::Received(bytes.to_vec()));
                self.inner.handle_bytes(now, bytes);
            }
        }
    }

    fn handle_timeout(&mut self, now: Duration) {
        if matches!(self.role, Role::Undecided(..)) {
            return self.decide(now);
        }
        self.now = now;
        if self.joiner.deadline().is_some_and(|deadline| deadline <= now) {
            self.flush();
        }
        if self.inner.deadline().is_some_and(|deadline| deadline <= now) {
            self.inner.handle_timeout(now);
        }
    }

    fn deadline(&self) -> Option<Duration> {
        match &self.role {
            Role::Undecided(head, at) => (head.len() >= SHORTEST_HEAD).then(|| *at + PIPE_PAUSE),
            Role::Replay(_) => None,
            _ => self.inner.deadline().into_iter().chain(self.joiner.deadline()).min(),
        }
    }

    fn poll_output(&mut self) -> Option<Output<Self::Event>> {
        self.take_outputs();
        self.outputs.pop_front()
    }

    fn silence_limit(&self) -> Option<Duration> {
        self.inner.silence_limit()
    }

    fn has_even_parity(&self) -> bool {
        self.inner.has_even_parity()
    }
}
