"""Set phasekit up in .venv if that is not done yet, and run it.

    python start.py demo [ARGS]    run `phasekit demo ARGS`
    python start.py test [ARGS]    lint, types and tests; ARGS go to pytest instead

Needs only the standard library.
"""

from __future__ import annotations

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
WINDOWS = sys.platform == "win32"
PYTHON = VENV / ("Scripts/python.exe" if WINDOWS else "bin/python")
STAMP = VENV / "phasekit-setup"
PYTHON_VERSIONS = ("3.11",) if WINDOWS else ("3.12", "3.11")
FOLDERS = ("phasekit", "core", "hardware", "components", "experiments", "analysis", "simulation")
DEBIAN_PACKAGES = {
    "OpenGL": "libgl1 libegl1 libgl1-mesa-dri libglu1-mesa",
    "text": "fontconfig fonts-dejavu-core",
    "the start dialog": "libglib2.0-0 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 "
    "libxcb-keysyms1 libxcb-shape0",
    "sound and keys": "libportaudio2 libusb-1.0-0 libxi6",
    "the virtual lab": "xvfb",
}


def run(*command: object, cwd: Path | None = ROOT) -> int:
    return subprocess.run([str(word) for word in command], cwd=cwd).returncode


def must(*command: object, cwd: Path = ROOT) -> None:
    if status := run(*command, cwd=cwd):
        print(f"start.py: this failed: {' '.join(map(str, command))}", file=sys.stderr)
        sys.exit(status)


def answers(*command: str) -> bool:
    try:
        return subprocess.run(command, capture_output=True).returncode == 0
    except OSError:
        return False


def suits(*python: str) -> bool:
    """Return whether a command starts a Python for which all the pins have wheels."""
    test = (
        "import sys, sysconfig;"
        f"assert '%d.%d' % sys.version_info[:2] in {PYTHON_VERSIONS} and sys.maxsize > 2**32;"
        "assert sysconfig.get_platform() != 'win-arm64'"
    )
    return answers(*python, "-I", "-c", test)


def find_python() -> list[str]:
    """Return the command of a Python that suits: this one, or else another on this computer."""
    commands = [[sys.executable]]
    for version in PYTHON_VERSIONS:
        commands += [[f"python{version}"], ["py", f"-{version}"]]
    for command in commands:
        if suits(*command):
            return command
    if WINDOWS:
        sys.exit(
            "On Windows, phasekit needs Python 3.11: PsychoPy's pywinhook has no wheel for a later "
            'one. Get the "Windows installer (64-bit)" of Python 3.11.9 from python.org, and run '
            "this again. Other Pythons can stay."
        )
    sys.exit("phasekit needs a 64-bit Python 3.11 or 3.12. Install one, and run this again.")


def install_system_packages(python: list[str]) -> None:
    if not (shutil.which("apt-get") and shutil.which("dpkg-query")):
        if sys.platform == "linux":
            print("This is not Debian. If the demo fails, install your system's equivalents of:")
            print(" ".join(DEBIAN_PACKAGES.values()))
        return
    query = ["dpkg-query", "-W", "-f=${db:Status-Status} ${Package}\n"]
    installed = subprocess.run(query, capture_output=True, text=True).stdout.splitlines()
    wanted = " ".join(DEBIAN_PACKAGES.values()).split()
    missing = [name for name in wanted if f"installed {name}" not in installed]
    if not answers(*python, "-c", "import ensurepip"):
        missing.append("python3-venv")
    if missing:
        print(f"Installing missing system packages: {' '.join(missing)}", flush=True)
        sudo = [] if os.geteuid() == 0 else ["sudo"]
        if sudo and not shutil.which("sudo"):
            sys.exit(f"Ask an administrator to run: apt-get install {' '.join(missing)}")
        apt = [*sudo, "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
        run(*apt, "update")  # One broken source must not stop the rest.
        must(*apt, "install", "-y", "--no-install-recommends", *missing)


def set_up() -> None:
    recipe = [(ROOT / name).read_bytes() for name in ("pyproject.toml", "constraints.txt")]
    digest = hashlib.sha256(b"".join(recipe) + f"{ROOT}{DEBIAN_PACKAGES}".encode()).hexdigest()
    if PYTHON.exists() and STAMP.exists() and STAMP.read_text() == digest:
        return
    python = find_python()
    install_system_packages(python)
    print(f"Setting up {VENV} (about 2 GB). This happens once.", flush=True)
    if not (suits(str(PYTHON)) and answers(str(PYTHON), "-m", "pip", "--version")):
        must(*python, "-m", "venv", "--clear", VENV)
    pip = [PYTHON, "-m", "pip", "install", "--quiet", "-c", "constraints.txt"]
    uv = [PYTHON, "-m", "uv", "pip", "install", "--quiet", "--compile-bytecode", "--python", PYTHON]
    # uv is many times faster, but does not read pip's settings for proxies and mirrors.
    if run(*pip, "uv") or run(*uv, "-c", "constraints.txt", "-e", ".[dev]"):
        must(*pip, "-e", ".[dev]")
    run(PYTHON, "-m", "compileall", "-q", *FOLDERS)
    STAMP.write_text(digest)


def build_wheel(scratch: Path) -> Path:
    """Build from a copy, so that no stale `build` folder can slip into the wheel."""
    source = scratch / "source"
    for name in (*FOLDERS, "docs", "examples"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("data", "__py*"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    command = [str(PYTHON), "-m", "build", "--wheel", "--no-isolation", "--outdir", str(scratch)]
    built = subprocess.run(command, cwd=source, capture_output=True, text=True)
    if built.returncode:
        sys.exit(built.stdout + built.stderr)
    return next(scratch.glob("*.whl"))


def test(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        wheel = build_wheel(Path(folder))
        os.environ["PHASEKIT_WHEEL"] = str(wheel)
        if arguments:
            sys.exit(run(PYTHON, "-m", "pytest", *arguments))
        must(PYTHON, "-m", "ruff", "check", ".")
        must(PYTHON, "-m", "ruff", "format", "--check", ".")
        # mypy cannot follow the folders' mapping into the package, so it reads the wheel.
        unpacked = Path(folder) / "unpacked"
        with zipfile.ZipFile(wheel) as archive:
            archive.extractall(unpacked)
        mypy = [PYTHON, "-m", "mypy", "--config-file", ROOT / "pyproject.toml"]
        must(*mypy, "--cache-dir", ROOT / ".mypy_cache", "-p", "phasekit", cwd=unpacked)
        # Live tests mostly wait but need spare cores, so they come after the number crunching.
        # More of them at once could use up the 32 ports on which LSL finds streams.
        pytest = [PYTHON, "-m", "pytest", "-q", "--dist", "worksteal"]
        must(*pytest, "-n", "2", "-m", "not live")
        must(*pytest, "-n", "5", "-m", "live")


def main() -> None:
    command, *arguments = sys.argv[1:] or [""]
    if command not in ("demo", "test"):
        print(__doc__)
        sys.exit(0 if command in ("-h", "--help") else 2)
    set_up()
    if command == "test":
        test(arguments)
    else:
        sys.exit(run(PYTHON, "-P", "-m", "phasekit", "demo", *arguments, cwd=None))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
