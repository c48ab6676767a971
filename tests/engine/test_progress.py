import io
import sys

import pytest

from sklearn_adapl.engine._progress import Progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def count_folds(verbose):
    with Progress("CV", verbose, total=3, unit="folds") as progress:
        for _ in range(3):
            progress.advance()


def test_silent_unless_verbose(capsys):
    count_folds(verbose=0)
    assert capsys.readouterr() == ("", "")


def test_a_log_file_gets_whole_lines(capsys):
    count_folds(verbose=2)
    log = capsys.readouterr().err
    assert "\r" not in log
    assert [line.split(" [")[0] for line in log.splitlines()] == [
        "CV: 1/3 folds",
        "CV: 2/3 folds",
        "CV: 3/3 folds",
    ]


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_a_terminal_is_redrawn_in_place_if_tqdm_is_there(monkeypatch, with_tqdm):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    count_folds(verbose=1)
    assert ("\r" in terminal.getvalue()) == with_tqdm
    assert "3/3" in terminal.getvalue()


def test_nested_reports_share_one_line(monkeypatch):
    terminal = Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    with Progress("CV", 1, total=1, unit="folds"), Progress("fold 1", 1, 2) as inner:
        inner.advance()
    assert terminal.getvalue().count("\n") == 1
    assert "fold 1: 1/2 fits" in terminal.getvalue()
