import numpy as np
import pytest

import markovq as mq


@pytest.mark.parametrize(
    "source",
    [mq.MMPP(rates=(0.1, 2), switch=((0.9, 0.1), (0.3, 0.7))), mq.Bernoulli(cell=0.3)],
)
def test_the_saved_table_loads_as_the_fitted_source(source, cli, tmp_path):
    counts = source.sample(20_000, rng=1)
    np.savetxt(trace := tmp_path / "counts.txt.gz", counts, "%d")
    table = tmp_path / "fit.toml"
    assert cli("traffic", "fit", trace, "--output", table).status == 0
    assert cli("traffic", "fit", trace).out == table.read_text()
    model = mq.load(table, model="slotted-queue", service=1, level=5)
    assert model.source == mq.fit_source(counts)
    assert cli("traffic", "fit", trace, "--json").json["results"]["slots"]["value"] == 20_000


def test_the_trace_is_never_overwritten(cli, tmp_path):
    (trace := tmp_path / "counts.txt").write_text("1\n0\n" * 200)
    assert cli("traffic", "fit", trace, "--output", trace).status == 2
    assert trace.read_text() == "1\n0\n" * 200
