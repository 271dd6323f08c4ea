"""This table lists the file formats that can be read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

UNCHECKED = (
    "The reading of {} has not been checked against a real file or its specification. Compare "
    "the rate and some samples with the maker's software."
)


@dataclass(frozen=True)
class Format:
    """A format's files, and the SpikeInterface extractor or neo reader for it, if any."""

    library_class: str = ""
    """This class sets the `reader_options`, and reads the format unless we have a reader."""
    suffixes: tuple[str, ...] = ()
    """The suffixes of the files that identify the format."""
    companions: tuple[str, ...] = ()
    """The suffixes of the format's other files."""
    is_folder: bool = False
    is_checked: bool = True
    """A format is checked once a real file, its specification or its maker's code agrees."""


_unchecked = partial(Format, is_checked=False)
_NSX = tuple(f".ns{number}" for number in range(1, 10))
FORMATS = {
    "binary": Format(suffixes=(".dat", ".bin", ".raw", ".i16")),
    "npy": Format(suffixes=(".npy",)),
    "intan": Format("IntanRecordingExtractor", (".rhd", ".rhs"), (".dat",)),
    "spikeglx": Format(suffixes=(".meta",), companions=(".bin",)),
    "mearec": Format(companions=(".h5", ".hdf5")),
    "nwb": Format("NwbRecordingExtractor", (".nwb",)),
    "spikeinterface": Format(is_folder=True),
    "openephys_binary": Format("OpenEphysBinaryRecordingExtractor", (".oebin",), (".dat",), True),
    "openephys_legacy": Format("OpenEphysLegacyRecordingExtractor", (".continuous",), (), True),
    "blackrock": Format("BlackrockRecordingExtractor", _NSX),
    "neuralynx": Format("NeuralynxRecordingExtractor", (".ncs",), (), True),
    "plexon": _unchecked("PlexonRecordingExtractor", (".plx",)),
    "plexon2": _unchecked("Plexon2RecordingExtractor", (), (".pl2",)),
    "biocam": _unchecked("BiocamRecordingExtractor", (".brw",), (".h5",)),
    "maxwell": _unchecked("MaxwellRecordingExtractor", (), (".h5",)),
    "mcs_h5": Format("MCSH5RecordingExtractor", (), (".h5",)),
    "mcs_raw": _unchecked("MCSRawRecordingExtractor", (), (".raw",)),
    "alphaomega": Format("AlphaOmegaRecordingExtractor", (".mpx", ".lsx"), (), True),
    "axon": Format("AxonRecordingExtractor", (".abf",)),
    "axona": Format("AxonaRecordingExtractor", (".set",), (".bin",)),
    "ced": _unchecked("CedRecordingExtractor", (".smrx",)),
    "edf": Format("EDFRecordingExtractor", (".edf",)),
    "ibl_compressed": Format("CompressedBinaryIblExtractor", (".cbin",), (".ch", ".meta")),
    "mda": _unchecked("MdaRecordingExtractor", (".mda",), (".json", ".csv"), True),
    "neuroexplorer": Format("NeuroExplorerRecordingExtractor", (".nex",)),
    "neuronexus": _unchecked("NeuroNexusRecordingExtractor", (), (".json", ".xdat")),
    "neuroscope": Format("NeuroScopeRecordingExtractor", (), (".dat", ".lfp", ".eeg", ".xml")),
    "nix": _unchecked("NixRecordingExtractor", (".nix",)),
    "shybrid": _unchecked("SHYBRIDRecordingExtractor", (), (".yml", ".bin", ".dat", ".raw")),
    "sinaps": _unchecked("SinapsResearchPlatformRecordingExtractor", (), (".bin", ".dat")),
    "sinaps_h5": _unchecked("SinapsResearchPlatformH5RecordingExtractor", (), (".h5",)),
    "spike2": Format("Spike2RecordingExtractor", (".smr",)),
    "spikegadgets": Format("SpikeGadgetsRecordingExtractor", (".rec",)),
    "tdt": Format("TdtRecordingExtractor", (".tsq", ".tev", ".sev", ".tbk"), (), True),
    "whitematter": Format("WhiteMatterRecordingExtractor", (), (".bin",)),
    "axograph": Format("AxographRawIO", (".axgd", ".axgx")),
    "brainvision": Format("BrainVisionRawIO", (".vhdr",), (".eeg", ".vmrk")),
    "elan": _unchecked("ElanRawIO", (), (".eeg", ".ent")),
    "med": _unchecked("MedRawIO", (), (".tdat", ".tmet"), True),
    "micromed": Format("MicromedRawIO", (".trc",)),
    "winedr": Format("WinEdrRawIO", (".edr",)),
    "winwcp": _unchecked("WinWcpRawIO", (".wcp",)),
}
