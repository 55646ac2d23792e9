"""Keeps the label `ringwatch/active` of its own pod equal to what the instance in that pod says at /active.

It runs beside each instance, and the Service `ringwatch-api` selects by that label. It needs only Python.
"""

import json
import os
import signal
import ssl
import sys
import time
import urllib.request
from collections.abc import Callable
from http.client import HTTPException
from pathlib import Path

_ACCOUNT = Path("/var/run/secrets/kubernetes.io/serviceaccount")
_LOOK_S, _TIMEOUT_S = 0.5, 3


class Labeller:
    def __init__(
        self, active_url: str, pod_url: str, token: Callable[[], str], tls: ssl.SSLContext | None
    ) -> None:
        self._active_url, self._pod_url, self._token = active_url, pod_url, token
        no_proxy = urllib.request.ProxyHandler({})
        self._opener = urllib.request.build_opener(no_proxy, urllib.request.HTTPSHandler(context=tls))
        self._labelled: bool | None = None

    def look(self) -> None:
        """Change the label if it may be wrong. A change that fails is tried again at the next look."""
        if (active := self._is_active()) == self._labelled:
            return
        patch = json.dumps({"metadata": {"labels": {"ringwatch/active": str(active).lower()}}}).encode()
        headers = {"Authorization": f"Bearer {self._token()}", "Content-Type": "application/merge-patch+json"}
        try:
            request = urllib.request.Request(self._pod_url, patch, headers, method="PATCH")
            self._opener.open(request, timeout=_TIMEOUT_S).close()
            self._labelled = active
        except (OSError, HTTPException) as error:
            self._labelled = None
            print(f"the pod cannot be labelled: {error}", file=sys.stderr)

    def _is_active(self) -> bool:
        try:
            self._opener.open(self._active_url, timeout=_TIMEOUT_S).close()
        except (OSError, HTTPException):
            return False
        return True


def main() -> None:
    signal.signal(signal.SIGTERM, lambda _number, _frame: sys.exit())  # Process 1 has no default handler.
    namespace, pod = (_ACCOUNT / "namespace").read_text().strip(), os.environ["INSTANCE"]
    labeller = Labeller(
        "http://127.0.0.1:9108/active",
        f"https://kubernetes.default.svc/api/v1/namespaces/{namespace}/pods/{pod}",
        lambda: (_ACCOUNT / "token").read_text().strip(),  # Kubernetes replaces it from time to time.
        ssl.create_default_context(cafile=_ACCOUNT / "ca.crt"),
    )
    while True:
        labeller.look()
        time.sleep(_LOOK_S)


if __name__ == "__main__":
    main()
