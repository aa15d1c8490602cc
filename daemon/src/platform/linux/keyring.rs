//! The Secret Service, and what its errors mean.

use std::io;
use std::sync::Arc;

use keyring_core::CredentialStore;
use secret_service::blocking::SecretService;
use secret_service::{EncryptionType, Error as ServiceError};
use zbus::DBusError;

use crate::platform::KeyringError;

// The names of D-Bus errors, which the two specifications fix.
const IS_LOCKED: &str = "org.freedesktop.Secret.Error.IsLocked";
const SERVICE_UNKNOWN: &str = "org.freedesktop.DBus.Error.ServiceUnknown";
const NAME_HAS_NO_OWNER: &str = "org.freedesktop.DBus.Error.NameHasNoOwner";
/// The family of errors for a service that the bus could not start.
const SPAWN_FAMILY: &str = "org.freedesktop.DBus.Error.Spawn.";

/// How to unlock the keyring where it cannot show its prompt.
pub(crate) const UNLOCK_WITHOUT_DISPLAY: &str =
    "pipe its password, with no line break, to `gnome-keyring-daemon --replace --unlock`";

pub(crate) fn open_keyring() -> keyring_core::Result<Arc<CredentialStore>> {
    Ok(zbus_secret_service_keyring_store::Store::new()?)
}

/// Whether a slow call may be waiting for the person. It may if the service answers a new caller.
pub(crate) fn keyring_may_be_prompting() -> bool {
    SecretService::connect(EncryptionType::Plain).is_ok()
}

/// Says what an error means. One that is not known to mean "absent" or "locked" is a failure.
pub(crate) fn classify_keyring_error(error: &keyring_core::Error) -> KeyringError {
    use keyring_core::Error::{NoStorageAccess, PlatformFailure};

    let (NoStorageAccess(cause) | PlatformFailure(cause)) = error else {
        return KeyringError::Failed(error.to_string());
    };

    cause
        .downcast_ref()
        .and_then(meaning_of_service_error)
        .unwrap_or_else(|| KeyringError::Failed(cause.to_string()))
}

/// Holds the D-Bus library's own runtime to one thread, where it would have one for each core.
#[allow(
    unsafe_code,
    reason = "the library takes this setting from the environment alone"
)]
pub(in crate::platform) fn limit_keyring_threads() {
    // SAFETY: the process has no other thread yet.
    unsafe { std::env::set_var("TOKIO_WORKER_THREADS", "1") };
}

fn meaning_of_service_error(error: &ServiceError) -> Option<KeyringError> {
    match error {
        ServiceError::Locked | ServiceError::Prompt => Some(KeyringError::Locked),
        ServiceError::Unavailable => Some(absent(
            "there is no session bus, or no Secret Service on it",
        )),
        ServiceError::NoResult => Some(absent("the Secret Service has no default collection")),
        ServiceError::Zbus(error) => meaning_of_bus_error(error),
        ServiceError::ZbusFdo(error) => meaning_of_standard_error(error),
        _ => None,
    }
}

fn meaning_of_bus_error(error: &zbus::Error) -> Option<KeyringError> {
    match error {
        zbus::Error::MethodError(name, ..) => meaning_of_error_name(name),
        zbus::Error::FDO(error) => meaning_of_standard_error(error),
        zbus::Error::Connection(cause, _) if is_out_of_reach(cause) => {
            Some(absent(&error.to_string()))
        }
        _ => None,
    }
}

fn meaning_of_standard_error(error: &zbus::fdo::Error) -> Option<KeyringError> {
    match error {
        zbus::fdo::Error::ZBus(error) => meaning_of_bus_error(error),
        named => meaning_of_error_name(&named.name()),
    }
}

fn meaning_of_error_name(name: &str) -> Option<KeyringError> {
    if name == IS_LOCKED {
        return Some(KeyringError::Locked);
    }

    let is_missing =
        name == SERVICE_UNKNOWN || name == NAME_HAS_NO_OWNER || name.starts_with(SPAWN_FAMILY);
    is_missing.then(|| absent("no Secret Service runs on the session bus"))
}

/// Whether there is no bus that this user could connect to, as from cron or after `su`. A passing
/// failure, such as too many open files, does not count.
fn is_out_of_reach(cause: &io::Error) -> bool {
    use io::ErrorKind::{ConnectionRefused, NotADirectory, NotFound, PermissionDenied};

    matches!(
        cause.kind(),
        NotFound | NotADirectory | PermissionDenied | ConnectionRefused
    )
}

fn absent(cause: &str) -> KeyringError {
    KeyringError::Absent(cause.to_owned())
}

#[cfg(test)]
mod tests {
    use rustix::io::Errno;

    use super::*;

    /// Words that a careless reading would take for "absent" or "locked".
    const MISLEADING: &str = "bad address (os error 2): ServiceUnknown, Error.Spawn, IsLocked";

    fn classify(error: impl Into<ServiceError>) -> KeyringError {
        let cause: ServiceError = error.into();
        classify_keyring_error(&keyring_core::Error::PlatformFailure(Box::new(cause)))
    }

    fn reply(name: &str) -> zbus::Error {
        let message = zbus::Message::method_call("/", "Ping").unwrap().build(&());
        zbus::Error::MethodError(
            name.try_into().unwrap(),
            Some(MISLEADING.into()),
            message.unwrap(),
        )
    }

    fn failure_to_connect(errno: Errno) -> zbus::Error {
        let address = "unix:path=/run/bus".parse().unwrap();
        zbus::Error::Connection(Arc::new(errno.into()), address)
    }

    #[test]
    fn the_words_of_an_error_decide_nothing() {
        for error in [
            classify(reply("org.freedesktop.DBus.Error.Failed")),
            classify(zbus::Error::Failure(MISLEADING.into())),
            classify(zbus::fdo::Error::AccessDenied(MISLEADING.into())),
            classify_keyring_error(&keyring_core::Error::NoStorageAccess(MISLEADING.into())),
        ] {
            assert!(matches!(error, KeyringError::Failed(_)), "{error:?}");
        }
    }

    #[test]
    fn a_passing_failure_to_connect_is_not_an_absent_keyring() {
        for errno in [Errno::MFILE, Errno::NOMEM, Errno::AGAIN, Errno::FAULT] {
            let error = classify(failure_to_connect(errno));
            assert!(matches!(error, KeyringError::Failed(_)), "{error:?}");
        }
    }

    #[test]
    fn a_missing_bus_or_service_is_an_absent_keyring() {
        for error in [
            classify(failure_to_connect(Errno::NOENT)),
            classify(failure_to_connect(Errno::ACCESS)),
            classify(failure_to_connect(Errno::CONNREFUSED)),
            classify(reply(SERVICE_UNKNOWN)),
            classify(reply("org.freedesktop.DBus.Error.Spawn.ExecFailed")),
            classify(zbus::fdo::Error::NameHasNoOwner(String::new())),
        ] {
            assert!(matches!(error, KeyringError::Absent(_)), "{error:?}");
        }
    }

    #[test]
    fn a_locked_keyring_is_known_however_its_error_is_wrapped() {
        for error in [
            classify(ServiceError::Prompt),
            classify(reply(IS_LOCKED)),
            classify(zbus::fdo::Error::ZBus(reply(IS_LOCKED))),
        ] {
            assert_eq!(error, KeyringError::Locked);
        }
    }
}
