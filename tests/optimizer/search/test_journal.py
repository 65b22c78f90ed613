"""A search that starts over with its journal takes the same course, and solves only the rest."""

import shutil
from pathlib import Path

import pytest

import optimizer
from optimizer.model.constraints import Constraints
from optimizer.model.settings import COPLANAR_SEARCHES
from optimizer.search import journal
from optimizer.search.evaluator import Evaluator
from optimizer.search.strategies import run_search
from tests.support.analytic import AnalyticSolver


@pytest.fixture(autouse=True)
def _a_page_for_each_solve(monkeypatch):
    monkeypatch.setattr(journal, "PAGE_INTERVAL_S", 0)


def search(strategy, pages=(), size=1):
    """What it found, and a page for each solve that it had to do."""
    written = []
    solver = AnalyticSolver(size=size)
    evaluator = Evaluator(solver, journal=journal.Journal(pages, written.append))
    run_search(strategy, evaluator, 2, Constraints())
    return (evaluator.best, evaluator.evaluations), written


@pytest.mark.parametrize("strategy", COPLANAR_SEARCHES)
def test_only_the_rest_is_solved_and_the_result_is_the_same(strategy):
    found, pages = search(strategy)
    half = len(pages) // 2
    resumed, rest = search(strategy, pages[:half])
    assert (resumed, len(rest)) == (found, len(pages) - half)
    assert search(strategy, pages[:half], size=3)[0] == found


def test_the_solves_of_an_unreadable_page_are_done_again():
    found, pages = search("multistart")
    later_release = pages[2].replace(b'"version": 2', b'"version": 3')
    resumed, again = search("multistart", [b"", pages[1][:-2], later_release, *pages[3:]])
    assert (resumed, len(again)) == (found, 3)


def test_the_digest_changes_with_whatever_decides_the_arithmetic(tmp_path, monkeypatch):
    digest = journal.code_digest.__wrapped__
    here, copy = digest(), tmp_path / "optimizer"
    shutil.copytree(Path(optimizer.__file__).parent, copy, ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(optimizer, "__file__", str(copy / "__init__.py"))
    digests = [digest()]
    assert digests == [here]
    for name in ("kernels/simd", "model/machine", "analysis/sampling", "comparison/run"):
        with (copy / f"{name}.py").open("a") as file:
            file.write("SCALE = 2\n")
        digests.append(digest())
    monkeypatch.setattr(journal.metadata, "version", lambda name: "99")
    assert len({*digests, digest()}) == 6
