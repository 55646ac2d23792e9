"""One node of Apache Kafka with TLS, every SASL mechanism and ACLs, and a token endpoint for it."""

import base64
import json
import ssl
import threading
import time
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple
from urllib.parse import parse_qs, unquote_plus

import trustme
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding, rsa

from deploy.local.cluster import SMALL_AND_QUICK, Cluster

USER = "ringwatch"
PASSWORD = "correct horse: battery+staple"
TOKEN_LIFE_S = 4
_AUDIENCE = "kafka"
_SECURITY = "org.apache.kafka.common.security"


def _encoded(data):
    raw = data if isinstance(data, bytes) else json.dumps(data).encode()
    return base64.urlsafe_b64encode(raw).decode().rstrip("=")


class TokenEndpoint(ThreadingHTTPServer):
    """Grants short-lived signed tokens over HTTPS. The scope `other` gets one that is not meant for Kafka."""

    def __init__(self, authority):
        super().__init__(("127.0.0.1", 0), _Grants)
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        authority.issue_cert("127.0.0.1").configure_cert(context)
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.url = f"https://127.0.0.1:{self.server_address[1]}/token"
        self._key, self.granted, self.down = rsa.generate_private_key(65537, 2048), 0, False

    def public_keys(self):
        modulus = self._key.public_key().public_numbers().n.to_bytes(256)
        return {"keys": [{"kty": "RSA", "kid": "1", "alg": "RS256", "e": "AQAB", "n": _encoded(modulus)}]}

    def token(self, audience):
        self.granted += 1
        now = int(time.time())
        claims = {"sub": USER, "aud": audience, "iat": now, "exp": now + 1 + TOKEN_LIFE_S}
        signed = f"{_encoded({'alg': 'RS256', 'kid': '1'})}.{_encoded(claims)}"
        return f"{signed}.{_encoded(self._key.sign(signed.encode(), padding.PKCS1v15(), hashes.SHA256()))}"


class _Grants(BaseHTTPRequestHandler):
    def do_POST(self):
        form = parse_qs(self.rfile.read(int(self.headers["Content-Length"])).decode())
        credentials = base64.b64decode(self.headers["Authorization"].removeprefix("Basic ")).decode()
        if self.server.down:
            status, answer = 503, {}
        elif [*map(unquote_plus, credentials.split(":"))] != [USER, PASSWORD]:
            status, answer = 401, {"error": "invalid_client"}
        elif form["grant_type"] != ["client_credentials"]:
            status, answer = 400, {"error": "unsupported_grant_type"}
        else:
            token = self.server.token("other" if form.get("scope") == ["other"] else _AUDIENCE)
            status, answer = 200, {"access_token": token, "token_type": "Bearer", "expires_in": TOKEN_LIFE_S}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_message):
        pass


class Secured(NamedTuple):
    cluster: Cluster
    """Its plain listener may do anything. The others are TLS, MUTUAL and SASL."""
    tokens: TokenEndpoint
    files: dict
    """The paths of ca, client, and stranger, whose certificate another authority signed."""


def _write_identity(certificate, path):
    """Java reads only keys in the PKCS #8 form."""
    key = serialization.load_pem_private_key(certificate.private_key_pem.bytes(), None)
    form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    path.write_bytes(key.private_bytes(*form) + certificate.cert_chain_pems[0].bytes())


@contextmanager
def secured_kafka(folder):
    authority = trustme.CA()
    files = {name: folder / f"{name}.pem" for name in ("ca", "broker", "client", "stranger")}
    authority.cert_pem.write_to_path(files["ca"])
    _write_identity(authority.issue_cert("127.0.0.1"), files["broker"])
    _write_identity(authority.issue_cert(USER), files["client"])
    _write_identity(trustme.CA().issue_cert(USER), files["stranger"])
    tokens = TokenEndpoint(authority)
    (keys := folder / "keys.json").write_text(json.dumps(tokens.public_keys()))
    sasl, scram = "listener.name.sasl", f"{_SECURITY}.scram.ScramLoginModule required;"
    plain = f'{_SECURITY}.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": files["broker"],
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": files["ca"],
        "ssl.principal.mapping.rules": f"RULE:^.*$/{USER}/",
        "listener.name.mutual.ssl.client.auth": "required",
        f"{sasl}.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        f"{sasl}.plain.sasl.jaas.config": plain,
        f"{sasl}.scram-sha-256.sasl.jaas.config": scram,
        f"{sasl}.scram-sha-512.sasl.jaas.config": scram,
        f"{sasl}.oauthbearer.sasl.jaas.config": f"{_SECURITY}.oauthbearer.OAuthBearerLoginModule required;",
        f"{sasl}.oauthbearer.sasl.server.callback.handler.class": (
            f"{_SECURITY}.oauthbearer.OAuthBearerValidatorCallbackHandler"
        ),
        f"{sasl}.oauthbearer.connections.max.reauth.ms": 3_600_000,  # So a session ends with its token.
        "sasl.oauthbearer.jwt.validator.class": f"{_SECURITY}.oauthbearer.BrokerJwtValidator",
        "sasl.oauthbearer.jwks.endpoint.url": keys.as_uri(),
        "sasl.oauthbearer.expected.audience": _AUDIENCE,
        "sasl.oauthbearer.clock.skew.seconds": 0,
    }
    accounts = [f'--add-scram=SCRAM-SHA-{bits}=[name={USER},password="{PASSWORD}"]' for bits in (256, 512)]
    cluster = Cluster(
        folder / "kafka",
        properties=properties,
        listeners={"TLS": "SSL", "MUTUAL": "SSL", "SASL": "SASL_SSL"},
        format_options=accounts,
        java_options=[*SMALL_AND_QUICK, f"-Dorg.apache.kafka.sasl.oauthbearer.allowed.urls={keys.as_uri()}"],
    )
    with tokens, cluster:
        threading.Thread(target=tokens.serve_forever, daemon=True).start()
        try:
            yield Secured(cluster, tokens, {name: str(path) for name, path in files.items()})
        finally:
            tokens.shutdown()
