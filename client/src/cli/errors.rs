//! The two kinds of error that the command line makes most.

use std::fmt::Display;
use std::io;

use authd_proto::{Error, Reason};

/// For `map_err`: an I/O error, after what could not be done.
pub(super) fn failed(doing: impl Display) -> impl Fn(io::Error) -> Error {
    move |cause| Error::new(Reason::Other, format!("{doing}: {cause}"))
}

/// A command that makes no sense as given.
pub(super) fn usage(message: impl AsRef<str>, remedy: impl AsRef<str>) -> Error {
    Error::new(Reason::Usage, message).with_remedy(remedy)
}
