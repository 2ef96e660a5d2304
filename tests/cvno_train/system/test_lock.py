"""A folder's lock, where the file system has no `flock`."""

import errno
import re

import pytest

from cvno_train.system.outputs import LOCK, sole_writer
from systems import needs_posix


@pytest.mark.filterwarnings("ignore:.*flock")
@needs_posix
def test_a_dead_runs_lock_is_named_and_deleting_it_frees_the_folder(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    (tmp_path / LOCK).write_text("31337\nanother-machine\n")
    advice = re.escape(f"delete {tmp_path / LOCK}")
    with pytest.raises(ValueError, match=advice), sole_writer(tmp_path):
        pass
    (tmp_path / LOCK).unlink()
    with sole_writer(tmp_path):
        assert (tmp_path / LOCK).exists()
