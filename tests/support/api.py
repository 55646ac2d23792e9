"""Asking the API, and holding every answer to its OpenAPI description."""

import json
from contextlib import closing
from functools import cache
from http.client import HTTPConnection
from typing import NamedTuple

import jsonschema

from deploy.local.ports import reserve_port
from pipeline.api.openapi import description

TOKEN = "a-token-for-tests-of-32-characters"
AUTHORIZED = {"Authorization": f"Bearer {TOKEN}"}


class Answer(NamedTuple):
    status: int
    body: dict


def api_section(**keys):
    return {"api": {"port": reserve_port(), "token": TOKEN} | keys}


def ask(port, route, record=None, headers=AUTHORIZED, connection=None):
    """POST a record, which is bytes or plain data, or without one GET. A connection that is given is kept."""
    if not connection:
        with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as own:
            return ask(port, route, record, headers, own)
    body = record if record is None or isinstance(record, bytes) else json.dumps(record).encode()
    connection.request(method := "GET" if record is None else "POST", route, body, headers)
    response = connection.getresponse()
    answer = Answer(response.status, json.loads(response.read()))
    assert response.headers["Content-Type"] == "application/json"
    _validator(route.partition("?")[0], method.lower(), str(answer.status)).validate(answer.body)
    return answer


@cache
def _validator(route, method, status):
    """It also refuses a key that the description lacks, and a status that it does not give for the route."""
    document = description()
    for schema in document["components"]["schemas"].values():
        schema["additionalProperties"] = False
    schema = {"$ref": "#/components/schemas/ErrorAnswer"}
    if operation := document["paths"].get(route, {}).get(method):
        schema = operation["responses"][status]["content"]["application/json"]["schema"]
    return jsonschema.Draft202012Validator(schema | {"components": document["components"]})
