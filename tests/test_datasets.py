import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest

from micbio import InputError, datasets
from tests.support import data_file


@pytest.fixture
def server(tmp_path, monkeypatch):
    """Serves a copy of the growth cross from this machine, in place of its source."""
    served = tmp_path / "served"
    served.mkdir()
    (served / "wasa.rda").write_bytes(data_file("wasa.rda").read_bytes())
    http = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served)
    )
    threading.Thread(target=http.serve_forever, daemon=True).start()
    local = datasets.ORIGINALS["wasa.rda"]._replace(
        url=f"http://127.0.0.1:{http.server_port}/wasa.rda"
    )
    monkeypatch.setitem(datasets.ORIGINALS, "wasa.rda", local)
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache")
    monkeypatch.delenv("MICBIO_DATA")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield http
    stop(http)


def stop(http):
    http.shutdown()
    http.server_close()


def test_the_crosses_equal_their_tables(growth, eqtl):
    for adata, key, (x, y) in (
        (datasets.yeast_growth(), "growth", growth),
        (datasets.yeast_eqtl(), "expression", eqtl),
    ):
        for ours, theirs in ((adata.to_df(), x), (adata.obsm[key], y)):
            assert (list(ours.index), list(ours)) == (list(theirs.index.astype(str)), list(theirs))
            np.testing.assert_allclose(ours.to_numpy(dtype=float), theirs, rtol=1e-6)
    positions = pd.read_csv(data_file("eqtl_marker_positions.tsv"), sep="\t")
    np.testing.assert_array_equal(adata.var["pos"], positions.iloc[:, 2])


def test_a_download_is_cached(server):
    assert datasets.yeast_growth().var.loc["c08:0197000", "pos"] == 197_000
    stop(server)
    assert datasets.yeast_growth().shape == (96, 183)


def test_a_changed_file_is_refused(server, tmp_path, monkeypatch):
    (tmp_path / "served/wasa.rda").write_bytes(b"something else")
    with pytest.raises(InputError, match="SHA-256 differs"):
        datasets.yeast_growth()
    monkeypatch.setenv("MICBIO_DATA", str(tmp_path / "served"))
    with pytest.raises(InputError, match="not the original"):
        datasets.yeast_growth()


def test_offline_the_error_says_what_to_put_where(server):
    stop(server)
    with pytest.raises(InputError, match=r"wasa\.rda.*put it in .*cache.*MICBIO_DATA"):
        datasets.yeast_growth()
