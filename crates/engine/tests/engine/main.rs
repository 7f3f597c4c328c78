//! Each profile alone, on a virtual clock.

mod calendar;
mod extender;
mod holley;
mod ioke;
mod remote_access;
mod words;
