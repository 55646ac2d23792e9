"""Asking a schema registry, with Confluent's API, for the schema that a value's frame names."""

import http.client
import ssl
import urllib.error
import urllib.request
from typing import NamedTuple
from urllib.parse import quote

import msgspec

from pipeline.common.errors import RunError
from pipeline.common.http import basic_authorization, opener_for
from pipeline.formats.schema_format import SchemaError

_TIMEOUT_S = 4
_LONGEST_ANSWER, _MOST_REFERENCES = 16 << 20, 200
_NOT_FOUND = range(40401, 40410)
"""The registry's own codes for a missing subject, version or schema. A bare 404 is rather a wrong URL."""


class RegistryError(RunError):
    """The registry gives no answer, or refuses this client. The record is not at fault."""

    def __init__(self, message: str, schema_id: int) -> None:
        super().__init__(message)
        self.schema_id = schema_id


class UnknownSchemaError(SchemaError):
    """The registry has answered that it lacks a schema."""


class Registered(NamedTuple):
    format_name: str
    schema: str
    references: dict[str, str]
    """By name, each after those that it refers to."""


class _Reference(msgspec.Struct):
    name: str
    subject: str
    version: int


class _Answer(msgspec.Struct, rename="camel"):
    schema: str
    schema_type: str | None = None
    references: list[_Reference] | None = None


class _Refusal(msgspec.Struct):
    error_code: int


class Registry:
    def __init__(self, url: str, context: ssl.SSLContext, account: tuple[str, str] | None) -> None:
        self._url, self._opener = url.rstrip("/"), opener_for(context)
        self._headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
        self._headers |= {"Authorization": basic_authorization(*account)} if account else {}

    def schema(self, schema_id: int) -> Registered:
        """Return a schema with all that it refers to. Raises RegistryError or SchemaError.

        Protobuf's are asked for as descriptors in base 64, since their source would need a compiler.
        """
        route, references, begun = f"schemas/ids/{schema_id}", dict[str, str](), set[str]()
        answer = self._get(route, schema_id)
        format_name = answer.schema_type or "AVRO"
        serialized = "&format=serialized" if format_name == "PROTOBUF" else ""

        def add_references(of: _Answer) -> None:
            for reference in of.references or ():
                if reference.name not in begun:
                    if len(begun) == _MOST_REFERENCES:
                        raise SchemaError(f"it passes the limit of {_MOST_REFERENCES} references")
                    begun.add(reference.name)
                    version = f"subjects/{quote(reference.subject, safe='')}/versions/{reference.version}"
                    add_references(other := self._get(f"{version}?deleted=true{serialized}", schema_id))
                    references[reference.name] = other.schema

        if serialized and ";" in (answer := self._get(f"{route}?format=serialized", schema_id)).schema:
            advice = "use a release that knows format=serialized, or kafka.schema without the registry"
            raise self._failure(f"gives Protobuf only as source text; {advice}", schema_id)
        if format_name != "JSON":
            add_references(answer)
        return Registered(format_name, answer.schema, references)

    def _get(self, route: str, schema_id: int) -> _Answer:
        request = urllib.request.Request(f"{self._url}/{route}", headers=self._headers)
        try:
            with self._opener.open(request, timeout=_TIMEOUT_S) as answer:
                return msgspec.json.decode(answer.read(_LONGEST_ANSWER), type=_Answer)
        except urllib.error.HTTPError as error:
            with error:
                if error.code == 404 and _code_of(error) in _NOT_FOUND:
                    lacking = "a reference of the schema" if route.startswith("subjects") else "the schema"
                    raise UnknownSchemaError(f"the registry does not know {lacking} {schema_id}") from None
            keys = "username and password" if error.code in (401, 403) else "url"
            advice = f"; check the {keys} of kafka.schema_registry" if error.code < 500 else ""
            raise self._failure(f"answers with status {error.code}{advice}", schema_id) from None
        except (OSError, http.client.HTTPException) as error:
            raise self._failure(f"cannot be reached: {getattr(error, 'reason', error)}", schema_id) from None
        except (ValueError, RecursionError):
            raise self._failure("answers with something other than a schema", schema_id) from None

    def _failure(self, words: str, schema_id: int) -> RegistryError:
        return RegistryError(f"the schema registry {self._url} {words}", schema_id)


def _code_of(error: urllib.error.HTTPError) -> int | None:
    try:
        return msgspec.json.decode(error.read(_LONGEST_ANSWER), type=_Refusal).error_code
    except (ValueError, OSError, http.client.HTTPException):
        return None
