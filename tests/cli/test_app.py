import json
import os
import pty
import signal
import subprocess
import sys

import pytest

import markovq as mq
from markovq.formats.examples import example_files

PROGRAM = [sys.executable, "-m", "markovq"]
P = "overflow_probability"


def test_help_loads_neither_numba_nor_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "markovq", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip().split(".")[0] for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "scipy", "sympy", "matplotlib"}


@pytest.mark.parametrize("name", mq.__all__)
def test_each_public_name_exists_and_is_documented(name):
    assert getattr(mq, name).__doc__


def test_solve_as_json(cli):
    content = cli("solve", "coupled-c", "--set", "level=6", "--json").json
    assert (content["format"], content["version"]) == (1, mq.__version__)
    assert (content["model"]["model"], content["model"]["level"]) == ("coupled-inputs", 6)
    number = content["results"][P]
    assert number["value"] == float(number["text"]) == pytest.approx(0.1120195859539, rel=1e-11)
    assert 10 ** number["log10"] == pytest.approx(number["value"], rel=1e-14)


def test_an_estimate_below_the_doubles_has_its_digits_in_text(cli):
    outcome = cli("simulate", "coupled-a-1200", "--samples", "2e3", "--seed", 1, "--json")
    number = outcome.json["results"][P]
    assert (number["value"], number["interval"], number["samples"]) == (None, [None, None], 2000)
    gap = abs(mq.Wide(number["text"]) - mq.Wide("7.820925985299e-362"))
    assert gap < 4 * mq.Wide(number["standard_error_text"]) < mq.Wide("4e-362")


def test_the_seed_that_is_printed_repeats_the_run_for_any_jobs(cli):
    first = cli("simulate", "coupled-b", "--json", "--jobs", 1).json
    assert (
        cli("simulate", "coupled-b", "--json", "--jobs", 3, "--seed", first["seed"]).json == first
    )


@pytest.mark.parametrize("name", example_files())
def test_a_printed_example_is_the_same_model(cli, tmp_path, name):
    (path := tmp_path / "mine.toml").write_text(cli("examples", name).out, encoding="utf-8")
    assert mq.load(path) == mq.load(name)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve absent.toml", "absent.toml: no such file"),
        ("solve coupled-aa", "did you mean 'coupled-a'"),
        ("examples jackson2", "did you mean 'jackson-2'"),
        ("solve coupled-a --set levle=3", "did you mean 'level'"),
        ("solve coupled-a --set level", "write KEY=VALUE"),
        ("solve coupled-a --set joint_arrival=nan", "joint_arrival = nan"),
        ("check coupled-a --set service=[1,-1]", "service[1] = -1"),
        ("solve coupled-a --set level=1000000000", "simulate"),
        ("simulate coupled-a --method tlt", "did you mean 'tilt'"),
        ("simulate coupled-a --samples 0", "samples = 0"),
        ("simulate coupled-a --samples 2.5", "--samples 2.5"),
        ("simulate coupled-a --relative-error -1", "relative_error = -1"),
        ("simulate coupled-a --seed -1", "seed -1"),
        ("simulate coupled-a --window 3", "no option 'window'"),
        ("solve ibp-7 --measure delay_probability", "needs the key delay"),
        ("table coupled-a", "level=10:100:10"),
        ("table coupled-a --sweep level=1:3 --output t.xlsx", "t.xlsx"),
        ("table --verify absent.csv", "absent.csv: no such file"),
    ],
)
def test_bad_input_is_one_message_and_status_2(cli, arguments, message):
    outcome = cli(*arguments.split())
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert message in outcome.err


def test_a_long_run_shows_a_bar_and_ctrl_c_prints_the_estimate_so_far():
    arguments = ["simulate", "coupled-a", "--method", "plain", "--samples", "1e13", "--json"]
    screen, terminal = pty.openpty()
    with subprocess.Popen(
        [*PROGRAM, *arguments],
        stdout=subprocess.PIPE,
        stderr=terminal,
        env=os.environ | {"TERM": "xterm"},
    ) as process:
        os.close(terminal)
        try:
            shown = b""
            while shown.count(b"Simulating") < 2:
                shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            content = json.loads(process.communicate(timeout=60)[0])
        finally:
            process.kill()
            os.close(screen)
    assert (process.returncode, content["partial"]) == (130, True)
    assert 0 < content["results"][P]["samples"] < 1e13
    assert "partial" in content["results"][P]["warnings"][-1]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("audit ibp-7 --option cell=0.8 --option source.cell=0.6", "are one key"),
        ("audit ibp-7 --rates cell=0.8 --option theta=1", "--option is for a method"),
        ("simulate ibp-7 --method blind --window 4 --option window=9", "are one option"),
        ("simulate ibp-7 --method fitted --samples 1000 --window 7", "window is for family"),
        ("size ibp-7 --vary level --below 1e-6 --samples 10", "name a method"),
        ("size ibp-7 --vary level --below 1e-6 --option theta=1", "name a method"),
        ("size ibp-7 --vary level --below 1e-6 --method tilt --jobs 0", "error: jobs = 0"),
        ("table ibp-7 --sweep level=4,5 --method tilt --jobs 0", "error: jobs = 0"),
        ("table --verify t.csv --seed 0", "give no other"),
        ("table --verify t.csv --measure loss_ratio", "give no other"),
        ("table --verify t.csv --option theta=1", "give no other"),
        ("table --verify t.csv --format latex", "give no other"),
    ],
)
def test_a_flag_that_clashes_or_would_do_nothing_is_refused(cli, command, cause):
    outcome = cli(*command.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
