"""Which cells are visited when, split, and given patience."""

import numpy as np
import pytest

from bnbhil.certifier import survey
from bnbhil.harness import proof
from bnbhil.model import Model
from certifier.conftest import SMALL_BOX


def test_a_wide_part_within_rounding_is_proven_though_thin_ones_are_not(emu):
    torque = "torque - (if force >= 400 then 0.06 * (force - 400) else 0)"
    clutch = Model(
        name="clutch",
        dt=0.01,
        horizon=2,
        states={"slip": {"min": -50, "max": 50, "weight": 1}},
        inputs={"force": {"min": 0, "max": 2000, "weight": 1e-6}},
        disturbances={"torque": {"min": 0, "max": 120}},
        dynamics={"time": "continuous", "equations": {"slip": f"({torque}) / 0.2"}},
    )
    record = emu.certify(clutch, box={"torque": (0, 0)})
    certificate = record.certificate
    assert record.passed and not certificate.complete and certificate.proven > 0.99
    assert any(place.low[0] < 1 and place.high[0] > -1 for place in certificate.undecided_places)


def test_cells_that_patience_settles_cheaply_do_not_wait_for_hard_ones(emu, monkeypatch):
    def until_a_quarter(self, until):
        survey, space = self.survey, self._space
        return lambda: survey.unexplored(space) + survey.all_undecided(space) > 0.75

    charger = Model(
        name="charger",
        dt=0.5,
        horizon=2,
        states={"voltage": {"min": 0, "max": 48, "weight": 1, "target": 45}},
        inputs={
            "current": {"min": 0, "max": 20, "weight": 0.01},
            "on": {"binary": True, "weight": 0.5},
        },
        disturbances={"load": {"min": 0, "max": 15}},
        dynamics={"time": "continuous", "equations": {"voltage": "(current - load) / 10"}},
        constraints={"hard": ["current <= 20 * on", "current >= 2 * on"]},
    )
    monkeypatch.setattr(proof._Proof, "_keeper", until_a_quarter)
    certificate = emu.certify(charger, workers=1).certificate
    assert certificate.proven >= 0.25 and certificate.unexplored > 0.01


def test_cells_that_are_too_much_work_are_split(emu, tank, monkeypatch):
    monkeypatch.setattr(survey, "FIRST_CUTS", 0)
    monkeypatch.setattr(survey, "CELL_SOLVES", 30)
    monkeypatch.setattr(survey, "LONGEST", 1)
    halved, halves = [], survey._halves
    monkeypatch.setattr(survey, "_halves", lambda it: halved.append(it) or halves(it))
    record = emu.certify(tank, workers=2)
    assert halved and record.passed and record.certificate.proven > 0.99


def test_a_patient_visit_that_runs_out_of_effort_is_split_and_repeated(emu, tank, monkeypatch):
    order = survey.Surveyor._order

    def short_at_first(self, it, chosen, patience):
        usual = order(self, it, chosen, patience)
        return usual._replace(effort=1) if patience and it.tries <= survey.LONGEST else usual

    whole = emu.certify(tank, box=SMALL_BOX).certificate
    monkeypatch.setattr(survey.Surveyor, "_order", short_at_first)
    split = emu.certify(tank, box=SMALL_BOX).certificate
    assert split.complete and split.regions > whole.regions


def test_curved_tests_in_a_small_region_do_not_leave_it_undecided(emu):
    pumps = Model(
        name="pumps",
        dt=10,
        horizon=3,
        states={"p": {"min": 2e5, "max": 6e5, "weight": 1e-9, "target": "ref"}},
        inputs={"n": {"levels": [0, 1, 2], "rate_weight": 0.1, "min_dwell": 2}},
        references={"ref": {"min": 3e5, "max": 5e5}},
        disturbances={"q": {"min": 0, "max": 0.03}},
        dynamics={"time": "continuous", "equations": {"p": "2e5 * (0.01 * n - q) - 0.001 * p"}},
    )
    assert emu.certify(pumps, box={"n_prev": 1, "n_wait": 0}).certificate.complete


def test_a_first_visit_proves_the_large_regions_and_no_more(emu, tank, monkeypatch):
    def first_visits(self, until):
        return lambda: any(it.level == 0 for it in self.survey.pending)

    monkeypatch.setattr(survey, "FIRST_CUTS", 0)
    whole = emu.certify(tank, workers=1).certificate
    monkeypatch.setattr(proof._Proof, "_keeper", first_visits)
    record = emu.certify(tank, workers=1)
    part, seen = record.certificate, np.mean(np.array(record.certificate.map.cycles) > 0)
    assert record.passed and not part.complete and part.regions < whole.regions / 2
    assert 0 < part.proven < seen + 0.02 and seen < 0.99
    assert part.proven + part.undecided + part.unexplored == pytest.approx(1)
