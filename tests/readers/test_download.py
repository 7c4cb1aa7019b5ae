import hashlib
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from gbsmps.readers.download import fetch
from gbsmps.runtime.errors import InputError

NAME = "data/power = 1 (low)/r.csv"
CONTENT = b"0.5\n" * 100_000
CHECKSUM = hashlib.sha256(CONTENT).hexdigest()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("GBSMPS_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "mirror" / NAME).parent.mkdir(parents=True)
    (tmp_path / "mirror" / NAME).write_bytes(CONTENT)
    return tmp_path / "mirror"


@pytest.fixture
def url(folder):
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def cached(folder):
    return [path for path in (folder.parent / "cache").rglob("*") if path.is_file()]


def test_a_download_is_kept_and_a_damaged_copy_replaced(folder, url):
    fetch(url, NAME, CHECKSUM).write_bytes(b"damaged")
    assert fetch(url, NAME, CHECKSUM).read_bytes() == CONTENT
    (folder / NAME).unlink()
    assert fetch(url, NAME, CHECKSUM).read_bytes() == CONTENT


def test_a_bad_download_is_never_kept(folder, url):
    (folder / NAME).write_bytes(CONTENT[:-4])
    for base in (url, str(folder)):
        with pytest.raises(InputError, match="SHA-256"):
            fetch(base, NAME, CHECKSUM)
    assert not cached(folder)


def test_a_failure_says_how_to_set_a_mirror(folder, url):
    for base in (url, str(folder)):
        with pytest.raises(InputError, match=r"(HTTP 404|no such file).*GBSMPS_MIRROR"):
            fetch(base, "data/other.csv", CHECKSUM)


def test_simultaneous_downloads_of_one_file(folder, url):
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: fetch(url, NAME, CHECKSUM).read_bytes(), range(4))) == {CONTENT}
    assert len(cached(folder)) == 1


def test_a_folder_is_read_in_place(folder):
    assert fetch(str(folder), NAME, CHECKSUM) == fetch(folder.as_uri(), NAME, CHECKSUM) == folder / NAME
