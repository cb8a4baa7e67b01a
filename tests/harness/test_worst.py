"""The hunt for the slowest state."""

import numpy as np
import pytest

from bnbhil import Limits, Model, load_model
from bnbhil.compiler import compile_problem
from bnbhil.harness.edges import Edges
from bnbhil.harness.states import Box
from bnbhil.harness.worst.climb import climb, walk
from bnbhil.harness.worst.forecasts import reshaped
from bnbhil.harness.worst.moves import neighbours
from bnbhil.harness.worst.pool import Pool
from bnbhil.harness.worst.regions import Regions
from bnbhil.harness.worst.work import WorkProbe, slow_states
from bnbhil.solver import Solver
from support.campaigns import heater, tamper, wrong_control

pytestmark = pytest.mark.usefixtures("no_plots")


def test_the_climb_finds_a_peak_that_as_many_random_points_miss():
    model, random = load_model("cartpole"), np.random.default_rng(0)
    box = Box(model)

    def probe(points):  # terraces about one spot
        distance = np.abs((points - box.low) / box.width - 0.3).max(axis=1)
        return np.floor(100 / (distance * 50 + 1)), np.ones(len(points))

    pool, start = Pool(Edges(model, box), random), box.draw(random, 500)
    pool.add(start, probe(start)[0])
    regions = Regions(model.problem(), box, lambda state: (None, 0.0))
    assert climb(probe, pool, regions, 4000, random) == pytest.approx(4000, rel=0.01)
    assert pool.ranked()[1][0] >= 80
    assert probe(box.draw(random, 4500))[0].max() < 50


def test_the_walk_finds_a_forecast_whose_values_nearly_tie_in_one_order():
    model, random = load_model("pumping"), np.random.default_rng(0)
    box, tariff = Box(model), model.previews["tariff"]

    def probe(points):
        steps = np.diff(points[:, tariff]) / box.width[tariff.start]
        steps *= [1, -1, -1, 1, -1, 1, 1]
        return 100.0 + 10 * ((steps > 1e-5) & (steps < 1e-3)).sum(axis=1), np.ones(len(points))

    pool, start = Pool(Edges(model, box), random), box.draw(random, 200)
    pool.add(start, probe(start)[0])
    assert walk(probe, pool, 3000, random) == pytest.approx(3000, rel=0.01)
    states, scores = pool.ranked()
    assert scores[0] == 170 == probe(states[:1])[0] and box.allows(states).all()
    assert probe(box.draw(random, 3000))[0].max() < 170


@pytest.mark.parametrize("length", [1, 2, 7])
def test_a_flat_forecast_stays_flat_and_others_change(length):
    random = np.random.default_rng(0)
    assert reshaped(random, np.full((200, length), 3.0)) == pytest.approx(3.0)
    rough = random.random((200, length))
    assert (np.abs(reshaped(random, rough) - rough).max() > 0.1) == (length > 1)


def test_worst_lists_the_slowest_first_and_saves_cases_that_replay(emu, tmp_path):
    record = emu.worst("cartpole", effort=0.02, samples=300, output=tmp_path)
    cycles = [step.cycles for step in record.steps]
    assert record.passed
    assert cycles == sorted(cycles, reverse=True)
    assert cycles[0] > record.worst.sample_cycles > 0
    # A share p of the box escapes n draws with probability (1 - p)^n.
    assert (1 - record.worst.fraction) ** 300 == pytest.approx(1 - record.worst.confidence)
    assert emu.replay(tmp_path / record.steps[0].case).steps[0].cycles == cycles[0]
    assert all((tmp_path / step.case).is_file() for step in record.worst.largest_errors)


def test_worst_stays_in_its_box_and_repeats_for_a_seed(native):
    first, second = (native.worst(heater(), effort=0.002, box={"level": (1, 2)}) for _ in range(2))
    assert first.steps == second.steps
    assert all(1 <= step.state[0] <= 2 for step in first.steps)


def test_a_wrong_answer_in_the_sample_fails_the_search(native, monkeypatch):
    def spoil(number, theta, answer):
        return 1.0 < theta[0] < 1.5 and answer.x is not None and wrong_control(answer)

    tamper(monkeypatch, spoil)
    record = native.worst(heater(), effort=0.002, samples=100, box={"level": (-4, 4)})
    assert not record.passed
    assert all(1.0 < step.state[0] < 1.5 for step in record.steps if not step.passed)


def test_the_hunt_beats_rest_against_a_moved_wall_and_a_uniform_sample_of_its_size():
    model = load_model("cartpole", {"wall": 0.43, "horizon": 4})
    image = compile_problem(model.problem())
    states, work = slow_states(model, image, seconds=0.5)
    solver, uniform = Solver(image), Box(model).draw(np.random.default_rng(0), 20_000)
    assert solver.solve(states[0]).work == work[0] >= solver.solve([-0.43, 0, 0, 0]).work
    assert work[0] > solver.solve_many(uniform).work.max()


def test_most_moves_keep_to_the_plane_that_a_state_is_on():
    model, random = load_model("cartpole"), np.random.default_rng(0)
    pool = Pool(Edges(model, Box(model)), random)
    pool.add(np.array([[-0.4, 0.1, 0.3, 0.2]]), np.ones(1))  # the pole just touches the wall
    points = neighbours(pool, random, np.zeros((400, 3), dtype=int))
    moved = np.abs(points - pool.points).max(axis=1) > 1e-4
    assert 0.6 < (np.abs(points[moved, 1] - points[moved, 0] - 0.5) < 1e-9).mean() < 0.95


def test_a_facet_lies_where_the_plan_first_meets_a_limit():
    # The best u is -x / 2, until it reaches its limit at x = 2 or x = -4.
    model = Model(
        dt=1,
        horizon=1,
        states={"x": {"range": [-5, 5], "weight": 1}},
        inputs={"u": {"min": -1, "max": 2, "weight": 1}},
        dynamics={"time": "discrete", "equations": {"x": "x + u"}},
    )
    probe = WorkProbe(compile_problem(model.problem()), Limits())
    regions = Regions(model.problem(), Box(model), probe.solution)
    for x, facets in ((0.5, [-4, 2]), (3.0, [2])):
        planes, _ = regions.around(np.array([x]))
        found = np.sort(10 * np.abs(planes.distances(np.array([[-5.0]]))[0]) - 5)
        assert found == pytest.approx([-5, *facets, 5], abs=1e-4)


def test_worst_keeps_to_a_condition_and_takes_a_box_of_one_state(native):
    model = heater(**{"sweep.where": "abs(level - 2) >= 1.5"})
    record = native.worst(model, effort=0.002, box={"level": (-4, 4)})
    assert all(abs(step.state[0] - 2) >= 1.5 - 1e-6 for step in record.steps)
    record = native.worst(model, effort=0.002, box={"level": (4, 4)})
    assert [step.state for step in record.steps] == [[4]]


@pytest.mark.parametrize("is_quick", [True, False])
@pytest.mark.parametrize("start", [1, 2])
def test_an_interrupt_keeps_the_slowest_state_so_far(native, monkeypatch, is_quick, start):
    slowest, pools = [], []

    def interrupted(probe, pool, *arguments):
        pools.append(pool)
        if len(pools) == start:
            slowest.extend(pool.edges.draw(np.random.default_rng(1), 1))
            pool.add(np.array(slowest), np.array([1e6 if is_quick else 1e9]))
            raise KeyboardInterrupt
        return 0

    monkeypatch.setattr("bnbhil.harness.worst.climb.climb", interrupted)
    monkeypatch.setattr("bnbhil.harness.worst.climb.START_SECONDS", 0.01)
    with pytest.raises(KeyboardInterrupt) as caught:
        native.worst(heater(), effort=0.002, box={"level": (-4, 4)})
    record, state = caught.value.record, slowest[0].tolist()
    assert (state in [step.state for step in record.steps]) == is_quick
    assert any(str(state) in note for note in record.notes) != is_quick
