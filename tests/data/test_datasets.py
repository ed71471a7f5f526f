import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest
from shared_studies import public

import raterlens as rl
from raterlens.data import downloads

CONTENT = b"stands for a study"
SOURCE = downloads.Source("package", "commit", "study.rda", hashlib.sha256(CONTENT).hexdigest())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "name", "size"),
    [
        (public, "holmquist", (118, 7, 826, 5)),
        (public, "dentistry", (3869, 5, 19345, 2)),
        (public, "myocardial", (94, 4, 376, 2)),
        (public, "anesthesia", (45, 5, 315, 4)),
        (public, "vandyke-1", (114, 5, 570, 5)),
        (public, "vandyke-2", (114, 5, 570, 5)),
        (rl.datasets.load, "hui-walter", (1877, 2, 3754, 2)),
        (rl.datasets.load, "strongyloides", (162, 2, 324, 2)),
        (rl.datasets.load, "simulated-endometriosis", (79, 8, 632, 5)),
        (rl.datasets.load, "simulated-slides", (250, 6, 1500, 5)),
    ],
)
def test_sizes(load, name, size):
    ratings = load(name)
    assert (len(ratings.subjects), len(ratings.raters), len(ratings), len(ratings.levels)) == size


def test_an_unknown_name_lists_the_studies():
    with pytest.raises(rl.InputError, match=r"'holmqvist'; choose one of .*holmquist"):
        rl.datasets.load("holmqvist")


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file that a server on loopback offers in place of the real source."""
    path = tmp_path / "site/cran/package/commit/data/study.rda"
    path.parent.mkdir(parents=True)
    path.write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setattr(downloads, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(downloads, "_cache", lambda: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("RATERLENS_DATA", raising=False)
        yield path
        server.shutdown()


def test_a_study_is_downloaded_once(served):
    assert downloads.fetch(SOURCE).read_bytes() == CONTENT
    served.unlink()
    assert downloads.fetch(SOURCE).read_bytes() == CONTENT


def test_a_changed_download_is_refused_and_not_kept(served):
    served.write_bytes(b"something else")
    with pytest.raises(rl.InputError, match="SHA256"):
        downloads.fetch(SOURCE)
    assert downloads.local_copy(SOURCE) is None


def test_a_failed_download_says_what_to_do(served):
    served.unlink()
    with pytest.raises(rl.InputError, match="RATERLENS_DATA"):
        downloads.fetch(SOURCE)


def test_the_named_folder_comes_first_and_is_checked(served, monkeypatch):
    monkeypatch.setenv("RATERLENS_DATA", str(served.parent))
    assert downloads.fetch(SOURCE) == served
    served.write_bytes(b"something else")
    with pytest.raises(rl.InputError, match="not the published file"):
        downloads.fetch(SOURCE)
