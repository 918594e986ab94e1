import json
import uuid

import pytest

from seqtol.plan_files import load_plan
from tests.plans import EXAMPLES

HUB = (EXAMPLES / "drive-hub.yaml").read_text()


@pytest.fixture
def hub(tmp_path):
    """The drive hub's file, under a name of its own."""
    path = tmp_path / f"hub-{uuid.uuid4()}.yaml"
    path.write_text(HUB.replace("name: drive-hub", f"name: {path.stem}"))
    return path


@pytest.fixture
def run(cli):
    def succeed(*arguments):
        result = cli(*arguments)
        assert result.exit_code == 0, result.stderr
        return json.loads(result.stdout) if "--json" in arguments else result.stdout

    return succeed


def assert_refused(result, *phrases):
    assert result.exit_code == 2
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
    for phrase in phrases:
        assert phrase in result.stderr


@pytest.mark.parametrize(
    "command", [["chains"], ["plans", "register"], ["measure", "--part", "1"], ["yield"]]
)
@pytest.mark.parametrize(
    ("old", "new", "place"),
    [
        ("1.780, tolerance: 0.002", "1.780, sigma: -1", "line 10: operations[3].sigma"),
        ("from: s7,  to: s10", "from: s7,  to: s99", "line 25: requirements[6]"),
        ("[s1, s2,", "[s1, s1,", "line 5: axes.z"),
        ("unit: in", "", "yaml: unit"),
        ("setup: op50", "setop: op50", "line 14: unknown key 'setop'; the nearest valid key is 'setup'"),
    ],
)
def test_a_fault_in_a_plan_is_named_by_file_and_line(command, old, new, place, cli, hub):
    hub.write_text(hub.read_text().replace(old, new))
    assert_refused(cli(*command, hub), hub.name, place)


def test_a_conflict_is_printed_and_exits_2(cli, hub):
    hub.write_text(hub.read_text() + "  - {id: clash, from: s3, to: s10, lower: 1.93}\n")
    assert_refused(cli("chains", hub), "overall", "clash")
    result = cli("chains", hub, "--json")
    assert result.exit_code == 2
    assert json.loads(result.stdout)["conflict"]["requirements"] == ["overall", "clash"]


@pytest.mark.parametrize(
    ("arguments", "phrase"),
    [
        (["L"], "as x1=1.975"),
        (["L=nan"], "finite"),
        (["L=1e999"], "finite"),
        (["L=2,008"], "decimal point"),
        (["L=2", "L=2.001"], "twice"),
        (["L=2", "x99=1"], "x99"),
        (["L=2", "--command", "x1=1.97"], "nothing for x1"),
        (["--confirm"], "add one"),
        (["L=2", "--machine", "\udcff"], "not valid text"),
    ],
)
def test_a_bad_reading_is_refused_and_starts_no_part(arguments, phrase, cli, run, hub):
    run("plans", "register", hub)
    assert_refused(cli("measure", hub, "--part", "1", *arguments), phrase)
    assert run("parts", "list", hub, "--json")["parts"] == []


def test_an_unknown_plan_or_file_is_refused(cli):
    assert_refused(cli("chains", "no-such-plan"), "no-such-plan")
    assert_refused(cli("chains", "no-such-plan.yaml"), "no such file")


def test_a_lost_part_is_a_loud_result(cli, run, hub):
    result = cli("measure", hub, "--part", "1", "L=2", "x1=1.955", "--confirm", "--json")
    assert (result.exit_code, json.loads(result.stdout)["state"]) == (0, "PART_STATE_LOST")
    assert result.stderr.startswith("LOST: ") and "face_left" in result.stderr
    assert "LOST: " in run("measure", hub, "--part", "1")
    run("measure", hub, "--part", "2")
    lost = run("parts", "list", hub, "--state", "lost", "--json")["parts"]
    assert [part["status"]["part"] for part in lost] == ["1"]


def test_a_held_reading_is_measured_again_and_voided(cli, run, hub):
    part = (hub, "--part", "1")
    held = run("measure", *part, "L=2", "x1=19.7")
    assert "HELD: " in held and "Target" not in held
    assert "Target" in run("measure", *part, "x1=1.9701", "--remeasure")
    assert_refused(cli("measure", *part, "x1=1.9702"), "with --remeasure")
    run("measure", *part, "x1=1.9702", "--remeasure")
    run("void", *part, "x1", "--reason", "chip")
    records = run("parts", "show", *part, "--json")["part"]["measurements"][2:]
    assert [(r["measurement"]["value"], r["state"], r["void_reason"]) for r in records] == [
        (1.9701, "MEASUREMENT_STATE_ACCEPTED", ""),
        (1.9702, "MEASUREMENT_STATE_VOIDED", "chip"),
    ]
    assert "re-measured; chip" in run("parts", "show", *part)


def test_every_flag_reaches_the_record(run, hub):
    part = (hub, "--part", "1")
    flags = ("--command", "x1=1.969", "--tool-age", "x1=7", "--gauge-sigma", "x1=1e-4", "--machine", "m2")
    first = run("measure", *part, "x1=1.97", "L=2", *flags, "--request-id", "r", "--json")
    run("measure", *part, "x1=1.9695", "--recut")
    assert run("measure", *part, "x1=1.97", "L=2", *flags, "--request-id", "r", "--json") == first
    record = run("parts", "show", *part, "--json")["part"]
    cut, recut = (entry["measurement"] for entry in record["measurements"][1:])
    assert (cut["command"], cut["tool_age"], cut["gauge_sigma"], recut["recut"]) == (1.969, 7, 1e-4, True)
    assert record["cuts"][1]["set_point"]["machine"] == "m2"


def test_a_late_reading_trains_the_tool_until_it_is_changed(run, hub):
    run("measure", hub, "--part", "1", "L=2")
    status = run("cut", hub, "--part", "1", "x1", "--command", "x1=1.969", "--tool-age", "x1=3", "--json")
    assert status["awaited_operations"] == ["x1"]
    run("measure", hub, "--part", "1", "x1=1.972")
    (record,) = run("wear", hub, "x1", "--json")["records"]
    assert (record["tool_age"], record["deviation"]) == (3, pytest.approx(0.003))
    assert "+0.003000" in run("wear", hub, "x1")
    assert run("preview", hub, "--json")["set_points"][0]["wear_correction"] > 0
    assert run("wear", hub, "--machine", "another", "--json")["tools"] == []
    assert "T1 is new" in run("tool-change", hub, "T1")
    (tool,) = run("wear", hub, "--json")["tools"]
    assert (tool["tool"], tool["tool_changes"], tool["wear_correction"]) == ("T1", 1, 0)


def test_a_stop_is_announced_followed_and_lifted(cli, run, hub):
    hub.write_text(hub.read_text() + "control: {max_lost_in_a_row: 1, wear: none}\n")
    assert "STOPPED: " in run("measure", hub, "--part", "1", "L=2", "x1=1.955", "--confirm")
    assert run("measure", hub, "--part", "2", "--json")["set_points"] == []
    assert run("resume", hub, "--json") == {"was_stopped": True}
    assert run("measure", hub, "--part", "2", "--json")["set_points"]
    assert "Part 1 is lost. LOST: " in run("events", hub, "--after-sequence", 0, "--count", 1)
    lines = cli("events", hub, "--after-sequence", 0, "--count", 2, "--json").stdout.splitlines()
    assert [json.loads(line)["sequence"] for line in lines] == ["1", "2"]


def test_revisions_are_listed_and_looking_registers_none(run, hub, tmp_path):
    original = load_plan(hub)
    first = run("plans", "register", hub, "--json")["revision"]["revision"]
    hub.write_text(hub.read_text().replace("op50", "op55"))
    for command in (["chains"], ["parts", "list"], ["wear"], ["plans", "show"]):
        run(*command, hub)
    assert len(run("plans", "list", hub.stem, "--json")["revisions"]) == 1
    run("measure", hub, "--part", "1")
    assert [r["current"] for r in run("plans", "list", hub.stem, "--json")["revisions"]] == [False, True]
    assert hub.stem in run("plans", "list")
    run("plans", "show", f"{hub.stem}@{first}", "-o", tmp_path / "back.json")
    assert load_plan(tmp_path / "back.json") == original


def test_users_text_is_not_markup(run, hub):
    part = "[bold]1[/red] :smile:"
    assert f"Part {part} of" in run("measure", hub, "--part", part)
    assert part in run("parts", "list", hub)


def test_init_writes_a_working_plan_and_overwrites_none(cli, run, tmp_path):
    path = tmp_path / "no #1.yaml"
    run("init", path)
    assert load_plan(path).name == "no #1"
    dimensions = run("chains", path, "--json")["working_dimensions"]
    assert [dimension["nominal"] for dimension in dimensions] == pytest.approx([81, 80, 29.8, 50])
    assert json.loads((tmp_path / "plan.schema.json").read_text())["title"] == "seqtol plan"
    path.write_text("mine")
    assert_refused(cli("init", path), "already exists")
    assert path.read_text() == "mine"


def test_a_preview_is_never_of_another_revision_than_the_file(cli, run, hub):
    assert_refused(cli("preview", hub), "seqtol plans register")
    run("plans", "register", hub)
    assert "1.970000" in run("preview", hub)
    hub.write_text(hub.read_text().replace("1.970", "1.971"))
    assert_refused(cli("preview", hub), "not the current revision")


def test_the_stack_up_models(run, hub):
    """Spotts' stack of the counterbore is half way between 0.005 and 0.003."""
    rows = [line.split() for line in run("chains", hub, "--models").splitlines()]
    assert ["counterbore", "spotts", "0.004000", "-"] in rows


def test_a_choice_may_have_hyphens_or_underscores(run, hub):
    run("measure", hub, "--part", "A", "L=2.0")
    assert run("parts", "list", hub, "--state", "in_process") == run(
        "parts", "list", hub, "--state", "in-process"
    )
    options = "yield", hub, "--samples", "100", "--policy"
    assert run(*options, "scaled-sphere") == run(*options, "scaled_sphere")
