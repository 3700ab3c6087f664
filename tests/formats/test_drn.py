from fractions import Fraction

import pytest

import markovq as mq
from tests.formats.chains import listed

RATES = """// A comment
@type: CTMC
@value_type: rational
@parameters

@reward_models
 cost\x20
@nr_states
3
@nr_choices
3
@model
state 0 !7/3 [0, 3/2] init "(x = 0) & [y], z:1"
//[x=0]
\taction go [0, 2]
\t\t0 : 1/3
\t\t1 : 2
state 1 !4 [1, 0] state
\taction __NOLABEL__ [0, 0]
\t\t0 : 1
\t\t2 : 3
state 2 !1 [0, -5] deadlock action
\taction __NOLABEL__ [0, 0]
\t\t2 : 1
"""


def test_states_rewards_and_labels(saved):
    chain = mq.read_chain(saved("a.drn", RATES))
    assert chain.matrix().toarray().tolist() == [[-2, 2, 0], [1, -4, 3], [0, 0, 0]]
    assert {name: mask.argmax() for name, mask in chain.labels.items()} == {
        "init": 0,
        "(x = 0) & [y], z:1": 0,
        "state": 1,
        "deadlock": 2,
        "action": 2,
    }
    assert listed(chain.rewards)["reward"] == [0, 1, 0]


def test_an_action_earns_on_every_move_and_on_self_loops(saved):
    chain = mq.read_chain(saved("a.drn", RATES))
    earned = Fraction(3, 2) + 2 * Fraction(7, 3)
    assert chain.as_written().rewards["cost"] == [earned, 0, -5]
    assert chain.rewards["cost"][0] == pytest.approx(float(earned), rel=1e-15, abs=0)


def test_a_sole_reward_may_have_no_name(saved):
    text = "@type: DTMC\n@reward_models\n \n@nr_states\n1\n@model\nstate 0 [2]\naction 0 [3]\n0 : 1"
    assert listed(mq.read_chain(saved("a.drn", text)).rewards) == {"reward": [5]}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("CTMC", "MDP", "line 2: an MDP is not supported"),
        ("CTMC", "Markov Automaton", "a Markov automaton is not supported"),
        ("CTMC", "POMDP", "a POMDP is not supported"),
        ("rational", "double-interval", "line 3: interval chains"),
        ("1 : 2", "1 : [1, 2]", "line 17: .*interval chains"),
        ("@parameters\n", "@parameters\np q", "line 5: parametric chains"),
        ("\t\t2 : 3", "\taction 1\n\t\t2 : 3", "line 21: .*MDPs are not supported"),
        ("2 : 3", "3 : 3", "line 21: '3' is not one of the states"),
        ("2 : 3", "2 : 3,5", "line 21: '2 : 3,5' is not a state, an action, or a move"),
        ("\t\t2 : 3\n", "", "line 20: state 1 has rates that sum to 1, but its exit rate says 4"),
        ("state 1 !4", "state 1", "line 18: .*lacks its exit rate"),
        ("state 1 ", "state 2 ", "line 18: '2' is out of turn"),
        ("[1, 0]", "[1]", "line 18: .*each of 2 rewards"),
        ("[1, 0]", "[1, 0", "line 18: .*each of 2 rewards"),
        ('z:1"', "z:1", "line 13: .*not closed"),
        ("@nr_states\n3", "@nr_states\n4", "ends after 3 of its 4 states"),
        ("@nr_states\n3\n", "", "@nr_states must come before @model"),
        ("@model\n", "@model\n0 : 1\n", "line 13: .*before the first state"),
    ],
)
def test_refusals(old, new, message, saved):
    with pytest.raises(mq.MarkovqError, match=message):
        mq.read_chain(saved("a.drn", RATES.replace(old, new)))
