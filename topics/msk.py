"""Amazon MSK's IAM authentication: signed tokens, which travel by OAUTHBEARER."""

import functools
import os
import re
import threading
import time

from topics.errors import TopicsError, Unreachable

_HOST = re.compile(r"\.kafka[a-z-]*\.([a-z0-9-]+)\.amazonaws\.com\b")


def region_of(brokers: str) -> str | None:
    """The region in the brokers' host names, else the one that AWS's own variables name."""
    match = _HOST.search(brokers)
    return match[1] if match else os.getenv("AWS_REGION") or os.getenv("AWS_DEFAULT_REGION")


class Tokens:
    """An ``oauth_cb``. confluent-kafka calls it from a thread of its own, polled or not."""

    def __init__(self, region: str) -> None:
        self._region = region
        self._lock = threading.Lock()
        self._token, self._renew_at, self._expires_at = "", 0.0, 0.0

    def __call__(self, _config: str | None = None) -> tuple[str, float]:
        """A token and the time of its expiry. Finding credentials is slow, so clients share it."""
        with self._lock:
            if (now := time.time()) >= self._renew_at:
                try:
                    self._token, self._expires_at = _sign(self._region)
                except TopicsError:
                    if now >= self._expires_at:
                        raise
                self._renew_at = now + (self._expires_at - now) / 10
            return self._token, self._expires_at


tokens = functools.cache(Tokens)
"""This process's one source of tokens for a region."""


def _sign(region: str) -> tuple[str, float]:
    try:
        from aws_msk_iam_sasl_signer import MSKAuthTokenProvider
        from botocore import exceptions
    except ImportError:
        raise TopicsError("AWS_MSK_IAM needs an extra: pip install 'edgesketch[msk]'") from None
    try:
        token, milliseconds = MSKAuthTokenProvider.generate_auth_token(region)
    except AttributeError:  # how the signer meets the absence of credentials
        raise TopicsError("AWS_MSK_IAM found no AWS credentials") from None
    except Exception as error:
        # Only its kind is shown: the text can quote a file of keys, or a helper program's output.
        passing = exceptions.ConnectionError, exceptions.HTTPClientError
        kind = Unreachable if isinstance(error, passing) else TopicsError
        raise kind(f"AWS_MSK_IAM cannot get AWS credentials: {type(error).__name__}") from None
    return token, milliseconds / 1000
