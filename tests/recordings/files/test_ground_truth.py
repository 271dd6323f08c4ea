import numpy as np
import pytest
import spikeinterface as si
from hypothesis import example, given
from hypothesis import strategies as st

from recordings.source import SettingError
from tests.recordings.files import writers
from tests.recordings.files.reading import BINARY, find, find_one
from tests.recordings.files.writers import CODES, RATE_HZ

TRAINS = {"3": [300, 1500], "12": [900]}


def trains(recording, segment=0):
    sorting = recording.ground_truth(None)
    assert sorting.sampling_frequency == RATE_HZ
    return {unit: sorting.get_unit_spike_train(unit, segment).tolist() for unit in sorting.unit_ids}


def sorting(rate_hz=RATE_HZ):
    samples = {int(unit): np.array(each) * rate_hz // RATE_HZ for unit, each in TRAINS.items()}
    return si.NumpySorting.from_unit_dict(samples, rate_hz)


def write_phy(folder):
    folder.mkdir()
    np.save(folder / "spike_times.npy", np.array([[300], [400], [900], [1500]], np.uint64))
    np.save(folder / "spike_clusters.npy", [3, 7, 12, 3])
    (folder / "cluster_group.tsv").write_text("cluster_id\tgroup\n3\tgood\n7\tnoise\n")
    (folder / "params.py").write_text("raise SystemExit")


def write_spreadsheet(path):
    text = 'Rat 7\r\n\r\nTime_s;"Unit"\r\n0,05;3\r\n;\r\n0,01;3\r\n0,03;12\r\n'
    path.write_bytes(text.encode("utf-16"))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("saved", lambda path: sorting().save(folder=path)),
        ("slower.zarr", lambda path: sorting(10_000).save(folder=path, format="zarr")),
        ("a.npz", lambda path: si.NpzSortingExtractor.write_sorting(sorting(), path)),
        ("phy", write_phy),
        ("a.csv", lambda path: path.write_text("unit,sample\n3,300\n12,900\n3,1500\n9,99999\n")),
        ("a.csv", write_spreadsheet),
    ],
)
def test_each_form_gives_the_same_trains(tmp_path, name, write):
    CODES.tofile(tmp_path / "a.dat")
    write(tmp_path / name)
    assert trains(find_one(tmp_path, "a.dat", ground_truth=name, **BINARY)) == TRAINS


def test_spikes_follow_the_chosen_stretch_across_segments(tmp_path):
    for trigger in range(2):
        writers.spikeglx(tmp_path, f"run_g0_t{trigger}")
    segments = [{"a": np.array([100, 1600])}, {"a": np.array([5, 2000])}]
    si.NumpySorting.from_unit_dict(segments, RATE_HZ).save(folder=tmp_path / "truth")
    recording = find_one(tmp_path, ground_truth="truth", start_s=0.05, duration_s=0.05)
    assert [trains(recording, k) for k in range(2)] == [{"a": [100]}, {"a": [5]}]


def test_a_mearec_recording_brings_its_own_neurons(tmp_path):
    writers.mearec(tmp_path / "a.h5")
    recording = find_one(tmp_path)
    assert trains(recording) == {"0": [300, 1500]}
    assert recording.neurons(None) == [
        {"unit": "0", "cell_type": "TTPC1", "x_um": 3, "y_um": 44, "distance_um": 25, "peak_uv": 90}
    ]


def test_nwb_units_count_from_the_series_start(tmp_path):
    writers.nwb(tmp_path / "a.nwb")
    assert find_one(tmp_path).ground_truth(None) is None
    assert trains(find_one(tmp_path, ground_truth="a.nwb")) == {"0": [300, 1500]}


def test_each_match_has_its_own_truth_and_identity(tmp_path):
    for stem, sample in (("a", 10), ("b", 20)):
        CODES.tofile(tmp_path / f"{stem}.dat")
        (tmp_path / f"{stem}.csv").write_text(f"unit,sample\nx,{sample}")
    settings = BINARY | {"path": "*.dat", "ground_truth": "{folder}/{stem}.csv"}
    first, second = find(tmp_path, **settings)
    assert (trains(first), trains(second)) == ({"x": [10]}, {"x": [20]})
    before = second.ground_truth_identity()
    (tmp_path / "b.csv").write_text("unit,sample\nx,200")
    changed = find(tmp_path, **settings)[1]
    assert changed.identity() == second.identity()
    assert changed.ground_truth_identity() != before
    with pytest.raises(SettingError, match="cannot share"):
        find(tmp_path, **settings | {"ground_truth": "a.csv"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("cell,when\n1,2", "columns unit"),
        ("unit,time_s\n1,0.01\n1,soon", "Line 3"),
        ("unit,time_s\n1,30", "None of its spikes"),
    ],
)
def test_a_bad_table_is_explained(tmp_path, text, message):
    CODES.tofile(tmp_path / "a.dat")
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(SettingError, match=f"ground_truth: .*{message}"):
        find(tmp_path, "a.dat", ground_truth="a.csv", **BINARY)


@given(
    spikes=st.lists(
        st.tuples(st.sampled_from(["1", "a b", "µ"]), st.integers(0, 2047)), min_size=1
    ),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
@example(spikes=[("1", 0)], delimiter=",", encoding="cp1252")
def test_any_table_reads_back(tmp_path_factory, spikes, delimiter, encoding):
    folder = tmp_path_factory.mktemp("table")
    CODES.tofile(folder / "a.dat")
    rows = [("unit", "time_s"), *((unit, str(sample / RATE_HZ)) for unit, sample in spikes)]
    (folder / "a.csv").write_text("\n".join(map(delimiter.join, rows)), encoding=encoding)
    expected = {unit: sorted(s for u, s in spikes if u == unit) for unit, _ in spikes}
    assert trains(find_one(folder, "a.dat", ground_truth="a.csv", **BINARY)) == expected
