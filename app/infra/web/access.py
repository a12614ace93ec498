"""Who is calling: the tenant of a key, or `default` on a service that has no keys."""

import ipaddress
import re
from collections.abc import Mapping
from functools import partial

from anyio import to_thread

from app.core.encoding import digest, json_bytes
from app.core.refusals import Forbidden, Unauthorized
from app.infra.settings import Settings
from app.infra.web.caller import Services

DEFAULT_TENANT = "default"
_CREDENTIALS = ("authorization", "host", "origin", "sec-fetch-site")


async def identify(headers: Mapping[str, str], services: Services) -> str:
    """The tenant that a request's headers authenticate. Raises a 401 or a 403 if there is none."""
    credentials = {name: headers[name] for name in _CREDENTIALS if name in headers}
    key, ask = digest(json_bytes(credentials)), partial(_tenant, credentials, services)
    return services.callers.recent(key) or await to_thread.run_sync(
        services.callers.refresh, key, ask
    )


def _tenant(headers: Mapping[str, str], services: Services) -> str:
    keys = services.keys
    scheme, _, key = headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        if tenant := keys.tenant_of(key.strip()):
            return tenant
        raise Unauthorized("The API key is unknown or has been revoked.")
    if keys.any_exist():
        raise Unauthorized("Send an API key in the header `Authorization: Bearer KEY`.")
    _refuse_web_pages(headers, services.settings)
    return DEFAULT_TENANT


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _refuse_web_pages(headers: Mapping[str, str], settings: Settings) -> None:
    """Protect a service without keys from requests that other sites make through a browser.

    Any page can call a loopback address, directly or by pointing its own host name there (DNS
    rebinding), so both the `Host` and the origin are checked.
    """
    authority = headers.get("host", "").lower()
    host = re.sub(r":\d+$", "", authority).strip("[]")
    if not is_loopback(host) and not {host, "*"} & set(settings.open_hosts):
        raise Forbidden(
            "Without API keys the service answers only to loopback names. Create a key with "
            "`creditloss keys create`, or list this name in CREDITLOSS_OPEN_HOSTS."
        )
    own_origins = (None, f"http://{authority}", f"https://{authority}")
    site = headers.get("sec-fetch-site", "none")
    if headers.get("origin") not in own_origins or site not in ("none", "same-origin"):
        raise Forbidden("Without API keys the service refuses requests from other sites' pages.")
