"""A way to restore one picture, as a request and as the command that makes the same request."""

import dataclasses
import shlex
from dataclasses import dataclass
from typing import Any

from csrecover.pipeline.deblur import DeblurRequest
from csrecover.pipeline.denoise import DenoiseRequest
from csrecover.pipeline.request import Request

_REQUESTS: dict[str, type[Request]] = {"deblur": DeblurRequest, "denoise": DenoiseRequest}
TASKS = tuple(_REQUESTS)


@dataclass(frozen=True)
class Recipe:
    """Each field but the first is the command's option of that name, or None if it is not given."""

    task: str
    psf: str | None = None  # a shape, such as disk:4.2
    region: str | None = None
    candidate: int | None = None
    weight: float | None = None

    @property
    def _given(self) -> dict[str, Any]:
        options = dataclasses.asdict(self)
        return {key: value for key, value in options.items() if value and key != "task"}

    def request(self, **more: Any) -> Request:
        kind = _REQUESTS[self.task]
        unset = {one.name: False if one.type is bool else None for one in dataclasses.fields(kind)}
        return kind.among(unset | self._given | more)

    def command(self, source: str, target: str) -> str:
        options = [word for key, value in self._given.items() for word in (f"--{key}", str(value))]
        source, target = ("./" * name.startswith("-") + name for name in (source, target))
        return shlex.join(["csrecover", self.task, source, *options, "-o", target])
