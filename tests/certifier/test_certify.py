"""What a certificate says is true, and a wrong one does not get out."""

import ctypes
import json
import shutil

import numpy as np
import pytest

from bnbhil import Budgets, InputError
from bnbhil.certifier import engine, survey
from bnbhil.compiler import compile_problem
from bnbhil.harness import proof
from bnbhil.model import load_model
from bnbhil.solver import Solver
from certifier.conftest import SMALL_BOX


def test_a_complete_certificate_bounds_every_state_and_has_a_witness(emu, tank, tmp_path, no_plots):
    record = emu.certify(tank, box=SMALL_BOX, budgets=Budgets(time_ms=5), output=tmp_path)
    certificate = record.certificate
    assert record.passed and certificate.complete and certificate.proven == 1
    assert certificate.regions > 3 and certificate.nodes > 1
    assert all(it.low[0] <= it.state[0] <= it.high[0] for it in certificate.slowest_places)

    states = np.column_stack([np.linspace(*SMALL_BOX["level"], 100_000), np.full(100_000, 0.2)])
    solved = Solver(compile_problem(tank.problem())).solve_many(states)
    assert solved.nodes.max() <= certificate.nodes
    assert solved.iterations.max() <= certificate.iterations
    slowest = max(emu.check(state).cycles for state in states[np.argsort(solved.work)[-5:]])
    assert slowest <= certificate.cycles <= 1.5 * certificate.witness_cycles

    replayed = emu.replay(tmp_path / record.steps[0].case)
    assert replayed.steps[0].cycles == certificate.witness_cycles


def test_the_command_fails_a_budget_that_is_missed_and_shows_where(cli, tank_file, tmp_path):
    result = cli("certify", tank_file, "--max-time-ms", 0.3, "-o", "out", "--json")
    assert result.exit_code == 1
    certificate = json.loads(result.stdout)["certificate"]
    assert certificate["slowest_places"][0]["bound"] > 0.3e-3 * 84e6
    assert certificate["unexplored"] == 0 and certificate["proven"] > 0.99
    assert certificate["complete"] == (certificate["undecided"] == 0)
    # The tank runs dry where 0.95 level + 0.7 - demand is negative now, or after one more step.
    level, demand = np.meshgrid(np.linspace(-0.5, 4, 500), np.linspace(0, 1.5, 500))
    first = 0.95 * level + 0.7 - demand
    dry = (first < 0) | (0.95 * first + 0.7 - demand < 0)
    assert certificate["infeasible"] == pytest.approx(dry.mean(), abs=0.03)
    assert np.count_nonzero(certificate["map"]["cycles"]) > 3000
    assert "<svg" in (tmp_path / "out" / "report.html").read_text()


def test_a_certificate_stops_at_its_effort_and_resumes(emu, tank, tmp_path, no_plots, monkeypatch):
    def stop_early(self, until):
        return lambda: self.survey.unexplored(self._space) > 0.6

    with monkeypatch.context() as patch:
        patch.setattr(proof._Proof, "_keeper", stop_early)
        part = emu.certify(tank, output=tmp_path, budgets=Budgets(time_ms=100))
    assert not part.passed and not part.certificate.complete
    assert 0.2 < part.certificate.proven < 0.6 and part.certificate.unexplored > 0.4

    stored = (tmp_path / proof.SURVEY_FILE).read_bytes()
    for resume in (True, False):
        with pytest.raises(InputError, match="differs in its box"):
            emu.certify(tank, box=SMALL_BOX, output=tmp_path, resume=resume)
    assert (tmp_path / proof.SURVEY_FILE).read_bytes() == stored
    repeated = emu.certify(tank, output=tmp_path, effort=1e-9).certificate
    assert repeated.proven == part.certificate.proven
    whole = emu.certify(tank, output=tmp_path, resume=True).certificate
    assert whole.unexplored == 0 and whole.regions > part.certificate.regions

    nothing = emu.certify(tank, effort=1e-9).certificate
    assert not nothing.complete and nothing.proven == 0


def test_resuming_keeps_the_slowest_state_that_was_found(
    emu, tank, tmp_path, no_plots, monkeypatch
):
    good = emu.certify(tank, effort=1e-9).certificate
    monkeypatch.setattr(proof._Proof, "_hunt", lambda *_: np.array([[4.0, 0.0]]))
    monkeypatch.setattr(proof, "LEAST_SAMPLE", 20)
    monkeypatch.setattr(proof, "MOST_SAMPLE", 20)
    poor = emu.certify(tank, output=tmp_path, effort=1e-9).certificate
    stored = survey.Survey.load(tmp_path / proof.SURVEY_FILE)
    assert stored.witnesses[0] == poor.witness and poor.witness_cycles < good.witness_cycles

    stored.witnesses[0] = good.witness
    stored.save(tmp_path / proof.SURVEY_FILE)
    resumed = emu.certify(tank, output=tmp_path, effort=1e-9, resume=True).certificate
    assert resumed.witness == good.witness


def test_a_folder_that_cannot_be_resumed_is_named_with_the_remedy(emu, tank, tmp_path):
    with pytest.raises(InputError, match=f"no certificate to resume in .*{tmp_path.name}"):
        emu.certify(tank, output=tmp_path, resume=True)
    (tmp_path / proof.SURVEY_FILE).write_text('{"format": 1, "ident')
    with pytest.raises(InputError, match=r"survey\.json is not a survey.*Delete that file"):
        emu.certify(tank, output=tmp_path, resume=True)


def test_a_budget_for_the_mean_is_said_not_to_be_checked(emu, tank):
    record = emu.certify(tank, effort=1e-9, budgets=Budgets(mean_ms=1e-3))
    assert any("mean was not checked" in note for note in record.notes)


def test_a_flat_cost_is_said_at_once_to_leave_little_proven(emu, tank, caplog):
    model = load_model("pumping", {"horizon": 2})
    point = dict(zip(model.parameter_names, model.default_parameters(), strict=True))
    flat = emu.certify(model, box=point, effort=1e-9)
    assert "proximal iterations" in caplog.text
    for record, said in ((flat, True), (emu.certify(tank, effort=1e-9), False)):
        assert any("proximal iterations" in note for note in record.notes) == said


def test_too_many_parameters_are_refused_with_the_remedy(emu):
    with pytest.raises(InputError, match=r"6 parameters with a range.*--box NAME=VALUE"):
        emu.certify(load_model("pumping"))


@pytest.fixture(scope="module")
def faulty_engine(tmp_path_factory):
    """The engine with a switch for each fault."""
    folder = shutil.copytree(engine.CSRC, tmp_path_factory.mktemp("engine") / "csrc")
    for file, right, wrong in (
        ("number.h", "#define ROUNDOFF (", "extern int exact, drops;\n#define ROUNDOFF (!exact * "),
        (
            "follow.c",
            "push(hopeless ?",
            "if (!drops || !k || blind || t->depth < 2) push(hopeless ?",
        ),
        ("tally.c", "double random_fraction(", "int exact, drops;\ndouble random_fraction("),
    ):
        text = (folder / file).read_text()
        assert text.count(right) == 1
        (folder / file).write_text(text.replace(right, wrong))
    return engine.build(folder, ("-O0", "-fno-lto", "-fvisibility=default"))


@pytest.mark.parametrize("fault", ["drops", "exact"])
def test_a_certificate_that_drops_regions_or_ignores_rounding_is_caught(
    emu, tank, faulty_engine, fault, monkeypatch
):
    monkeypatch.setattr(engine, "_library", lambda: engine.load(faulty_engine))
    for name in ("drops", "exact"):
        ctypes.c_int.in_dll(engine.load(faulty_engine), name).value = name == fault
    record = emu.certify(tank, box={"demand": (0.2, 0.2)})
    assert not record.passed and not record.certificate.complete
    assert record.certificate.proven == 0
    assert "is in none of the regions" in record.failures[0]
