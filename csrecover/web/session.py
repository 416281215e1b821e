"""What the page can ask for, as plain values. All the work is the pipeline's."""

import base64
import re
import secrets
import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from csrecover._checks import as_choice, as_count, as_number
from csrecover._progress import Progress
from csrecover.errors import InputError
from csrecover.imaging.psf.blind.inputs import as_region
from csrecover.io.names import printable, split_variable, suffix_of
from csrecover.io.screen import kernel_png
from csrecover.io.stacks import result_name
from csrecover.pipeline.previews import EDGE, REQUESTS, OpenPicture, Recipe
from csrecover.pipeline.psfs import is_named
from csrecover.pipeline.report import untouched
from csrecover.pipeline.runner import run_files

MOST_UPLOAD = 500_000_000  # bytes
_SUFFIXES = (".png", ".tif", ".jpg")  # that are offered, beside the input's own
_ENDINGS = {"deblur": "sharp", "denoise": "clean"}
# No other text reaches `--psf`, so it never names a file.
_SHAPE = re.compile(r"(disk|defocus|gaussian|motion):-?\d{1,3}(\.\d+)?(,-?\d{1,3}(\.\d+)?){0,4}")
_LONGEST_NAME = 100  # bytes of an upload's name on disk

Values = dict[str, Any]


class Session:
    """The open picture and its saved result. `folder` is private, and holds all that is written."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._picture: OpenPicture | None = None
        self.upload: Path | None = None
        self.result: tuple[Path, str] | None = None  # its file, and its name for the user

    @property
    def picture(self) -> OpenPicture:
        if self._picture is None:
            raise InputError("no picture is open")
        return self._picture

    def place_for(self, name: str) -> Path:
        """A new file in a folder of its own. Of the name, only what may tell its format is kept."""
        (folder := self._folder / secrets.token_hex(8)).mkdir()
        return folder / f"upload{re.sub(r'[^A-Za-z0-9.]', '_', name[-_LONGEST_NAME:])}"

    def open(self, source: str, name: str, is_upload: bool = False) -> Values:
        try:
            self._picture = OpenPicture(source, name)
        except InputError as error:
            raise InputError(str(error).replace(source, name)) from None
        if self.upload:
            shutil.rmtree(self.upload.parent, ignore_errors=True)
        self.upload = Path(source) if is_upload else None
        return self.describe()

    def describe(self) -> Values:
        facts: Values = {"mostUpload": MOST_UPLOAD, "edge": EDGE}
        if picture := self._picture:
            own = suffix_of(Path(result_name(split_variable(picture.source)[0])))
            facts["picture"] = {
                "name": printable(picture.name),
                "width": picture.shape[1],
                "height": picture.shape[0],
                "suffixes": [*dict.fromkeys([own, *_SUFFIXES])],
                "warnings": self._in_users_words(picture.warnings),
            }
        return facts

    def before(self) -> bytes:
        return self.picture.screen.png(self.picture.whole())

    def estimate(self, asked: Mapping[str, Any], progress: Progress) -> Values:
        blur, candidates, warnings = self.picture.estimate(_region(asked), progress)
        return {
            "kind": None if blur.is_absent else blur.kind,
            "note": untouched(blur.seen) if blur.is_absent else None,
            "thumbnail": _as_address(kernel_png(blur.central)),
            "warnings": self._in_users_words(warnings),
            "candidates": [
                {
                    "kind": one.kind,
                    "isShape": is_named(one.kind),
                    "isSafe": one.is_safe,
                    "thumbnail": _as_address(kernel_png(one.psf)),
                }
                for one in candidates
            ],
        }

    def command(self, asked: Mapping[str, Any]) -> Values:
        recipe = _recipe(asked)
        return {"command": printable(recipe.command(self.picture.name, self._target(asked)))}

    def preview(self, asked: Mapping[str, Any], progress: Progress) -> Values:
        picture, box = self.picture, asked.get("box")
        if not isinstance(box, list) or len(box) != 4:
            raise InputError("box must be left, top, width and height")
        box = tuple(as_count(n, "box", least=place // 2) for place, n in enumerate(box))
        planes, warnings, is_draft = picture.preview(
            _recipe(asked), box, bool(asked.get("draft")), progress
        )
        return {
            "image": base64.b64encode(picture.screen.png(np.moveaxis(planes, 0, -1))).decode(),
            "isDraft": is_draft,
            "warnings": self._in_users_words(warnings),
        }

    def save(self, asked: Mapping[str, Any], progress: Progress) -> Values:
        """As the command would, but into a private folder, from which the browser takes it."""
        picture, request, name = self.picture, _recipe(asked).request(), self._target(asked)
        targets = {picture.source: self.place_for(name)}
        (target,) = targets.values()
        if self.result:
            shutil.rmtree(self.result[0].parent, ignore_errors=True)
        self.result = None
        try:
            request.check(targets)
            (attempt,) = run_files(request, targets, None, lambda _: None, progress)
            progress(1.0)
            lines = [attempt.error or str(attempt.report), *attempt.warnings]
            summary, *warnings = self._in_users_words(x.replace(str(target), name) for x in lines)
            if attempt.error:
                raise InputError(summary)
            self.result = target, name
        finally:
            if not self.result:
                shutil.rmtree(target.parent, ignore_errors=True)
        return {"name": name, "summary": summary, "warnings": warnings}

    def _target(self, asked: Mapping[str, Any]) -> str:
        suffix = as_choice(asked.get("suffix"), "suffix", self.describe()["picture"]["suffixes"])
        stem = split_variable(self.picture.name)[0].name.removesuffix(".gz").rpartition(".")[0]
        return printable(f"{stem or 'picture'}_{_ENDINGS[_recipe(asked).task]}{suffix}")

    def _in_users_words(self, lines: Iterable[str]) -> list[str]:
        source, name = self.picture.source, self.picture.name
        return [printable(line.replace(source, name)) for line in dict.fromkeys(lines)]


def _recipe(asked: Mapping[str, Any]) -> Recipe:
    task = as_choice(asked.get("task"), "task", REQUESTS)
    weight = as_number(asked.get("weight", 1), "weight", positive=True)
    recipe = Recipe(task, weight=None if weight == 1 else weight)
    if task == "denoise":
        return recipe
    if (psf := asked.get("psf")) is not None:
        if not (isinstance(psf, str) and _SHAPE.fullmatch(psf) and is_named(psf)):
            raise InputError("the PSF must be a disk, a line or a Gaussian")
        return Recipe(task, psf=psf, weight=recipe.weight)
    rank = asked.get("candidate") and as_count(asked["candidate"], "candidate")
    return Recipe(task, region=_region(asked), candidate=rank, weight=recipe.weight)


def _region(asked: Mapping[str, Any]) -> str | None:
    region = asked.get("region")
    return ",".join(map(str, as_region(region, "the box"))) if region else None


def _as_address(png: bytes) -> str:
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"
