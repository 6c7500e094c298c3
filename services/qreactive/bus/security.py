"""TLS and SASL for Kafka. They come from the environment: no secret is on a command line."""

import os
import ssl
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from urllib.parse import urlsplit

from qreactive.bus.tokens import Token, Tokens, given_token, issued_token, msk_token
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import require_choice

_STEM = "QREACTIVE_KAFKA_"
PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", "OAUTHBEARER", "AWS_MSK_IAM")


@dataclass(frozen=True)
class Tls:
    """Paths of PEM files."""

    authority: str | None
    certificate: str | None
    key: str | None
    key_password: str | None = field(repr=False)

    def context(self) -> ssl.SSLContext:
        reading = "CA"
        try:
            context = ssl.create_default_context(cafile=self.authority)
            if self.certificate:
                reading = f"CERTIFICATE or {_STEM}KEY"
                # With no password at all, OpenSSL would prompt.
                context.load_cert_chain(self.certificate, self.key, self.key_password or "")
        except OSError as error:
            raise OptionError(f"{_STEM}{reading} is not a readable PEM file: {error}") from None
        # From Python 3.13 this refuses a CA without a key usage, as most private ones are. The
        # chain and the host's name are checked all the same, as by Kafka's other clients.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context


@dataclass(frozen=True)
class Security:
    protocol: str
    tls: Tls | None
    mechanism: str | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tokens: Tokens | None = None


def secret(variable: str) -> str | None:
    """The variable, or the text of the file that `variable`_FILE names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text().rstrip("\r\n") or None
        except (OSError, UnicodeError) as error:
            raise OptionError(f"{variable}_FILE cannot be read: {error}") from None
    return os.environ.get(variable) or None


def security_from_environment() -> Security:
    """A setting that would be ignored is refused: it makes a connection seem safer than it is."""
    protocol, tls = (_variable("PROTOCOL") or "PLAINTEXT").upper(), None
    require_choice(f"{_STEM}PROTOCOL", protocol, PROTOCOLS)
    if protocol.endswith("SSL"):
        files = (_variable(name) for name in ("CA", "CERTIFICATE", "KEY"))
        tls = Tls(*files, key_password=secret(f"{_STEM}KEY_PASSWORD"))  # type: ignore[misc]
        tls.context()
    elif _variable("CA") or _variable("CERTIFICATE"):
        raise OptionError(f"a certificate is given, so set {_STEM}PROTOCOL to SSL or SASL_SSL")
    username, password = _variable("USERNAME"), secret(f"{_STEM}PASSWORD")
    has_token = bool(secret(f"{_STEM}TOKEN") or _variable("TOKEN_URL"))
    mechanism = (_variable("MECHANISM") or ("OAUTHBEARER" if has_token else "PLAIN")).upper()
    if not protocol.startswith("SASL"):
        if username or password or has_token or mechanism == "AWS_MSK_IAM":
            cure = f"set {_STEM}PROTOCOL to SASL_SSL or SASL_PLAINTEXT"
            raise OptionError(f"a login is given, so {cure}")
        return Security(protocol, tls)
    require_choice(f"{_STEM}MECHANISM", mechanism, MECHANISMS)
    if has_token != (mechanism == "OAUTHBEARER"):
        raise OptionError(f"{_STEM}TOKEN or _TOKEN_URL goes with OAUTHBEARER, and only with that")
    if mechanism == "AWS_MSK_IAM":
        return Security(protocol, tls, mechanism, tokens=Tokens(partial(msk_token, _region()), {}))
    if has_token and not _variable("TOKEN_URL"):
        return Security(protocol, tls, mechanism, tokens=Tokens(_own_token, _extensions()))
    if not (username and password):
        raise OptionError(f"{protocol} needs {_STEM}USERNAME and {_STEM}PASSWORD")
    if has_token:
        fetch = partial(issued_token, _token_url(), username, password, _variable("SCOPE"))
        return Security(protocol, tls, mechanism, tokens=Tokens(fetch, _extensions()))
    return Security(protocol, tls, mechanism, username, password)


def _variable(name: str) -> str | None:
    return os.environ.get(_STEM + name) or None


def _own_token() -> Token:
    """A file is read anew each time, so that whatever wrote it can renew it."""
    if not (value := secret(f"{_STEM}TOKEN")):
        raise OptionError(f"{_STEM}TOKEN_FILE is empty")
    return given_token(value.strip())


def _token_url() -> str:
    url = _variable("TOKEN_URL") or ""
    is_local = url.startswith("http://") and urlsplit(url).hostname in ("localhost", "127.0.0.1")
    if not (url.startswith("https://") or is_local):
        raise OptionError(f"{_STEM}TOKEN_URL is sent a secret, so it must start with https://")
    return url


def _extensions() -> dict[str, str]:
    pairs = [pair.strip().partition("=") for pair in (_variable("EXTENSIONS") or "").split(",")]
    if any(name and not (name.isalpha() and value) for name, _, value in pairs):
        raise OptionError(f"{_STEM}EXTENSIONS must look like logicalCluster=a,identityPoolId=b")
    return {name: value for name, _, value in pairs if name}


def _region() -> str:
    if not (region := os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")):
        raise OptionError("AWS_MSK_IAM needs the cluster's region in AWS_REGION")
    return region
