import errno
import os

import pytest

from sesam_core import InputError
from sesam_core.files.atomic import atomic_write, check_writable

posix = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")


@pytest.mark.parametrize(
    ("error", "raised"),
    [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "No space"), InputError)],
)
def test_a_failure_leaves_the_old_file_and_no_other(tmp_path, error, raised):
    (path := tmp_path / "out").write_text("old")
    with pytest.raises(raised), atomic_write(path) as file:
        file.write(b"new")
        raise error
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@posix
def test_links_and_modes_survive(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600


@posix
def test_what_cannot_be_written_is_refused_early(tmp_path):
    (data := tmp_path / "data.npz").touch()
    (tmp_path / "link.npz").symlink_to(data)
    os.mkfifo(tmp_path / "pipe")
    for name, source, message in [
        ("", None, "it is a folder"),
        ("absent/out", None, "there is no folder"),
        ("pipe", None, "not a regular file"),
        ("x" * 300, None, "too long"),
        ("link.npz", data, "would overwrite the input"),
        ("data.npz", f"{data}:G", "would overwrite the input"),
    ]:
        with pytest.raises(InputError, match=message):
            check_writable(tmp_path / name, inputs=[source])
    check_writable(tmp_path / "new", inputs=[data])
    assert len(list(tmp_path.iterdir())) == 3
