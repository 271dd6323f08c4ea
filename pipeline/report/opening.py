"""Puts the judgement into the few words that open the report and end a run in the terminal."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from _neurafe.wording import listing, plural
from analysis.metrics import Metric
from analysis.neuron_yield.circumstances import REASONS
from pipeline.experiment.declarations import CHIPS_PASSING
from pipeline.judgement.backgrounds import BACKGROUND
from pipeline.judgement.evidence import CORRECTED, SORTED, Evidence
from pipeline.judgement.measurements import select
from pipeline.judgement.ranking import Verdict
from pipeline.report.corners import chip_sentences, proof
from pipeline.report.costs import cost_notes, unlike_powers
from pipeline.report.findings import Findings
from pipeline.report.numbers import interval, quantity, statement
from pipeline.report.page import Opening
from pipeline.report.remarks import failing_ends
from pipeline.report.sorters import other_judges, sorter_answer, sorter_basis, sorter_table
from pipeline.report.specification import search_sentences
from pipeline.report.tables import short_ranking
from pipeline.report.tissue import changes_with_tissue, range_over_tissues


def opening(findings: Findings) -> Opening:
    """Return the opening. It speaks of the judgement's leader, and ranks nothing itself."""
    if not findings.judgement.has_frontends:
        return _without_frontends(findings)
    choice = _by_requirements(findings) if findings.limits else _by_fidelity(findings)
    answer = [choice, _leaders_value(findings), *changes_with_tissue(findings)]
    parts = (
        chip_sentences,
        *(_evidence, _refutations, _close_call, _left_out, _validity, _failing_assumptions),
        *(other_judges, range_over_tissues, search_sentences, unlike_powers, _unfinished),
    )
    basis = [sentence for part in parts for sentence in part(findings)]
    return Opening(" ".join(filter(None, answer)), short_ranking(findings), " ".join(basis))


def _without_frontends(findings: Findings) -> Opening:
    unfinished = list(_unfinished(findings))
    if findings.judgement.sorters.names:
        basis = " ".join([*sorter_basis(findings), *unfinished])
        return Opening(sorter_answer(findings), sorter_table(findings), basis)
    done = plural(len(select(findings.cases, status="done")), "case")
    return Opening(f"Measured, with no front end: {done}.", None, " ".join(unfinished))


def _by_requirements(findings: Findings) -> str:
    ranking, cost = findings.judgement.overall, findings.cost
    name, passing = ranking.leader, ranking.passing()
    if ranking.verdict(name) is Verdict.FAIL:
        misses = listing([_miss(findings, name, each) for each in ranking.broken_limits(name)])
        return f"No front end meets the requirements. {name} ranks first, but fails on {misses}."
    if not passing:
        gaps = [metric.noun for metric in ranking.unmeasured_limits(name)]
        reason = f"has no value for {listing(gaps)}" if gaps else "has unfinished cases"
        reason = proof(findings, name) if ranking.has_too_few_chips(name) else reason
        return f"No front end is shown to meet the requirements: {name} breaks none, but {reason}."
    prices = findings.ranking.loc[passing, cost.column].dropna()
    price = f" ({_price(findings, name)})" if name in prices else ""
    if len(findings.ranking) == 1:
        return f"{name} meets the requirements{price}."
    if len(passing) == 1:
        return f"Build {name}: it is the only front end that meets the requirements{price}."
    if not price:
        return (
            f"{name} ranks first of the {len(passing)} front ends that meet the requirements, but "
            f"has no value for {cost.noun}."
        )
    if prices.min() < prices[name]:
        return f"Build {name}: it meets the requirements within its model's validity{price}."
    has = "ties for" if (prices == prices[name]).sum() > 1 else "has"
    among = "" if len(prices) == len(passing) else f" among the {len(prices)} with a value"
    return (
        f"Build {name}: of the {len(passing)} front ends that meet the requirements, it {has} the "
        f"lowest {cost.noun}{among}{price}."
    )


def _miss(findings: Findings, name: str, metric: Metric) -> str:
    if not findings.judgement.overall.records_band(name, metric):
        return f"{metric.noun} (it does not record that band)"
    corner = findings.judgement.overall.corner(name, metric)
    where = f", in the corner {corner}" if corner else ""
    return f"{metric.noun} ({quantity(metric, findings.ranking.at[name, metric.column])}{where})"


def _price(findings: Findings, name: str) -> str:
    cost = findings.cost
    text = f"{quantity(cost, findings.ranking.at[name, cost.column])} per channel"
    note = cost_notes(findings).get(cost, {}).get(name)
    return f"{text}, {note}" if note else text


def _by_fidelity(findings: Findings) -> str:
    ranking, metric = findings.judgement.overall, findings.measure
    name = ranking.leader
    if metric is None or ranking.badness(metric).isna()[name]:
        done = plural(len(select(findings.cases, status="done")), "case")
        return (
            f"Digitized: {done}. No measure of fidelity tells the front ends apart, so they are "
            f"ranked by {findings.cost.noun}."
        )
    if len(findings.ranking) == 1:
        return ""  # With nothing to compare, its value is the answer.
    answer = f"{name} {metric.superlative}"
    if ranking.badness(metric).min() < ranking.badness(metric)[name]:
        answer += " among those with finished cases and a valid model"
    equals = ranking.tied_with(name)
    return f"{answer}, but cannot be told from {listing(equals)}." if equals else f"{answer}."


def _leaders_value(findings: Findings) -> str:
    ranking, metric = findings.judgement.overall, findings.measure
    if metric is None or ranking.badness(metric).isna()[name := ranking.leader]:
        return ""
    case = ranking.worst(metric).loc[name]
    text = statement(metric, name, quantity(metric, case[metric.column]))
    rows = select(ranking.pooled.means, frontend=name).dropna(subset=metric.column)
    corner = f", corner {each}" if (each := ranking.corner(name, metric)) else ""
    if metric.mean_over_recordings and rows["recording"].nunique() > 1:
        text = (
            f"As a mean over the recordings, in the condition {case['condition']}{corner}, {text}"
        )
    elif len(rows) > 1 or corner:
        text = f"At worst ({case['recording']}, {case['condition']}{corner}), {text}"
    if ends := interval(metric, case):
        tissues = case[f"{metric.column}_tissues"]
        over = f" over {tissues} tissues" if tissues > 1 else ""
        text += f" (95% interval{over}: {ends})"
    return f"{text}."


def _evidence(findings: Findings) -> Iterator[str]:
    """Say what kind of evidence stands behind each of the leader's deciding numbers of neurons."""
    ranking = findings.judgement.overall
    name, sentences = ranking.leader, []
    for metric in ranking.deciding:
        if not metric.evidence or name not in ranking.worst(metric).index:
            continue
        case = ranking.worst(metric).loc[name]
        kind = Evidence(case[f"{metric.column}_evidence"])
        if kind is Evidence.SORTER:
            is_finalist = len(findings.table("search_checks", frontend=name))
            sorter = findings.sorter_of(metric if is_finalist else SORTED)
            sentences.append(f"This rests on sorting by {sorter}.")
        elif metric.evidence == "sorter":
            sentences.append(
                "This rests on detection with the true templates, which is optimistic: confirm it "
                "with the analysis sorting."
            )
        elif kind is Evidence.ESTIMATE:
            sentences += [
                "This rests on a calibrated estimate.",
                _sorters_check(findings, metric, case["condition"]),
            ]
        else:
            rows = select(findings.flagged, **case[["recording", "condition", "frontend"]])
            reasons = [REASONS.get(flag, flag) for flag in rows["flag"]]
            reason = next(iter(reasons), "a sorter refutes it in another recording")
            sentences.append(f"This rests on an estimate outside its calibration, as {reason}.")
            sentences.append(_sorters_check(findings, metric, case["condition"]))
    yield from dict.fromkeys(sentences)


def _sorters_check(findings: Findings, estimate: Metric, condition: str) -> str:
    """Give the least that a sorter found through the leader, in this condition if it ran there."""
    judgement = findings.judgement
    for ranking in (judgement.by_condition[condition], judgement.overall):
        if judgement.overall.leader in (worst := ranking.worst(SORTED)).index:
            case = worst.loc[judgement.overall.leader]
            return (
                f"As a check ({case['recording']}, {case['condition']}), "
                f"{findings.sorter_of(SORTED)} finds {quantity(SORTED, case[SORTED.column])} "
                f"({interval(SORTED, case)}) where the estimate is "
                f"{quantity(estimate, case[f'{estimate.column}_estimated'])}{_corrected(case)}."
            )
    return "No sorter has checked it against known neurons."


def _corrected(case: pd.Series) -> str:
    if case[CORRECTED.column] == case[SORTED.column]:
        return ""
    return (
        f", which that would correct to {quantity(CORRECTED, case[CORRECTED.column])} "
        f"({interval(CORRECTED, case)})"
    )


def _refutations(findings: Findings) -> Iterator[str]:
    means = findings.judgement.overall.pooled.means
    for metric in findings.judgement.overall.deciding:
        if metric.evidence == "estimate" and (rows := means[f"{metric.column}_refuted"]).any():
            refuted = set(means.loc[rows, "frontend"])
            names = listing([name for name in findings.ranking.index if name in refuted])
            yield f"The sorter refutes the estimate for {names}, and so has the last word there."
    checks = select(findings.judgement.estimate_checks, refuted=True)
    for sorter, rows in checks[checks["sorter"] != findings.sorter_of(SORTED)].groupby("sorter"):
        row = rows.loc[(rows["sorted_percent"] - rows["estimate_percent"]).abs().idxmax()]
        found, estimate = (quantity(SORTED, row[k]) for k in ("sorted_percent", "estimate_percent"))
        yield (
            f"{sorter} does not judge, but refutes its estimate for "
            f"{listing(list(rows['frontend'].unique()))}: it finds {found} through "
            f"{row['frontend']}, where the estimate is {estimate}."
        )


def _close_call(findings: Findings) -> Iterator[str]:
    name = findings.judgement.overall.leader
    parts = [
        f"{each.noun} ({quantity(each, findings.ranking.at[name, each.column])}, against "
        f"{quantity(each, findings.limits[each])})"
        for each in findings.judgement.overall.close_calls(name)
        if each != CHIPS_PASSING
    ]
    if parts:
        yield f"It is a close call: {name} is within the scatter of the limit on {listing(parts)}."


def _left_out(findings: Findings) -> Iterator[str]:
    """Name the finished designs that a deciding measure of fidelity says nothing for."""
    ranking = findings.judgement.overall
    finished = select(findings.ranking, unfinished_cases=0).index
    for metric in ranking.deciding:
        if metric.cost or not findings.judgement.has(metric):
            continue
        if names := [name for name in finished if name not in ranking.worst(metric).index]:
            why = f"{metric.title} is not measured for {listing(names)}; see tables/skipped.csv."
            yield f"No chips were drawn of {listing(names)}." if metric == CHIPS_PASSING else why
        if names := [name for name in finished if not ranking.records_band(name, metric)]:
            yield (
                f"The {metric.noun} of {listing(names)} does not count, as less than half of that "
                "band is recorded."
            )


def _validity(findings: Findings) -> Iterator[str]:
    ranking = findings.judgement.overall
    if ahead := ranking.ahead_by_extrapolation():
        yield f"{listing(ahead)} would rank ahead, but only by extrapolating a model."
    elif findings.ranking.at[ranking.leader, "beyond_validity"]:
        yield f"Some cases lie beyond the range in which the model of {ranking.leader} is valid."


def _failing_assumptions(findings: Findings) -> Iterator[str]:
    if ends := failing_ends(findings, findings.judgement.overall.leader, but=BACKGROUND):
        yield f"It passes only as assumed: it fails with {ends}."


def _unfinished(findings: Findings) -> Iterator[str]:
    statuses = findings.judgement.all_cases["status"]
    counts = statuses.value_counts()
    if states := [f"{counts[state]} {state}" for state in ("failed", "pending") if state in counts]:
        yield f"This answer is incomplete: of {plural(len(statuses), 'case')}, {listing(states)}."
