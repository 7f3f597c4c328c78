//! The IMST iOKE868.

mod config;
mod downtime;
mod findings;
mod payload;
mod report;
mod requests;
mod selection;
mod state;
mod time_request;

use std::time::Duration;

use meterhop_config::{Problem, Section};
use meterhop_health::{Loss, Trouble};
use meterhop_metering::{Sample, Sender};
use meterhop_obis::{Group, ReadFailure, Readout, Record};
use meterhop_protocol::imst::{
    Device, Event, Item, ReadResult, ReaderConfig, Request, Resource, Service, Status, StatusCode,
    describe, port,
};
use serde_json::{Value, json};

use crate::imst::{self, Core, CoreState, Firing, Imst, Served, ServiceReply, Trigger};
use crate::pairing::PairingMirror;
use crate::setting::{load, save};
use crate::words::read_words;
use crate::{
    Action, Context, Input, Now, Profile, ProfileKind, SourceAction, SourceKind, Summary, Traffic,
};
use findings::FilterFindings;
use payload::MeterDataFormat;
use report::{ReadingReport, Reporter};
use requests::{ReadPurpose, ReadRequest, ReadRequests};
use selection::select;
use state::IokeState;
use time_request::TimeRequests;

pub(crate) static KIND: ProfileKind = ProfileKind {
    name: "ioke868",
    source: SourceKind::Meter,
    is_class_c: false,
    build,
    render: payload::render,
    encode: imst::encode::<Ioke>,
    describe: |_, port, payload| {
        describe(Device::Ioke868, port, payload).map_err(|e| e.to_string())
    },
    plain_port: port::plain_of,
};

/// Indices of the status counters.
const RX_COUNTER: usize = 0;
const ERROR_COUNTER: usize = 1;
const TX_COUNTER: usize = 2;

struct Ioke {
    core: Core,
    state: IokeState,
    pairing: PairingMirror,
    /// A local device has none.
    reporter: Option<Reporter>,
    reads_at_start: bool,
    continuous_pace: Duration,
    continue_at: Option<Duration>,
    time_requests: TimeRequests,
}

fn build(section: &Section<'_>) -> Result<Box<dyn Profile>, Problem> {
    let config = config::read(section)?;
    let reserved = if config.firmware >= (1, 3) { vec![0] } else { Vec::new() };
    let config::IokeConfig { reader, firmware, splits_readings, has_long_numbers_as_text, .. } =
        config;
    Ok(Box::new(Ioke {
        state: IokeState::new(&config),
        pairing: PairingMirror::default(),
        core: Core::new(config.calendar, config.firmware, reserved)
            .with_warnings(Device::Ioke868, section),
        reporter: Some(Reporter::new(MeterDataFormat {
            reader,
            firmware,
            splits_readings,
            has_long_numbers_as_text,
        })),
        reads_at_start: config.reads_at_start,
        continuous_pace: config.continuous_pace,
        continue_at: None,
        time_requests: TimeRequests::default(),
    }))
}

impl Ioke {
    fn tune(&self, context: &mut Context) {
        context.act(Action::Source(SourceAction::Tune(self.state.tuning())));
    }

    fn read_for(&mut self, purpose: ReadPurpose, trigger: Trigger, context: &mut Context) {
        let request = ReadRequest { purpose, trigger, since: context.now.monotonic };
        self.state.requests.add(request, &mut self.core.losses);
        context.act(Action::Source(SourceAction::Read));
    }

    fn read_if_wanted(&self, context: &mut Context) {
        if !self.state.requests.is_empty() {
            context.act(Action::Source(SourceAction::Read));
        }
    }

    fn continue_reading(&mut self, context: &mut Context) {
        let now = context.now.monotonic;
        if let Some(groups) =
            self.state.continuous.filter(|_| self.continue_at.is_none_or(|at| at <= now))
        {
            self.continue_at = Some(now + self.continuous_pace);
            if context.queued == 0 {
                self.read_for(ReadPurpose::Filtered(groups), Trigger::Unscheduled, context);
            }
        }
    }

    fn watch_downtime(&mut self, context: &Context) {
        let calendar = &self.core.state.calendar;
        if !calendar.has_jumped(context.now) {
            let next_reading = calendar.next_repeat(Event::SINGLE_READ);
            if let Some(loss) = self.state.downtime.look(next_reading, context.now) {
                self.core.losses.add(loss);
            }
        }
    }

    fn take_sample(&mut self, outcome: Result<&Sample, ReadFailure>, context: &mut Context) {
        let round = self.state.requests.take_round();
        if !round.is_empty() {
            context.act(Action::Save);
        }
        self.read_if_wanted(context);
        match outcome {
            _ if round.is_empty() => {}
            Err(failure) => {
                let scheduled =
                    round.iter().filter(|request| request.trigger != Trigger::Unscheduled);
                self.core.losses.miss_readings(scheduled.count() as u64);
                self.send_failure(None, failure.into(), context);
            }
            Ok(sample) if sample.sender == Sender::OtherMeter => {
                self.core.count(RX_COUNTER);
                self.send_failure(Some(&sample.readout), ReadResult::OtherMeter, context);
            }
            Ok(sample) => {
                self.core.count(RX_COUNTER);
                round
                    .into_iter()
                    .for_each(|request| self.send_values(&sample.readout, request, context));
            }
        }
    }

    fn send_values(&mut self, readout: &Readout, request: ReadRequest, context: &mut Context) {
        let Some(reporter) = &mut self.reporter else { return };
        let ReadingReport { messages, finding } =
            reporter.report(readout, request, &self.state, context.now.monotonic);
        if messages.is_empty() {
            self.send_failure(Some(readout), ReadResult::NothingPassedFilter, context);
        }
        context.actions.extend(messages.into_iter().map(Action::Send));
        if let ReadPurpose::Filtered(groups) = request.purpose {
            let calendar = &self.core.state.calendar;
            let is_in_calendar = |groups| calendar.repeats(Event::SINGLE_READ, groups);
            self.state.findings.note(groups, finding, is_in_calendar);
        }
    }

    fn send_failure(
        &mut self,
        readout: Option<&Readout>,
        result: ReadResult,
        context: &mut Context,
    ) {
        self.core.count(ERROR_COUNTER);
        if let Some(reporter) = &self.reporter {
            context.act(Action::Send(reporter.format(&self.state).result(readout, result)));
        }
    }
}

impl Imst for Ioke {
    const DEVICE: Device = Device::Ioke868;

    fn core(&mut self) -> &mut Core {
        &mut self.core
    }

    fn status_flags(&mut self) -> u16 {
        if self.state.filters.current.is_empty() { Status::NO_OBIS_FILTERS } else { 0 }
    }

    fn confirms_status(&self) -> bool {
        !self.state.reader.current.has(ReaderConfig::UNCONFIRMED)
    }

    fn run(&mut self, firing: Firing, context: &mut Context) {
        let Firing { event, groups, trigger } = firing;
        match event {
            Event::SINGLE_READ => self.read_for(ReadPurpose::Filtered(groups), trigger, context),
            Event::SCAN => self.read_for(ReadPurpose::Scan, trigger, context),
            Event::CONTINUOUS_READ => {
                self.state.continuous = Some(groups);
                self.continue_at = None;
                context.act(Action::Save);
                self.continue_reading(context);
            }
            _ => {
                self.state.continuous = None;
                self.continue_at = None;
                self.state.requests = ReadRequests::default();
                context.act(Action::Save);
            }
        }
    }

    fn serve(&mut self, resource: Resource, request: &Request, context: &mut Context) -> Served {
        if resource == Resource::ObisFilters {
            let reply = imst::serve_list(Self::DEVICE, &mut self.state.filters.current, request)?;
            if matches!(reply, ServiceReply::Changed(_)) {
                self.state.findings = FilterFindings::default();
            }
            return Ok(reply);
        }
        if request.service == Service::Get {
            let paired = self.pairing.id().map(|id| id.0.clone()).unwrap_or_default();
            return Ok(ServiceReply::Data([self.state.reader.current.encode(), paired].concat()));
        }
        let Ok((reader, [])) = ReaderConfig::decode(&request.data) else {
            return Err(StatusCode::Failure);
        };
        self.state.reader.current = reader;
        self.pairing.clear();
        self.tune(context);
        Ok(ServiceReply::Changed(0))
    }

    fn data_from_words(
        resource: Resource,
        words: &[&str],
        current: Option<&Ioke>,
    ) -> Result<Vec<u8>, String> {
        if resource == Resource::ObisFilters {
            return Ok(read_words(words, Some("obis"), config::read_filter)?.encode(Self::DEVICE));
        }
        let base = current.map_or(config::DEFAULT_READER, |ioke| ioke.state.reader.current);
        Ok(read_words(words, None, |section| config::read_request(section, base))?.encode())
    }
}

impl Profile for Ioke {
    fn start(&mut self, saved: Option<&str>, context: &mut Context) {
        let (core, state) = load::<(CoreState, IokeState)>(saved, &mut self.core.losses).unzip();
        self.core.start(core, context);
        if let Some(saved) = state {
            self.state.restore(saved);
        }
        self.tune(context);
        if self.reads_at_start {
            self.read_for(ReadPurpose::Filtered(u16::MAX), Trigger::Unscheduled, context);
        } else {
            self.state.downtime.begin_run(context.now);
            self.read_if_wanted(context);
        }
        self.handle(Input::Timer, context);
    }

    fn handle(&mut self, input: Input<'_>, context: &mut Context) {
        match input {
            Input::Timer => {
                imst::run_calendar(self, context);
                self.continue_reading(context);
                self.time_requests.handle_timer(context);
            }
            Input::Sample(outcome) => self.take_sample(outcome, context),
            Input::Downlink { port, payload } => {
                let is_time =
                    port == port::REMOTE_ACCESS && self.time_requests.take_answer(payload, context);
                if !is_time {
                    imst::handle_downlink(self, port, payload, context);
                }
            }
            Input::Joined => context.act(Action::AskNetworkTime),
            Input::NoNetworkTime => self.time_requests.begin(context),
            Input::Delivered(payload::READING | payload::SPLIT_READING) => {
                self.core.count(TX_COUNTER);
                context.act(Action::Save);
            }
            _ => {}
        }
        self.watch_downtime(context);
    }

    fn control(&mut self, words: &[&str], context: &mut Context) -> Result<Value, String> {
        if words != ["clear", "pairing"] {
            return imst::control(self, words, context).inspect(|_| self.watch_downtime(context));
        }
        self.pairing.clear();
        context.act(Action::Save);
        Ok(imst::done())
    }

    fn deadline(&self, now: Now) -> Option<Duration> {
        let calendar = self.core.state.calendar.deadline(now);
        [calendar, self.continue_at, self.time_requests.deadline()].into_iter().flatten().min()
    }

    fn snapshot(&self) -> String {
        save(&(&self.core.state, &self.state))
    }

    fn summary(&self, now: Now) -> Summary {
        let mut summary = self.core.summary(Self::DEVICE, now);
        let filters = self.state.filters.current.iter().map(|filter| filter.obis().to_string());
        summary.details.extend([
            ("paired_meter".to_owned(), json!(self.pairing.id())),
            ("filters".to_owned(), filters.collect()),
            ("continuous_reading".to_owned(), self.state.continuous.is_some().into()),
        ]);
        summary
    }

    /// Counts 15 bytes for each value, and three values for a filter that leaves the tariff open.
    fn traffic(&self) -> Vec<Traffic> {
        let values = self
            .state
            .filters
            .current
            .iter()
            .map(|f| if f.obis().get(Group::E).is_some() { 1 } else { 3 });
        let bytes = 22 + 15 * values.sum::<usize>();
        let confirmed = self.confirms_status();
        let calendar = &self.core.state.calendar;
        let is_continuous =
            calendar.items.current.iter().any(|item| item.event == Event::CONTINUOUS_READ);
        let continuous =
            if is_continuous { 86400.0 / self.continuous_pace.as_secs_f64() } else { 0.0 };
        let readings = Traffic {
            per_day: calendar.per_day(Event::SINGLE_READ) + continuous,
            bytes,
            confirmed,
        };
        let scans = Traffic { per_day: calendar.per_day(Event::SCAN), bytes: 300, confirmed };
        [self.core.traffic(confirmed), vec![readings, scans]].concat()
    }

    fn troubles(&self) -> Vec<Trouble> {
        if self.reporter.is_some() { self.state.findings.troubles() } else { Vec::new() }
    }

    fn take_losses(&mut self) -> Vec<Loss> {
        self.core.losses.take()
    }

    fn wanted_values(&self, readout: &Readout) -> Option<Vec<Record>> {
        let mut purposes = self.state.requests.purposes().peekable();
        purposes.peek()?;
        let filters = &self.state.filters.current;
        let mut wanted = Vec::new();
        for purpose in purposes {
            let mut more = select(readout, purpose, filters, self.state.has_untouched_filters())
                .current
                .records;
            more.retain(|record| !wanted.contains(record));
            wanted.append(&mut more);
        }
        Some(wanted)
    }

    fn pairing_mirror(&mut self) -> Option<&mut PairingMirror> {
        Some(&mut self.pairing)
    }

    fn drop_uplinks(&mut self) {
        self.reporter = None;
    }

    fn warnings(&self) -> Vec<String> {
        let is_empty = self.state.filters.current.is_empty();
        let of_filters = (is_empty && self.reporter.is_some())
            .then(|| "the filter list is empty, so no value is sent".to_owned());
        of_filters.into_iter().chain(self.core.warnings.clone()).collect()
    }
}
