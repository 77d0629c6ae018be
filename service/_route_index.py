"""Finding a route by its path. The router tries its routes in turn, which for dozens costs more than a transform."""

from collections.abc import Iterable
from typing import Any, NoReturn

from fastapi.routing import APIRoute
from starlette.routing import BaseRoute, Match, NoMatchFound
from starlette.types import Receive, Scope, Send


class RouteIndex(BaseRoute):
    """Stands first in a router, for those of its routes that have a fixed path. Any miss is left to the router."""

    def __init__(self, routes: Iterable[BaseRoute], root: str) -> None:
        fixed = [route for route in routes if isinstance(route, APIRoute) and not route.param_convertors]
        self._routes = {root + route.path: route for route in fixed}

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        route = self._routes.get(scope["path"])
        return route.matches(scope) if route else (Match.NONE, {})

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._routes[scope["path"]].handle(scope, receive, send)

    def url_path_for(self, name: str, /, **path_params: Any) -> NoReturn:
        raise NoMatchFound(name, path_params)
