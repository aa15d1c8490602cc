//! End-to-end tests of the real programs.
mod broker;
mod common;
mod demo;
mod desktop;
mod exchange;
mod faults;
mod layout;
mod libraries;
mod manual;
mod mcp;
mod packaging;
mod privilege;
mod providers;
mod terminal;
mod tools;
