"""Asking a schema registry for the schema that a message names, with Confluent's API or Apicurio's own."""

import http.client
import re
import ssl
import urllib.error
import urllib.request
from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlencode

import msgspec

from pipeline.common.errors import RunError
from pipeline.common.http import opener_for
from pipeline.formats.registries.frames import SchemaId
from pipeline.formats.schema_format import SchemaError

Answer = TypeVar("Answer")

_TIMEOUT_S = 4
_LONGEST_ANSWER, _MOST_REFERENCES = 16 << 20, 200
_NOT_FOUND = range(40401, 40410)
"""Confluent's codes for a missing subject, version or schema. A bare 404 is rather a wrong URL."""
_APICURIO = re.compile(r"(.*/apis)/ccompat/v\d+")


class RegistryError(RunError):
    """The registry gives no answer, or refuses this client. The record is not at fault."""

    def __init__(self, message: str, schema_id: SchemaId) -> None:
        super().__init__(message)
        self.schema_id = schema_id


class UnknownSchemaError(SchemaError):
    """The registry has answered that it lacks a schema."""


class Registered(NamedTuple):
    format_name: str
    schema: str
    references: dict[str, str]
    """By name, each after those that it refers to."""


class _Part(NamedTuple):
    """One schema, with the name and the route of each that it refers to."""

    format_name: str
    text: str
    references: Iterable[tuple[str, str]]


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    subject: str | None = None
    references: list[_Reference] | None = None


class _Artifact(msgspec.Struct, rename="camel"):
    name: str
    artifact_id: str
    version: str
    group_id: str | None = None


class _Refusal(msgspec.Struct):
    error_code: int
    name: str = ""


class Registry:
    def __init__(self, url: str, context: ssl.SSLContext, authorization: str | None) -> None:
        self._url, self._opener = url.rstrip("/"), opener_for(context)
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json, */*;q=0.1"}
        self._headers |= {"Authorization": authorization} if authorization else {}

    def schema(self, schema_id: SchemaId, *, serialized: bool = False) -> Registered:
        """Return a schema with all that it refers to. Raises RegistryError or SchemaError.

        With `serialized`, Protobuf is asked for as descriptors in base 64, which few registries give.
        """
        if isinstance(schema_id.value, int) and schema_id.value < 0:
            raise UnknownSchemaError(f"no registry has the schema {schema_id}")
        if schema_id.kind not in ("id", "guid"):
            return self._from_apicurio(schema_id)

        def fetch(route: str, **query: str) -> _Part:
            query |= {"format": "serialized"} if serialized else {}
            query |= {"deleted": "true"} if route.startswith("subjects") else {}
            answer = self._get(f"{self._url}/{route}?{urlencode(query)}".rstrip("?"), schema_id, _Answer)
            references = [(each.name, _route_of(each, answer.subject)) for each in answer.references or ()]
            return _Part(answer.schema_type or "AVRO", answer.schema, references)

        route = f"schemas/{schema_id.kind}s/{schema_id.value}"
        try:
            own = fetch(route, subject=schema_id.subject) if schema_id.subject else fetch(route)
        except UnknownSchemaError:  # The topic's name need not be in the schema's subject.
            own = fetch(route)
        return self._with_references(own, fetch, schema_id)

    def _from_apicurio(self, schema_id: SchemaId) -> Registered:
        if not (found := _APICURIO.fullmatch(self._url)):
            advice = "for Apicurio, the url of kafka.schema_registry has to end in /apis/ccompat/v6 or /v7"
            raise UnknownSchemaError(f"the value names the schema {schema_id}; {advice}")

        def fetch(route: str) -> _Part:
            url = f"{found[1]}/registry/v2/{route}"
            text = self._get(
                url + "/" * (schema_id.kind == "contentId" and route.startswith("ids")), schema_id, str
            )
            references = self._get(f"{url}/references", schema_id, list[_Artifact])
            format_name = "AVRO" if text.lstrip().startswith(("{", "[", '"')) else "PROTOBUF"
            return _Part(format_name, text, [(each.name, _artifact_route(each)) for each in references])

        return self._with_references(fetch(f"ids/{schema_id.kind}s/{schema_id.value}"), fetch, schema_id)

    def _with_references(self, own: _Part, fetch: Callable[[str], _Part], schema_id: SchemaId) -> Registered:
        references, begun = dict[str, str](), set[str]()

        def add_references(of: _Part) -> None:
            if not of.text.strip():
                raise self._failure("answers with an empty schema", schema_id)
            for name, route in of.references if own.format_name != "JSON" else ():
                if name not in begun:
                    if len(begun) == _MOST_REFERENCES:
                        raise SchemaError(f"it passes the limit of {_MOST_REFERENCES} references")
                    begun.add(name)
                    add_references(other := fetch(route))
                    references[name] = other.text

        add_references(own)
        return Registered(own.format_name, own.text, references)

    def _get(self, url: str, schema_id: SchemaId, kind: type[Answer]) -> Answer:
        """Return the answer as JSON of this kind, or as the text that it is."""
        try:
            with self._opener.open(
                urllib.request.Request(url, headers=self._headers), timeout=_TIMEOUT_S
            ) as answer:
                body = answer.read(_LONGEST_ANSWER)
                if answer.length:
                    raise self._failure("answers with a part of a schema", schema_id)
            return body.decode() if kind is str else msgspec.json.decode(body, type=kind)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _says_it_lacks_it(error):
                    lacking = "a reference of the schema" if "/versions/" in url else "the schema"
                    raise UnknownSchemaError(f"the registry does not know {lacking} {schema_id}") from None
            keys = "token, or the username and password," if error.code in (401, 403) else "url"
            advice = f"; check the {keys} of kafka.schema_registry" if error.code < 500 else ""
            raise self._failure(f"answers with status {error.code}{advice}", schema_id) from None
        except (OSError, http.client.HTTPException) as error:
            raise self._failure(f"cannot be reached: {getattr(error, 'reason', error)}", schema_id) from None
        except (ValueError, RecursionError):
            raise self._failure("answers with something other than a schema", schema_id) from None

    def _failure(self, words: str, schema_id: SchemaId) -> RegistryError:
        return RegistryError(f"the schema registry {self._url} {words}", schema_id)


def _route_of(reference: _Reference, parent: str | None) -> str:
    """Return the registry's route for a schema that another refers to.

    A subject that names none of Confluent's contexts is in the context of the `parent` subject.
    """
    context = re.match(r":\.[^:]*:", parent or "") if not reference.subject.startswith(":.") else None
    subject = (context[0] if context else "") + reference.subject
    return f"subjects/{quote(subject, safe='')}/versions/{reference.version}"


def _artifact_route(artifact: _Artifact) -> str:
    parts = artifact.group_id or "default", artifact.artifact_id, artifact.version
    return "groups/{}/artifacts/{}/versions/{}".format(*(quote(part, safe="") for part in parts))


def _says_it_lacks_it(error: urllib.error.HTTPError) -> bool:
    try:
        refusal = msgspec.json.decode(error.read(_LONGEST_ANSWER), type=_Refusal)
    except (ValueError, OSError, http.client.HTTPException):
        return False
    return refusal.error_code in _NOT_FOUND or bool(
        re.fullmatch(r"(Artifact|Content|Version)NotFound.*", refusal.name)
    )
