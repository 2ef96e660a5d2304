import codecs
import gzip

import pytest

from cvno_gym.files.text_file import encoding_hint, read_text
from cvno_gym.guards.atomic_write import write_atomically

TEXT = "Zürich\n−90\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_give_the_same_text(tmp_path, mark, encoding, end):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", end)).encode(encoding))
    assert read_text(tmp_path / "a", 100) == TEXT


def test_bytes_that_are_not_utf_8_are_read_as_windows_1252(tmp_path):
    (tmp_path / "a").write_bytes(codecs.encode("Zürich 5 € ", "cp1252") + "−90".encode())
    assert read_text(tmp_path / "a", 100) == "Zürich 5 € −90"
    (tmp_path / "a").write_bytes(codecs.encode("−90", "shift_jis"))
    assert "save it as UTF-8" in encoding_hint(read_text(tmp_path / "a", 100))


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", 5) == "12345"
    with pytest.raises(ValueError, match="has 5 bytes, and the limit is 4"):
        read_text(tmp_path / "a", 4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_gzip_and_the_padding_of_a_power_cut_are_undone(tmp_path, encoding):
    (tmp_path / "a").write_bytes(gzip.compress(TEXT.encode(encoding) + bytes(64)))
    assert read_text(tmp_path / "a", 100) == TEXT


def test_gzip_is_held_to_the_limit_and_must_be_whole(tmp_path):
    packed = gzip.compress(b"1" * 1000)
    (tmp_path / "a").write_bytes(packed)
    assert len(read_text(tmp_path / "a", 1000)) == 1000
    with pytest.raises(ValueError, match="unpacks to more than 999 bytes"):
        read_text(tmp_path / "a", 999)
    (tmp_path / "a").write_bytes(packed[:-9])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read_text(tmp_path / "a", 1000)


def test_what_is_not_text_is_refused(tmp_path):
    (tmp_path / "a.xlsx").write_bytes(b"PK\x03\x04\x14\x00\x00\x00\x08")
    with pytest.raises(ValueError, match="not a text file"):
        read_text(tmp_path / "a.xlsx", 100)
    with pytest.raises(ValueError, match="a folder"):
        read_text(tmp_path, 10_000)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("No space left on device")

    write_atomically(tmp_path / "a", "old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        write_atomically(tmp_path / "a", "new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"a": "old"}
