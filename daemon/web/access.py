"""Who may look. A program sends the token in a header; a browser trades it for a cookie."""

import hmac
from email.message import Message

_COOKIE_SECONDS = 400 * 86_400  # the longest that browsers allow


class Guard:
    def __init__(self, token: str | None, port: int) -> None:
        self.is_open, self._token = token is None, token or ""
        # Browsers share cookies between a host's ports, so it must not give the token away.
        self._name = f"gappy-{port}"
        self._pass = hmac.new(self._token.encode(), b"gappy page", "sha256").hexdigest()

    def admits(self, headers: Message) -> bool:
        scheme, _, given = headers.get("Authorization", "").partition(" ")
        if self.is_open or (scheme.lower() == "bearer" and self.knows(given)):
            return True
        # Split here, since http.cookies drops the whole header over another program's odd cookie.
        pairs = (part.strip().partition("=") for part in headers.get("Cookie", "").split(";"))
        return any(name == self._name and _same(value, self._pass) for name, _, value in pairs)

    def knows(self, token: str) -> bool:
        return not self.is_open and _same(token.strip(), self._token)

    def cookie(self, headers: Message) -> dict[str, str]:
        """The header that lets a browser in from now on."""
        secure = "; Secure" * (headers.get("X-Forwarded-Proto") == "https")
        terms = f"Max-Age={_COOKIE_SECONDS}; HttpOnly; SameSite=Lax{secure}"
        return {} if self.is_open else {"Set-Cookie": f"{self._name}={self._pass}; {terms}"}


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())
