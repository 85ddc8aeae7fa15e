import numpy as np
import pytest

from tests.validation import calibration, doubly_censored_study, mixture_study
from tests.validation.command import main


def test_windows_lie_between_attended_visits():
    visits = np.tile([1.0, 2.0, 3.0, np.nan], (3, 1))
    lower, upper = mixture_study.windows(np.log([0.5, 2.5, 3.5]), visits)
    assert (lower.tolist(), upper.tolist()) == ([0, 2, 3], [1, 3, np.inf])


@pytest.mark.parametrize(("kind", "skew"), [("extreme", -1.1395), ("mixture", -0.2942)])
def test_the_supplements_distributions_are_standardised(kind, skew):
    values = doubly_censored_study.standardised(kind, np.random.default_rng(1), 100_000)
    for power, moment in enumerate([0, 1, skew], 1):
        assert np.mean(values**power) == pytest.approx(
            moment, abs=4 * np.std(values**power) / np.sqrt(values.size)
        )


@pytest.mark.slow
def test_a_study_runs_and_reports_again_from_its_folder(tmp_path, capsys):
    study = ("", list(calibration.SETTINGS), calibration.run, calibration.report, 3)
    arguments = ["--output", str(tmp_path), "--only", "lognormal"]
    main(*study, arguments)
    printed = capsys.readouterr().out
    main(*study, [*arguments, "--report"])
    assert "| lognormal | 3 | 0 |" in printed
    assert capsys.readouterr().out == printed
