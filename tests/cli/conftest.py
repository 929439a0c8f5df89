import shlex
from types import SimpleNamespace

import pytest

from sesam_core.cli.main import main


@pytest.fixture
def sesam(tmp_path, monkeypatch, capfd):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        code = main(shlex.split(line))
        out, err = capfd.readouterr()
        assert "Traceback" not in err, err
        return SimpleNamespace(code=code, out=out, err=err)

    return run
