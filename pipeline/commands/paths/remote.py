"""`ringwatch paths --url`: asking a running service."""

import http.client
import os
import ssl
import urllib.error
import urllib.request
from collections.abc import Mapping
from typing import TypeVar
from urllib.parse import urlencode

import msgspec

from pipeline.api.answers import ErrorAnswer, PathsAnswer, TransactionsAnswer
from pipeline.commands.paths.output import write_paths
from pipeline.common.errors import ConfigError, Fault, Place, RunError, quote
from pipeline.common.http import opener_for
from pipeline.common.terminal import counted, messages, plain, warn
from pipeline.settings.api import token_of
from pipeline.settings.security import http_url

TOKEN_VARIABLE = "RINGWATCH_TOKEN"
_TIMEOUT_S = 30
_ADVICE = {
    ssl.SSLCertVerificationError: "; SSL_CERT_FILE can name the authority that signed its certificate",
    ConnectionResetError: "; if it has api.tls, begin the URL with https",
}

Body = TypeVar("Body")


def ask_for_paths(
    url: str, source: str, target: str, max_hops: int | None, rule: str | None, limit: int | None
) -> None:
    """Print the paths between two accounts among the transactions that a service holds."""
    if not rule and not max_hops:
        raise ConfigError(Fault(Place("--max-hops"), "is required, unless --rule names a rule"))
    parameters = {"source": source, "target": target, "max_hops": max_hops, "rule": rule, "limit": limit}
    answer = _get(url, "/v1/paths", parameters, PathsAnswer)
    for account in () if answer.paths else (source, target):
        if not _get(
            url, "/v1/transactions", {"account": account, "limit": 1}, TransactionsAnswer
        ).transactions:
            warn(f"the service holds no transaction of the account {quote(account)}; ids are case-sensitive")
    found = write_paths([answer.paths])
    freshness = (
        f"as of {answer.stream_time or 'an empty window'}, with a lag of {counted(answer.lag, 'record')}"
    )
    messages.print(plain(f"{counted(found, 'path')}, {freshness}"))
    if not answer.complete:
        warn("there may be more: the search stopped at --limit, or at the service's api.max_path_steps")


def _get(url: str, route: str, parameters: Mapping[str, object], kind: type[Body]) -> Body:
    try:
        http_url("http://localhost:9109", TOKEN_VARIABLE)(url)
    except ValueError as error:
        raise ConfigError(Fault(Place("--url"), str(error))) from None
    try:
        token = token_of(os.environ.get(TOKEN_VARIABLE, ""))
    except ValueError as error:
        raise ConfigError(
            Fault(Place(TOKEN_VARIABLE), f"{error}; set it to the service's api.token")
        ) from None
    route += "?" + urlencode({name: value for name, value in parameters.items() if value is not None})
    request = urllib.request.Request(url.rstrip("/") + route, headers={"Authorization": f"Bearer {token}"})
    try:
        with opener_for(ssl.create_default_context()).open(request, timeout=_TIMEOUT_S) as response:
            return msgspec.json.decode(response.read(), type=kind)
    except urllib.error.HTTPError as error:
        raise _refusal(url, error) from None
    except (OSError, http.client.HTTPException) as error:
        reason = getattr(error, "reason", error)
        advice = next((advice for each, advice in _ADVICE.items() if isinstance(reason, each)), "")
        raise RunError(f"{url}: cannot be asked: {reason}{advice}") from None
    except msgspec.DecodeError:
        raise RunError(f"{url}: its answer is not that of Ringwatch's API") from None


def _refusal(url: str, error: urllib.error.HTTPError) -> Exception:
    try:
        cause = msgspec.json.decode(error.read(), type=ErrorAnswer).cause
    except (msgspec.DecodeError, OSError):
        return RunError(
            f"{url}: it answered {error.code}, and not as Ringwatch's API does; is this api.port?"
        )
    return (
        ConfigError(Fault(Place(url), cause))
        if error.code == 400
        else RunError(f"{url}: {cause} ({error.code})")
    )
