"""Finding a picture by name. The classics carry no licence, so they are fetched, not bundled."""

import os
from dataclasses import dataclass
from pathlib import Path

from csrecover.errors import InputError

_HOST = "https://raw.githubusercontent.com/"
_DPIR = "cszn/DPIR/15bca3fcc1f3cc51a1f99ccf027691e278c19354/testsets/set12/"
_TIMEOUT = 5  # seconds; short, since a stand-in is at hand


@dataclass(frozen=True)
class Classic:
    url: str
    sha256: str
    stand_in: str


CLASSICS = {
    "lena": Classic(
        _HOST + "cszn/IRCNN/d9dcd537bdac3ae5b753296cd675db8a303c8f72/testsets/Set3G/lena256.png",
        "38cec08202645520f776b67af6b073349722f937c0fc5b3f652ba624b4ad3481",
        "camera",
    ),
    "house": Classic(
        _HOST + _DPIR + "02.png",
        "576b2b3b6ff4d7e6c8ddccb0df645774f9b986c81219c28e16ba1935990a0b29",
        "brick",
    ),
    "barbara": Classic(
        _HOST + _DPIR + "09.png",
        "764b8a2748cc7ad381cccc047c5e512cb528c197ba86adb83aa339e8932e66c0",
        "astronaut",
    ),
    "pepper": Classic(
        _HOST + _DPIR + "03.png",
        "92de94d7b8ef9e645546821150eff5c765d0d29666f9bc7d20b61063f35c3305",
        "coffee",
    ),
}


@dataclass(frozen=True)
class Sample:
    """A picture's file. `note` is set if it only stands in for the one asked for."""

    path: Path
    note: str | None = None


def bundled(name: str = "") -> Path:
    """A public-domain picture of ours, or their folder: inside a wheel, beside a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "images" if (package / "images").is_dir() else package.parent / "images"
    return folder / f"{name}.png" if name else folder


def find_picture(name: str) -> Sample:
    """The path as given, images/, $CSRECOVER_IMAGES; then for a classic, a download or stand-in."""
    key = name.lower().removesuffix(".png")
    key = "pepper" if key == "peppers" else key
    folders = [Path(), Path("images"), bundled()]
    folders += [Path(own)] if (own := os.environ.get("CSRECOVER_IMAGES")) else []
    for spelling in (name, f"{name}.png", *([f"{key}.png"] if key in CLASSICS else [])):
        for folder in folders:
            if (folder / spelling).is_file():
                return Sample(folder / spelling)
    if key not in CLASSICS:
        names = [*CLASSICS, *sorted(path.stem for path in bundled().glob("*.png"))]
        raise InputError(f"{name}: no such picture; give a path, or one of {', '.join(names)}")
    classic = CLASSICS[key]
    try:
        return Sample(_fetch(f"{key}.png", classic))
    except (OSError, ValueError) as error:
        cause = (
            "downloads are off" if _offline() else f"its download failed: {type(error).__name__}"
        )
    return Sample(
        bundled(classic.stand_in),
        f"{key}.png is not here ({cause}), so the public-domain {classic.stand_in}.png stands in. "
        f"For the real picture, save {classic.url} as {key}.png in images/ or $CSRECOVER_IMAGES.",
    )


def _offline() -> bool:
    return os.environ.get("CSRECOVER_OFFLINE", "0") not in ("", "0")


def _fetch(name: str, classic: Classic) -> Path:
    import pooch

    cached = Path(pooch.os_cache("csrecover")) / name
    if cached.is_file() and pooch.file_hash(str(cached)) == classic.sha256:
        return cached
    if _offline():
        raise FileNotFoundError(cached)
    downloader = pooch.HTTPDownloader(timeout=_TIMEOUT)
    return Path(
        pooch.retrieve(classic.url, classic.sha256, name, cached.parent, downloader=downloader)
    )
