import gzip

import pytest

from cvno_gym.files.text_file import read_text
from cvno_gym.system.atomic_write import write_atomically

TEXT = "Zürich\n−90\n"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_a_byte_order_mark_and_any_line_end_give_the_same_text(tmp_path, mark, end):
    (tmp_path / "a").write_bytes((mark + TEXT.replace("\n", end)).encode())
    assert read_text(tmp_path / "a", 100) == TEXT


@pytest.mark.parametrize(
    ("encoding", "line"), [("cp1252", 2), ("utf-16", 1), ("utf-16-le", 2), ("utf-32", 1)]
)
def test_another_encoding_is_refused_by_its_line(tmp_path, encoding, line):
    (tmp_path / "a").write_bytes("Bern\nZürich\n".encode(encoding))
    with pytest.raises(ValueError, match=f"line {line}: .* save the file as UTF-8"):
        read_text(tmp_path / "a", 100)


def test_the_size_limit_is_exact(tmp_path):
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", 5) == "12345"
    with pytest.raises(ValueError, match="has 5 bytes, and the limit is 4"):
        read_text(tmp_path / "a", 4)


def test_gzip_and_the_padding_of_a_power_cut_are_undone(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(TEXT.encode() + bytes(64)))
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
    with pytest.raises(ValueError, match="not text in UTF-8"):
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
