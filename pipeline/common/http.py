"""Making HTTP requests that carry a secret."""

import base64
import ssl
import urllib.request


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would carry the secret to an address that nobody configured."""

    def redirect_request(self, *_arguments: object, **_keywords: object) -> None:
        return None


def opener_for(context: ssl.SSLContext) -> urllib.request.OpenerDirector:
    """Return an opener that uses these TLS settings, and follows no redirect."""
    return urllib.request.build_opener(urllib.request.HTTPSHandler(context=context), _NoRedirects)


def basic_authorization(name: str, password: str) -> str:
    """Return the value of the Authorization header for basic authentication."""
    return f"Basic {base64.b64encode(f'{name}:{password}'.encode()).decode()}"
