import numpy as np
import pytest
from probeinterface import ProbeGroup, generate_multi_columns_probe

from frontends.architectures.ideal import Ideal
from frontends.architectures.lna_sar import LnaSar
from frontends.registry import builtin_models
from frontends.signals import Output, Wiring
from pipeline.jobs.storing import Checkpoint
from pipeline.jobs.transfer import Cursor, Digitizer, Transfer, channel_blocks
from probes.geometry import clusters
from recordings.array_signal import ArraySignal
from recordings.store import StoreWriter, open_store
from tests.pipeline.runs import lab

RATE_HZ = 25_000.0
NUM_CHANNELS = 45


def shuffled_probe():
    """Wired so that neighbours on the shank fall into different blocks of channels."""
    probe = generate_multi_columns_probe(3, NUM_CHANNELS // 3, xpitch=18, ypitch=25)
    probe.set_device_channel_indices(np.random.default_rng(0).permutation(NUM_CHANNELS))
    group = ProbeGroup()
    group.add_probe(probe)
    return group


def two_segments():
    generator = np.random.default_rng(1)
    traces = [generator.normal(0, 80, (n, NUM_CHANNELS)).astype(np.float32) for n in (1100, 37)]
    common = [generator.normal(0, 1e4, len(each)).astype(np.float32) for each in traces]
    impedance = np.outer([1e4, 2e8, 1e-9], generator.uniform(0.5, 2, NUM_CHANNELS))
    return ArraySignal(
        traces,
        RATE_HZ,
        probegroup=shuffled_probe(),
        common_mode_uv=common,
        electrode_impedance=impedance,
    )


def write_through_checkpoints(stream, folder):
    """Each unit by a writer and a cursor that are read anew from disk, last block first."""
    stream.create_store(folder / "store", {})
    for block in reversed(stream.blocks):
        checkpoint = folder / f"{block.start}.npz"
        while (cursor := Checkpoint.load(checkpoint).cursor).fraction(stream.layout) < 1:
            cursor = stream.advance(StoreWriter(folder / "store"), block, cursor, for_s=0)
            Checkpoint(cursor).save(checkpoint)
    StoreWriter(folder / "store").finish()
    return folder / "store"


def in_one_step(model, signal, segment, seed):
    layout = signal.layout
    length = layout.segment_lengths[segment]
    positions_um = layout.positions_um if model.clusters_by_geometry else None
    converters = clusters(positions_um, NUM_CHANNELS, model.converter_channels)
    channels, impedance = np.arange(NUM_CHANNELS), signal.electrode_impedance()
    wiring = Wiring(
        RATE_HZ, channels, seed, segment, converters, impedance, np.median(impedance, axis=1)
    )
    inputs = signal.read_uv(segment, 0, length), signal.read_common_mode_uv(segment, 0, length)
    return model.step(wiring, {}, *inputs, last=True)[0]


class SharedMean(Ideal):
    """Each code depends on every channel of its converter."""

    clusters_by_geometry = True

    @property
    def converter_channels(self):
        return 5

    def step(self, wiring, state, differential_uv, common_mode_uv=None, *, last=False):
        same = wiring.converters[:, np.newaxis] == wiring.converters
        sums_uv = np.rint(differential_uv).astype(float) @ same
        return super().step(wiring, state, sums_uv, common_mode_uv, last=last)


MODELS = {name: kind() for name, kind in builtin_models().items()} | {
    "slower": LnaSar(output_rate_hz=1000),
    "shared": SharedMean(),
}


@pytest.mark.parametrize("chunk_s", [0.0031, 1.0])
@pytest.mark.parametrize("name", MODELS)
def test_blocks_units_and_checkpoints_give_the_codes_of_one_step(name, chunk_s, tmp_path):
    model, signal = MODELS[name], two_segments()
    stored = lab.samples(write_through_checkpoints(Digitizer(signal, model, 5, chunk_s), tmp_path))
    for segment in range(2):
        whole = in_one_step(model, signal, segment, 5)
        for array, expected in {"traces": whole.codes, **whole.side_outputs}.items():
            np.testing.assert_array_equal(stored[f"{array}_seg{segment}"], expected)


def test_an_input_store_keeps_all_that_reached_the_electrodes(tmp_path):
    signal = two_segments()
    store = open_store(write_through_checkpoints(Transfer(signal, 0.003), tmp_path))
    for segment, length in enumerate(signal.layout.segment_lengths):
        for read in ("read_uv", "read_common_mode_uv"):
            np.testing.assert_array_equal(
                getattr(store, read)(segment, 0, length), getattr(signal, read)(segment, 0, length)
            )
    np.testing.assert_array_equal(store.electrode_impedance(), signal.electrode_impedance())


def test_blocks_end_where_consecutive_converters_do():
    class Twelve(Ideal):
        @property
        def converter_channels(self):
            return 12

    assert channel_blocks(70) == [range(32), range(32, 64), range(64, 70)]
    assert [block.start for block in channel_blocks(384, Twelve())] == [0, 96, 192, 288]


def test_a_model_that_withholds_codes_is_told_so(tmp_path):
    class Short(Ideal):
        def step(self, *arguments, **options):
            output, state = super().step(*arguments, **options)
            sides = {name: rows[1:] for name, rows in output.side_outputs.items()}
            return Output(output.codes[1:], sides, output.format), state

    with pytest.raises(RuntimeError, match="Short gave fewer codes"):
        write_through_checkpoints(Digitizer(two_segments(), Short(), 0), tmp_path)


def test_a_checkpoint_that_is_cut_or_has_any_byte_changed_starts_its_block_again(tmp_path):
    path = tmp_path / "block.npz"
    Checkpoint(Cursor(1, 20, 10, {"0.level": np.ones(3)})).save(path)
    assert Checkpoint.load(path).cursor.written == 10
    whole = path.read_bytes()
    for at in range(len(whole)):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            assert Checkpoint.load(path) == Checkpoint()
