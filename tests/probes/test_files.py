import json

import h5py
import numpy as np
import probeinterface
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from probes.contacts import make_group, make_probe
from probes.load import load_probe
from tests.probes.positions import positions_um, wiring

EXPECTED_UM = [[0, 0], [-18, 12.5], [0, 25]]
PRB = """channel_groups = {0: {
    'channels': [0, 1, 2],
    'geometry': {0: (0, 0), 1: (-18, 12.5), 2: (0, 25)}}}"""
coordinates = st.integers(-40_000, 40_000).map(lambda quarters: quarters / 4)
contacts = st.lists(st.tuples(coordinates, coordinates), min_size=1, max_size=8, unique=True)


@pytest.fixture(scope="module")
def load(tmp_path_factory):
    folder = tmp_path_factory.mktemp("probe files")

    def load(suffix, content, encoding="utf-8"):
        path = folder / f"probe{suffix}"
        if callable(content):
            content(path)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return load_probe(path)

    return load


def kilosort(path, **changes):
    x_um, y_um = np.transpose(EXPECTED_UM)
    savemat(path, {"chanMap": [1, 2, 3], "xcoords": x_um, "ycoords": y_um} | changes)


def probeinterface_json(path):
    probeinterface.write_probeinterface(path, make_group([make_probe(EXPECTED_UM)]))


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n0,0\n-18,12.5\n0,25",
        "0,0\n-18,12.5\n0,25\n",
        "# y x\n0 0\n12.5 -18\n25 0\n",
        "#,x,y\n1,0,0\n2,-18,12.5\n3,0,25\n",
        "x,y,shank\n(mm),µm,-\n0,0,1\n-0.018,12.5,1\n0,25,1\n",
        "0;0\n-18;12,5\n0;25\n",
        "  0    0\n-18 12.5\n  0   25\n",
        "My probe;;\n;;\nX (µm);Y (µm);\n0;0;\n\n−18;12,5;\n0;2,5e1;\n;;\n",
        'sep=,\n"y_um","x_um"\n"0","0"\n"12,5","-18"\n"25","0"\n',
        "# x, y of rev. 2\nChannel\tx [mm]\ty [mm]\n3\t0\t0.025\n1\t0\t0\n2\t-0.018\t0.0125\n",
        ",x,y,device_channel_indices\n0,0,25,2\n1,9,9,-1\n2,0,0,0\n3,-18,12.5,1\n4,8,8,\n",
        'x, y, note\n0, 0, tip\n-18, 12.5\n0, 25, "top, left"\n',
    ],
)
def test_tables_as_people_save_them(load, text):
    np.testing.assert_allclose(positions_um(load(".csv", text)), EXPECTED_UM)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "No table"),
        ("x,y\n", "1 to 32768 contacts"),
        ("x,y\n0,0\n\n0,abc\n", "Line 4: y must be a number"),
        ("x,y\n0,0\n0,nan\n", "Line 3: y must be a number"),
        ("x,y\n0,0\n0,12,5\n", "Line 3 has 3 cells"),
        ("x;y\n0;0\n0;1,250\n", "Line 3: the comma in 1,250"),
        ("0,0,0\n1,0,25\n", "Name the columns"),
        ("0,O\n0,25\n0,50\n", "Line 1: y must be a number"),
        ("#DIV/0!,0\n0,25\n", "Line 1: x must be a number"),
        ("x,y,X\n0,0,0\n", "two columns for x"),
        ("x,y\n0,5\n0,5\n", r"2 contacts lie at \(0, 5\)"),
        ("x,y\n0,1e999\n", "Check their unit"),
        ("x,y,ch\n0,0,4\n0,5,4\n", "Channel 4 is wired to 2"),
        ("x,y,ch\n0,0,0.5\n", "Channel 0.5 is not a whole number"),
        ("x,y,ch\n0,0,-1\n", "No contact is connected"),
        pytest.param("x,y\n" + "0,0\n" * 40_000, "more rows than the limit", id="long"),
    ],
)
def test_a_bad_table_is_refused_with_its_file_and_cause(load, text, message):
    with pytest.raises(ValueError, match=rf"probe\.csv: .*{message}"):
        load(".csv", text)


@pytest.mark.parametrize(
    "rows", ["0,5;1.025\n0;2.037,5", "0.5;1,025\n0;2,037.5", "0,5;1 025\n0;2'037,5"]
)
def test_thousands_are_told_from_decimals_by_the_other_cells(load, rows):
    assert positions_um(load(".csv", f"x;y\n{rows}")).tolist() == [[0.5, 1025], [0, 2037.5]]


@given(
    contacts,
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from([[], ["Sonde Nr. 7, in µm"]]),
)
def test_any_table_comes_back(load, points, marks, encoding, newline, title):
    delimiter, decimal = marks
    rows = [delimiter.join(str(value).replace(".", decimal) for value in row) for row in points]
    text = newline.join([*title, f"x{delimiter}y", *rows])
    np.testing.assert_array_equal(positions_um(load(".csv", text, encoding)), points)


@given(contacts, st.randoms(use_true_random=False))
def test_what_probeinterface_writes_comes_back(load, points, random):
    channels = random.sample(range(len(points)), len(points))
    probegroup = make_group([make_probe(points, channels)])
    for suffix, write in (
        (".prb", probeinterface.write_prb),
        (".json", probeinterface.write_probeinterface),
    ):
        loaded = load(suffix, lambda path, write=write: write(path, probegroup))
        np.testing.assert_array_equal(positions_um(loaded)[channels], points)


def test_a_prb_file_that_calculates(load):
    text = """
import numpy as np
total_nb_channels = 4
radius = max(100, 2)  # Not understood, and not needed.
pitch = 2 * 10
channel_groups = {
    1: dict(
        channels=range(2) + list(range(2, total_nb_channels)),
        graph=[(0, 1)],
        geometry={c: [np.float64(c % 2 * 16), -(c // 2) * pitch] for c in np.arange(4)},
    )
}"""
    assert positions_um(load(".prb", text)).tolist() == [[0, 0], [16, 0], [0, -20], [16, -20]]


def test_prb_groups_with_their_own_coordinates_are_set_apart(load):
    group = "{{'channels': [{0}, {1}], 'geometry': {{{0}: (0, 0), {1}: (0, 20)}}}}"
    probegroup = load(
        ".prb", f"channel_groups = {{0: {group.format(0, 1)}, 1: {group.format(2, 3)}}}"
    )
    assert positions_um(probegroup).tolist() == [[0, 0], [0, 20], [200, 0], [200, 20]]
    assert probegroup.probes[0].get_shank_count() == 2


@pytest.mark.parametrize(
    "code",
    [
        "open({marker!r}, 'w')",
        "channel_groups = open({marker!r}, 'w')",
        "import numpy as np\nchannel_groups = np.save({marker!r}, 0)",
        "for name in [{marker!r}]: open(name, 'w')",
    ],
)
def test_a_prb_file_is_never_executed(load, tmp_path, code):
    with pytest.raises(ValueError, match=r"Line \d .*never executed"):
        load(".prb", PRB + "\n" + code.format(marker=str(tmp_path / "made")))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("channel_groups = list(range(100000000000))", "steps to read"),
        ("channel_groups = [0] * 1000000000", "single numbers only"),
        ("channel_groups = 9 ** 9 ** 9", "not plain data"),
        ("a = 10\n" + "a = a * a\n" * 60 + "channel_groups = a", "too large"),
        ("a = [0]\n" + "a = a + a\n" * 60 + "channel_groups = a", "steps to read"),
        ("a = [0]\n" + "a = [a, a]\n" * 60 + PRB.replace("[0, 1, 2]", "a"), "must look like"),
        ("channel_groups = " + "[" * 5000 + "]" * 5000, "nested"),
        ("channel_groups = " + "-" * 5000 + "1", "nested"),
        ("channel_groups = np.arange(2) + np.arange(2)", "single numbers only"),
        (PRB.replace("2: (0, 25)", "5: (0, 25)"), "Channel 2 has no position"),
        (PRB[:-1], "Line 1 cannot be read"),
        ("radius = 100", "does not set channel_groups"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_prb_file_is_refused(load, text, message):
    with pytest.raises(ValueError, match=message):
        load(".prb", text)


def test_kilosort_maps_of_every_version(load):
    x_um, y_um = np.transpose(EXPECTED_UM[::-1])

    def hdf5(path):
        with h5py.File(path, "w", userblock_size=512) as file:
            file.update({"chanMap": [[3, 2, 1]], "xcoords": [x_um], "ycoords": [y_um]})
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    as_json = json.dumps({"chanMap": [2, 1, 0], "xc": list(x_um), "yc": list(y_um)})
    for probegroup in (load(".mat", kilosort), load(".mat", hdf5), load(".json", as_json)):
        assert positions_um(probegroup).tolist() == EXPECTED_UM


def test_unconnected_kilosort_sites_need_no_position(load):
    changes = {"connected": [1, 0, 0], "xcoords": [0, np.nan, 0], "ycoords": [0, np.nan, 0]}
    assert wiring(load(".mat", lambda path: kilosort(path, **changes))) == [0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"chanMap": [0, 1, 2]}, "counts from 1"),
        ({"xcoords": [1, 2]}, "xcoords has 2"),
        ({"xcoords": np.zeros(40_000)}, "more values than the limit"),
    ],
)
def test_a_bad_kilosort_map_is_refused(load, changes, message):
    with pytest.raises(ValueError, match=message):
        load(".mat", lambda path: kilosort(path, **changes))


def test_a_probeinterface_file_in_millimetres_and_three_dimensions(load):
    probe = probeinterface.Probe(si_units="mm")
    probe.set_contacts(np.array(EXPECTED_UM) / 1e3, shape_params={"radius": 0.005})
    probegroup = load(
        ".json", lambda path: probeinterface.write_probeinterface(path, probe.to_3d())
    )
    np.testing.assert_allclose(positions_um(probegroup), EXPECTED_UM)
    assert probegroup.probes[0].contact_shape_params[0] == {"radius": 5}


@pytest.mark.parametrize(
    ("suffix", "write"),
    [
        (".csv", lambda path: path.write_text("x;y;channel\n0;0;2\n-18;12,5;1\n0;25;0\n")),
        (".prb", lambda path: path.write_text(PRB)),
        (".json", probeinterface_json),
    ],
)
@settings(max_examples=150)
@given(st.floats(0, 1), st.integers(0, 30), st.text(' \n",;:[]{}()0-.ex', max_size=3))
def test_a_damaged_file_gives_a_sound_probe_or_a_refusal(
    load, tmp_path_factory, suffix, write, where, length, inserted
):
    clean = tmp_path_factory.getbasetemp() / f"clean{suffix}"
    write(clean)
    text = clean.read_text()
    cut = int(where * len(text))
    try:
        probegroup = load(suffix, text[:cut] + inserted + text[cut + length :])
    except ValueError as error:
        assert f"probe{suffix}" in str(error)
    else:
        assert np.isfinite(positions_um(probegroup)).all()


@pytest.mark.parametrize("length", [0, 10, 127, 140, 200, 300])
def test_a_kilosort_map_cut_short_is_refused(load, tmp_path, length):
    kilosort(tmp_path / "whole.mat")
    with pytest.raises(ValueError, match=r"not a (MATLAB file|Kilosort)"):
        load(".mat", (tmp_path / "whole.mat").read_bytes()[:length])
