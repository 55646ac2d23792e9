"""Turning kafka-python's exceptions into Ringwatch's, and Ringwatch's commits into kafka-python's."""

import re
import ssl

from kafka import errors
from kafka.structs import OffsetAndMetadata, TopicPartition

from pipeline.broker.codes import error_for
from pipeline.broker.errors import (
    AuthenticationError,
    BrokerError,
    HandshakeError,
    RefusedError,
    UnavailableError,
)
from pipeline.broker.types import Commits
from pipeline.settings.service import KafkaSettings

_LASTING = (errors.UnsupportedVersionError, errors.IncompatibleBrokerVersion, errors.KafkaConfigurationError)
_REFUSED_CERTIFICATE = re.compile(r"ALERT_(BAD_CERTIFICATE|CERTIFICATE_\w+|UNKNOWN_CA|HANDSHAKE_FAILURE)")


def as_offsets(commits: Commits) -> dict[TopicPartition, OffsetAndMetadata]:
    return {TopicPartition(*each): OffsetAndMetadata(*commit, -1) for each, commit in commits.items()}


def translated(error: BaseException, settings: KafkaSettings, access: str, topics: str) -> BrokerError:
    """`access` and `topics` say what the failed request needed, in case a topic's ACL is what it lacked."""
    if isinstance(error, BrokerError):
        return error
    if isinstance(error, _LASTING):
        return RefusedError(described(error))
    code = error.errno if isinstance(error, errors.BrokerResponseError) else None
    return error_for(code, described(error), settings, access, topics)


def connection_failure(
    error: BaseException, address: str, reached: bool, settings: KafkaSettings
) -> BrokerError:
    """Explain why no connection came about. `reached` says that something at the address accepted it."""
    words = described(error)
    if isinstance(error, BrokerError):
        return error
    if isinstance(error, errors.SaslAuthenticationFailedError):
        said = words.rpartition("SaslAuthenticationFailedError: ")[2]
        return AuthenticationError(f"authentication failed at {address} ({said}); check kafka.sasl")
    if isinstance(error, errors.UnsupportedSaslMechanismError | errors.IllegalSaslStateError):
        mechanism = settings.sasl and settings.sasl.mechanism
        cause = f"{address} does not offer SASL {mechanism}; check kafka.sasl.mechanism"
        return AuthenticationError(f"authentication failed: {cause}")
    if found := re.search(r"certificate verify failed[^(]*", words):
        return AuthenticationError(
            f"the certificate of {address} is not trusted ({found[0].strip()}); check kafka.tls.ca_file, and "
            "that the certificate names this host"
        )
    if found := _REFUSED_CERTIFICATE.search(words):
        return AuthenticationError(
            f"{address} does not accept this client's certificate ({found[1].replace('_', ' ').lower()}); "
            "check kafka.tls.cert_file"
        )
    if isinstance(error, _LASTING):
        return RefusedError(f"{address}: {words}")
    hung_up = reached or isinstance(error, ssl.SSLError) or "Handshake failed" in words
    if hung_up and not (isinstance(error, errors.KafkaTimeoutError) or "timed out" in words):
        return HandshakeError(
            f"{address} closed the connection ({words}). If it is running, check that kafka.tls, with its "
            "cert_file, and kafka.sasl are what that listener asks for"
        )
    return UnavailableError(f"{address}: {words}")


def described(error: BaseException) -> str:
    """The library's text for an error can hold a whole request and its answer."""
    return (str(error) or type(error).__name__)[:300]
