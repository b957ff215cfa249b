"""`GET /` and the dashboard's files."""

import html

from fastapi import APIRouter, Request, Response

from quantband.api.files import dashboard_file, served

router = APIRouter(include_in_schema=False)

# Trusted types make the browser refuse to parse any string as markup, so a series' name cannot be.
_POLICY = "default-src 'self'; base-uri 'self'; form-action 'none'; require-trusted-types-for 'script'"


@router.api_route("/", methods=["GET", "HEAD"])
def page(request: Request) -> Response:
    """Its addresses are relative. A known prefix makes them work when the last slash was left off, too."""
    body = dashboard_file("index.html")
    if prefix := request.scope.get("root_path"):
        body = body.replace(b'<base href="./">', f'<base href="{html.escape(prefix)}/">'.encode())
    return served(request, "index.html", body, _POLICY)


@router.get("/static/{name}")
def static(request: Request, name: str) -> Response:
    return served(request, name, dashboard_file(name), _POLICY)
