"""The search, the ranking and the opening agree, whatever the tables hold."""

import re
from itertools import product

import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pipeline.judgement.judge import Judgement
from pipeline.report.numbers import quantity
from pipeline.report.opening import opening
from pipeline.search.goal import Goal
from pipeline.search.trial import judged_values
from tests.pipeline.judgement.studies import criteria, findings_of, rows_of, tables_of

NAMES = ["chip_a", "chip_b", "chip_c"]
PERCENT = st.integers(0, 105).map(float)
BY_CASE = {
    "estimate": PERCENT,
    "flag": st.sampled_from([None, "noise"]),
    "sorted": st.none() | PERCENT,
    "detected": PERCENT,
    "neurons": st.integers(1, 300),
    "ap_uv": st.integers(1, 12).map(float),
    "recorded": st.sampled_from([0.1, 0.8, 0.9, 1.0]),
    "beyond": st.sampled_from([False, False, False, True]),
}
LIMITS = {
    "min_neurons_kept_percent": st.integers(0, 60),
    "min_neurons_found_percent": st.integers(0, 60),
    "max_ap_error_uv": st.integers(6, 12),
    "max_data_rate_kbps": st.sampled_from([200, 300]),
}


@st.composite
def studies(draw):
    names, conditions = (
        NAMES[: draw(st.integers(2, 3))],
        ["calm", "pulses"][: draw(st.integers(1, 2))],
    )
    pitches, tissues = [10, 25][: draw(st.integers(1, 2))], range(draw(st.integers(1, 3)))
    # A search runs no sorter, so it never has both a sorter's table and detection's.
    left_out = draw(st.sets(st.sampled_from(list(BY_CASE)), max_size=3))
    left_out.add(draw(st.sampled_from(["sorted", "detected"])))
    case = st.fixed_dictionaries({key: BY_CASE[key] for key in BY_CASE if key not in left_out})
    rates = {name: draw(st.sampled_from([100, 200, 300])) for name in names}
    return [
        rows_of(n, condition=c, pitch_um=p, tissue=[t], data_rate_kbps=rates[n], **draw(case))
        for n, c, p, t in product(names, conditions, pitches, tissues)
    ]


WEIGHTED = [
    rows_of("chip_a", detected=[95.0, 80, 70], neurons=[5, 10, 30]),
    rows_of("chip_b", detected=[80.0, 80, 80], neurons=[5, 10, 30], data_rate_kbps=400),
]


@settings(max_examples=30)
@given(studies(), st.fixed_dictionaries({}, optional=LIMITS))
@example(WEIGHTED, {"min_neurons_found_percent": 78})
def test_search_ranking_and_opening_agree(parts, requirements):
    tables, asked = tables_of(*parts), criteria(**requirements)
    judgement = Judgement(tables.get, asked)
    ranking = judgement.tables()["ranking"].set_index("frontend")
    first = ranking.iloc[0]

    said = opening(findings_of(judgement))
    assert first["rank"] == 1
    assert re.findall(r"chip_\w", said.answer)[:1] in ([first.name], [])
    assert said.answer.startswith("Build") <= (first["verdict"] == "pass")
    assert [row[1].text.removesuffix("*") for row in said.table.rows] == list(ranking.index)
    if (measure := judgement.measure) and judgement.overall.badness(measure).notna()[first.name]:
        assert quantity(measure, first[measure.column]) in said.answer

    # A search sees one design at a time.
    goal, tried = Goal((), asked), {}
    for name in ranking.index:
        alone = {key: rows[rows["frontend"] == name] for key, rows in tables.items()}
        tried[name] = judged_values(alone, asked) | {"values": name}
        values = pd.Series(tried[name]["figures"], dtype=float)
        expected = ranking.loc[name, values.index].astype(float)
        assert values.to_dict() == pytest.approx(expected.to_dict(), nan_ok=True)
        assert not requirements or goal.passes(tried[name]) == (ranking.verdict[name] == "pass")
    if len(passing := ranking.query("verdict == 'pass'")):
        cheapest = passing.loc[goal.finalists(goal.judged(list(tried.values())))[0]["values"]]
        assert cheapest.data_rate_kbps == passing.data_rate_kbps.min()
        assert cheapest.beyond_validity or cheapest.data_rate_kbps == first.data_rate_kbps


def test_the_search_weights_tissues_by_their_neurons():
    values = judged_values(tables_of(WEIGHTED[0]), criteria())["figures"]
    assert values["neurons_found_percent"] == pytest.approx((5 * 95 + 10 * 80 + 30 * 70) / 45)
