//! The real binary, between pseudo-terminals and loopback sockets.

mod back_end;
mod backup;
mod bench_day;
mod configuration;
mod daemon;
mod databases;
mod encrypted;
mod export;
mod extender;
mod failures;
mod harness;
mod health;
mod imports;
mod installer;
mod keys;
mod links;
mod local;
mod manual;
mod outputs;
mod ports;
mod radio;
mod read;
mod reload;
mod report;
