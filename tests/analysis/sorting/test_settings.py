import pickle

import pytest
from pydantic import ValidationError

from _neurafe.settings import SettingError
from analysis.sorting import Sorting
from analysis.sorting.parameters import typed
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


@pytest.mark.parametrize(
    ("sorter", "parameters", "message"),
    [
        ("tridesclous2", {"detect_threshold": [4, 7]}, "Give a number.*`sweep`"),
        ("tridesclous2", {"detect_threshold": "high"}, "detect_threshold.*Give a number"),
        ("tridesclous2", {"detect_threshold": True}, "Give a number"),
        ("tridesclous2", {"peak_sign": -1}, "Give text"),
        ("tridesclous2", {"debug": "no"}, "Give true or false"),
        ("tridesclous2", {"job_kwargs": {"n_job": 2}}, "mean n_jobs"),
        ("spykingcircus2", {"general": 50}, "Give keys and values"),
        ("spykingcircus2", {"general": {"radius_umm": 50}}, "mean radius_um"),
        ("spykingcircus2", {"cleaning": {"min_snr": "3 or so"}}, "cleaning.min_snr.*a number"),
        ("spykingcircus2", {"detection": {"method_kwargs": {"detect_treshold": 4}}}, "mean detect"),
        ("spykingcircus2", {"matching": {"method_kwargs": {"rnk": 3}}}, "mean rank"),
        ("spykingcircus2", {"clustering": {"method_kwargs": {"spilt": {}}}}, "mean split"),
    ],
)
def test_a_wrong_type_or_nested_key_is_refused(sorter, parameters, message):
    with pytest.raises(ValueError, match=message):
        Sorting(sorters=[{"name": "mine", "sorter": sorter, "parameters": parameters}])


@pytest.mark.parametrize("sorter", ["tridesclous2", "spykingcircus2", "mountainsort5"])
def test_a_sorters_own_defaults_pass_the_check_of_keys_and_types(sorter):
    from spikeinterface.sorters import get_default_sorter_params

    defaults = get_default_sorter_params(sorter)
    assert typed(sorter, defaults, defaults) == defaults


def test_keys_beyond_the_defaults_and_a_number_for_text_are_taken():
    more = {"whitening": {"radius_um": 60}, "merging": {"censor_ms": 2}}
    assert Sorting(sorters=[{"sorter": "spykingcircus2", "parameters": more}]).jobs()[0].parameters
    [job] = Sorting(sorters=["mountainsort5"], parameters={"mountainsort5": {"scheme": 1}}).jobs()
    assert job.parameters == {"scheme": "1"}


def test_a_named_sorter_lays_its_settings_over_the_sections():
    own = {"parameters": {"ms_after": 2}, "preprocessing": {"common_reference": "median"}}
    sorting = Sorting(
        sorters=["tridesclous2", {"name": "Mine", "sorter": "tridesclous2", **own}],
        parameters={"tridesclous2": {"detect_threshold": 4}},
        preprocessing={"band_hz": [400, 5000]},
    )
    plain, named = sorting.jobs()
    assert (plain.label, plain.preprocessing.common_reference) == ("tridesclous2", "none")
    assert (named.label, named.parameters) == ("Mine", {"detect_threshold": 4, "ms_after": 2})
    assert named.preprocessing.band_hz == (400, 5000)
    assert named.preprocessing.common_reference == "median"
    assert Sorting(**sorting.model_dump(mode="json")).jobs() == [plain, named]


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"name": "same", "sorter": "tridesclous2"}, "are the same"),
        ({"sorter": "tridesclous2", "parameters": {"ms_after": 2}}, "Give each a `name`"),
        ({"name": "strict"}, "no sorter 'strict'"),
        ({"path": "phy"}, "Give a name"),
        ({"name": "far", "path": "phy/{chip}"}, "stands for nothing"),
        ({"name": "far", "path": "phy", "sorter": "kilosort4"}, "is not run"),
        (
            {"sorter": "spykingcircus2", "preprocessing": {"motion_correction": "x"}},
            "no motion pre",
        ),
    ],
)
def test_named_sorters_that_cannot_work_are_refused(second, message):
    with pytest.raises(ValueError, match=message):
        Sorting(sorters=["tridesclous2", second])
