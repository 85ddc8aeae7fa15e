"""Saving over a file changes its content and nothing else."""

import os
import stat
import sys

import pytest

from pymc_aft.storage.atomic import replacing

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and links")


def write(path, text):
    with replacing(path) as partial:
        partial.write_text(text)
        return mode_of(partial)


def mode_of(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("mode", [0o600, 0o640, 0o664, 0o400])
def test_permissions_are_kept_and_no_one_else_can_read_meanwhile(mode, tmp_path):
    (path := tmp_path / "fit.nc").write_text("old")
    path.chmod(mode)
    os.utime(path, (0, 0))
    assert write(path, "new") == 0o600
    assert (path.read_text(), mode_of(path)) == ("new", mode)
    assert path.stat().st_mtime > 0


def test_a_new_file_gets_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    write(tmp_path / "fit.nc", "new")
    assert mode_of(tmp_path / "fit.nc") == mode_of(tmp_path / "usual")


def test_a_group_that_cannot_be_kept_passes_its_rights_to_no_other(tmp_path, monkeypatch):
    (path := tmp_path / "fit.nc").write_text("old")
    path.chmod(0o640)
    try:
        os.chown(path, -1, group := path.stat().st_gid + 1)
    except PermissionError:
        pytest.skip("needs the right to change a file's group")
    write(path, "new")
    assert (path.stat().st_gid, mode_of(path)) == (group, 0o640)
    monkeypatch.delattr(os, "chown")
    write(path, "newer")
    assert mode_of(path) == 0o600


@pytest.mark.parametrize("dangling", [False, True])
def test_a_symbolic_link_stays_and_its_file_is_written(dangling, tmp_path):
    (tmp_path / "vault").mkdir()
    real, link = tmp_path / "vault" / "fit.nc", tmp_path / "latest.nc"
    if not dangling:
        real.touch(0o600)
    link.symlink_to("vault/fit.nc")
    write(link, "new")
    assert link.is_symlink()
    assert real.read_text() == "new"
    assert dangling or mode_of(real) == 0o600
    assert list(real.parent.iterdir()) == [real]


def test_what_is_not_a_file_is_left_alone(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with pytest.raises(OSError, match="not a regular file"):
        write(pipe, "new")
    assert pipe.is_fifo()
