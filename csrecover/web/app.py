"""The page's routes. A fault of the user's comes back as {"error": ...}, for the page to show."""

import json
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, JSONResponse, Response
from starlette.routing import Mount, Route

from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.io.names import printable
from csrecover.web.lanes import Lane, Superseded
from csrecover.web.session import MOST_UPLOAD, Session

_STATIC = Path(__file__).with_name("static")
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_MOST_JSON = 2**14  # bytes
_WORK = ("estimate", "preview", "save")
# A draft has a lane of its own, so that it need not wait while the last settings are being chosen.
_LANES = ("open", "draft", *_WORK)


class Page:
    def __init__(self, session: Session) -> None:
        self._session, self._lanes = session, {name: Lane() for name in _LANES}

    def application(self, token: str) -> Starlette:
        session = self._session
        routes = [
            *(
                _file("/" + file.name.removesuffix("index.html"), file)
                for file in _STATIC.iterdir()
            ),
            Route("/state", lambda _: JSONResponse(session.describe())),
            Route("/progress", self._progress),
            Route("/before", lambda _: Response(session.before(), media_type="image/png")),
            Route("/result", self._result),
            Route("/open", self._open, methods=["POST"]),
            Route("/cancel", self._cancel, methods=["POST"]),
            Route("/command", self._command, methods=["POST"]),
            *(self._in_lane(name, getattr(session, name)) for name in _WORK),
        ]
        handlers: Any = dict.fromkeys((InputError, OSError, MemoryError), _error)
        handlers[ClientDisconnect] = lambda *_: Response(status_code=400)
        return Starlette(routes=[Mount(f"/{token}", routes=routes)], exception_handlers=handlers)

    def cancel_all(self) -> None:
        for lane in self._lanes.values():
            lane.cancel()

    def close(self) -> None:
        for lane in self._lanes.values():
            lane.close()

    def _in_lane(self, name: str, work: Callable[[Any, Progress], Any]) -> Route:
        async def answer(request: Request) -> Response:
            asked = await _json(request)
            if name != "estimate":  # any older preview gives way
                self._lanes["preview"].cancel()
                self._lanes["draft"].cancel()
            lane = "draft" if name == "preview" and asked.get("draft") else name
            return await self._run(lane, lambda progress: work(asked, progress))

        return Route(f"/{name}", answer, methods=["POST"])

    async def _run(self, name: str, work: Callable[[Progress], Any]) -> Response:
        def outcome(ticket: object) -> Any:
            try:
                return self._lanes[name].run(ticket, work)
            except Superseded:
                return {"cancelled": True}

        return JSONResponse(await run_in_threadpool(outcome, self._lanes[name].cancel()))

    async def _open(self, request: Request) -> Response:
        """The body is the file itself. Its length is judged before any of it is read."""
        name = printable(request.query_params.get("name", "picture"))
        if (length := request.headers.get("content-length")) is None:
            return _refusal("an upload must state its length", 411)
        if int(length) > MOST_UPLOAD or "transfer-encoding" in request.headers:
            return _refusal(f"{name}: the limit for an upload is {MOST_UPLOAD // 10**6} MB", 413)
        place = self._session.place_for(name)
        try:
            with place.open("xb") as file:
                async for chunk in request.stream():
                    file.write(chunk)
            self.cancel_all()
            return await self._run("open", lambda _: self._session.open(str(place), name, True))
        finally:
            if self._session.upload != place:
                shutil.rmtree(place.parent, ignore_errors=True)

    async def _command(self, request: Request) -> Response:
        return JSONResponse(self._session.command(await _json(request)))

    async def _cancel(self, _: Request) -> Response:
        self._lanes["save"].cancel()
        return JSONResponse({})

    async def _progress(self, _: Request) -> Response:
        return JSONResponse({name: lane.done for name, lane in self._lanes.items()})

    async def _result(self, _: Request) -> Response:
        if not (result := self._session.result):
            return _refusal("nothing has been saved", 404)
        return FileResponse(result[0], filename=result[1], media_type="application/octet-stream")


def _file(address: str, file: Path) -> Route:
    return Route(address, lambda _: FileResponse(file, media_type=_TYPES[file.suffix]))


async def _json(request: Request) -> dict[str, Any]:
    body = b""
    async for chunk in request.stream():
        if len(body := body + chunk) > _MOST_JSON:
            raise InputError("the request is too long")
    try:
        asked = json.loads(body)
    except (ValueError, RecursionError):
        asked = None
    if not isinstance(asked, dict):
        raise InputError("the request must be a JSON object")
    return asked


async def _error(_: Request, error: Exception) -> Response:
    return JSONResponse({"error": printable(error) or "out of memory"})


def _refusal(message: str, status: int) -> Response:
    return JSONResponse({"error": message}, status, {"Connection": "close"})
