"""The dashboard and the API reference, served with every file that they need."""

from importlib.resources import files
from pathlib import Path

from fastapi import APIRouter, FastAPI, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from xstatic.pkg import leaflet

router = APIRouter(include_in_schema=False)

WEB = Path(str(files("forematch") / "web"))


def mount_files(app: FastAPI) -> None:
    app.mount("/static/leaflet", StaticFiles(directory=leaflet.BASE_DIR))
    app.mount("/static/swagger", StaticFiles(packages=[("fastapi_swagger", "resources")]))
    app.mount("/static", StaticFiles(directory=WEB))


@router.get("/")
async def show_dashboard() -> Response:
    return FileResponse(WEB / "index.html")


@router.get("/docs")
async def show_reference() -> Response:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="Forematch API",
        swagger_js_url="static/swagger/swagger-ui-bundle.js",
        swagger_css_url="static/swagger/swagger-ui.css",
        swagger_favicon_url="static/swagger/favicon-32x32.png",
        swagger_ui_parameters={"validatorUrl": None},
    )
