import numpy as np
import pytest

import markovq as mq
from tests.reading.columns import read_column


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", ["a.txt", "a.csv", "a.npy", "a.npy.gz", "a.csv.gz"])
def test_each_format_holds_the_models_counts(cli, name):
    made = cli("traffic", "generate", "self-similar", "--seed", 3, "--output", name, "--json")
    counts = mq.load("self-similar").counts(3).cells
    assert read_column(name).tolist() == counts.tolist()
    assert made.json["results"]["cells"]["value"] == counts.sum()


def test_a_generated_trace_gives_its_hurst_parameter_back(cli, tmp_path):
    cli("traffic", "generate", "--hurst", 0.7, "--bins", "2e4", "--seed", 1, "--output", "a.txt")
    found = cli("traffic", "hurst", "a.txt", "--json", "--plot", "fit.svg").json
    low, high = found["results"]["hurst"]["interval"]
    assert 0.68 < low < 0.7 < high < 0.72
    assert found["long_range_dependent"] is True
    assert "Variance-time" in (tmp_path / "fit.svg").read_text()


@pytest.mark.parametrize("name", ["times.txt", "times.npy"])
def test_times_hold_the_same_trace_as_counts(cli, name):
    flags = ["--bins", 200, "--bin-width", 0.125, "--seed", 1, "--placement", "bursts"]
    counts = np.array(cli("traffic", "generate", *flags).out.split(), dtype=int)
    cli("traffic", "generate", *flags, "--times", "--output", name)
    assert np.bincount((read_column(name) * 8).astype(int)).tolist() == counts.tolist()


def test_arrival_times_give_the_estimate_of_their_counts(cli):
    flags = ["--bins", 300, "--bin-width", 0.1, "--seed", 1, "--placement", "even"]
    cli("traffic", "generate", *flags, "--variance-coefficient", 1, "--output", "counts")
    cli("traffic", "generate", *flags, "--variance-coefficient", 1, "--output", "times", "--times")
    from_times = cli("traffic", "hurst", "times", "--bin-width", 0.1, "--json").json["results"]
    from_counts = cli("traffic", "hurst", "counts", "--json").json["results"]
    assert from_times["hurst"]["value"] == pytest.approx(from_counts["hurst"]["value"], abs=0.005)


def test_counts_from_a_models_markov_source(cli):
    made = cli("traffic", "generate", "ibp-7", "--slots", 500, "--seed", 1)
    assert made.out.split() == [*map(str, mq.load("ibp-7").source.sample(500, rng=1))]
    assert "for self-similar traffic" in cli("traffic", "generate", "ibp-7", "--hurst", 0.7).err


def test_clipping_is_reported(cli):
    made = cli("traffic", "generate", "--mean-rate", 5, "--seed", 1, "--output", "a", "--json")
    results = {name: number["value"] for name, number in made.json["results"].items()}
    assert results["mean_rate"] > 1.2 * results["mean_rate_before_clipping"]
    assert results["clipped_bins"] > 500
    assert "move the mean rate from 5 to 7.3" in made.err


def test_a_running_sum_is_flagged(cli):
    np.savetxt("sum.txt", np.cumsum(mq.fractional_noise(2000, 0.7, rng=1)))
    assert "running sum" in cli("traffic", "hurst", "sum.txt").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("generate --hurst 1 --output a", "hurst = 1.0 must be below 1"),
        ("generate --bins 1e13 --mean-rate 1 --output a", "of memory"),
        ("generate --bins 0 --output a", "bins = 0"),
        ("generate coupled-a --output a", "no traffic to generate"),
        ("generate --json", "add --output"),
        ("generate --output nowhere/a", "no folder"),
        ("hurst missing.txt", "no such file"),
        ("hurst missing.txt --plot a.gif", "must end in"),
    ],
)
def test_bad_input_gets_one_message_and_leaves_no_file(cli, tmp_path, arguments, message):
    outcome = cli("traffic", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
    assert not list(tmp_path.iterdir())
