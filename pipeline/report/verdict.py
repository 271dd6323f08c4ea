"""The answer in a few sentences: which front end to build, and why the others fall short."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path

import pandas as pd

from _neurafe.wording import listing, plural
from analysis.cost.costs import POWER
from analysis.exposure import QUANTITIES
from analysis.metrics import Metric
from analysis.neuron_yield.circumstances import REASONS
from analysis.neuron_yield.measure import NEURONS_KEPT
from analysis.sorting.summary import ACCURACY, FOUND, LOSS, MEAN_LOSS
from pipeline.output.tables import CASE_COLUMNS
from pipeline.report.assumptions import assumptions_of
from pipeline.report.findings import Findings, select
from pipeline.report.numbers import interval, quantity, span
from pipeline.report.page import number
from pipeline.report.pooling import Pooled
from pipeline.report.power import basis_of, power_caveats, powers
from pipeline.report.ranking import FAIL, PASS, Ranking
from pipeline.report.remarks import remarks
from pipeline.report.specification import search_sentences

_MOST_CONDITIONS = 4
_COUNTS_NEURONS = (NEURONS_KEPT, FOUND)


def headline(folder: Path, findings: Findings | None = None) -> list[str]:
    """The sentences that open the report, and the remarks that follow its picture."""
    findings = findings or Findings(folder)
    sentences = opening(findings)
    with suppress(Exception):  # as the report has told
        sentences += remarks(findings)
    return sentences


def opening(findings: Findings) -> list[str]:
    answer = _by_requirements if findings.requirements.limits() else _by_fidelity
    candidates = _candidates(findings)
    sentences = [
        _with_validity(findings, candidates, answer(findings, candidates)),
        _first_choice(findings, candidates),
        *search_sentences(findings),
        power_caveats(findings),
        _by_condition(findings),
        *assumptions_of(findings).sentences(),
        " ".join(filter(None, [_beyond_validity(findings), _outside_calibration(findings)])),
        _not_estimated(findings),
        _without_a_sorter(findings),
        _unfinished(findings),
    ]
    return list(filter(None, sentences))


def _candidates(findings: Findings) -> Ranking:
    """All front ends; or if the first leads only by extrapolation, those that need none."""
    table, metric = findings.ranking, findings.fidelity
    first, valid = table.iloc[0], table[~table["beyond_validity"]]
    if valid.empty or not first["beyond_validity"]:
        return findings.overall
    is_measured = metric is None or pd.notna(valid[metric.column].iloc[0])
    if not is_measured or (first["verdict"] == PASS) != (valid["verdict"].iloc[0] == PASS):
        return findings.overall
    return findings.ranking_of(findings.pooled.where("frontend", list(valid.index)))


def _with_validity(findings: Findings, candidates: Ranking, answer: str) -> str:
    names, choice = list(findings.ranking.index), candidates.table.index[0]
    if ahead := names[: names.index(choice)]:
        rank = "ranks" if len(ahead) == 1 else "rank"
        return (
            f"{answer} That is among the models that stay within their validity: "
            f"{listing(ahead)} {rank} ahead, but only by extrapolation."
        )
    if answer and findings.ranking.at[choice, "beyond_validity"]:
        return f"{answer} But that rests on cases beyond the validity of its model."
    return answer


def _by_requirements(findings: Findings, candidates: Ranking) -> str:
    ranking, cost = candidates.table, findings.cost
    name, best = ranking.index[0], ranking.iloc[0]
    if best["verdict"] == FAIL:
        misses = [
            f"{metric.noun} ({quantity(metric, best[metric.column])})"
            for metric in candidates.broken_limits(name)
        ]
        return (
            f"No front end meets the requirements. {name} ranks first, but fails on "
            f"{listing(misses)}."
        )
    if best["verdict"] != PASS:
        gaps = [metric.noun for metric in candidates.unmeasured_limits(name)]
        reason = f"has no figure for {listing(gaps)}" if gaps else "has unfinished cases"
        return f"No front end is shown to meet the requirements: {name} breaks none, but {reason}."
    passing = select(ranking, verdict=PASS)
    priced = passing[cost.column].notna()
    if len(passing) == 1:
        choice = f"Build {name}: it is the only front end that meets the requirements"
        choice = choice if len(findings.ranking) > 1 else f"{name} meets the requirements"
    elif not priced.any():
        choice = (
            f"{listing(list(passing.index))} meet the requirements, but none has a figure for "
            f"{cost.noun}. {name} ranks first"
        )
    else:
        among = "" if priced.all() else f" among the {priced.sum()} with a figure"
        tied = (passing[cost.column] == best[cost.column]).sum() > 1
        choice = (
            f"Build {name}: of the {len(passing)} front ends that meet the requirements, it "
            f"{'ties for' if tied else 'has'} the lowest {cost.noun}{among}"
        )
    price = f" ({_price(findings, name)})" if priced.iloc[0] else ""
    return f"{choice}{price}."


def _price(findings: Findings, name: str) -> str:
    cost = findings.cost
    text = f"{quantity(cost, findings.ranking.at[name, cost.column])} per channel"
    return f"{text}, {basis_of(powers(findings).loc[name])}" if cost is POWER else text


def _by_fidelity(findings: Findings, candidates: Ranking) -> str:
    ranking, fidelity = candidates.table, findings.fidelity
    name = ranking.index[0]
    if fidelity is None or pd.isna(ranking.at[name, fidelity.column]):
        done = select(findings.cases, status="done")
        return (
            f"Digitized: {plural(len(done), 'case')}. With no measure of fidelity, "
            f"the front ends are ranked by {findings.cost.noun} alone."
        )
    if len(findings.ranking) == 1:
        return ""  # with nothing to compare, its loss is the answer
    counts_neurons = fidelity in _COUNTS_NEURONS
    praise = "keeps the most neurons" if counts_neurons else "is the most faithful front end"
    answer = f"{name} {praise}"
    if not (equals := candidates.tied_with(name)):
        return f"{answer}."
    if counts_neurons:
        answer = f"{listing([name, *equals])} keep the most neurons, and cannot be told apart."
    else:
        answer += f", but its lead over {listing(equals)} is within the scatter."
    prices = ranking.loc[[name, *equals], findings.cost.column].dropna()
    if prices.nunique() > 1:
        price = _price(findings, prices.idxmin())
        answer += f" Of these, {prices.idxmin()} has the lowest {findings.cost.noun} ({price})."
    return answer


def _first_choice(findings: Findings, candidates: Ranking) -> str:
    name = candidates.table.index[0]
    return f"{_first_choice_figure(findings, name)} {_close_calls(candidates, name)}".strip()


def _first_choice_figure(findings: Findings, name: str) -> str:
    """From its cases within the model's validity, if it has any."""
    metric, own = findings.fidelity, findings.pooled.where("frontend", [name])
    if metric is None or name not in findings.overall.worst(metric).index:
        return ""
    rows = own.means[~own.means["beyond_validity"]]
    if not rows[metric.column].count():
        rows = own.means
    is_part = len(rows) < len(own.means)
    if metric is MEAN_LOSS and rows.dropna(subset=LOSS.column)["recording"].nunique() == 1:
        metric = LOSS  # the same figure, which has an interval even in one tissue
    case = Pooled(own.draws, rows).worst(metric).loc[name]
    amount, undigitized = quantity(metric, case[metric.column]), "the undigitized signal"
    if metric in _COUNTS_NEURONS:
        text = f"{name} keeps {amount} of the neurons that {undigitized} gives"
    elif metric in (LOSS, MEAN_LOSS):
        accuracy = f"{findings.spike_analysis} accuracy against {undigitized}"
        if round(case[metric.column], 1) <= 0:
            return f"{name} loses no {accuracy}{' on average' * (metric is MEAN_LOSS)}."
        text = f"{name} loses {amount} of {accuracy}"
    else:
        text = f"{name}'s {metric.noun} is {amount}"
    valid = " within validity" * is_part
    if metric.mean_over_recordings:
        worst = f"in its worst condition{valid} ({case['condition']})"
        text = f"As a mean over the recordings, {worst}, {text}"
    elif is_part or rows[metric.column].count() > 1:
        text = f"In its worst case{valid} ({case['recording']}, {case['condition']}), {text}"
    if ends := interval(metric, case):
        tissues = case[f"{metric.column}_tissues"]
        text += f" (95% interval{f' over {tissues} tissues' * int(tissues > 1)}: {ends})"
    is_nothing = metric is LOSS and case["within_scatter"]
    return f"{text}.{' That is within the scatter.' * int(is_nothing)}"


def _close_calls(ranking: Ranking, name: str) -> str:
    if not (close := ranking.close_calls(name)):
        return ""
    limits = ranking.requirements.limits()
    parts = [
        f"{each.noun} ({quantity(each, ranking.table.at[name, each.column])}, against a limit of "
        f"{quantity(each, limits[each])})"
        for each in close
    ]
    return f"This is a close call: {name} is within the scatter of the limit on {listing(parts)}."


def _by_condition(findings: Findings) -> str:
    """The best design without stimulation need not be the best with it."""
    rankings, metric = findings.by_condition, findings.fidelity
    if len(rankings) < 2 or len(findings.ranking) < 2 or metric is None:
        return ""
    parts = [
        f"In the condition {condition}, {_leaders(ranking, metric)}."
        for condition, ranking in list(rankings.items())[:_MOST_CONDITIONS]
        if not ranking.worst(metric).empty
    ]
    if len(rankings) > _MOST_CONDITIONS:
        parts.append("The ranking within each condition has the others.")
    return " ".join(parts)


def _leaders(ranking: Ranking, metric: Metric) -> str:
    table = ranking.table
    table = table.rename(lambda name: name + "*" * bool(table.at[name, "beyond_validity"]))
    first = table[table["rank"] == 1]
    names = listing(list(first.index))
    if ranking.requirements.limits():
        passing = list(select(table, verdict=PASS).index)
        if not passing:
            return "none is shown to pass"
        cheapest = f", and the choice is {passing[0]}" * (len(passing) > 1)
        return f"{listing(passing)} {'pass' if passing[1:] else 'passes'}{cheapest}"
    text = f"{names} {'lead' if len(first) > 1 else 'leads'} ({span(metric, first[metric.column])})"
    last = table.dropna(subset=metric.column).iloc[-1]
    if last["rank"] == 1:
        return text
    return f"{text}; {last.name} is last ({quantity(metric, last[metric.column])})"


def _beyond_validity(findings: Findings) -> str:
    """The table has them all; this tells of the best front end's worst."""
    rows = findings.beyond_validity
    if rows.empty:
        return ""
    names = [name for name in findings.ranking.index if name in set(rows["frontend"])]
    row = select(rows, frontend=names[0]).iloc[0]
    words, unit = QUANTITIES[row["quantity"]]
    return (
        f"* marks an extrapolation, for {listing(names)}: in {row['condition']} {words} reaches "
        f"{number(row['size'])} {unit}, and the model of {names[0]} is valid up to "
        f"{number(row['limit'])}."
    )


def _outside_calibration(findings: Findings) -> str:
    flagged = findings.flagged
    if findings.fidelity is not NEURONS_KEPT or flagged.empty:
        return ""
    flags = flagged["flag"].value_counts()
    rows = select(flagged, flag=flags.index[0])
    where = [
        f"{words} {listing(list(rows[column].unique()))}"
        for column, words in (("frontend", "for"), ("condition", "in"), ("recording", "on"))
        if set(findings.pooled.means[column]) - set(rows[column])
    ]
    has_others = len(flagged.drop_duplicates(CASE_COLUMNS)) > len(rows)
    others = " Further cases are too; the table marks each." * has_others
    sorted_ = findings.pooled.means.dropna(subset=ACCURACY.column).merge(rows, on=CASE_COLUMNS)
    is_sorted = findings.spike_analysis == "sorting" and not sorted_.empty
    advice = (
        "The sorter's count is under Neurons." if is_sorted else "Add `sorting` to check it there."
    )
    return (
        f"{' '.join(['The estimate', *where])} is outside its calibration: "
        f"{REASONS.get(flags.index[0], flags.index[0])}. {advice}{others}"
    )


def _not_estimated(findings: Findings) -> str:
    names = [name for name in findings.ranking.index if name in findings.unestimated]
    if not names or NEURONS_KEPT not in (findings.fidelity, *findings.requirements.limits()):
        return ""
    return (
        f"This leaves out {listing(names)}: the estimate of neurons does not apply to a chip that "
        f"sends only parts of the signal. Add `sorting`, and go by {FOUND.column}."
    )


def _without_a_sorter(findings: Findings) -> str:
    deciding = filter(None, (findings.fidelity, *findings.requirements.limits()))
    if all(findings.table_of(metric) != "detection_summary" for metric in deciding):
        return ""
    return (
        "This rests on detection with the true templates, which is optimistic: a sorter may lose "
        "neurons where it loses none. Confirm it with `sorting`."
    )


def _unfinished(findings: Findings) -> str:
    cases = findings.every_case
    counts = cases["status"].value_counts()
    states = [f"{counts[state]} {state}" for state in ("failed", "pending") if state in counts]
    if not states:
        return ""
    return f"This answer is incomplete: of {plural(len(cases), 'case')}, {listing(states)}."
