"""`loopbed serve`. It only reads run folders, so no client can hold a run up or change it."""

from __future__ import annotations

import contextlib
import os
import secrets
import socket
from collections.abc import Awaitable, Callable
from pathlib import Path
from typing import Any, Protocol

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.base import BaseHTTPMiddleware
from starlette.requests import Request
from starlette.responses import (
    FileResponse,
    HTMLResponse,
    JSONResponse,
    PlainTextResponse,
    Response,
)
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from loopbed_analysis.showing import tabular, wording
from loopbed_analysis.showing.pages import HERE, render
from loopbed_analysis.store import layout
from loopbed_analysis.store.layout import Record
from loopbed_analysis.store.reader import StoredRun
from loopbed_core.errors import InputError, Invalid, LoopbedError

_MOST_STEPS = 200


def _feed(run: StoredRun, index: int | None) -> Record:
    """About one point; by default the one that is being measured, or else the first."""
    result = run.result
    running = result.status == "running"
    if result.points[0].drills is not None:
        return {"running": running, "html": render("drills_so_far.html", run=run, charts={})}
    if index is None or not 0 <= index < len(result.points):
        index = max(run.traces, default=0) if running else 0
    point, steps = result.points[index], run.progress.get(index, [])
    return {
        "running": running,
        "verdict": result.verdict if result.status == "finished" else result.status,
        "headline": wording.headline(result),
        "labels": [wording.label(each.params) or result.title for each in result.points],
        "point": index,
        "tolerance": result.options["tolerance"],
        "predicted": {
            name: measure.predicted
            for name, measure in tabular.comparable(result.model, point.measures).items()
        },
        "progress": steps[::-1][:: 1 + len(steps) // _MOST_STEPS][::-1],
        "expectations": [{"ok": each.ok, "text": each.text} for each in point.expectations or []],
        "trace": run.traces.get(index, []),
    }


FILES = (layout.RESULT, layout.TABLE, layout.SCENARIO, layout.BATCHES, layout.TRACE)
_SOMETIMES = (layout.REPORT, layout.COUNTEREXAMPLE, layout.DRILLS, layout.HISTORY)
_MOST_RUNS = 300
_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_POLICY = (
    "default-src 'self'; img-src data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"
)
_NO_SCRIPTS = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; frame-ancestors 'none'"


class Playground(Protocol):
    def running(self) -> contextlib.AbstractAsyncContextManager[None]: ...

    def view(self) -> dict[str, Any]: ...

    def act(self, step: object) -> None:
        """Do a step of a script now. Raises `Invalid`."""


async def _guard(request: Request, proceed: Callable[[Request], Awaitable[Response]]) -> Response:
    # Any other name is a web site that has pointed its own at this machine.
    if request.url.hostname not in _LOOPBACK:
        return PlainTextResponse("this server answers only to localhost", 400)
    response = await proceed(request)
    response.headers.setdefault("Content-Security-Policy", _POLICY)
    response.headers.update({"X-Content-Type-Options": "nosniff", "Cache-Control": "no-store"})
    return response


class Site:
    def __init__(self, root: Path, playground: Playground | None) -> None:
        self.root, self.playground = root.resolve(), playground
        self.token = secrets.token_urlsafe(24)

    def folders(self) -> dict[str, Path]:
        """The runs, newest first. A request can only pick among these, and never spells a path."""
        found = {}
        for result in [*self.root.glob(layout.RESULT), *self.root.glob(f"*/{layout.RESULT}")]:
            with contextlib.suppress(OSError):
                if result.resolve().is_relative_to(self.root):
                    found[result.parent] = result.stat().st_mtime
        return {path.name: path for path in sorted(found, key=lambda path: -found[path])}

    def run(self, request: Request) -> StoredRun:
        if not (path := self.folders().get(request.path_params["name"])):
            raise HTTPException(404, "there is no such run")
        return StoredRun(path)

    def index(self, request: Request) -> Response:
        runs, folders = list[tuple[str, object, str]](), self.folders()
        for name, path in list(folders.items())[:_MOST_RUNS]:
            try:
                runs.append((name, StoredRun(path).result, ""))
            except InputError as error:
                runs.append((name, None, str(error).removeprefix(f"{self.root}{os.sep}")))
        older = len(folders) - len(runs)
        return HTMLResponse(
            render("index.html", runs=runs, older=older, playground=self.playground)
        )

    def live(self, request: Request) -> Response:
        run = self.run(request)
        page = "live.html" if run.result.points[0].drills is None else "live_drills.html"
        return HTMLResponse(render(page, run=run, result=run.result, files=FILES))

    def feed(self, request: Request) -> Response:
        point = request.query_params.get("point", "")
        return JSONResponse(_feed(self.run(request), int(point[:9]) if point.isdecimal() else None))

    def file(self, request: Request) -> Response:
        run, name = self.run(request), request.path_params["file"]
        policy = {"Content-Security-Policy": _NO_SCRIPTS}
        if name == layout.REPORT and (run.result.status == "running" or not run.file(name)):
            from loopbed_analysis.showing import report

            return HTMLResponse(report.to_html(run, report.sections(run)), headers=policy)
        if name not in (*FILES, *_SOMETIMES) or not (path := run.file(name)):
            raise HTTPException(404, "there is no such file")
        return FileResponse(
            path, headers=policy, media_type=None if name == layout.REPORT else "text/plain"
        )

    def play_page(self, request: Request) -> Response:
        return HTMLResponse(render("playground.html", token=self.token))

    async def play_feed(self, request: Request) -> Response:
        assert self.playground
        return JSONResponse(self.playground.view())

    async def play_act(self, request: Request) -> Response:
        """Only our own page knows the token, and no other site can send its header."""
        assert self.playground
        own = f"http://{request.headers['host']}"
        token = request.headers.get("x-loopbed-token", "").encode()
        if request.headers.get("origin", own) != own or not secrets.compare_digest(
            token, self.token.encode()
        ):
            raise HTTPException(403, "only the playground's own page may do this")
        try:
            if int(request.headers.get("content-length", 10**9)) > 1000:
                raise Invalid("an action is at most 1,000 bytes")
            self.playground.act(await request.json())
        except (ValueError, RecursionError) as problem:
            raise HTTPException(400, str(problem)) from None
        return JSONResponse({})


def make_app(root: Path, playground: Playground | None = None) -> Starlette:
    site = Site(root, playground)
    routes = [
        Route("/", site.index),
        Route("/runs/{name}/", site.live),
        Route("/runs/{name}/feed", site.feed),
        Route("/runs/{name}/{file}", site.file),
        Mount("/static", StaticFiles(directory=HERE / "static")),
    ]
    if playground:
        routes += [
            Route("/playground/", site.play_page),
            Route("/playground/feed", site.play_feed),
            Route("/playground/act", site.play_act, methods=["POST"]),
        ]
    return Starlette(
        routes=routes,
        middleware=[Middleware(BaseHTTPMiddleware, _guard)],
        exception_handlers={LoopbedError: lambda _, error: PlainTextResponse(str(error), 422)},
    )


async def serve(root: Path, host: str, port: int, playground: Playground | None) -> None:
    try:
        listener = socket.create_server((host, port))
    except OSError as error:
        raise InputError(
            f"--port: cannot listen on {port}: {os.strerror(error.errno or 0)}"
        ) from None
    config = uvicorn.Config(
        make_app(root, playground),
        log_level="error",
        lifespan="off",
        ws="none",
        timeout_graceful_shutdown=1,
    )
    with listener:
        async with playground.running() if playground else contextlib.nullcontext():
            page = "playground/" if playground else ""
            print(
                f"serving {root} at http://127.0.0.1:{listener.getsockname()[1]}/{page}", flush=True
            )
            await _Server(config).serve([listener])


class _Server(uvicorn.Server):
    def handle_exit(self, sig: int, frame: object) -> None:
        """Just stop: uvicorn would raise the signal again, in the midst of our own clean-up."""
        self.should_exit = True
