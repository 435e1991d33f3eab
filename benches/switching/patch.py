"""Builds the driver on a copy of the library in which the constants of the method switching are read at run time."""
import json
import re
import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
FOLDER = "integrators/src/select"
# The functions whose calls the driver counts, in the order of `COUNTERS` in tuning.rs.
COUNTED = [("policy.rs", "review"), ("spectrum.rs", "estimate_eigenvalue")]

CONSTANT = re.compile(r"^((?:pub(?:\(\w+\))? )?)const (\w+): (\w+) =\s(.*?);$", re.MULTILINE | re.DOTALL)
LITERAL = re.compile(r"(?:(\w+): )?(?<![\w.])(\d[\d_]*(?:\.\d+)?(?:e-?\d+)?)")


def rewrite(sources: dict[str, str]) -> dict[str, float]:
    """Turns each constant into a function that reads its numbers from `tuning`. Returns the numbers by name."""
    values: dict[str, float] = {}
    names = {match[2] for text in sources.values() for match in CONSTANT.finditer(text)}

    def function(constant: re.Match) -> str:
        visibility, name, kind, body = constant.groups()

        def read(literal: re.Match) -> str:
            field, number = literal.groups()
            key = f"{name}.{field}" if field else name
            assert key not in values, f"two numbers are called {key}"
            values[key] = float(number)
            cast = "f64" if set(number) & set(".e") else "usize"
            return (f"{field}: " if field else "") + f"crate::tuning::constant({len(values) - 1}) as {cast}"

        return f"#[allow(non_snake_case)] {visibility}fn {name}() -> {kind} {{ {LITERAL.sub(read, body)} }}"

    use = re.compile(rf"^use [^;]*;|//.*|\b({'|'.join(names)})\b(?!\()", re.MULTILINE)
    for path, text in sources.items():
        sources[path] = use.sub(lambda match: match[0] + ("()" if match[1] else ""), CONSTANT.sub(function, text))
    for index, (file, name) in enumerate(COUNTED):
        path, head = f"{FOLDER}/{file}", re.compile(rf"\bfn {name}\(.*?\{{$", re.MULTILINE | re.DOTALL)
        sources[path], found = head.subn(rf"\g<0> crate::tuning::count({index});", sources[path])
        assert found == 1, f"{path} has {found} functions called {name}"
    return values


def build(work: Path) -> tuple[Path, dict[str, float]]:
    """Returns the driver, and the constants with their present values."""
    copy = work / "halode"
    listed = subprocess.run(["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, check=True, text=True,
                            stdout=subprocess.PIPE).stdout.splitlines()
    files = {name: (ROOT / name).read_bytes() for name in listed if (ROOT / name).is_file()}
    sources = {name: data.decode() for name, data in files.items() if name.startswith(FOLDER + "/")}
    values = rewrite(sources)
    files |= {name: text.encode() for name, text in sources.items()}
    files["integrators/src/tuning.rs"] = files["benches/switching/tuning.rs"]
    files["integrators/src/lib.rs"] += b"pub mod tuning;\n"
    # An unchanged file keeps its time stamp, so that cargo builds only what is new.
    for name, data in files.items():
        if not (copy / name).exists() or (copy / name).read_bytes() != data:
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(data)
    crate = copy / "benches/switching"
    shutil.copy(ROOT / "Cargo.lock", crate)
    messages = subprocess.run(["cargo", "build", "--release", "--message-format=json-render-diagnostics"], cwd=crate,
                              check=True, text=True, stdout=subprocess.PIPE).stdout.splitlines()
    [driver] = filter(None, (json.loads(line).get("executable") for line in messages))
    return Path(shutil.copy(driver, work)), values
