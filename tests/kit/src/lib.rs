//! The sandbox provider, rigs and harness that the tests share.
