"""`sicr compare` against 27 plain statsmodels fits, and a worker that scores against one that does not."""

import contextlib
import io
import json

import numpy as np
import statsmodels.api as sm

from benchmarks.jobs import Log
from benchmarks.rig import Rig, alternate, seconds
from stagewire.calibration.sicr.choosing import choose_inputs
from stagewire.calibration.sicr.definitions import DEFINITIONS, Definition, outcomes_of
from stagewire.calibration.sicr.panel import read_panel
from stagewire.calibration.sicr.study import Study
from stagewire.cli import main
from stagewire.tapes.tape import tape_of_frame
from tests.support.card_book import card_book

COMPARED_ACCOUNTS, COMPARED_MONTHS = 5_000, 80
SCORED_ACCOUNTS, SCORED_MONTHS = 50_000, 4


def measure(rig: Rig) -> dict[str, float]:
    book = card_book(COMPARED_ACCOUNTS, COMPARED_MONTHS)
    book.write_csv(tape := rig.folder / "cards.csv")
    panel = read_panel(tape_of_frame(book), None, choose_inputs(["feature.bureau"], ["feature.channel"], [], None))
    model = Study(panel).fit(outcomes_of(panel, Definition(1, 2, 9))).model

    # The peer gets the model's own columns, ready made, on every row of the tape.
    columns = [panel.inputs[each.name] for each in model.inputs if each.levels is None]
    columns += [panel.inputs[each.name] == level for each in model.inputs for level in each.levels or ()]
    design = sm.add_constant(np.column_stack(columns).astype(np.float64))
    events = np.zeros((len(DEFINITIONS), len(panel)))
    for event, outcomes in zip(events, (outcomes_of(panel, each) for each in DEFINITIONS), strict=True):
        event[outcomes.rows] = outcomes.event
    converged: list[bool] = []
    theirs = seconds(lambda: converged.extend(sm.Logit(event, design).fit(disp=False).converged for event in events))
    ours = seconds(lambda: _compare(str(tape)))

    stream, scoring = card_book(SCORED_ACCOUNTS, SCORED_MONTHS), {"sicr_model": model.model_dump()}
    log = Log(stream)
    worker = alternate(
        plain=lambda: log.work_through(rig).seconds_per_event,
        scoring=lambda: log.work_through(rig, staging=scoring).seconds_per_event,
    )
    return {
        "sicr_compare_time_vs_statsmodels": ours / theirs,
        "sicr_compare_seconds": ours,
        "statsmodels_fits_converged": sum(converged),
        "live_scoring_throughput_lost": 1 - worker["plain"] / worker["scoring"],
    }


def _compare(tape: str) -> None:
    """The whole command, from reading the file to printing the result."""
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        main(["sicr", "compare", tape, "--input", "feature.bureau", "--category", "feature.channel", "--json"])
    assert [each["problem"] for each in json.loads(printed.getvalue())["definitions"]] == [None] * len(DEFINITIONS)
