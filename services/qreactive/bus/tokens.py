"""Tokens for OAUTHBEARER: the user's own, those of an OAuth server, or signed for Amazon MSK."""

import base64
import json
import logging
import threading
import time
import urllib.parse
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from qreactive.messages.errors import BrokerError, OptionError

_UNSTATED_SECONDS = 300.0  # the life of a token that does not say
_RENEWED_AFTER = 0.5  # of its life
_ANSWER_SECONDS, _LARGEST_ANSWER = 5, 1 << 20

log = logging.getLogger(__name__)


class Token(NamedTuple):
    value: str
    expiry: float  # seconds since 1970


class Tokens:
    """Every client of a process logs in with the same one, until it is due to be renewed."""

    def __init__(self, fetch: Callable[[], Token], extensions: dict[str, str]) -> None:
        self.extensions, self._fetch, self._lock = extensions, fetch, threading.Lock()
        self._due = 0.0
        self._renew()

    def current(self) -> Token:
        with self._lock:
            if time.time() >= self._due:
                try:
                    self._renew()
                except (BrokerError, OptionError) as error:  # the old one may still do
                    self._due = time.time() + 1
                    log.warning("could not renew the token for Kafka: %s", error)
            return self._token

    def _renew(self) -> None:
        self._token, now = self._fetch(), time.time()
        self._due = now + min((self._token.expiry - now) * _RENEWED_AFTER, _UNSTATED_SECONDS)


def given_token(value: str) -> Token:
    expiry = time.time() + _UNSTATED_SECONDS
    with suppress(ValueError, LookupError, TypeError):  # it need not be a JWT
        expiry = float(json.loads(base64.urlsafe_b64decode(value.split(".")[1] + "=="))["exp"])
    if expiry < time.time():
        raise OptionError("the token for Kafka has expired; give a new one")
    return Token(value, expiry)


def issued_token(url: str, client: str, secret: str, scope: str | None) -> Token:
    """By OAuth's grant of client credentials."""
    login = ":".join(map(urllib.parse.quote_plus, (client, secret))).encode()
    form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
    request = urllib.request.Request(url, urllib.parse.urlencode(form).encode())
    request.add_unredirected_header("Authorization", f"Basic {base64.b64encode(login).decode()}")
    try:
        with urllib.request.urlopen(request, timeout=_ANSWER_SECONDS) as response:
            answer = json.loads(response.read(_LARGEST_ANSWER))
        token = given_token(answer["access_token"])
        return (
            Token(token.value, time.time() + float(answer["expires_in"]))
            if "expires_in" in answer
            else token
        )
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise BrokerError(
            f"{url} gave no token ({error}); check QREACTIVE_KAFKA_TOKEN_URL, _USERNAME, "
            "_PASSWORD and _SCOPE"
        ) from None


def msk_token(region: str) -> Token:
    """With AWS's usual credentials."""
    try:
        from aws_msk_iam_sasl_signer.MSKAuthTokenProvider import generate_auth_token
    except ImportError:
        raise OptionError("IAM needs an extra: pip install 'qreactive[msk]'") from None
    try:
        value, expiry_ms = generate_auth_token(region)
    except Exception as error:  # botocore has many kinds, and the signer adds its own
        raise BrokerError(f"AWS has no credentials to log in to Kafka with ({error})") from None
    return Token(value, expiry_ms / 1000)
