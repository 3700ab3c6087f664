import math
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import markovq as mq
from markovq.studies.search import Probe, Search


def single_queue(arrival=1.0, service=2.0, level=5):
    return mq.Jackson(arrival=[arrival], service=[service], routing=[[0]], level=level)


def ruin(ratio, level):
    """The gambler's ruin: overflow of M/M/1 with service / arrival = ratio."""
    return (Fraction(ratio) - 1) / (Fraction(ratio) ** level - 1)


@pytest.mark.parametrize("start", [1, 5, 3000])
@pytest.mark.parametrize("below", ["0.4", "1e-10", "1e-400"])
def test_least_level_against_the_gamblers_ruin(start, below):
    found = mq.size(single_queue(level=start), vary="level", below=below)
    level = found["level"]
    assert ruin(2, level) <= Fraction(below) < ruin(2, level - 1)
    assert abs(found["overflow_probability"] / mq.Wide(ruin(2, level)) - 1) < 1e-12
    assert abs(found["overflow_probability_before"] / mq.Wide(ruin(2, level - 1)) - 1) < 1e-12


def test_least_service_rate_from_an_unstable_start():
    rate = mq.size(single_queue(service=0.5, level=20), vary="service[0]", below=1e-9)["service[0]"]
    assert ruin(rate, 20) <= 1e-9 < ruin(rate - 1e-4, 20)


def test_an_unstable_queue_meets_no_small_target():
    with pytest.raises(mq.MarkovqError, match=r"no level .* levels off at 0\.5 "):
        mq.size(single_queue(service=0.5), vary="level", below=1e-3)


def test_slotted_service_steps_over_unstable_values():
    model = mq.load("ibp-7")
    found = mq.size(model, vary="service", below=1e-3, measure="tail_probability", step="1/20")
    least = Fraction(str(found["service"]))
    at, before = (mq.solve(model.replace(service=least - gap)) for gap in (0, Fraction(1, 20)))
    assert at["tail_probability"] <= 1e-3 < before["tail_probability"]


def test_sizing_by_estimates_also_gives_a_safe_value():
    found = mq.size(single_queue(), vary="level", below=1.4e-6, method="tilt", rng=1)
    assert found["level"] == 20
    assert found.details["with_confidence"] >= 20


def test_no_hits_do_not_count_as_meeting_the_target():
    with pytest.raises(mq.MarkovqError, match="too few to judge"):
        mq.size(single_queue(), vary="level", below=1e-10, method="plain", samples=1000, rng=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"vary": "levl"}, "did you mean 'level'"),
        ({"vary": "service"}, r"such as service\[0\]"),
        ({"below": 0}, "above 0"),
        ({"step": 0.5}, "whole for a count"),
        ({"measure": "overflow"}, "no measure 'overflow'"),
    ],
)
def test_a_bad_question_is_refused_by_name(keys, message):
    with pytest.raises(mq.MarkovqError, match=message):
        mq.size(single_queue(), **{"vary": "level", "below": 1e-6} | keys)


def test_a_rising_measure_gives_the_greatest_value():
    found = mq.size(single_queue(level=20), vary="arrival[0]", below=1e-9)
    rate = Fraction(found["arrival[0]"])
    assert ruin(2 / rate, 20) <= 1e-9 < ruin(2 / (rate + Fraction(1, 1000)), 20)
    assert found["overflow_probability_after"] > 1e-9
    assert "is the greatest" in repr(found)


def test_a_measure_that_does_not_depend_on_the_key_is_said_to_stay():
    with pytest.raises(mq.MarkovqError, match=r"stays at 4\.24647e-05"):
        mq.size(mq.load("ibp-7"), vary="level", measure="loss_ratio", below=1e-9)


@settings(max_examples=300)
@given(
    st.sampled_from([lambda n: 0.3 * n, lambda n: math.log(n + 1), lambda n: n**2 / 50]),
    st.sampled_from([-1, 1]),
    st.floats(0.01, 12),
    st.integers(0, 30),
    st.integers(40, 500),
    st.integers(1, 600),
)
def test_search_against_trying_every_value(log_measure, sign, log_target, lowest, spare, start):
    valid = range(lowest, 2 * lowest + spare)

    def probe(steps):
        size = mq.Wide.from_log(sign * log_measure(steps)) if steps in valid else None
        return Probe(steps, size, size, "" if size else "refused")

    search = Search(probe, mq.Wide.from_log(sign * log_target), str)
    if meeting := [steps for steps in valid if probe(steps).size <= search.target]:
        edge = max(meeting) if sign > 0 else min(meeting)
        assert search.edge(start) == (edge, edge + sign)
    else:
        with pytest.raises(mq.MarkovqError, match="rises from" if sign > 0 else "refused"):
            search.edge(start)
