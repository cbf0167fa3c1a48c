import functools
import http.server
import threading

import pandas as pd
import pytest

import gptest


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Serve a folder on loopback, with an empty cache and no GPTEST_DATA."""
    monkeypatch.setenv("GPTEST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("GPTEST_DATA", raising=False)
    servers = []

    def start(folder):
        handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=folder)
        servers.append(http.server.HTTPServer(("127.0.0.1", 0), handler))
        threading.Thread(target=servers[-1].serve_forever, daemon=True).start()
        return f"http://127.0.0.1:{servers[-1].server_port}"

    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


@pytest.mark.parametrize("name", ["harris2017", "baumhofer2014"])
def test_a_download_gives_the_tidy_table(data_dir, serve, cli, name):
    with pytest.raises(gptest.InputError, match=f"gptest data get {name}"):
        gptest.read(name)
    assert cli("data", "get", name, "--origin", serve(data_dir / "originals")).code == 0
    pd.testing.assert_frame_equal(
        gptest.read(name).to_frame(), gptest.read(data_dir / f"{name}.csv").to_frame(), atol=1e-4
    )


@pytest.mark.parametrize(
    ("name", "message"), [("harris2017", "checksum"), ("baumhofer2014", "Cannot download")]
)
def test_a_wrong_or_missing_file_is_not_kept(serve, cli, tmp_path, name, message):
    (tmp_path / "harris2017.xlsx").write_text("something else")
    outcome = cli("data", "get", name, "--origin", serve(tmp_path))
    assert (outcome.code, message in outcome.err) == (2, True)
    assert not list(tmp_path.glob("cache/*"))
