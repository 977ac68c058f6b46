"""Set up and run FluoroBayes with nothing but Python: python tasks.py demo | test | check."""

import argparse
import ctypes.util
import hashlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
BIN = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")

# The tests that differences between Pythons, and between versions of the libraries, have broken.
FILE_TESTS = "tests/io tests/cli tests/fcs/test_readers.py tests/kinetics/test_trace_files.py"

# What Qt and OpenGL need on Linux: each library, and its package in Debian and Ubuntu.
LIBRARIES = {
    "GL": "libgl1 libgl1-mesa-dri",
    "EGL": "libegl1",
    "OpenGL": "libopengl0",
    "glib-2.0": "libglib2.0-0",
    "dbus-1": "libdbus-1-3",
    "fontconfig": "libfontconfig1",
    "xkbcommon-x11": "libxkbcommon-x11-0",
    "xcb-cursor": "libxcb-cursor0",
    "xcb-shape": "libxcb-shape0",
    "xcb-icccm": "libxcb-icccm4",
    "xcb-keysyms": "libxcb-keysyms1",
}
PROGRAMS = {"Xvfb": "xvfb", "xauth": "xauth"}


def run(*command: object, **environment: str) -> None:
    """Run a command in the project's root, and end with its exit code if it fails."""
    words = [str(word) for word in command]
    print("+", " ".join(words), flush=True)
    if status := subprocess.run(words, cwd=ROOT, env=os.environ | environment).returncode:
        sys.exit(status)


def make_environment(
    extras: str, folder: Path = ENVIRONMENT, python: str = sys.executable, *pins: str
) -> Path:
    """Install the project, unless that has been done for this pyproject.toml; return its Python."""
    stamp, scripts = folder / f"installed-{extras}", folder / BIN.name
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if not (stamp.exists() and stamp.read_text() == wanted):
        if not shutil.which("pip", path=scripts):
            run(python, "-m", "venv", folder)
        link = ROOT / "src" / "fluorobayes" / "napari.yaml"
        if not link.is_symlink():  # git on Windows checks a link out as a file holding its target
            shutil.copyfile(ROOT / "napari.yaml", link)
        install = ["install", "--quiet", "--no-compile", "--editable", f".[{extras}]", *pins]
        run(scripts / "python", "-m", "pip", *install)
        stamp.write_text(wanted)
    return scripts / "python"


def pythons() -> dict[int, str]:
    """The Pythons on this machine that FluoroBayes supports, by minor version."""
    pyenv = Path(os.getenv("PYENV_ROOT", Path.home() / ".pyenv"))
    paths = [shutil.which(f"python3.{minor}") for minor in range(11, 30)]
    found = {}
    for path in (*pyenv.glob("versions/3.*/bin/python"), *filter(None, paths), sys.executable):
        asked = [path, "-c", "import ensurepip, sys; print(sys.version_info.minor)"]
        answer = subprocess.run(asked, capture_output=True, text=True)
        if answer.returncode == 0 and int(answer.stdout) >= 11:
            found[int(answer.stdout)] = str(path)
    return found


def install_system_packages(*, virtual_screen: bool) -> None:
    """On Linux, install what a window needs if we are root, or else say how."""
    if sys.platform != "linux":
        return
    missing = [package for name, package in LIBRARIES.items() if not ctypes.util.find_library(name)]
    if virtual_screen:
        missing += [package for name, package in PROGRAMS.items() if not shutil.which(name)]
    if not missing:
        return
    packages = " ".join(missing)
    if not shutil.which("apt-get"):
        sys.exit(f"Install your system's equivalents of these Debian packages: {packages}")
    # A hosted runner may use sudo without a password.
    root = ["sudo", "--preserve-env=DEBIAN_FRONTEND"] if os.getenv("GITHUB_ACTIONS") else []
    if os.geteuid() != 0 and not root:
        command = f"sudo sh -c 'apt-get update && apt-get install -y {packages}'"
        sys.exit(f"A window needs system packages. Run this, and then try again:\n  {command}")
    run(*root, "apt-get", "update", "-qq")
    run(
        *root,
        "apt-get",
        "install",
        "-y",
        "-qq",
        *packages.split(),
        DEBIAN_FRONTEND="noninteractive",
    )


def demo(arguments: list[str]) -> None:
    """Open napari on a sample, running; with no display, write its figures to demo-output."""
    has_display = sys.platform != "linux" or os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    if has_display:
        install_system_packages(virtual_screen=False)
    make_environment("all")
    if has_display:
        run(BIN / "fluorobayes", "gui", "--demo", *arguments)
        return
    out = ROOT / "demo-output"
    stack = Path("test_images", "tirf_stack.tif")
    run(BIN / "fluorobayes", "emitters", stack, "--out", out, "--overwrite", *arguments)
    print(f"There is no display, so the figures are in {out}")


def test(arguments: list[str]) -> None:
    """Run the tests; further arguments go to pytest."""
    install_system_packages(virtual_screen=True)
    make_environment("all,test")
    # One folder to a process, so that each science is compiled once.
    spread = [] if arguments else ["-n", str(min(4, os.cpu_count() or 1)), "--dist", "loadgroup"]
    run(BIN / "python", "-m", "pytest", "-q", *spread, *arguments)


def newest(arguments: list[str]) -> None:
    """Run the reader, command-line and export tests on the newest Python on this machine."""
    minor, python = max(pythons().items())
    install_system_packages(virtual_screen=True)
    folder = ENVIRONMENT if python == sys.executable else ROOT / f".venv-3.{minor}"
    python = make_environment("all,test", folder, python)
    run(python, "-m", "pytest", "-q", *(arguments or ["-n", "2", *FILE_TESTS.split()]))


def lowest(arguments: list[str]) -> None:
    """Run those tests on the oldest Python, with each dependency at its lower bound."""
    import tomllib

    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    pins = [re.sub(r">=([\d.]+).*", r"==\1", need) for need in needs]
    install_system_packages(virtual_screen=True)
    python = make_environment("all,test", ROOT / ".venv-lowest", min(pythons().items())[1], *pins)
    run(python, "-m", "pytest", "-q", *(arguments or FILE_TESTS.split()))


def check(arguments: list[str]) -> None:
    """Run ruff, mypy, import-linter and the check of the napari manifest."""
    make_environment("all,test")
    run(BIN / "ruff", "check", ".")
    run(BIN / "ruff", "format", "--check", ".")
    run(BIN / "mypy", "src")
    run(BIN / "lint-imports")
    run(BIN / "npe2", "validate", "napari.yaml")


def docs(arguments: list[str]) -> None:
    """Build the manual into site/, failing on any broken link; `docs serve` shows it."""
    make_environment("all,test")
    run(BIN / "mkdocs", *(arguments or ["build", "--strict"]))


def benchmark(arguments: list[str]) -> None:
    """Run every analysis beside its baseline; further arguments name the analyses."""
    make_environment("all,test")
    run(BIN / "python", Path("tests", "benchmarks", "compare.py"), *arguments, PYTHONPATH="tests")


def validate(arguments: list[str]) -> None:
    """Check answers against themselves and against known truths, and rewrite the accuracy page."""
    make_environment("all,test")
    run(BIN / "python", "-m", "validation.run", *arguments, PYTHONPATH="tests")


def files(arguments: list[str]) -> None:
    """Remake test_images, and the settings tables and screenshots of the manual."""
    install_system_packages(virtual_screen=True)
    make_environment("all,test")
    run(BIN / "python", "-m", "support.remake", *arguments, PYTHONPATH="tests")


def main() -> None:
    """Run the task that the command line names."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("FluoroBayes needs Python 3.11 or newer.")
    tasks = {
        task.__name__: task
        for task in (demo, test, newest, lowest, check, docs, benchmark, validate, files)
    }
    parser = argparse.ArgumentParser(
        description="\n".join(f"{name:10} {task.__doc__}" for name, task in tasks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("task", choices=tasks)
    parser.add_argument("arguments", nargs=argparse.REMAINDER)
    chosen = parser.parse_args()
    tasks[chosen.task](chosen.arguments)


if __name__ == "__main__":
    main()
