//! End-to-end tests of the real programs.
mod broker;
mod command_line;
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
mod release;
mod tools;
