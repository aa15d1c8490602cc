//! Client library and command line for authd.
