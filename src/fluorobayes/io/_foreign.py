"""Files that are not read, refused for what they are."""

from pathlib import Path

_AS_TIFF = "export it as TIFF, as Fiji's Bio-Formats can"
_AS_TABLE = "export its localizations as CSV"
_KNOWN = {
    ".roi .zip": "an ImageJ selection or an archive; give a selection as Region (--region), and "
    "unpack anything else",
    ".yaml .yml .inf .set .index": "a description of another file, or a list of picks; open that "
    "file, or give picks as Region (--region)",
    ".msr .obf .mfx .pmx": "an Abberior or MINFLUX file; export its images as TIFF, or its final "
    "localizations as a table",
    ".sdt .phu .phd .thd .fbd .r64": "a file of lifetime histograms, without the photons' times; "
    "record in time-tagged (FIFO or TTTR) mode",
    ".t3r .sm .ttbin": "a format of photons that is not read; convert it to Photon-HDF5",
    ".ims": f"an Imaris file; {_AS_TIFF}",
    ".vsi .ets .oib .oif .oir": f"an Olympus file; {_AS_TIFF}",
    ".dcimg .cxd .his": f"a Hamamatsu file; {_AS_TIFF}",
    ".sifx": "the index of an Andor spool; export the movie as TIFF or .sif",
    ".dv .r3d .mrc .zvi .lof .xlef .ics .ids .sld .fits .nii": f"an image of a kind that is not "
    f"read; {_AS_TIFF}",
    ".bin": f"perhaps a molecule list of N-STORM or Insight3; {_AS_TABLE} or text",
    ".smlm .tsf .locb": f"a packed localization table; {_AS_TABLE}",
    ".png .jpg .jpeg .bmp .gif .avi .mp4 .mov": "a picture or a video for display, not camera "
    "counts; export the raw data as TIFF",
    ".pkl .pickle .pt": "a pickle, which could run code and is never opened; save a CSV or TIFF",
    ".npz": "an archive of NumPy arrays; save the one that you mean as .npy",
    ".gz .bz2 .xz .7z .rar .tar": "an archive; unpack it",
}


def what_it_is(path: Path) -> str | None:
    """The sentence for a file of a kind that is known and not read."""
    if path.name.lower().endswith("spool.dat"):
        return "This is a part of an Andor spool; export the movie as TIFF or .sif."
    if path.name.endswith(("_metadata.txt", "-protocol.txt")) or path.name == "metadata.txt":
        return "This is a description of a movie or a table; open that file, which is beside it."
    found = (text for names, text in _KNOWN.items() if path.suffix.lower() in names.split())
    return next((f"This is {text}." for text in found), None)
