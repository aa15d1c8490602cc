//! The broker against a provider and a store in memory.
