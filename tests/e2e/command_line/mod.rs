//! The command line as a person meets it.

mod colour;
mod completions;
mod config;
mod first_run;
mod hints;
mod set;
mod snapshots;
mod terminal;
