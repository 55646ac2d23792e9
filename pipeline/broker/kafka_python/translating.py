"""Turning kafka-python's exceptions into Ringwatch's."""

import re
import ssl

from kafka import errors

from pipeline.broker.errors import (
    AuthenticationError,
    BrokerError,
    HandshakeError,
    LostMessagesError,
    PermissionDeniedError,
    RefusedError,
    ReplacedError,
    TooLargeError,
    UnavailableError,
)
from pipeline.settings.service import KafkaSettings

_LASTING = (
    errors.InvalidTopicError,
    errors.InvalidRecordError,
    errors.InvalidTimestampError,
    errors.UnsupportedVersionError,
    errors.IncompatibleBrokerVersion,
    errors.KafkaConfigurationError,
    errors.InconsistentGroupProtocolError,
    errors.InvalidSessionTimeoutError,
    errors.InvalidGroupIdError,
    errors.InvalidTransactionTimeoutError,
    errors.PolicyViolationError,
)
_REFUSED_CERTIFICATE = re.compile(r"ALERT_(BAD_CERTIFICATE|CERTIFICATE_\w+|UNKNOWN_CA|HANDSHAKE_FAILURE)")


def translated(error: BaseException, settings: KafkaSettings, access: str, topics: str) -> BrokerError:
    """`access` and `topics` say what the failed request needed, in case a topic's ACL is what it lacked."""
    match error:
        case BrokerError():
            return error
        case errors.TopicAuthorizationFailedError():
            return PermissionDeniedError(access, f"the topic {topics}")
        case errors.GroupAuthorizationFailedError():
            return PermissionDeniedError("Read", f"the group {settings.group}")
        case errors.TransactionalIdAuthorizationFailedError():
            return PermissionDeniedError("Write", f"the transactional id {settings.transactional_id}")
        case errors.ClusterAuthorizationFailedError():
            return PermissionDeniedError("Write", f"the topic {topics} (or IdempotentWrite on the cluster)")
        case errors.MessageSizeTooLargeError() | errors.RecordListTooLargeError():
            return TooLargeError(described(error))
        case errors.OutOfOrderSequenceNumberError():
            return LostMessagesError("the broker may have lost messages that it had acknowledged")
        case errors.FencedInstanceIdError():
            advice = "give each instance its own kafka.instance"
            return ReplacedError(f"another process has joined the group as {settings.instance}; {advice}")
    return (RefusedError if isinstance(error, _LASTING) else UnavailableError)(described(error))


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
    if hung_up and not isinstance(error, errors.KafkaTimeoutError):
        return HandshakeError(
            f"{address} closed the connection ({words}). If it is running, check that kafka.tls, with its "
            "cert_file, and kafka.sasl are what that listener asks for"
        )
    return UnavailableError(f"{address}: {words}")


def described(error: BaseException) -> str:
    """The library's text for an error can hold a whole request and its answer."""
    return (str(error) or type(error).__name__)[:300]
