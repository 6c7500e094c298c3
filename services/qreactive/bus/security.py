"""TLS and SASL for Kafka. They come from the environment: no secret is on a command line."""

import os
import ssl
from pathlib import Path
from typing import Any

from qreactive.messages.errors import OptionError
from qreactive.messages.settings import require_choice

_STEM = "QREACTIVE_KAFKA_"
PROTOCOLS = ("PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL")
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


def secret(variable: str) -> str | None:
    """The variable, or the text of the file that `variable`_FILE names."""
    if path := os.environ.get(f"{variable}_FILE"):
        try:
            return Path(path).read_text().rstrip("\r\n") or None
        except (OSError, UnicodeError) as error:
            raise OptionError(f"{variable}_FILE cannot be read: {error}") from None
    return os.environ.get(variable) or None


def security_options() -> dict[str, Any]:
    """For any kafka-python client."""
    protocol = (_variable("PROTOCOL") or "PLAINTEXT").upper()
    require_choice(f"{_STEM}PROTOCOL", protocol, PROTOCOLS)
    options: dict[str, Any] = {"security_protocol": protocol}
    # A setting that would be ignored is a connection less safe than its user believes.
    if protocol.endswith("SSL"):
        options["ssl_context"] = _tls_context()
    elif _variable("CA") or _variable("CERTIFICATE"):
        raise OptionError(f"a certificate is given, so set {_STEM}PROTOCOL to SSL or SASL_SSL")
    username, password = _variable("USERNAME"), secret(f"{_STEM}PASSWORD")
    if protocol.startswith("SASL"):
        if not (username and password):
            raise OptionError(f"{protocol} needs {_STEM}USERNAME and {_STEM}PASSWORD")
        mechanism = (_variable("MECHANISM") or "PLAIN").upper()
        require_choice(f"{_STEM}MECHANISM", mechanism, MECHANISMS)
        options.update(
            sasl_mechanism=mechanism, sasl_plain_username=username, sasl_plain_password=password
        )
    elif username or password:
        raise OptionError(f"a login is given, so set {_STEM}PROTOCOL to SASL_SSL or SASL_PLAINTEXT")
    return options


def _variable(name: str) -> str | None:
    return os.environ.get(_STEM + name) or None


def _tls_context() -> ssl.SSLContext:
    reading = "CA"
    try:
        context = ssl.create_default_context(cafile=_variable("CA"))
        if certificate := _variable("CERTIFICATE"):
            reading = f"CERTIFICATE or {_STEM}KEY"
            password = secret(f"{_STEM}KEY_PASSWORD") or ""  # with None, OpenSSL would prompt
            context.load_cert_chain(certificate, _variable("KEY"), password)
    except OSError as error:
        raise OptionError(f"{_STEM}{reading} is not a readable PEM file: {error}") from None
    return context
