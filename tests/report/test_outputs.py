import csv
import io
import math
import re
from html.parser import HTMLParser

import numpy as np
import pytest
from click.testing import CliRunner
from markdown_it import MarkdownIt
from rich.console import Console

from bnbhil.cli import main
from bnbhil.record import Quality, Record, load_record
from bnbhil.report import print_summary, write_reports
from bnbhil.report.output import render_reports
from bnbhil.text.tables import read_table
from support.records import CYCLES_PER_MS, make_record, make_step


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.text, self._tag = [], [], "", ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes
        self._tag = tag

    def handle_data(self, data):
        if self._tag not in ("style", "title") and data.strip():
            self.text += data.strip() + "\n"

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


class Outputs:
    def __init__(self, record, folder):
        self.paths = write_reports(record, folder)
        _, self.csv, self.markdown, self.html = (path.read_text("utf-8") for path in self.paths)
        self.page = Page(self.html)
        console = Console(file=io.StringIO(), width=200)
        print_summary(record, console)
        self.terminal = console.file.getvalue()
        self.prose = self.terminal, self.markdown.replace("\\", ""), self.page.text


@pytest.fixture
def render(tmp_path):
    return lambda record: Outputs(record, tmp_path)


def test_a_closed_loop(render):
    parts = [{"name": "solver", "flash_bytes": 12_000}, {"name": "board", "flash_bytes": 8_000}]
    record = make_record(
        footprint={"flash_bytes": 20_000, "components": parts, "stack_bytes": 500},
        profile={"scan": 600, "project": 300},
        profiled_solves=3,
        provenance={"firmware_build": "f00dcafe"},
    )
    shown = render(record)
    assert load_record(shown.paths[0]) == record
    assert shown.page.text.startswith("PASS\ntank: closed loop\n3 of 3 steps passed")
    assert shown.markdown.startswith("## PASS: tank")
    assert shown.terminal.splitlines()[-1].startswith("PASS 3 of 3")
    sections = [name for name in shown.page.values("id") if name.isalpha()]
    assert sections == ["verdict", "loop", "timing", "errors", "profile", "footprint", "provenance"]
    for text in shown.prose:
        assert "6% of the 100 ms period: 94 ms to spare" in text
        assert "20,000 B" in text
    for text in (
        "level",
        "valve",
        "period 100 ms",
        "scan\n200\n66.7%",
        "total\n20,000",
        "f00dcafe",
    ):
        assert text in shown.page.text


def test_the_page_is_self_contained_and_repeats_exactly(render):
    record = make_record(range(1, 400), kind="sweep")
    shown = render(record)
    ids, links = shown.page.values("id"), shown.page.values("href", "src", "xlink:href")
    links += re.findall(r"url\((.*?)\)", shown.html)
    assert len(set(ids)) == len(ids)
    assert links and all(link.startswith("data:") or link[1:] in ids for link in links)
    assert not {"script", "link", "iframe"} & set(shown.page.tags)
    assert render(record).html == shown.html


@pytest.mark.parametrize(
    ("timing", "label", "absent"),
    [
        ("measured", "Solve time, measured", r"modelled"),
        ("modelled", "Solve time, modelled", r"measured"),
        ("instructions", "Instruction count", r"\bms\b|measured|modelled"),
        ("none", "no cycle counter", r"\bms\b|measured|modelled"),
    ],
)
def test_every_time_says_where_it_came_from(render, timing, label, absent):
    shown = render(make_record(timing=timing))
    for text in shown.prose:
        assert label in text
        assert not re.search(absent, text)
    row = next(csv.DictReader(io.StringIO(shown.csv)))
    assert (row["timing"], row["solve_ms"]) == (timing, "1.0" if "time" in label else "")


def test_failures_budgets_and_a_missed_period_are_shown(render):
    wrong = make_step(1, 120, verdict="not_finite", control=[math.nan, 0], reason="pump is nan")
    record = make_record(steps=[make_step(), wrong], budgets={"flash_bytes": 100})
    for text in render(record).prose:
        assert "FAIL" in text and "PASS" not in text
        assert "1 of 2 steps failed" in text and "pump is nan" in text
        assert "120 ms modelled, is longer than the sampling period" in text
        assert re.search(r"Flash use\W+20,000 B\W+100 B\W+FAIL", text)


def test_an_interrupted_run_is_not_a_pass(render):
    for text in render(make_record(passed=False, interrupted="the port vanished")).prose:
        assert "INCOMPLETE" in text and "the port vanished" in text


def test_a_sweep_maps_the_coordinates_that_matter(render):
    points = np.random.default_rng(0).uniform(-1, 1, (500, 7))
    steps = [
        make_step(
            index,
            ms=5 if point[6] > 0.5 else 1,
            state=point,
            status="infeasible" if point[5] > 0 else "optimal",
            verdict="wrong_status" if point[4] > 0.8 else "pass",
        )
        for index, point in enumerate(points.tolist())
    ]
    page = render(make_record(steps=steps, kind="sweep")).page
    labels = page.values("aria-label")
    for pair in ("state[6] against state[5]", "state[5] against state[4]"):
        assert labels.count(pair) == 2  # once by time, and once by outcome
    assert "all infeasible\nfailed" in page.text


def test_a_sample_gives_the_figures_of_all_solves(render):
    whole = make_record([1, 1, 1, 40])
    page = render(make_record([1, 1], kind="sweep", summary=whole.summary)).page
    assert "Worst solve\n40 ms" in page.text
    assert "the 2 solves that the record lists" in page.text


def test_a_hunt_is_no_proof(render):
    search = {"samples": 900, "refinements": 5, "sample_work": 7}
    record = make_record(kind="worst", worst=search | {"confidence": 0.99, "fraction": 0.005})
    for text in render(record).prose:
        assert "not a proof" in text
        assert "With 99% confidence, at most 0.5% of random states" in text


def test_control_quality_against_the_deadline(render):
    points = [
        Quality(budget_cycles=5 * CYCLES_PER_MS, optimal=9, with_solution=1, mean_cost_excess=0.02),
        Quality(budget_cycles=CYCLES_PER_MS, no_solution=10),
    ]
    shown = render(make_record(quality=points))
    assert (
        "| 1 ms | 0 ms | 0 | 0 | 10 | 0 | 0 | \\- | \\- |\n| 5 ms | 0 ms | 9 | 1 |"
        in shown.markdown
    )
    assert "| 2% |" in shown.markdown
    assert "How solves end, %" in shown.page.text


def test_users_text_stays_text(render):
    name = "=1+1 <script>[bold]$x$ *a* | [b](http://c) _d_ &amp;\x1b[2J\n# e"
    model = {"name": name, "state_names": [name, "@cycles"], "input_names": ["status", "-u"]}
    steps = [make_step(), make_step(1, verdict="violation", reason=name)]
    shown = render(make_record(steps=steps, model=model, failures=[name], profile={name: 1}))
    plain = name.replace("\x1b", " ").replace("\n", " ")
    assert plain in shown.terminal and "\x1b" not in shown.terminal
    assert name in shown.page.text and "script" not in shown.page.tags
    markdown = Page(MarkdownIt("commonmark").enable("table").render(shown.markdown))
    assert markdown.text.count(plain) == 3  # the title, the failure and a table's heading
    assert not {"script", "a", "em", "h1"} & set(markdown.tags)
    header, _, row = csv.reader(io.StringIO(shown.csv))
    assert header[:4] == [f"'{name}", "'@cycles", "status", "'-u"]
    assert len(set(header)) == len(header) and f"'{name}" in row


def test_the_csv_reads_back_as_states_without_loss(render):
    record = make_record()
    rows = read_table(render(record).paths[1], ["level", "flow"])
    assert [list(row.values) for row in rows] == [step.state for step in record.steps]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["run", "sweep"])
@pytest.mark.parametrize(
    "steps",
    [
        [],
        [make_step()],
        [make_step(ms=0, state=[1, 1], control=[], status="infeasible", control_error=None)] * 3,
        [make_step(k, state=[x, k]) for k, x in enumerate([0, 1e300, math.inf, math.nan])],
        [make_step(k, state=[k], cost_error=0) for k in range(3)],
    ],
    ids=["none", "one", "all alike", "diverged", "one state"],
)
def test_degenerate_records_render(render, kind, steps):
    text = render(make_record(steps=steps, kind=kind)).page.text
    assert (f"{len(steps)} of {len(steps)}" if steps else "Nothing was solved") in text


def test_a_record_with_only_the_required_fields_renders(render):
    step = {"state": [1], "control": [2], "status": "optimal", "cycles": 84_000, "verdict": "pass"}
    record = Record(passed=True, timing="measured", clock_hz=84_000_000, steps=[step, step])
    assert "Worst solve\n1 ms" in render(record).page.text


def test_the_command_renders_again_and_overwrites_no_other_record(render, tmp_path):
    first = render(make_record())
    other = make_record([9, 9]).save(tmp_path / "other.json")
    figure = tmp_path / "figure.png"
    assert CliRunner().invoke(main, ["report", str(other), "--figure", str(figure)]).exit_code == 0
    assert "9 ms" in (tmp_path / "other.report.html").read_text("utf-8")
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert first.paths[-1].read_text("utf-8") == first.html

    CliRunner().invoke(main, ["report", str(tmp_path), "-o", str(tmp_path / "again")])
    assert (tmp_path / "again" / "report.html").read_text("utf-8") == first.html
    assert (
        CliRunner().invoke(main, ["report", str(tmp_path), "--markdown"]).stdout == first.markdown
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.json"], "cannot read absent.json"),
        (["sweep.json", "--figure", "f.png"], "shows a closed loop"),
        (["sweep.json", "--figure", "f.doc"], ".png, .svg or .pdf"),
        (["sweep.json", "-o", "sweep.json/inside"], "cannot write"),
    ],
)
def test_the_command_names_bad_input(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    make_record([1], kind="sweep").save("sweep.json")
    result = CliRunner().invoke(main, ["report", *arguments])
    assert (result.exit_code, message in result.stderr) == (2, True)


@pytest.mark.parametrize(
    ("fields", "verdict", "words"),
    [
        ({"times_ms": [1, 100]}, "PASS", "2 of 2 steps passed the check.\n"),
        (
            {"times_ms": [1, 101, 130]},
            "PASS, LATE",
            "2 steps were late: the worst, 130 ms modelled",
        ),
        ({"times_ms": [130], "timing": "instructions"}, "PASS, LATE", "At least 1 step was late"),
        (
            {"timing": "none", "budgets": {"time_ms": 1}},
            "PASS",
            "check. The budget for the worst solve time was not checked",
        ),
    ],
)
def test_the_headline_says_what_is_late_or_unjudged(fields, verdict, words, tmp_path):
    record = make_record(**fields)
    console = Console(file=io.StringIO(), width=200)
    print_summary(record, console)
    last = console.file.getvalue().splitlines(keepends=True)[-1]
    assert last.startswith(f"{verdict} {len(record.steps)} of") and words in last
    html = render_reports(record, tmp_path, charts=False)[-1].read_text()
    assert Page(html).text.startswith(f"{verdict}\n") and words in Page(html).text
    assert ('class="passed warned"' in html) == (not words.endswith("\n"))


def test_the_headline_names_a_budget_that_is_missed():
    record = make_record([1, 7], budgets={"time_ms": 5, "mean_ms": 5}, passed=False)
    console = Console(file=io.StringIO(), width=200)
    print_summary(record, console)
    assert "FAIL Over budget: the worst solve time; 2 of 2" in console.file.getvalue()


@pytest.mark.parametrize("verdict", ["pass", "borderline"])
def test_the_largest_errors_say_if_they_count_borderline_answers(verdict, render):
    record = make_record(steps=[make_step(0, 1, verdict=verdict, control_error=3.0)])
    for text in render(record).prose:
        assert "control 3" in text
        assert ("with the borderline answers" in text) == (verdict == "borderline")


@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_forecast_is_shown_as_one_signal(kind, render):
    names = [*(f"price[{k}]" for k in range(40)), "valve_prev"]
    prices = np.sin(np.arange(100) / 5).tolist()
    steps = [make_step(k, 1 + k % 3, parameters=[*prices[k : k + 40], 0]) for k in range(60)]
    record = make_record(steps=steps, kind=kind)
    record.model.parameter_names, record.model.previews = names, {"price": 40}
    shown = render(record)
    assert "price[1]" not in shown.html + shown.terminal
    assert "forecast" in shown.page.text and shown.page.tags.count("svg") < 15
    header, *rows = csv.reader(io.StringIO(shown.csv))
    assert header[:5] == ["level", "flow", "price[0]", "valve_prev", "pump"]
    assert [float(rows[7][header.index(name)]) for name in names] == steps[7].parameters
