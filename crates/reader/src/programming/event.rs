//! What a dialogue in programming mode reports.

use meterhop_obis::Readout;

use super::ProfileRow;
use crate::Diagnosis;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ProgrammingEvent {
    Identified(String),
    /// An attempt to sign on has failed. Another may follow.
    Missed(Diagnosis),
    Register(Readout),
    /// It is not to be believed before [`ProgrammingEvent::Verified`]. A whole profile has only
    /// one BCC, at its end.
    Row(ProfileRow),
    /// The rows since the last such verdict have passed their BCC.
    Verified,
    /// They have not, and are to be forgotten. The meter may send them again.
    Discarded,
    /// Something that was asked for is missing from the results. With its cause, and what to try.
    Problem(String),
    /// The meter has refused the password, or has not answered it. Its problem follows.
    PasswordRefused,
    /// The dialogue is over, and the sign-off has left.
    Done,
}
