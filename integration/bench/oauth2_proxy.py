"""oauth2-proxy behind ext_authz, on the same core as its Envoy."""

import secrets
from pathlib import Path

from harness import native
from harness.client import request
from harness.envoy import Bootstrap
from harness.process import TOOLS, Process, free_port
from harness.provider import Provider

from . import contenders
from .load import ENVOY_CPU


class OAuth2Proxy(Process):
    def __init__(self, program: Path, idp: Provider) -> None:
        self.idp, self.port = idp, free_port()
        options = {
            "http-address": f"127.0.0.1:{self.port}",
            "upstream": "static://200",
            "provider": "oidc",
            "oidc-issuer-url": idp.issuer,
            "oidc-groups-claim": "roles",
            "client-id": idp.client_id,
            "client-secret": idp.client_secret,
            "code-challenge-method": "S256",
            "redirect-url": "http://localhost/oauth2/callback",
            "cookie-secret": secrets.token_hex(16),
            "cookie-secure": "false",
            "email-domain": "*",
            "set-xauthrequest": "true",
            "skip-provider-button": "true",
            "skip-jwt-bearer-tokens": "true",
            "request-logging": "false",
            "auth-logging": "false",
        }
        flags = [f"--{name}={value}" for name, value in options.items()]
        log = TOOLS / "oauth2-proxy.log"
        log.unlink(missing_ok=True)
        super().__init__(["taskset", "-c", str(ENVOY_CPU), program, *flags], log)
        self.wait_until(lambda: request(f"http://127.0.0.1:{self.port}/ping").status == 200, "oauth2-proxy")

    def bootstrap(self) -> Bootstrap:
        """An Envoy that asks this proxy about every request."""
        bootstrap = contenders.gate(self.idp)
        bootstrap.add_cluster("oauth2-proxy", self.port)
        return native.use(bootstrap, [native.ext_authz("oauth2-proxy", "x-auth-request-")])
