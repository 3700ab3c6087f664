"""Files that users saved with a release open whole in every later one. Never regenerate these."""

from pathlib import Path

from markovq.formats.tables.files import read_table
from markovq.studies.sweeps.verifying import verify_table

TABLE = Path(__file__).parent / "stored" / "table-format-1.csv"


def test_a_table_of_format_1_reads_back_whole():
    assert read_table(TABLE)[0].text("csv") == TABLE.read_text(encoding="utf-8")


def test_its_exact_values_are_still_ours():
    assert [line for line in verify_table(TABLE).differences if "_tilt" not in line] == []


def test_a_stored_table_verifies_with_bars_and_typeset_minus_signs(saved):
    saved("t.csv.json", Path(f"{TABLE}.json").read_bytes())
    retyped = saved("t.csv", TABLE.read_text().replace(",", "|").replace("-", "\u2212"))
    assert [line for line in verify_table(retyped).differences if "_tilt" not in line] == []
