"""Who may reach our HTTP servers: this machine, whoever holds the token, or by choice anyone."""

import hmac
import ipaddress
from dataclasses import dataclass, field

from qreactive.bus.security import secret
from qreactive.messages.errors import OptionError

LOOPBACK = "127.0.0.1"
TOKEN_VARIABLE = "QREACTIVE_TOKEN"
OPEN_PATHS = ("/healthz", "/readyz")  # probes carry no token, and learn nothing


@dataclass(frozen=True)
class Exposure:
    host: str = LOOPBACK
    token: str | None = field(default=None, repr=False)

    @classmethod
    def checked(cls, host: str = LOOPBACK, no_token: bool = False) -> "Exposure":
        """A token that is set in the environment is always asked for."""
        token = secret(TOKEN_VARIABLE)
        if not (token or no_token or is_loopback(host)):
            raise OptionError(
                f"other machines could reach --host {host!r}; set {TOKEN_VARIABLE} to a secret, "
                "or give --no-token to serve them without one"
            )
        return cls(host, token)

    def admits(self, authorization: str | None) -> bool:
        """Takes the request's Authorization header, which should read `Bearer TOKEN`."""
        if self.token is None:
            return True
        scheme, _, given = (authorization or "").partition(" ")
        matches = hmac.compare_digest(given.strip().encode(), self.token.encode())
        return matches and scheme.lower() == "bearer"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
