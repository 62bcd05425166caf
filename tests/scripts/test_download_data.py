import hashlib
import importlib.util
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

CONTENT = b"ply\n"


@pytest.fixture
def script():
    path = Path(__file__).resolve().parents[2] / "scripts" / "download_data.py"
    spec = importlib.util.spec_from_file_location("download_data", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def remote(tmp_path, script, monkeypatch):
    """A folder served on loopback, from which alone the script downloads two files."""
    folder = tmp_path / "remote"
    folder.mkdir()
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)) as server:
        source, checksum = f"http://127.0.0.1:{server.server_port}", hashlib.sha256(CONTENT).hexdigest()
        script.DOWNLOADS = [script.Download(f"sub/{name}", source, checksum) for name in "ab"]
        for name in "ab":
            (folder / name).write_bytes(CONTENT)
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield folder
        server.shutdown()


def test_downloads_once_and_repairs_damage(script, remote, tmp_path):
    assert script.main(["--data", str(tmp_path)]) == 0
    (remote / "a").unlink()
    (tmp_path / "sub/b").write_bytes(b"damaged")
    assert script.main(["--data", str(tmp_path)]) == 0
    assert [path.read_bytes() for path in (tmp_path / "sub").iterdir()] == [CONTENT, CONTENT]


def test_a_wrong_checksum_leaves_the_earlier_file(script, remote, tmp_path, capsys):
    (remote / "a").write_bytes(CONTENT[:-1])
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub/a").write_bytes(b"earlier")
    assert script.main(["--data", str(tmp_path)]) == 1
    assert "checksum" in capsys.readouterr().err
    assert (tmp_path / "sub/a").read_bytes() == b"earlier"


def test_a_missing_file_does_not_stop_the_rest(script, remote, tmp_path, capsys):
    (remote / "a").unlink()
    assert script.main(["--data", str(tmp_path)]) == 1
    assert "cannot download" in capsys.readouterr().err
    assert [path.name for path in (tmp_path / "sub").iterdir()] == ["b"]


def test_checksums_are_those_of_the_public_files(script, public_data):
    for download in script.DOWNLOADS:
        assert hashlib.sha256((public_data / download.path).read_bytes()).hexdigest() == download.sha256
