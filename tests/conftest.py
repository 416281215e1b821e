import json
import sys
from types import SimpleNamespace

import pytest

from csrecover.cli import main


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    """Run `csrecover ...` in an empty folder; give its status, output and parsed JSON."""
    monkeypatch.chdir(tmp_path)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["csrecover", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        parsed = json.loads(out) if "--json" in words and out else None
        return SimpleNamespace(status=ending.value.code or 0, out=out, err=err, json=parsed)

    return call
