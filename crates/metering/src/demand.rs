//! Who is waiting for a meter, and which telegram answers a reading that is due.

use meterhop_obis::ReadFailure;

#[derive(Debug)]
struct DueReading<T> {
    /// The meter was being asked already when the reading fell due. That request may time out
    /// early, so its failure earns one more.
    has_joined_late: bool,
    passed_over: Option<T>,
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum DemandStep<T> {
    /// No reading is due.
    Rest,
    AskAgain,
    Answer(Result<T, ReadFailure>),
}

/// `T` is a telegram.
#[derive(Debug)]
pub(crate) struct Demand<T> {
    due: Option<DueReading<T>>,
    is_asking: bool,
}

impl<T> Default for Demand<T> {
    fn default() -> Demand<T> {
        Demand { due: None, is_asking: false }
    }
}

impl<T> Demand<T> {
    /// Whether a request to the meter is under way.
    pub(crate) fn is_asking(&self) -> bool {
        self.is_asking
    }

    pub(crate) fn has_passed_over(&self) -> bool {
        self.due.as_ref().is_some_and(|due| due.passed_over.is_some())
    }

    /// The node wants a reading. Call [`Demand::handle_request`] next.
    pub(crate) fn handle_due(&mut self) {
        self.due.get_or_insert(DueReading { has_joined_late: self.is_asking, passed_over: None });
    }

    /// The meter is asked, for the node or for the local outputs alone.
    pub(crate) fn handle_request(&mut self) {
        self.is_asking = true;
    }

    /// A due reading passes over one telegram that is not believed yet, but never two: if the next
    /// is no better, the meter really shows that value.
    pub(crate) fn handle_telegram(&mut self, telegram: T, wavers: bool) -> DemandStep<T> {
        self.is_asking = false;
        match self.due.take() {
            None => DemandStep::Rest,
            Some(DueReading { passed_over: None, .. }) if wavers => {
                self.due = Some(DueReading { has_joined_late: false, passed_over: Some(telegram) });
                DemandStep::AskAgain
            }
            Some(_) => DemandStep::Answer(Ok(telegram)),
        }
    }

    pub(crate) fn handle_failure(&mut self, failure: ReadFailure) -> DemandStep<T> {
        self.is_asking = false;
        match self.due.take() {
            None => DemandStep::Rest,
            Some(DueReading { has_joined_late: true, passed_over }) => {
                self.due = Some(DueReading { has_joined_late: false, passed_over });
                DemandStep::AskAgain
            }
            Some(DueReading { passed_over, .. }) => DemandStep::Answer(passed_over.ok_or(failure)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SILENCE: ReadFailure = ReadFailure::NothingReceived;

    fn due() -> Demand<u32> {
        let mut demand = Demand::default();
        demand.handle_due();
        demand.handle_request();
        demand
    }

    #[test]
    fn a_due_reading_takes_one_telegram() {
        let mut demand = due();
        assert_eq!(demand.handle_telegram(1, false), DemandStep::Answer(Ok(1)));
        assert_eq!(demand.handle_telegram(2, false), DemandStep::Rest);
        assert!(!demand.is_asking());
    }

    #[test]
    fn a_due_reading_passes_over_one_suspect_telegram_and_never_more() {
        for is_still_suspect in [false, true] {
            let mut demand = due();
            assert_eq!(demand.handle_telegram(1, true), DemandStep::AskAgain);
            demand.handle_request();
            demand.handle_due();
            assert_eq!(demand.handle_telegram(2, is_still_suspect), DemandStep::Answer(Ok(2)));
        }
    }

    #[test]
    fn the_telegram_passed_over_is_used_if_no_other_comes() {
        let mut demand = due();
        demand.handle_telegram(1, true);
        assert_eq!(demand.handle_failure(SILENCE), DemandStep::Answer(Ok(1)));
    }

    #[test]
    fn a_poll_for_the_local_outputs_neither_answers_the_node_nor_fails_for_it() {
        let mut demand = Demand::<u32>::default();
        demand.handle_request();
        assert_eq!(demand.handle_failure(SILENCE), DemandStep::Rest);

        demand.handle_request();
        demand.handle_due();
        assert_eq!(demand.handle_failure(SILENCE), DemandStep::AskAgain);
        demand.handle_request();
        assert_eq!(demand.handle_failure(SILENCE), DemandStep::Answer(Err(SILENCE)));
    }
}
