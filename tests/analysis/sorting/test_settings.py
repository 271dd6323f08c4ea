import pickle

import pytest
from pydantic import ValidationError

from _neurafe.settings import SettingError
from analysis.sorting import Sorting
from analysis.sorting.sorters import full_parameters


def test_sorter_names_may_have_any_letter_case():
    sorting = Sorting(
        sorters=["TridesClous2", "tridesclous2", "SpykingCircus2"],
        parameters={"TRIDESCLOUS2": {"detect_threshold": 4}},
        repeats=2,
    )
    jobs = pickle.loads(pickle.dumps(sorting.jobs()))
    assert [(job.sorter, job.repeat, job.parameters) for job in jobs] == [
        ("tridesclous2", 0, {"detect_threshold": 4}),
        ("tridesclous2", 1, {"detect_threshold": 4}),
        ("spykingcircus2", 0, {}),
        ("spykingcircus2", 1, {}),
    ]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"sorters": ["tridesclus2"]}, "Did you mean tridesclous2"),
        ({"sorters": ["mountainsort4"]}, "(?s)not installed.*pip install mountainsort4"),
        ({"parameters": {"tridesclous2": {"detect_treshold": 4}}}, "mean detect_threshold"),
        ({"parameters": {"tridesclous2": {"seed": 4}}}, "each repeat gets a seed"),
        ({"parameters": {"spykingcircus2": {}}}, "add it to `sorters`"),
        ({"preprocessing": {"band_hz": [600, 300]}}, "then a higher edge"),
        ({"preprocessing": {"artifact_removal": "blank"}}, "one of: none, interpolation, template"),
    ],
)
def test_mistakes_are_named_with_their_fix(settings, message):
    with pytest.raises(ValidationError, match=message):
        Sorting(**settings)


def test_one_nested_parameter_keeps_the_rest_of_its_group():
    change = {"detection": {"method_kwargs": {"detect_threshold": 4}}}
    parameters = full_parameters("spykingcircus2", change, seed=3)
    assert parameters["detection"]["method"] == "matched_filtering"
    assert parameters["detection"]["method_kwargs"] == {"peak_sign": "neg", "detect_threshold": 4}
    assert parameters["seed"] == 3


def test_more_repeats_or_another_selection_redo_no_sorting():
    first = Sorting().jobs()[0].identity()
    wider = Sorting(repeats=2, only={"conditions": ["clean"]}, timeout_s=60).jobs()
    assert [job.identity() == first for job in wider] == [True, False]
    assert Sorting(preprocessing={"artifact_removal": "none"}).jobs()[0].identity() != first


def test_only_selects_by_pattern_and_keeps_the_reference():
    sorting = Sorting(only={"recordings": ["*_25um"], "frontends": ["adc[bits=8]", "lna*"]})
    assert sorting.selects("cortex_25um", "clean", "adc[bits=8]")
    assert sorting.selects("cortex_25um", "clean", "lna_sar")
    assert sorting.selects("cortex_25um", "clean", "reference")
    assert not sorting.selects("cortex_25um", "clean", "adc8")
    assert not sorting.selects("cortex_10um", "clean", "reference")
    with pytest.raises(SettingError, match=r"only.frontends: 'lna\*' matches none of: adc"):
        sorting.check_names(["cortex_25um"], ["clean"], ["adc[bits=8]"])
