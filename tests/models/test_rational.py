from fractions import Fraction

import numpy as np
import pytest

import markovq as mq
from markovq.support.errors import TooLargeError, UnsupportedError

F = Fraction
BURSTY = {"kind": "mmbp", "switch": [[0.9, 0.1], ["1/3", "2/3"]], "cell": [0.1, 0.7]}
BATCHES = {"kind": "markov", "matrices": [[[0.8]], [[0.15]], [[0]], [[0.05]]]}
BOTH = {"kind": "superposition", "sources": [BURSTY, BATCHES]}
SHAPER = mq.Shaper(source=BOTH, buffer=4, thresholds=[2], service=[0.3, 0.9], hysteresis=0.7)
OF_A_BUFFER = ["loss_ratio", "mean_queue", "queue_distribution"]


def rational(model):
    return next(iter(mq.solve(model, rational=True).values()))


@pytest.mark.parametrize(
    ("model", "measures"),
    [
        (mq.load("coupled-a"), None),
        (mq.load("coupled-c", level=7, arrival=[0.2, 0]), None),
        (mq.load("jackson-3", level=5), None),
        (mq.load("ibp-7"), None),
        (mq.SlottedQueue(source=BATCHES, service=0.5, level=4), None),
        (mq.SlottedQueue(source=BATCHES, service=1.5, level=4), ["overflow_probability"]),
        (mq.SlottedQueue(source=BOTH, service="3/5", buffer=4), OF_A_BUFFER),
        (mq.SlottedQueue(source=BOTH, service=2, buffer=3), OF_A_BUFFER),
        (SHAPER.replace(lags=[0, 1, 5]), None),
        (SHAPER.replace(admission="after-service"), [*OF_A_BUFFER, "throughput"]),
        (mq.OCQS(source=BOTH, buffer=3, rule=lambda q, n, s, r, t: F(1 + q + t, 7 + s)), None),
    ],
)
def test_fractions_agree_with_the_floating_point_solvers(model, measures):
    found = mq.solve(model, measures=measures, rational=True)
    for name, truth in mq.solve(model, measures=measures).items():
        values = np.ravel(found[name])
        assert {type(value) for value in values} == {Fraction}
        assert values.astype(float) == pytest.approx(np.ravel(truth), rel=1e-11, abs=0), name


def test_a_product_of_service_and_routing_is_not_rounded():
    model = mq.Jackson(arrival=[0.1], service=[0.7], routing=[[0.1]], level=9)
    odds = F(7, 10) * F(9, 10) / F(1, 10)
    assert rational(model) == (1 - odds) / (1 - odds**9)


def test_events_with_one_change_are_added_exactly():
    events = [
        mq.Event({"n": 1}, 0.1),
        mq.Event({"n": 1}, 0.2),
        mq.Event({"n": -1}, lambda s: s.n * 0 + 1 / 3, guard=lambda s: s.n > 0),
    ]
    odds = F(10, 9)
    assert rational(mq.EventModel(events=events, start={"n": 0}, level=6)) == (1 - odds) / (
        1 - odds**6
    )


def test_products_of_a_sources_probabilities_are_not_rounded():
    sources = [mq.Bernoulli(cell=0.1), mq.Bernoulli(cell="1/3")]
    model = mq.SlottedQueue(source=mq.superpose(*sources), service=1, buffer=1)
    sent = F(2, 5) / (1 + F(2, 5))
    assert rational(model) == 1 - sent / (F(1, 10) + F(1, 3))


def test_a_key_that_looks_rounded_is_warned_of():
    with pytest.warns(mq.MarkovqWarning, match=r"arrival\[0\] is 0.30000000000000004"):
        rational(mq.load("coupled-a", level=3, arrival=[0.1 + 0.2, 0]))


@pytest.fixture
def ask(tmp_path, cli):
    def run(text, *question):
        (tmp_path / "chain.csv").write_text(text)
        return cli(
            "solve", tmp_path / "chain.csv", "--start", "a", *question, "--rational", "--json"
        )

    return run


EDGES = "from,to,probability\na,b,0.1\na,b,0.2\na,a,0.7\nb,a,1/3\nb,c,2/3\nc,a,1\n"


@pytest.mark.parametrize(
    ("question", "measure", "fraction"),
    [
        ("--reach c --within 2", "reach_probability", "1/5"),
        ("--reach c --avoid a --start b", "reach_probability", "2/3"),
        ("--time-to c", "time_to_reach", "13/2"),
        ("--time-to c --reward b", "time_to_reach", "3/2"),
        ("--long-run b,c", "long_run", "1/3"),
        ("--up-to 3 --reward b", "accumulated_reward", "51/100"),
    ],
)
def test_questions_about_a_file(ask, question, measure, fraction):
    assert ask(EDGES, *question.split()).json["results"][measure]["fraction"] == fraction


def test_vectors_and_infinity_from_a_file(ask):
    results = ask(EDGES, "--at", 1, "--long-run").json["results"]
    assert [entry["fraction"] for entry in results["long_run"]] == ["2/3", "1/5", "2/15"]
    assert results["transient_distribution"][1]["fraction"] == "3/10"
    lost = ask("from,to,probability\na,b,1/2\na,c,1/2\nb,b,1\nc,c,1\n", "--time-to", "b")
    assert lost.json["results"]["time_to_reach"]["text"] == "inf"


def test_steps_need_rows_that_sum_to_exactly_1(ask):
    rough = "from,to,probability\na,b,0.3333333333\na,c,0.6666666666\nb,a,1\nc,a,1\n"
    assert "row 0 misses a sum of 1" in ask(rough, "--at", 1).err


def test_a_fraction_of_many_thousand_digits_prints(cli):
    keys = ["--set", "arrival=[1e-100]", "--set", "service=[1]", "--set", "routing=[[0]]"]
    outcome = cli("solve", "jackson-2", *keys, "--rational")
    assert outcome.status == 0
    assert len(outcome.out) > 4900


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (mq.load("shaper"), "source has Poisson counts"),
        (SHAPER.replace(frequencies=[1]), "input_spectrum is made of cosines"),
        (mq.load("mmbp-bursty"), "overflow_probability of this queue .* irrational"),
        (mq.load("departures-1", source=BURSTY), "upstream"),
        (mq.load("self-similar"), "self-similar has no answers in fractions"),
        (
            mq.ChainQuestion(chain=mq.Chain.from_rates([[0, 1], [0, 0]]), start=0, at=1),
            "continuous time",
        ),
    ],
)
def test_what_is_irrational_is_refused_by_name(model, message):
    with pytest.raises(UnsupportedError, match=message):
        rational(model)


@pytest.mark.parametrize(
    "model",
    [
        mq.load("coupled-c", level=10**9),
        mq.load("coupled-c", level=1000),
        mq.load("ibp-7", level=10**9),
        SHAPER.replace(buffer=10**9),
    ],
)
def test_what_is_too_large_is_refused_at_once(model):
    with pytest.raises(TooLargeError, match="floating point"):
        rational(model)
