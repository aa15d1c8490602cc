//! End-to-end tests of the real programs.
mod broker;
mod demo;
mod exchange;
mod terminal;
mod tools;
