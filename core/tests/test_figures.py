"""The manual's tables of figures, and the benchmarks' parts that write them. None is measured."""

import pytest
from benchmarks import figures
from benchmarks.common import AbsentError
from benchmarks.parts import PARTS, Part, Table, run


def test_each_table_has_one_part_and_one_place_in_the_manual():
    declared = [name for part in PARTS.values() for name in part.tables]
    assert len(declared) == len(set(declared))
    assert sorted(name for name, _ in figures.written()) == sorted([*declared, "headlines"])


def test_the_readmes_figures_are_those_of_the_manual():
    assert dict(figures.written())["headlines"].strip() == figures.headlines().markdown()


@pytest.mark.parametrize(("error", "status"), [(AbsentError("a peer"), 0), (ValueError(), 1)])
def test_a_part_that_stops_keeps_its_earlier_tables_and_stops_no_other(
    tmp_path, monkeypatch, error, status
):
    def stops():
        yield Table("a", {"Gap": "{:.1f}"}, [[1.0]])
        raise error

    def ends():
        yield Table("c", {"Gap": "{:.1f}"}, [[3.0]])

    page = tmp_path / "page.md"
    page.write_text("".join(f"<!-- figures: {name} -->\nold\n<!-- end -->\n" for name in "abc"))
    monkeypatch.setattr(figures, "PAGES", [page])
    monkeypatch.setitem(PARTS, "stops", Part("speed", ("a", "b"), stops))
    monkeypatch.setitem(PARTS, "ends", Part("speed", ("c",), ends))
    assert run(["stops", "ends"], None, figures.put_in_place) == status
    assert {name: body.strip() for name, body in figures.written()} == {
        "a": "| Gap |\n|---|\n| 1.0 |",
        "b": "old",
        "c": "| Gap |\n|---|\n| 3.0 |",
    }
