"""A `keyring` backend that answers by host rule, so that pip and uv reach a private index."""

from jaraco.classes import properties
from keyring.backend import KeyringBackend
from keyring.credentials import SimpleCredential
from keyring.errors import PasswordDeleteError, PasswordSetError

from authd._client import Client, logger
from authd._errors import AuthdError
from authd._scope import Origin, without_query

__all__ = ["AuthdKeyring"]


class AuthdKeyring(KeyringBackend):
    """Gives the token of a host rule as the password, and leaves the rest to other backends.

    The service must be a whole URL. pip and uv also ask by bare host name, and could then send
    an `https` rule's token over `http`.
    """

    @properties.classproperty
    def priority(cls) -> float:  # noqa: N805 (it is a class property)
        """Above the system's keyrings, and below the chain that tries each in turn."""
        return 9

    def get_password(self, service: str, username: str) -> str | None:
        """The token for the URL, if the username is the rule's."""
        credential = self.get_credential(service, username)
        return None if credential is None else credential.password

    def get_credential(self, service: str, username: str | None) -> SimpleCredential | None:
        """The rule's username and the token for the URL.

        A failure is logged and not raised, so that it hides no other backend's password.
        """
        if Origin.of(service) is None:
            return None

        url = without_query(service)
        try:
            return _credential(Client(), url, username)
        except AuthdError as error:
            logger.warning("authd: no token for %s: %s", url, error)
            return None

    def set_password(self, service: str, username: str, password: str) -> None:
        """Stores nothing."""
        raise _NotStoredError("authd keeps no passwords; install another keyring backend for them")

    def delete_password(self, service: str, username: str) -> None:
        """Deletes nothing."""
        raise _NotStoredError("authd keeps no passwords; to sign out, run `auth-client logout`")


class _NotStoredError(PasswordSetError, PasswordDeleteError, NotImplementedError):
    """Sends the chain on to its next backend, and is a keyring's usual error where none follows."""


def _credential(client: Client, url: str, username: str | None) -> SimpleCredential | None:
    rule_username = client.host_username(url)
    if rule_username is None:
        return None

    if username and username != rule_username:
        logger.warning(
            "authd: no token for %s: its host rule is for the user %s; "
            "use that name, or change `username` in the rule",
            url,
            rule_username,
        )
        return None

    credential = client.host_credential(url)
    if credential is None:
        return None
    return SimpleCredential(credential.username, credential.token.secret.reveal())
