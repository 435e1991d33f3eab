"""Builds the drivers: the peers from their packages, and halode from this checkout."""
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

HERE = Path(__file__).resolve().parent
BUILD = Path(os.environ.get("PEERS_BUILD", Path(tempfile.gettempdir()) / "halode-peers")).resolve()
CVODE = BUILD / "cvode"
CVODE_MODELS = BUILD / "cvode-on-models"
CVODES = BUILD / "cvodes"
DIFFSOL_SENSITIVITIES = BUILD / "target-diffsol/release/sensitivities"
DIFFSOL = BUILD / "target-diffsol/release/yardstick-diffsol"
HALODE = BUILD / "target-default/release/yardstick-halode"
HALODE_MODELS = BUILD / "target-default/release/models"
HALODE_PDES = BUILD / "target-default/release/pdes"
HALODE_SENSITIVITIES = BUILD / "target-default/release/sensitivities"
HALODE_NATIVE = BUILD / "target-native/release/yardstick-halode"
NATIVE = "-C target-cpu=native"
PACKAGES = ["libsuitesparse-dev", "cmake", "dpkg-dev", "python3-matplotlib", "time"]
PYTHON_PACKAGES = ["py-pde==0.59.0", "fipy==4.0.3"]


def shell(*command: object, cwd: Path = BUILD, **environment: str) -> str:
    done = subprocess.run([str(word) for word in command], cwd=cwd, env={**os.environ, **environment},
                          text=True, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False)
    if done.returncode:
        sys.exit(f"{command[0]} failed:\n{done.stdout[-3000:]}")
    return done.stdout


def install_packages() -> None:
    if not shutil.which("apt-get"):
        sys.exit("The peers are installed from Debian's packages, so this needs apt-get.")
    if subprocess.run(["dpkg", "-s", *PACKAGES], capture_output=True, check=False).returncode:
        as_root = [] if os.geteuid() == 0 else ["sudo"]
        shell(*as_root, "apt-get", "update")
        shell(*as_root, "apt-get", "install", "-y", "--no-install-recommends", *PACKAGES)


def build_sundials() -> None:
    """Debian's binary is not optimised, so its source package is rebuilt. Nothing in /etc changes."""
    apt = BUILD / "apt"
    for folder in ("parts", "lists/partial", "cache"):
        (apt / folder).mkdir(parents=True, exist_ok=True)
    if not any(apt.glob("sundials-*/")):
        for listed in Path("/etc/apt/sources.list.d").glob("*.sources"):
            (apt / "parts" / listed.name).write_text(re.sub(r"(?m)^Types:.*", "Types: deb-src", listed.read_text()))
        options = ["-oDir::Etc::sourcelist=/dev/null", f"-oDir::Etc::sourceparts={apt}/parts",
                   f"-oDir::State::lists={apt}/lists", f"-oDir::Cache={apt}/cache"]
        shell("apt-get", *options, "update", cwd=apt)
        shell("apt-get", *options, "source", "sundials", cwd=apt)
    off = "BUILD_SHARED_LIBS BUILD_ARKODE BUILD_IDA BUILD_IDAS BUILD_KINSOL EXAMPLES_ENABLE_C"
    shell("cmake", "-S", next(apt.glob("sundials-*/")), "-B", "sundials-obj", *(f"-D{o}=OFF" for o in off.split()),
          "-DCMAKE_BUILD_TYPE=Release", "-DCMAKE_C_FLAGS=-march=native -flto", "-DSUNDIALS_INDEX_SIZE=32",
          f"-DCMAKE_INSTALL_PREFIX={BUILD}/sundials", "-DCMAKE_INSTALL_LIBDIR=lib", "-DEXAMPLES_INSTALL=OFF",
          "-DENABLE_KLU=ON", "-DKLU_INCLUDE_DIR=/usr/include/suitesparse",
          f"-DKLU_LIBRARY_DIR=/usr/lib/{shell('gcc', '-print-multiarch').strip()}")
    shell("cmake", "--build", "sundials-obj", "--target", "install")


def build_c(source: str, program: Path, library: str) -> None:
    BUILD.mkdir(parents=True, exist_ok=True)
    install_packages()
    if not (BUILD / f"sundials/lib/libsundials_{library}.a").exists():
        build_sundials()
    shell("gcc", "-O3", "-march=native", "-flto", "-Isundials/include", "-Lsundials/lib",
          "-I/usr/include/suitesparse", HERE / source, f"-lsundials_{library}", "-lsundials_sunlinsolklu",
          "-lklu", "-lm", "-o", program)


def build_rust(crate: str, program: Path, flags: str = "") -> None:
    shell("cargo", "build", "--release", "--bin", program.name, cwd=HERE / crate,
          CARGO_TARGET_DIR=str(program.parents[1]), RUSTFLAGS=flags)


def build(only_for_models: bool = False) -> None:
    """Builds whatever is missing or out of date."""
    print(f"building in {BUILD}; the first time takes about ten minutes", file=sys.stderr)
    if only_for_models:
        build_c("cvode_models/main.c", CVODE_MODELS, "cvode")
        return build_rust("halode", HALODE_MODELS)
    build_c("cvode.c", CVODE, "cvode")
    build_rust("halode", HALODE)
    build_rust("halode", HALODE_NATIVE, NATIVE)
    build_rust("diffsol", DIFFSOL, NATIVE)


def build_for_sensitivities() -> None:
    build_c("cvode_models/sensitivities.c", CVODES, "cvodes")
    build_rust("halode", HALODE_SENSITIVITIES)
    build_rust("diffsol", DIFFSOL_SENSITIVITIES, NATIVE)


def build_for_pdes() -> Path:
    """Returns a Python that has py-pde and FiPy."""
    BUILD.mkdir(parents=True, exist_ok=True)
    python = BUILD / "venv/bin/python"
    if not python.exists():
        shell(sys.executable, "-m", "venv", "venv")
    shell(python, "-m", "pip", "install", *PYTHON_PACKAGES)
    build_rust("halode", HALODE_PDES)
    return python
