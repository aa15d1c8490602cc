"""The messages of the `authd.v1` API, generated when the package is built."""
